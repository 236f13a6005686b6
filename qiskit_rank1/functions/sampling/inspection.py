"""Decide where f is evaluated, and refuse or warn of what that cannot vouch for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, Source
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.aliasing import warn_if_too_coarse
from qiskit_rank1.functions.sampling.analysis import (
    Analysis,
    Scaled,
    analyse_samples,
    root_mean_square,
)
from qiskit_rank1.functions.sampling.budget import MAX_FIT_VARIABLES, WHOLE_QUBITS, Budget
from qiskit_rank1.functions.sampling.exhaustive import Box
from qiskit_rank1.functions.sampling.exploration import Surrogate, explore
from qiskit_rank1.functions.sampling.resolution import (
    refuse_isolated_points,
    refuse_thin_peak,
    refuse_unresolved_pole,
    warn_of_narrow_features,
)
from qiskit_rank1.functions.sampling.stratification import quadrature_sample
from qiskit_rank1.functions.windows import Window, index_ranges

MAX_UNFITTED_QUBITS = 22
"""An f that defies fitting is kept whole on this many qubits. Planning then takes about 1.5 GB."""

_MAX_UNCHECKED_UNFITTED_QUBITS = 20
"""The same limit for an f that is slow to evaluate, or has too many variables to try a fit."""

_SAMPLE_LEVEL, _COARSE_INFIDELITY = 13, 1e-4
"""The quadrature sample has about 2**13 boxes. Half as many do for one variable at a coarse
request, whose errors vary slowly."""


@dataclass(frozen=True, eq=False)
class Inspection:
    """The evaluation of one function within its budget. The fields are those of GridFunction."""

    grid: Grid
    source: Source
    infidelity: float
    encoding: str
    budget: Budget
    window_ends: Sequence[tuple[float, float]] | None
    window: Window | None
    draw: Callable[[], Indices] | None = None

    @property
    def hints(self) -> list[Indices]:
        """Points of the window, which the scan starts with."""
        return [] if self.window is None else [self.window.spread()]

    def points_in_window(self, count: int, rng: np.random.Generator) -> list[Indices]:
        """Its centre and random points. Of many variables, the hints reach only the first few."""
        if (named := self._named) is None:
            return []
        fractions = np.vstack(
            [np.full(len(named.shape), 0.5), rng.random((count, len(named.shape)))]
        )
        offsets = (fractions * np.array(named.shape, float)).astype(np.uint64)
        return [np.array(named.first, np.uint64) + offsets]

    @property
    def sample_level(self) -> int:
        return _SAMPLE_LEVEL - (self.infidelity >= _COARSE_INFIDELITY and len(self.grid.axes) == 1)

    @property
    def whole_box(self) -> Box:
        return Box((0,) * len(self.grid.axes), tuple(2**bits for bits in self.grid.bits))

    @property
    def box(self) -> Box | None:
        """Where every point is checked: the grid or else the window, if the budget covers it."""
        boxes = filter(None, [self.whole_box, self._named])
        return next((box for box in boxes if self.budget.covers(box.size)), None)

    @property
    def _named(self) -> Box | None:
        """The points of the user's window."""
        if self.window_ends is None:
            return None
        first, last = zip(*index_ranges(self.grid, self.window_ends), strict=True)
        return Box(first, tuple(b - a + 1 for a, b in zip(first, last, strict=True)))

    def analyse_if_small(self) -> Analysis | None:
        """Every value, if the grid is small enough to keep whole."""
        is_small = self.grid.num_qubits <= WHOLE_QUBITS
        is_local = not isinstance(self.source, Pointwise) or self.source.function.is_local
        if isinstance(self.source, Integral) and not self.source.density.is_local:
            raise _not_a_function()
        if not is_local and not is_small:
            raise _not_a_function()
        if not is_small or (is_local and self.grid.num_qubits > self.budget.bits):
            return None
        with progress_bar("sampling f"):
            return self._analyse_whole(self.source(all_indices(self.grid.bits)))

    def analyse_large(self) -> Analysis:
        """A fit that is checked as far as the budget goes, or every value if there is no fit."""
        grid, budget, box, whole = self.grid, self.budget, self.box, self.whole_box
        scan_bits = budget.scan_bits(grid)
        unscanned = box if scan_bits < grid.num_qubits else None
        with progress_bar("fitting f"):
            try:
                fitted = explore(
                    self.source, grid, self.infidelity, scan_bits, self.hints, unscanned
                )
            except OutOfReach:
                is_checked = box == whole and len(grid.axes) <= MAX_FIT_VARIABLES
                most = MAX_UNFITTED_QUBITS if is_checked else _MAX_UNCHECKED_UNFITTED_QUBITS
                if grid.num_qubits > most:
                    raise
                return self._analyse_whole(whole.evaluate(self.source))
            analysis = self._analyse_fit(fitted)
        self.vouch_for(analysis.sampled, analysis.scale)
        return analysis

    def vouch_for(self, sampled: SampledFunction, scale: float) -> None:
        """Refuse or warn of what a fit's sample shows, and the checks could have missed."""
        grid, budget, box = self.grid, self.budget, self.box
        if self.window is None and len(grid.axes) <= MAX_FIT_VARIABLES:
            refuse_thin_peak(grid, sampled)
        if self.encoding == "integral":
            refuse_unresolved_pole(grid, sampled, self.infidelity)
        warn_if_too_coarse(self.source, grid, sampled.mapped(lambda values: values * scale))
        if box != self.whole_box and not budget.is_density:
            refuse_isolated_points(grid, sampled, self.infidelity, box)
            warn_of_narrow_features(grid, sampled, self.infidelity, budget, self._named)
        self.warn_if_not_covered()

    def warn_if_not_covered(self) -> None:
        """Warn unless the grid or a window is evaluated whole, or a scan or samples check f."""
        grid, budget = self.grid, self.budget
        if self.box is not None:
            return
        if len(grid.axes) <= MAX_FIT_VARIABLES or (self.draw is not None and len(self.draw())):
            budget.warn_if_cut_short(grid)
            return
        budget.warn(
            f"f has {len(grid.axes)} variables, so its 2**{sum(grid.bits)} grid points were "
            "searched and not covered. Weight that the search did not find, such as a narrow mode, "
            "is missing from the result and from its reported error. To rule that out, pass the "
            "values as an array or a dictionary, or a continuous distribution with pdf, dim and "
            "rvs, or give StatePrep a window=(a, b) that holds f in at most "
            f"2**{budget.covered_bits} points. If f has no hidden mode, filter "
            "qiskit_rank1.CoverageWarning."
        )

    def _analyse_whole(self, values: Values) -> Analysis:
        warn_if_too_coarse(self.source, self.grid, SampledFunction.whole(self.grid.bits, values))
        return analyse_samples(self.grid.bits, values)

    def _analyse_fit(self, surrogate: Surrogate) -> Analysis:
        fit = surrogate.fit
        if not fit.coefficients.any():
            raise ValueError(
                "f is zero at every point that was tried, so there is no state to prepare. If it "
                "is a very narrow spike, its filling ratio is too small to find it: narrow the "
                "domain, or give window=(a, b) to StatePrep or AdiabaticStatePrep."
            )
        indices, weights = quadrature_sample(fit, self.sample_level, seed=0)
        raw = SampledFunction(
            self.grid.bits, surrogate, indices, weights, surrogate(indices), False
        )
        scale = root_mean_square(raw)
        evaluate = Scaled(surrogate, scale, raw.is_real)
        sampled = replace(raw, evaluate=evaluate, values=raw.values / scale)
        scaled_fit = replace(fit, coefficients=fit.coefficients / scale, errors=fit.errors / scale)
        return Analysis(sampled, scale, scaled_fit)


def _not_a_function() -> ValueError:
    return ValueError(
        "f gives different values at the same x: it is random noise, or it depends on the whole "
        "array of points. No fit can follow it. Make it a function of x alone (it needs no "
        "normalising), or pass an array of samples."
    )
