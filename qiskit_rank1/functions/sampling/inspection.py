"""Turn a function into an :class:`Analysis`, and say where its checks cannot vouch for it.

A small grid is evaluated whole. A large one gets a fit on boxes and a quadrature sample. If that
sample shows signs of weight that the checks could have missed, f is refused or a warning is given.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.aliasing import warn_if_too_coarse
from qiskit_rank1.functions.sampling.analysis import (
    Analysis,
    Scaled,
    analyse_samples,
    root_mean_square,
)
from qiskit_rank1.functions.sampling.box_fit import Surrogate, fit_on_boxes
from qiskit_rank1.functions.sampling.checker import Checker
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES, WHOLE_QUBITS
from qiskit_rank1.functions.sampling.resolution import (
    refuse_isolated_points,
    refuse_thin_peak,
    refuse_unresolved_pole,
    warn_of_narrow_features,
)
from qiskit_rank1.functions.sampling.stratification import quadrature_sample

MAX_UNFITTED_QUBITS = 22
"""An f that cannot be fitted is kept whole up to this many qubits. Planning then takes 1.5 GB."""

_MAX_UNCHECKED_UNFITTED_QUBITS = 20
"""The same limit for an f that is slow to evaluate, or has too many variables to try a fit."""

_SAMPLE_LEVEL = 13
"""The quadrature sample has about 2**this boxes."""

_COARSE_INFIDELITY = 1e-4
"""From this infidelity up, errors vary slowly, so half as many boxes do for one variable."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection(Checker):
    """A checker of amplitudes that also knows how accurately they must be learned.

    Attributes:
        budget: The least infidelity that will be asked of a state with these amplitudes.
        encoding: ``"pointwise"`` or ``"integral"``.
        draw: Gives grid points that follow f, if it is a distribution that can be sampled.
    """

    budget: ErrorBudget
    encoding: str
    draw: Callable[[], Indices] | None = None

    @property
    def sample_level(self) -> int:
        """The base-2 log of the number of boxes that the quadrature sample aims for."""
        is_coarse = self.budget >= _COARSE_INFIDELITY and len(self.grid.axes) == 1
        return _SAMPLE_LEVEL - 1 if is_coarse else _SAMPLE_LEVEL

    def analyse_if_small(self) -> Analysis | None:
        """The analysis from every value, or None if the grid is too large to keep whole."""
        is_small = self.grid.num_qubits <= WHOLE_QUBITS
        is_local = not isinstance(self.source, Pointwise) or self.source.function.is_local
        if isinstance(self.source, Integral) and not self.source.density.is_local:
            raise _not_a_function()
        if not is_local and not is_small:
            raise _not_a_function()
        if not is_small or (is_local and self.grid.num_qubits > self.limit.bits):
            return None
        with progress_bar("sampling f"):
            return self._analyse_whole(self.source(all_indices(self.grid.bits)))

    def analyse_large(self) -> Analysis:
        """The analysis from a fit on boxes, or from every value if there is no such fit.

        Raises:
            OutOfReach: If there is no fit, and the grid is too large to keep whole.
        """
        with progress_bar("fitting f"):
            try:
                surrogate = fit_on_boxes(self, self.budget)
            except OutOfReach:
                is_checked = self.covers_grid and len(self.grid.axes) <= MAX_FIT_VARIABLES
                most = MAX_UNFITTED_QUBITS if is_checked else _MAX_UNCHECKED_UNFITTED_QUBITS
                if self.grid.num_qubits > most:
                    raise
                return self._analyse_whole(self.whole_box.evaluate(self.source))
            analysis = self._analyse_fit(surrogate)
        self.vouch_for(analysis.sampled, analysis.scale)
        return analysis

    def vouch_for(self, sampled: SampledFunction, scale: float) -> None:
        """Refuse f, or warn, if the sample of a fit shows features that could have been missed.

        ``sampled`` has mean square 1, and ``scale`` takes it back to the units of f.
        """
        grid = self.grid
        if self.window_ends is None and len(grid.axes) <= MAX_FIT_VARIABLES:
            refuse_thin_peak(grid, sampled)
        if self.encoding == "integral":
            refuse_unresolved_pole(grid, sampled, self.budget)
        warn_if_too_coarse(self.source, grid, sampled.mapped(lambda values: values * scale))
        if not self.covers_grid and not self.limit.is_density and not self.cover.is_complete:
            refuse_isolated_points(self, sampled, self.budget)
            warn_of_narrow_features(self, sampled, self.budget)
        self.warn_if_not_covered()

    def warn_if_not_covered(self) -> None:
        """Warn unless there is good reason to think that all the weight of f was found.

        Good reasons are that the grid or the user's window is evaluated whole, that bounds on its
        formula cover it, that a full scan covers few variables, or that a distribution's own
        samples have shown its modes.
        """
        grid, limit = self.grid, self.limit
        if self.box is not None or self.cover.is_complete:
            return
        if self.cover.shows_hidden_weight:
            limit.warn(
                "Bounds on the formula of f show narrow features that could not all be found or "
                "ruled out, so their weight may be missing from the result and from its reported "
                "error. Change to variables in which they lie along the axes, narrow the domain, "
                f"or give StatePrep a window=(a, b) that holds f in at most "
                f"2**{limit.covered_bits} points."
            )
        elif len(grid.axes) <= MAX_FIT_VARIABLES:
            limit.warn_if_cut_short(grid)
        elif self.draw is not None and len(self.draw()):
            limit.warn_if_cut_short(grid, is_scan_enough=True)
        else:
            limit.warn(
                f"f has {len(grid.axes)} variables, so its 2**{sum(grid.bits)} grid points were "
                "searched and not covered. Weight that the search did not find, such as a narrow "
                "mode, is missing from the result and from its reported error. To rule that out, "
                "pass the values as an array or a dictionary, or a continuous distribution with "
                "pdf, dim and rvs, or give StatePrep a window=(a, b) that holds f in at most "
                f"2**{limit.covered_bits} points. If f has no hidden mode, filter "
                "qiskit_rank1.CoverageWarning."
            )

    def _analyse_whole(self, values: Values) -> Analysis:
        warn_if_too_coarse(self.source, self.grid, SampledFunction.whole(self.grid.bits, values))
        return analyse_samples(self.grid.bits, values)

    def _analyse_fit(self, surrogate: Surrogate) -> Analysis:
        """Take the quadrature sample of a fit, and rescale both to mean square 1."""
        fit = surrogate.fit
        if not np.any(fit.coefficients):
            raise ValueError(
                "f is zero at every point that was tried, so there is no state to prepare. If it "
                "is a very narrow spike, its filling ratio is too small to find it: narrow the "
                "domain, or give window=(a, b) to StatePrep or AdiabaticStatePrep."
            )
        indices, weights = quadrature_sample(fit, self.sample_level, seed=0)
        raw = SampledFunction(
            self.grid.bits, surrogate, indices, weights, surrogate(indices), is_whole=False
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
