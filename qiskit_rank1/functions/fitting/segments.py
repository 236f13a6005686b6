"""Fit a function with as few polynomial segments as an error bound allows, by greedy halving."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.refinement import Refinement
from qiskit_rank1.functions.sampled_function import SampledFunction

MAX_SEGMENTS = 2**16
"""The most segments in the fit of a function whose grid is not known whole."""

_NEAR_WORST = 6
"""Segments within this factor of the worst are split in the same round, which saves rounds."""

_AIM = 0.99
"""A round aims at this part of the allowed error, since the halves keep some error of their own."""


def fit_max_error(
    sampled: SampledFunction, degree: int, tolerance: float, limit: int | None = None
) -> Piecewise:
    """A fit whose error is nowhere above ``tolerance``, in at most ``limit`` segments."""
    fit = Refinement(sampled, degree, minimax=True)
    while (rough := np.flatnonzero(fit.worst > tolerance)).size:
        _check_limit(len(fit) + len(rough), limit, sampled, degree)
        fit.split(rough)
    return fit.result()


def fit_mean_error(
    sampled: SampledFunction, degree: int, max_error: float, limit: int | None = None
) -> Piecewise:
    """A fit whose mean squared error, weighted by importance, is at most ``max_error``.

    Raises:
        OutOfReach: If that takes more than ``limit`` segments.
    """
    fit = Refinement(sampled, degree)
    while (errors := fit.volumes * fit.typical**2).sum() > max_error:
        rough = largest_errors(errors, max_error)
        _check_limit(len(fit) + len(rough), limit, sampled, degree)
        fit.split(rough)
    return fit.result()


def largest_errors(errors: Reals, max_error: float) -> Integers:
    """The worst segments, but no more of them than could bring the error to ``max_error``."""
    candidates = np.flatnonzero(errors >= errors.max() / _NEAR_WORST)
    order = candidates[np.argsort(-errors[candidates], kind="stable")]
    enough = np.searchsorted(np.cumsum(errors[order]), errors.sum() - _AIM * max_error)
    return order[: enough + 1]


def _check_limit(count: int, limit: int | None, sampled: SampledFunction, degree: int) -> None:
    """Refuse a fit that would grow to ``count`` segments, if that is too many."""
    most = len(sampled.values) if sampled.is_whole else MAX_SEGMENTS
    if count > min(most, limit or most):
        way_out = "lower accuracy" if degree else 'lower accuracy, or the "arithmetic" oracle'
        raise OutOfReach(
            f"Fitting f with degree {degree} takes more than the limit of "
            f"{min(most, limit or most):,} segments. Ask for a {way_out}."
        )
