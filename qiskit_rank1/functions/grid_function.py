"""A function on its grid: the one object that the rest of the compiler works from.

A :class:`GridFunction` holds what the user gave. What is learned from it (its fits, its factors and
its carrier phase) is worked out when first asked for, and never depends on what was asked before.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.carrier import Carrier, Demodulated, find_carrier
from qiskit_rank1.functions.covering.search import cover_state
from qiskit_rank1.functions.cross.comb import FittedComb
from qiskit_rank1.functions.encoding.sources import IndependentVariables, Source
from qiskit_rank1.functions.fits import Fits
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.tracing import Trace, TracedSource, along, trace
from qiskit_rank1.functions.grid import Grid, in_blocks
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import Analysis, analyse_samples
from qiskit_rank1.functions.sampling.coverage import Cover
from qiskit_rank1.functions.sampling.inspection import MAX_UNFITTED_QUBITS, Inspection
from qiskit_rank1.functions.sampling.limits import EvaluationLimit
from qiskit_rank1.functions.sampling.products import Slice
from qiskit_rank1.functions.windows import Window, window_covering

_FULL_LIMIT = EvaluationLimit()


@dataclass(frozen=True)
class DistributionHints:
    """What a distribution says of itself, which spares a search. A plain function says nothing.

    Attributes:
        marginals: The functions of consecutive groups of variables, if those are known to be
            independent.
        draw: Gives seeded grid points that follow the distribution, and so show its modes.
    """

    marginals: tuple[GridFunction, ...] = ()
    draw: Callable[[], Indices] | None = None


_NO_HINTS = DistributionHints()


@dataclass(frozen=True, eq=False)
class GridFunction:
    """The unnormalised amplitudes of a state on a grid.

    Attributes:
        source: Gives the amplitudes at any indices, in the units of f.
        infidelity: The least infidelity that will be asked of a circuit for this function.
        window_ends: Where the user says that f lives, as one ``(a, b)`` for each variable.
        known: The analysis, if the amplitudes came with one, as those of an array do.
        oracle: The value encoding of the user's own gate, if that is how f was given.
        encoding: Whether an amplitude is a value of f (``"pointwise"``) or the root of its mass in
            a cell (``"integral"``).
        limit: How many points of f may be evaluated.
        distribution: What f says of itself, if it is a distribution.
        given: f as the user gave it, unless that was a list of its values.
        find_cover: Gives the :attr:`cover`, if that comes from the function this was made from.
    """

    grid: Grid
    source: Source
    infidelity: float
    window_ends: Sequence[tuple[float, float]] | None = None
    known: Analysis | None = None
    oracle: Any = field(default=None, repr=False)
    encoding: str = "pointwise"
    limit: EvaluationLimit = _FULL_LIMIT
    distribution: DistributionHints = _NO_HINTS
    given: Any = field(default=None, repr=False)
    find_cover: Callable[[], Cover] | None = field(default=None, repr=False)

    @cached_property
    def window(self) -> Window | None:
        """The smallest aligned window that holds the intervals that the user named, if any."""
        return None if self.window_ends is None else window_covering(self.grid, self.window_ends)

    @cached_property
    def trace(self) -> Trace:
        """The outcome of reading the amplitudes as a formula."""
        return trace(self.source)

    @property
    def formula(self) -> Formula | None:
        """The formula of the amplitudes, or None. ``trace.require()`` says why there is none."""
        return self.trace.formula

    @cached_property
    def fits(self) -> Fits:
        """All that is learned from evaluating the amplitudes."""
        inspection = Inspection(
            self.grid,
            self.source,
            self.limit,
            self.window_ends,
            self.find_cover or partial(cover_state, self.trace, ErrorBudget(self.infidelity)),
            budget=ErrorBudget(self.infidelity),
            encoding=self.encoding,
            draw=self.distribution.draw,
        )
        return Fits(inspection, self.known)

    @property
    def cover(self) -> Cover:
        """What the bounds on the formula say of weight that a scan could miss."""
        return self.fits.inspection.cover

    def warn_if_not_covered(self) -> None:
        """Warn unless a random sample and the points of :attr:`cover` show all the weight of f."""
        self.fits.inspection.warn_if_not_covered()

    @property
    def analysis(self) -> Analysis:
        """The amplitudes on a weighted sample of the grid, and the fit behind them if any."""
        return self.fits.analysis

    @property
    def sampled(self) -> SampledFunction:
        """The amplitudes, rescaled to mean square 1."""
        return self.analysis.sampled

    @property
    def scale(self) -> float:
        """The root mean square of the amplitudes, in the units of f."""
        return self.analysis.scale

    @property
    def comb(self) -> FittedComb | None:
        """The fit by cross interpolation, where that serves better than :attr:`analysis`."""
        return self.fits.comb

    @property
    def listed(self) -> Values | None:
        """All the values of :attr:`sampled` in the order of the basis states, if all are known."""
        return None if self.comb or not self.sampled.is_whole else self.sampled.values

    @cached_property
    def is_known_whole(self) -> bool:
        """Whether the compiler works from every value, so that no figure rests on a sample."""
        if self.fits.without_fit is not None:
            return self.fits.has_all_values
        # A grid of a few more qubits is kept whole if f has no structure and defies both fits.
        if self.grid.num_qubits > MAX_UNFITTED_QUBITS or self.factors or self.carrier:
            return False
        try:
            return self.listed is not None
        except OutOfReach:
            return False

    @cached_property
    def factors(self) -> tuple[GridFunction, ...]:
        """The functions of which this is the product, or an empty tuple if it is none.

        Each has one variable, except that a member of a list of distributions may have several.
        """
        count = len(self.grid.axes)
        if count == 1 or self.oracle is not None:
            return ()
        if marginals := self.distribution.marginals:
            return tuple(factor for each in marginals for factor in each.factors or (each,))
        sources, limit = self.fits.find_factors()
        windows: Sequence[tuple[float, float] | None] = self.window_ends or [None] * count
        return tuple(
            GridFunction(
                Grid((axis,)),
                self._traced(source),
                ErrorBudget(self.infidelity).equal_part(count),
                ends and [ends],
                encoding=self.encoding,
                limit=limit,
            )
            for axis, source, ends in zip(self.grid.axes, sources, windows, strict=False)
        )

    def _traced(self, factor: Source) -> Source:
        """A factor of f with its formula, which is that of f along one variable."""
        if not isinstance(factor, Slice):
            return factor
        # The slices of a function that is known whole are those of its rescaled values.
        divisor = factor.divisor * (self.scale if self.fits.without_fit else 1)
        line = self.trace.then(lambda formula: along(formula, factor.variable, factor.anchor))
        return TracedSource(factor, line.mapped(lambda values: values / divisor))

    @cached_property
    def carrier(self) -> Carrier | None:
        """The phase of f as a polynomial, if f is complex and a polynomial follows its phase."""
        whole = self.fits.without_fit
        is_real = whole is not None and whole.sampled.is_real
        if is_real or self.oracle is not None or isinstance(self.source, Demodulated):
            return None
        source = self.source if whole is None else whole.sampled.evaluate
        return find_carrier(source, self.grid.bits, self.fits.inspection.hints)

    @cached_property
    def without_carrier(self) -> GridFunction | None:
        """f with its :attr:`carrier` divided out, if it has one."""
        if self.carrier is None:
            return None
        whole = self.fits.without_fit
        own = self.source if whole is None else whole.sampled.evaluate
        source = Demodulated(own, self.carrier, self.fits.inspection.budget)
        known = whole and analyse_samples(self.grid.bits, in_blocks(source, whole.sampled.indices))
        inspection = self.fits.inspection  # The modulus is the same, and so is the cover.
        return replace(
            self, source=source, known=known, given=None, find_cover=lambda: inspection.cover
        )

    def log_amplitudes(self, indices: Indices) -> Values:
        """The complex logarithm of :attr:`source`. A long product does not underflow in it."""
        source = self.source
        parts = (
            source.each(indices) if isinstance(source, IndependentVariables) else [source(indices)]
        )
        with np.errstate(divide="ignore"):
            return np.asarray(sum(np.log(part.astype(complex)) for part in parts))

    def amplitudes(self) -> Values:
        """The ideal state as a normalised vector, in the order of the basis states."""
        self.grid.require_dense("The target state")
        if self.fits.has_all_values:
            values = self.sampled.values
        else:
            values = self.fits.inspection.whole_box.evaluate(self.source)
        values = values / np.abs(values).max()
        state: Values = values / np.linalg.norm(values)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> GridFunction:
        """Copies of a circuit share their function, which is immutable and costly to fit."""
        return self
