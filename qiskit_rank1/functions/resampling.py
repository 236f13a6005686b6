"""Further samples of a fitted function, on which to judge a plan that was tuned on the first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import Scaled
from qiskit_rank1.functions.sampling.scanning import random_integers
from qiskit_rank1.functions.sampling.stratification import quadrature_sample

_CHECKED_POINTS = 4096
"""About this many points of the quadrature sample are evaluated from f itself, which may be
slow."""

_CHECKED_PER_SEGMENT = 8
"""This many more are evaluated for each segment of the fit."""

_WORST_SEGMENTS = 64
"""This many of the segments that fit worst are searched, since a cusp or a jump may lie inside."""

_POINTS_IN_WORST = 128
"""The number of random points in each of those segments."""

_HARMLESS_ERROR = 1 / 32
"""A segment is not searched if its error is below this part of the root of the infidelity."""


def resampled(function: GridFunction, seed: int) -> SampledFunction:
    """The function on a fresh quadrature sample, which shows an error without selection bias."""
    sampled, fit = function.sampled, function.analysis.fit
    if fit is None:
        return sampled
    indices, weights = quadrature_sample(fit, function.fits.inspection.sample_level, seed)
    return replace(sampled, indices=indices, weights=weights, values=sampled.evaluate(indices))


def checked_sample(function: GridFunction) -> SampledFunction:
    """Values of f itself, not of its fit, where a pointwise bound is likeliest to fail.

    The points have no weights, so the sample serves for maxima and not for means.
    """
    sampled, fit = function.sampled, function.analysis.fit
    if fit is None:
        return sampled
    evaluate = Scaled(function.source, function.scale, sampled.is_real)
    # Each segment's share of the sample is thinned evenly, as f may be slow.
    order = np.argsort(fit.locate(sampled.indices), kind="stable")
    extreme = np.argmax(np.abs(sampled.values))
    stride = max(1, len(order) // (_CHECKED_POINTS + _CHECKED_PER_SEGMENT * len(fit)))
    indices = sampled.indices[np.append(order[::stride], extreme)]
    # Cusps and jumps lie at the corners of segments, or inside those that fit worst.
    worst = np.argsort(-fit.errors)[:_WORST_SEGMENTS]
    is_poor = fit.errors[worst] > function.infidelity**0.5 * _HARMLESS_ERROR
    worst = np.repeat(worst[is_poor], _POINTS_IN_WORST)
    inside = random_integers(np.random.default_rng(0), fit.starts[worst].shape)
    inside = fit.starts[worst] | inside & low_mask(fit.sizes[worst])
    indices = np.concatenate([indices, fit.corners, inside])
    weights = np.zeros(len(indices))
    return SampledFunction(
        function.grid.bits, evaluate, indices, weights, evaluate(indices), is_whole=False
    )
