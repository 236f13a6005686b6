"""Estimate the weight of peaks that rise above everything in a random sample of f.

The bounds of a formula lead to such peaks, but do not say what they hold. So a box is fitted round
each, as wide along every axis as the peak is, and is sampled on its own.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction

_MOST_PEAKS = 32
"""The highest so many peaks are measured. The others are taken to be like the last of them."""

_POINTS_IN_BOX = 512
"""The random points in each box. They give its weight to some tens of percent."""

_BOX_SIZES = (0.25, 1, 4)
"""The boxes that are tried, as multiples of a peak's width. In many variables most of a box that
is as wide as the peak lies outside it, while an oblique peak reaches beyond."""


def weight_above_sample(sampled: SampledFunction, peaks: Indices) -> float:
    """The mean square of f, round these points, in excess of the largest square in its sample."""
    ceiling = sampled.peak**2

    def excess(points: Indices) -> Reals:
        above: Reals = np.maximum(np.abs(sampled.evaluate(points)) ** 2 - ceiling, 0)
        return above

    if not len(peaks):
        return 0.0
    heights = excess(peaks)
    peaks = peaks[np.argsort(-heights)[: np.count_nonzero(heights)]]
    last = low_mask(np.array(sampled.bits))
    rng = np.random.default_rng(0)
    weights: list[float] = []
    while len(peaks) and len(weights) < _MOST_PEAKS:
        centre = peaks[0]
        # Step along each axis by ever larger powers of two, until f is back within the sample.
        radii = np.zeros(len(last))
        for axis, bits in enumerate(sampled.bits):
            steps = np.zeros((bits, len(last)))
            steps[:, axis] = 2.0 ** np.arange(bits)
            is_above = np.zeros(bits, bool)
            for end in _box(centre, steps, last):
                is_above |= (excess(end) > 0) & (end != centre).any(axis=1)
            radii[axis] = 2.0 ** np.cumprod(is_above).sum() - 1
        estimates = []
        for size in _BOX_SIZES:
            low, high = _box(centre, size * radii, last)
            points = rng.integers(low, high, (_POINTS_IN_BOX, len(last)), np.uint64, endpoint=True)
            volume = np.prod(((high - low) + 1.0) / (last + 1.0))
            estimates.append(float(volume * excess(points).mean()))
        weights.append(max(estimates))
        peaks = peaks[((peaks < low) | (peaks > high)).any(axis=1)]
    return sum(weights) + len(peaks) * min(weights, default=0.0)


def _box(centre: Indices, radii: Reals, last: Indices) -> tuple[Indices, Indices]:
    """The lowest and the highest corner of a box round ``centre``, cut off at the grid's ends."""
    reach = np.minimum(radii, 2.0**63).astype(np.uint64)
    return centre - np.minimum(reach, centre), centre + np.minimum(reach, last - centre)
