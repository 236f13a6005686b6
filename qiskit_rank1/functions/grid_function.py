"""A function on its grid: the one object that the rest of the compiler works from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.carrier import Carrier, Demodulated, find_carrier
from qiskit_rank1.functions.cross.comb import Comb
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fits import Fits
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import Analysis, analyse_samples
from qiskit_rank1.functions.sampling.budget import Budget
from qiskit_rank1.functions.sampling.inspection import MAX_UNFITTED_QUBITS, Inspection
from qiskit_rank1.functions.windows import Window, window_covering

_FULL_BUDGET = Budget()


@dataclass(frozen=True, eq=False)
class GridFunction:
    """The unnormalised amplitudes on a grid. They are analysed once, when first needed.

    Attributes:
        source: The amplitudes at any indices, in the units of f.
        infidelity: The finest accuracy that will be asked of this object.
        window_ends: Where the user says that f lives, as one ``(a, b)`` for each variable.
        known: The analysis, if the amplitudes came with one.
        oracle: The value encoding of the user's own gate, if that is how f was given.
        budget: How many points of f may be evaluated.
        marginals: One source for each variable, if f is known to be their product.
        given: f as the user gave it, unless that was a list of its values.
        draw: Gives grid points that follow f, if it is a distribution that can be sampled.
    """

    grid: Grid
    source: Source
    infidelity: float
    window_ends: Sequence[tuple[float, float]] | None = None
    known: Analysis | None = None
    oracle: Any = field(default=None, repr=False)
    encoding: str = "pointwise"
    budget: Budget = _FULL_BUDGET
    marginals: tuple[Source, ...] = ()
    given: Any = field(default=None, repr=False)
    draw: Callable[[], Indices] | None = None

    @cached_property
    def window(self) -> Window | None:
        """The window that the user named."""
        return None if self.window_ends is None else window_covering(self.grid, self.window_ends)

    @cached_property
    def fits(self) -> Fits:
        """All that is learned from evaluating the amplitudes."""
        task = self.grid, self.source, self.infidelity, self.encoding, self.budget
        return Fits(Inspection(*task, self.window_ends, self.window, self.draw), self.known)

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
    def comb(self) -> Comb | None:
        """The fit by cross interpolation, where that serves better than :attr:`analysis`."""
        return self.fits.comb

    @property
    def listed(self) -> Values | None:
        """All of :attr:`sampled` in the order of the basis states, if all of it is known."""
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
        """One function for each variable if this is their product, and otherwise nothing."""
        count = len(self.grid.axes)
        if count == 1 or self.oracle is not None:
            return ()
        if self.marginals:
            sources, budget = self.marginals, Budget(is_density=True)
        else:
            sources, budget = self.fits.find_factors()
        windows: Sequence[tuple[float, float] | None] = self.window_ends or [None] * count
        return tuple(
            GridFunction(
                Grid((axis,)),
                source,
                self.infidelity / count,
                ends and [ends],
                encoding=self.encoding,
                budget=budget,
            )
            for axis, source, ends in zip(self.grid.axes, sources, windows, strict=False)
        )

    @cached_property
    def carrier(self) -> Carrier | None:
        """The phase of f, if a polynomial follows it."""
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
        source = Demodulated(own, self.carrier, self.infidelity)
        known = whole and analyse_samples(self.grid.bits, source(whole.sampled.indices))
        return replace(self, source=source, known=known, given=None)

    def amplitudes(self) -> Values:
        """The ideal state, normalised."""
        self.grid.require_dense("The target state")
        if self.fits.has_all_values:
            values = self.sampled.values
        else:
            values = self.fits.inspection.whole_box.evaluate(self.source)
        values = values / np.abs(values).max()
        state: Values = values / np.linalg.norm(values)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> GridFunction:
        return self
