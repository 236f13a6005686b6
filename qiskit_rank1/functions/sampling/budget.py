"""How many points of f may be looked at. It is counted in evaluations, and never in time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from qiskit_rank1.functions.encoding.quadrature import NODES_PER_AXIS
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, Source
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid
from qiskit_rank1.functions.sampling.coverage import CoverageNotice

WHOLE_QUBITS = 16
"""Grids up to this size are kept whole, so that predictions for them are exact."""

SCAN_BITS = 20
"""The scan for narrow features covers up to 2**this points, a fraction of a second's work."""

SCALAR_BITS = 18
"""A call for each point takes about a hundred times as long as a point of an array."""

LEAST_BITS = 12
"""No f gets fewer than 2**this points: its fit takes about as many. Multiprecision gets no more."""

MAX_FIT_VARIABLES = 6
"""The nodes of one segment grow exponentially with the variables."""

_COORDINATE_BITS = 27
"""One pass over f computes at most 2**this coordinates, a few seconds' work."""


@dataclass(frozen=True)
class Budget:
    """One pass over f may visit ``2**bits`` grid points.

    Attributes:
        is_density: Whether f is a density, which has no weight in isolated points.
        is_smooth: Whether f is known to have no narrow features, so that few points are enough.
        notice: For many variables, what keeps f and all that is derived from it to one warning.
    """

    bits: int = MAX_DENSE_QUBITS
    is_density: bool = False
    is_smooth: bool = False
    notice: CoverageNotice | None = field(default=None, compare=False)

    def at_most(self, bits: float) -> Budget:
        """This budget, lowered to ``bits``."""
        return replace(self, bits=max(LEAST_BITS, min(self.bits, math.floor(bits))))

    def for_factors(self, count: int) -> Budget:
        """The share of each of ``count`` factors, whose every point has ``count`` coordinates."""
        if count <= MAX_FIT_VARIABLES:
            return self
        return self.at_most(_COORDINATE_BITS - 1 - 2 * math.log2(count))

    def scan_bits(self, grid: Grid) -> int:
        """The scan has one point in each of 2**this equal cells."""
        return min(self.bits, _full_scan_bits(grid))

    @property
    def covered_bits(self) -> int:
        """A box of up to 2**this points is evaluated whole."""
        return min(self.bits, SCAN_BITS) if self.is_density else self.bits

    def covers(self, num_points: int) -> bool:
        """Whether so many points are all looked at."""
        return num_points <= 1 << self.covered_bits

    def warn(self, message: str) -> None:
        """Give a ``CoverageWarning``: weight may lie in points that the budget did not reach."""
        (self.notice or CoverageNotice()).give(message)

    def warn_if_cut_short(self, grid: Grid) -> None:
        """Warn if f is checked on fewer points than a vectorised f would be."""
        is_listable = grid.num_qubits <= MAX_DENSE_QUBITS and not self.is_density
        if self.is_smooth or self.bits >= (
            grid.num_qubits if is_listable else _full_scan_bits(grid)
        ):
            return
        self.warn(
            f"The check of f for narrow features was cut short at 2**{self.scan_bits(grid)} of its "
            f"2**{grid.num_qubits} grid points by the budget of evaluations, so the state may lack "
            "a feature between them. Name any such feature with window=(a, b). The budget is "
            "largest for an f of few variables that takes NumPy arrays."
        )


def budget_for(source: Source, grid: Grid) -> Budget:
    """The budget that follows from how f is called, and from the calls that one point takes."""
    dimension = len(grid.axes)
    notice = CoverageNotice() if dimension > MAX_FIT_VARIABLES else None
    budget = Budget(notice=notice).at_most(_COORDINATE_BITS - math.log2(dimension))
    if isinstance(source, Pointwise):
        function, nodes = source.function, 1
        budget = replace(budget, is_density=source.is_density and not source.is_discrete)
    elif isinstance(source, Integral):
        function, nodes = source.density, NODES_PER_AXIS**dimension
        budget = replace(budget, is_density=True)
    else:
        return budget
    if function.is_multiprecision:
        return budget.at_most(LEAST_BITS)
    # A cell sees more of f than a point does, which earns it twice the evaluations.
    bits = MAX_DENSE_QUBITS if function.takes_arrays else SCALAR_BITS
    return budget.at_most(bits - math.log2(max(nodes / 2, 1)))


def _full_scan_bits(grid: Grid) -> int:
    if sum(grid.bits) <= SCAN_BITS:
        return sum(grid.bits)
    # Locating a point in the fit costs about four times as much with several variables.
    return SCAN_BITS if len(grid.axes) == 1 else SCAN_BITS - 2
