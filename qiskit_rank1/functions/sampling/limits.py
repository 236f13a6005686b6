"""How many points of f may be evaluated.

The limit follows from how f is called: on arrays, point by point, or in multiprecision. It counts
evaluations and never time, so the same call gives the same circuit on any machine.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from qiskit_rank1.functions.encoding.quadrature import NODES_PER_AXIS
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, Source
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid
from qiskit_rank1.functions.sampling.coverage import CoverageNotice

WHOLE_QUBITS = 16
"""On a grid of up to this many qubits every value is kept, so that predictions are exact."""

SCAN_BITS = 20
"""The scan for narrow features has up to 2**this points, a fraction of a second's work."""

SCALAR_BITS = 18
"""An f that is called point by point, which is a hundred times slower, gets 2**this points."""

LEAST_BITS = 12
"""Even the slowest f gets 2**this points, since fitting it takes about as many."""

MAX_FIT_VARIABLES = 6
"""The most variables for a fit on boxes, whose nodes grow exponentially with their number."""

MAX_CROSS_VARIABLES = 100
"""The most variables for cross interpolation, whose work grows as the square of their number."""

_COORDINATE_BITS = 27
"""One pass over f computes at most 2**this coordinates (points times variables), in seconds."""

_SEVERAL_VARIABLES_SCAN_CUT = 2
"""The scan of several variables has this many bits fewer, as each point costs four times more."""


@dataclass(frozen=True)
class EvaluationLimit:
    """The number of grid points that one pass over f may visit, and what makes fewer enough.

    Attributes:
        bits: One pass may visit ``2**bits`` points.
        is_density: Whether f is a continuous density, which has no weight in isolated points.
        is_smooth: Whether f is known to have no narrow features, so that a short scan will do.
        notice: If given, it keeps f and all the functions derived from it to one warning.
    """

    bits: int = MAX_DENSE_QUBITS
    is_density: bool = False
    is_smooth: bool = False
    notice: CoverageNotice | None = field(default=None, compare=False)

    def at_most(self, bits: float) -> EvaluationLimit:
        """This limit lowered to ``2**bits`` points, but not below ``2**LEAST_BITS``."""
        return replace(self, bits=max(LEAST_BITS, min(self.bits, math.floor(bits))))

    def for_factors(self, count: int) -> EvaluationLimit:
        """The limit for each factor of a product of ``count`` variables.

        A factor is evaluated through f, so ``count`` factors of ``count`` coordinates each share
        the work of half a pass.
        """
        if count <= MAX_FIT_VARIABLES:
            return self
        return self.at_most(_COORDINATE_BITS - 1 - 2 * math.log2(count))

    def scan_bits(self, grid: Grid) -> int:
        """The base-2 log of the number of points in the last round of the scan."""
        return min(self.bits, _full_scan_bits(grid))

    @property
    def covered_bits(self) -> int:
        """The base-2 log of the number of points in the largest box that is evaluated whole."""
        return min(self.bits, SCAN_BITS) if self.is_density else self.bits

    def covers(self, num_points: int) -> bool:
        """Whether a box of this many points is evaluated whole."""
        return num_points <= 1 << self.covered_bits

    def warn(self, message: str) -> None:
        """Give a ``CoverageWarning``: f may have weight in points that were not evaluated."""
        (self.notice or CoverageNotice()).give(message)

    def warn_if_cut_short(self, grid: Grid, *, is_scan_enough: bool = False) -> None:
        """Warn if f is checked on fewer points than a quick, vectorised f would be.

        Such an f is checked at every point of a grid that can be listed. A full scan will do
        instead for a density, or with ``is_scan_enough``.
        """
        needs_all = grid.num_qubits <= MAX_DENSE_QUBITS and not (self.is_density or is_scan_enough)
        usual_bits = grid.num_qubits if needs_all else _full_scan_bits(grid)
        if self.is_smooth or self.bits >= usual_bits:
            return
        self.warn(
            f"The check of f for narrow features was cut short at 2**{self.scan_bits(grid)} of its "
            f"2**{grid.num_qubits} grid points by the limit on evaluations, so the state may lack "
            "a feature between them. Name any such feature with window=(a, b). The limit is "
            "highest for an f of few variables that takes NumPy arrays."
        )


def limit_for(source: Source, grid: Grid) -> EvaluationLimit:
    """The limit that follows from how f is called, and from the calls that one amplitude takes."""
    dimension = len(grid.axes)
    notice = CoverageNotice() if dimension > MAX_FIT_VARIABLES else None
    limit = EvaluationLimit(notice=notice).at_most(_COORDINATE_BITS - math.log2(dimension))
    if isinstance(source, Pointwise):
        function = source.function
        calls_per_point = 1.0
        limit = replace(limit, is_density=source.is_density and not source.is_discrete)
    elif isinstance(source, Integral):
        function = source.density
        # A cell sees more of f than a point does, so only half of its nodes are charged.
        calls_per_point = NODES_PER_AXIS**dimension / 2
        limit = replace(limit, is_density=True)
    else:
        return limit
    if function.is_multiprecision:
        return limit.at_most(LEAST_BITS)
    bits = MAX_DENSE_QUBITS if function.takes_arrays else SCALAR_BITS
    return limit.at_most(bits - math.log2(calls_per_point))


def _full_scan_bits(grid: Grid) -> int:
    """The size of the scan, as a power of two, for an f that is quick to evaluate."""
    if sum(grid.bits) <= SCAN_BITS:
        return sum(grid.bits)
    return SCAN_BITS if len(grid.axes) == 1 else SCAN_BITS - _SEVERAL_VARIABLES_SCAN_CUT
