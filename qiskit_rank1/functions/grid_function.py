"""A function on its grid: the one object that the rest of the compiler works from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_rank1.functions.aliasing import warn_if_too_coarse
from qiskit_rank1.functions.exploration import (
    Source,
    Surrogate,
    explore,
    random_words,
    stratified_survey,
)
from qiskit_rank1.functions.grid import Grid, Indices, Values, all_indices, low_mask
from qiskit_rank1.functions.piecewise import Piecewise
from qiskit_rank1.functions.products import find_factors
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sizing import evaluate_whole
from qiskit_rank1.functions.spikes import refuse_spike, refuse_unresolved_pole
from qiskit_rank1.functions.windows import Window, window_covering
from qiskit_rank1.validation import OutOfReach

MAX_FALLBACK_QUBITS = 20
"""A function that defies fitting is still evaluated whole up to this size."""


@dataclass(frozen=True, eq=False)
class Scaled:
    """A source divided by a constant, and made real if the whole function is."""

    source: Source
    scale: float
    is_real: bool

    def __call__(self, indices: Indices) -> Values:
        values = self.source(indices) / self.scale
        return values.real if self.is_real else values.astype(complex)


@dataclass(frozen=True, eq=False)
class Analysis:
    """What evaluating a function taught: its function with mean square 1, and the scale removed.

    The variances are those of the function's mean and mean square, if random samples gave them.
    ``unseen_mass`` then bounds the probability that rare values beyond theirs may hold.
    """

    sampled: SampledFunction
    scale: float
    fit: Piecewise | None = None
    mean_variance: float = 0.0
    norm_variance: float = 0.0
    unseen_mass: float = 0.0


@dataclass(frozen=True, eq=False)
class GridFunction:
    """The unnormalised amplitudes on a grid. They are analysed once, when first needed.

    Attributes:
        source: The amplitudes at any indices, in the units of f.
        infidelity: The finest accuracy that will be asked of this object.
        window_ends: Where the user says that f lives, as one ``(a, b)`` for each variable.
        known: The analysis, if the amplitudes came with one.
        oracle: The readout of the user's own gate, if that is how f was given.
    """

    grid: Grid
    source: Source
    infidelity: float
    window_ends: Sequence[tuple[float, float]] | None = None
    known: Analysis | None = None
    oracle: Any = field(default=None, repr=False)
    encoding: str = "pointwise"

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
        known = self.known or self._whole or self.__dict__.get("_analysis")
        return known is not None and known.sampled.is_whole

    @cached_property
    def window(self) -> Window | None:
        """The window that the user named."""
        return None if self.window_ends is None else window_covering(self.grid, self.window_ends)

    @cached_property
    def factors(self) -> tuple[GridFunction, ...]:
        """One function for each variable if this is their product, and otherwise nothing."""
        if len(self.grid.axes) == 1 or self.oracle is not None:
            return ()
        whole = self.known or self._whole
        source = self.source if whole is None else whole.sampled.evaluate
        slices = find_factors(
            source, self.grid, None if whole is None else whole.sampled, self._hints
        )
        windows: Sequence[tuple[float, float] | None] = self.window_ends or [None] * len(slices)
        share = self.infidelity / len(self.grid.axes)
        return tuple(
            GridFunction(Grid((axis,)), part, share, ends and [ends], encoding=self.encoding)
            for axis, part, ends in zip(self.grid.axes, slices, windows, strict=False)
        )

    @property
    def checked_sample(self) -> SampledFunction:
        """:attr:`sampled` from f itself and not its fit, for bounds that hold at every point."""
        if self.fit is None:
            return self.sampled
        evaluate = Scaled(self.source, self.scale, self.sampled.is_real)
        # Each segment's share of the quadrature sample is thinned evenly, as f may be slow.
        order = np.argsort(self.fit.locate(self.sampled.indices), kind="stable")
        extreme = np.argmax(np.abs(self.sampled.values))
        indices = self.sampled.indices[
            np.append(order[:: max(1, len(order) // (4096 + 8 * len(self.fit)))], extreme)
        ]
        # Cusps and jumps lie at the corners of segments, or inside those that fit worst.
        worst = np.argsort(-self.fit.errors)[:64]
        worst = np.repeat(worst[self.fit.errors[worst] > self.infidelity**0.5 / 32], 128)
        inside = random_words(np.random.default_rng(0), self.fit.starts[worst].shape)
        inside = self.fit.starts[worst] | inside & low_mask(self.fit.sizes[worst])
        indices = np.concatenate([indices, self.fit.corners, inside])
        weights = np.zeros(len(indices))
        return SampledFunction(
            self.grid.bits, evaluate, indices, weights, evaluate(indices), is_whole=False
        )

    def resurveyed(self, seed: int) -> SampledFunction:
        """The function with a fresh quadrature sample.

        Whatever was fitted to :attr:`sampled` can be judged on it without bias.
        """
        if self.fit is None:
            return self.sampled
        indices, weights = stratified_survey(self.fit, self._survey_level, seed)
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
        return GridFunction(self.grid, source, self.infidelity, known=known)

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
            values = self.source(all_indices(self.grid.bits))
        values = values / np.abs(values).max()
        state: Values = values / np.linalg.norm(values)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> GridFunction:
        return self

    @property
    def _hints(self) -> list[Indices]:
        return [] if self.window is None else [self.window.spread()]

    @property
    def _survey_level(self) -> int:
        return 12 if self.infidelity >= 1e-4 and len(self.grid.axes) == 1 else 13

    @cached_property
    def _whole(self) -> Analysis | None:
        values = evaluate_whole(self.source, self.grid)
        return None if values is None else self._analyse_whole(values)

    @cached_property
    def _analysis(self) -> Analysis:
        analysis = self.known or self._whole
        if analysis is not None:
            return analysis
        try:
            surrogate = explore(self.source, self.grid, self.infidelity, self._hints)
        except OutOfReach:
            if self.grid.num_qubits > MAX_FALLBACK_QUBITS:
                raise
            return self._analyse_whole(self.source(all_indices(self.grid.bits)))
        return self._analyse_fit(surrogate)

    def _analyse_whole(self, values: Values) -> Analysis:
        sampled = SampledFunction.whole(self.grid.bits, values)
        warn_if_too_coarse(self.source, self.grid, sampled)
        return analyse_samples(self.grid.bits, values)

    def _analyse_fit(self, surrogate: Surrogate) -> Analysis:
        fit = surrogate.fit
        if not fit.coefficients.any():
            raise ValueError(
                "f is zero at every point that was tried, so there is no state to prepare. If it "
                "is a very narrow spike, its filling ratio is too small to find it: narrow the "
                "domain, or give window=(a, b) to StatePrep or AdiabaticStatePrep."
            )
        indices, weights = stratified_survey(fit, self._survey_level, seed=0)
        raw = SampledFunction(
            self.grid.bits, surrogate, indices, weights, surrogate(indices), False
        )
        scale = root_mean_square(raw)
        evaluate = Scaled(surrogate, scale, raw.is_real)
        sampled = replace(raw, evaluate=evaluate, values=raw.values / scale)
        if self.window is None:
            refuse_spike(self.grid, sampled)
        if self.encoding == "integral":
            refuse_unresolved_pole(self.grid, sampled, self.infidelity)
        warn_if_too_coarse(self.source, self.grid, raw)
        scaled_fit = replace(fit, coefficients=fit.coefficients / scale, errors=fit.errors / scale)
        return Analysis(sampled, scale, scaled_fit)


def analyse_samples(bits: Sequence[int], values: Values) -> Analysis:
    """The analysis of amplitudes that are all known."""
    if np.iscomplexobj(values) and not values.imag.any():
        values = values.real
    scale = root_mean_square(SampledFunction.whole(bits, values))
    return Analysis(SampledFunction.whole(bits, values / scale), scale)


def root_mean_square(sampled: SampledFunction) -> float:
    """The function's scale, which neither overflows nor underflows. It must not be zero."""
    peak = sampled.peak
    if peak == 0:
        raise ValueError(
            "f is zero at every grid point, so there is no state to prepare. Check the domain, or "
            "use more qubits if f lives between the points."
        )
    return peak * float(np.sqrt(sampled.mean((np.abs(sampled.values) / peak) ** 2)))
