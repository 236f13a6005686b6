"""Fit a function with as few segments as an error bound allows."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.refinement import Refinement
from qiskit_rank1.functions.sampled_function import SampledFunction

MAX_SEGMENTS = 2**16
"""The most segments in an oracle for a grid that is not known whole."""

_NEAR_WORST = 6
"""Segments within this factor of the worst are split in the same round, which saves rounds."""


def fit_max_error(
    sampled: SampledFunction, degree: int, tolerance: float, limit: int | None = None
) -> Piecewise:
    """A fit whose error is nowhere above ``tolerance``."""
    fit = Refinement(sampled, degree, minimax=True)
    while (rough := np.flatnonzero(fit.worst > tolerance)).size:
        _check_limit(len(fit) + len(rough), limit, sampled, degree)
        fit.split(rough)
    return fit.result()


def fit_mean_error(
    sampled: SampledFunction, degree: int, budget: float, limit: int | None = None
) -> Piecewise:
    """A fit whose mean squared error, weighted by importance, is at most ``budget``."""
    fit = Refinement(sampled, degree)
    while (errors := fit.volumes * fit.typical**2).sum() > budget:
        rough = largest_errors(errors, budget)
        _check_limit(len(fit) + len(rough), limit, sampled, degree)
        fit.split(rough)
    return fit.result()


def largest_errors(errors: Reals, budget: float) -> Integers:
    """The segments to split next: the worst, and no more than could close the gap to ``budget``."""
    candidates = np.flatnonzero(errors >= errors.max() / _NEAR_WORST)
    order = candidates[np.argsort(-errors[candidates], kind="stable")]
    enough = np.searchsorted(np.cumsum(errors[order]), errors.sum() - 0.99 * budget)
    return order[: enough + 1]


def _check_limit(count: int, limit: int | None, sampled: SampledFunction, degree: int) -> None:
    most = len(sampled.values) if sampled.is_whole else MAX_SEGMENTS
    if count > min(most, limit or most):
        way_out = "lower accuracy" if degree else 'lower accuracy, or the "arithmetic" oracle'
        raise OutOfReach(
            f"Fitting f with degree {degree} takes more than the limit of "
            f"{min(most, limit or most):,} segments. Ask for a {way_out}."
        )
