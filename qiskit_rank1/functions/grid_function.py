"""A function on its grid: the one object that the rest of the compiler works from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.carrier import Carrier, Envelope, find_carrier
from qiskit_rank1.functions.cross.comb import Comb
from qiskit_rank1.functions.cross.peaks import MAX_VARIABLES, find_peaks
from qiskit_rank1.functions.cross.rounds import fit_comb
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.grid import Grid, low_mask
from qiskit_rank1.functions.sampled_function import ESTIMATE_MARGIN, SampledFunction
from qiskit_rank1.functions.sampling.analysis import Analysis, Scaled, analyse_samples
from qiskit_rank1.functions.sampling.budget import SCALAR_BITS, Budget
from qiskit_rank1.functions.sampling.inspection import Inspection
from qiskit_rank1.functions.sampling.products import factors_of_whole, find_factors, holds_at
from qiskit_rank1.functions.sampling.resolution import least_resolved
from qiskit_rank1.functions.sampling.scanning import random_words
from qiskit_rank1.functions.sampling.stratification import quadrature_sample
from qiskit_rank1.functions.windows import Window, window_covering

_CHECKED_POINTS, _CHECKED_PER_SEGMENT = 4096, 8
"""How much of the quadrature sample is evaluated again from f itself, which may be slow."""

_WORST_SEGMENTS, _POINTS_IN_WORST = 64, 128
"""The segments that fit worst get random points besides, since a cusp or jump lies inside them."""

_CROSS_VARIABLES = 3
"""From so many variables on, cross interpolation is tried before boxes, whose number explodes."""

_FULL_BUDGET = Budget()

_Fit = TypeVar("_Fit")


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

    @property
    def sampled(self) -> SampledFunction:
        """The amplitudes, rescaled to mean square 1."""
        return self._analysis.sampled

    @property
    def scale(self) -> float:
        """The root mean square of the amplitudes, in the units of f."""
        return self._analysis.scale

    @property
    def fit(self) -> Piecewise | None:
        """A very accurate fit of :attr:`sampled`, for a function that is not known whole."""
        return self._analysis.fit

    @property
    def norm_variance(self) -> float:
        """The relative variance of the mean square, where that comes from random samples."""
        return self._analysis.norm_variance

    @property
    def mean_variance(self) -> float:
        """The variance of the function's mean, where that comes from random samples."""
        return self._analysis.mean_variance

    @property
    def is_known_whole(self) -> bool:
        """Whether every value was evaluated, so that no figure rests on a sample."""
        known = self.known or self._whole or self.__dict__.get("_on_boxes")
        return isinstance(known, Analysis) and known.sampled.is_whole

    @property
    def listed(self) -> Values | None:
        """All of :attr:`sampled` in the order of the basis states, if all of it is known."""
        return None if self.comb or not self.sampled.is_whole else self.sampled.values

    @property
    def resolution(self) -> float:
        """The least infidelity that may be reported: 0 unless it rests on a sample."""
        return 0.0 if self.is_known_whole else least_resolved(self.infidelity)

    @cached_property
    def window(self) -> Window | None:
        """The window that the user named."""
        return None if self.window_ends is None else window_covering(self.grid, self.window_ends)

    @cached_property
    def factors(self) -> tuple[GridFunction, ...]:
        """One function for each variable if this is their product, and otherwise nothing."""
        if len(self.grid.axes) == 1 or self.oracle is not None:
            return ()
        count, budget = len(self.grid.axes), self.budget
        parts: list[Source] = list(self.marginals)
        if parts:
            budget = Budget(is_density=True)
        elif (whole := self.known or self._whole) is not None:
            parts += factors_of_whole(whole.sampled)
        else:
            with progress_bar("looking for factors of f"):
                parts += find_factors(
                    self.source, self.grid, budget, self._inspection.hints, self._inspection.box
                )
                is_unseen = self._inspection.box != self._inspection.whole_box
                # A mode of many variables can hide from every scan.
                if parts and is_unseen and count >= _CROSS_VARIABLES:
                    parts = parts if holds_at(parts, self.source, self._peaks) else []
            if parts:
                self._inspection.warn_if_not_covered()
            budget = budget.for_factors(count)
        windows: Sequence[tuple[float, float] | None] = self.window_ends or [None] * count
        return tuple(
            GridFunction(
                Grid((axis,)),
                part,
                self.infidelity / count,
                ends and [ends],
                encoding=self.encoding,
                budget=budget,
            )
            for axis, part, ends in zip(self.grid.axes, parts, windows, strict=False)
        )

    @cached_property
    def comb(self) -> Comb | None:
        """The fit by cross interpolation, where that serves better than :attr:`fit`.

        Raises:
            OutOfReach: If there is neither.
        """
        if self.known or self._whole:
            return None
        is_preferred = len(self.grid.axes) >= _CROSS_VARIABLES and self.budget.bits >= SCALAR_BITS
        if not is_preferred and isinstance(self._on_boxes, Analysis):
            return None
        if isinstance(self._on_comb, Comb):
            return self._on_comb
        if isinstance(self._on_boxes, Analysis):
            return None
        is_few = len(self.grid.axes) < _CROSS_VARIABLES
        raise OutOfReach(f"{self._on_boxes} {self._on_comb}" if is_few else str(self._on_comb))

    @property
    def spendable_share(self) -> float:
        """The part of an error budget that a planner may aim for."""
        return ESTIMATE_MARGIN if self.comb else self.sampled.spendable(1.0)

    @cached_property
    def carrier(self) -> Carrier | None:
        """The phase of f, if a polynomial follows it."""
        whole = self.known or self._whole
        if self.oracle is not None or (whole is not None and whole.sampled.is_real):
            return None
        source = self.source if whole is None else whole.sampled.evaluate
        return find_carrier(source, self.grid.bits, self._inspection.hints)

    @cached_property
    def envelope(self) -> GridFunction | None:
        """f without its :attr:`carrier`, if it has one."""
        if self.carrier is None:
            return None
        whole = self.known or self._whole
        own = self.source if whole is None else whole.sampled.evaluate
        source = Envelope(own, self.carrier, self.infidelity)
        known = whole and analyse_samples(self.grid.bits, source(whole.sampled.indices))
        envelope = replace(self, source=source, known=known, given=None)
        vars(envelope)["carrier"] = None
        return envelope

    @property
    def checked_sample(self) -> SampledFunction:
        """:attr:`sampled` from f itself and not its fit, for bounds that hold at every point."""
        if self.fit is None:
            return self.sampled
        evaluate = Scaled(self.source, self.scale, self.sampled.is_real)
        # Each segment's share of the sample is thinned evenly, as f may be slow.
        order = np.argsort(self.fit.locate(self.sampled.indices), kind="stable")
        extreme = np.argmax(np.abs(self.sampled.values))
        stride = max(1, len(order) // (_CHECKED_POINTS + _CHECKED_PER_SEGMENT * len(self.fit)))
        indices = self.sampled.indices[np.append(order[::stride], extreme)]
        # Cusps and jumps lie at the corners of segments, or inside those that fit worst.
        worst = np.argsort(-self.fit.errors)[:_WORST_SEGMENTS]
        is_poor = self.fit.errors[worst] > self.infidelity**0.5 / 32
        worst = np.repeat(worst[is_poor], _POINTS_IN_WORST)
        inside = random_words(np.random.default_rng(0), self.fit.starts[worst].shape)
        inside = self.fit.starts[worst] | inside & low_mask(self.fit.sizes[worst])
        indices = np.concatenate([indices, self.fit.corners, inside])
        weights = np.zeros(len(indices))
        return SampledFunction(
            self.grid.bits, evaluate, indices, weights, evaluate(indices), is_whole=False
        )

    def resampled(self, seed: int) -> SampledFunction:
        """The function with a fresh quadrature sample.

        Whatever was fitted to :attr:`sampled` can be judged on it without bias.
        """
        if self.fit is None:
            return self.sampled
        indices, weights = quadrature_sample(self.fit, self._inspection.sample_level, seed)
        values = self.sampled.evaluate(indices)
        return replace(self.sampled, indices=indices, weights=weights, values=values)

    def check_unseen_mass(self, allowed: float) -> float:
        """The probability that values too rare for a random sample may hold, if it is allowed."""
        if (mass := self._analysis.unseen_mass) > allowed:
            raise OutOfReach(
                "A sample of the oracle's inputs leaves its norm too uncertain: rare values near "
                f"the end of its register could hold {mass:.1e} of the probability. If there are "
                "none, give mean_square to FunctionOracle.from_circuit."
            )
        return mass

    def require_derivable(self) -> None:
        """Refuse a user's oracle that is known only from a sample."""
        if self.oracle is not None and not self.sampled.is_whole:
            raise ValueError(
                "This needs an oracle for another function of f, which cannot be made from yours "
                "on a grid this large. Pass f as a callable."
            )

    def derived(self, change: Callable[[Values, Indices], Values]) -> GridFunction:
        """The function with its values changed, point by point."""
        self.require_derivable()
        sampled = self.sampled

        def source(indices: Indices) -> Values:
            return change(self.values_at(indices), indices)

        known = analyse_samples(sampled.bits, source(sampled.indices)) if sampled.is_whole else None
        return GridFunction(self.grid, source, self.infidelity, known=known, budget=self.budget)

    def values_at(self, indices: Indices) -> Values:
        """The amplitudes in the units of f, also if f only makes sense on the whole grid."""
        if self.sampled.is_whole:
            return self.sampled.evaluate(indices) * self.scale
        return self.source(indices)

    def amplitudes(self) -> Values:
        """The ideal state, normalised."""
        self.grid.require_dense("The target state")
        whole = self.known or self._whole
        if whole is not None and whole.sampled.is_whole:
            values = whole.sampled.values
        else:
            values = self._inspection.whole_box.evaluate(self.source)
        values = values / np.abs(values).max()
        state: Values = values / np.linalg.norm(values)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> GridFunction:
        return self

    @property
    def _inspection(self) -> Inspection:
        task = self.grid, self.source, self.infidelity, self.encoding, self.budget
        return Inspection(*task, self.window_ends, self.window, self.draw)

    @cached_property
    def _whole(self) -> Analysis | None:
        return self._inspection.analyse_if_small()

    @property
    def _analysis(self) -> Analysis:
        analysis = self.known or self._whole or self._on_boxes
        if isinstance(analysis, str):
            raise OutOfReach(analysis)
        return analysis

    @cached_property
    def _on_boxes(self) -> Analysis | str:
        return _or_refusal(self._inspection.analyse_large)

    @cached_property
    def _on_comb(self) -> Comb | str:
        if (count := len(self.grid.axes)) > MAX_VARIABLES:
            return (
                f"f has {count} variables and is not their product, for which the limit is "
                f"{MAX_VARIABLES}. Prepare independent groups of variables one by one."
            )
        with progress_bar("fitting f"):
            return _or_refusal(partial(fit_comb, self._inspection, self._peaks))

    @cached_property
    def _peaks(self) -> Indices:
        """The ends of climbs, and a distribution's own samples, which show its modes."""
        peaks = find_peaks(self._inspection)
        return peaks if self.draw is None else np.vstack([peaks, self.draw()])


def _or_refusal(fit: Callable[[], _Fit]) -> _Fit | str:
    """A refusal is kept like a result, so that each method need not wait for it again."""
    try:
        return fit()
    except OutOfReach as error:
        return str(error)
