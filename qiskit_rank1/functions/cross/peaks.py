"""Find where a function of many variables lives, which no scan of its grid can."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import Indices, Reals, low_mask
from qiskit_rank1.functions.sampling.scanning import random_words

_STRIDES = (3, 3, 3, 4, 4, 5, 5, 6, 7, 9)
"""A climb's steps are 2**-these of the domain. Longer ones would leap from one mode to another."""

_MOST_CLIMBS, _LEAST_CLIMBS = 4096, 16
_DIAGONAL_BITS = 6
"""The diagonal, where formulas often put their modes, is tried at 2**this points."""

_WALK_SWEEPS = 12
"""Enough to leave a peak. The first fit then gives better samples."""

_FINEST_STEP = 24
"""Widths are looked for down to 2**-this of the domain."""


def uniform_points(bits: Sequence[int], count: int, rng: np.random.Generator) -> Indices:
    """Random points of the grid."""
    return random_words(rng, (count, len(bits))) & low_mask(np.array(bits))


def find_peaks(
    source: Source, bits: Sequence[int], seeds: Indices, evaluations: int, rng: np.random.Generator
) -> Indices:
    """The distinct ends of climbs from ``seeds`` and from all over the grid, the highest first.

    The faintest tail leads to its mode, wherever it is not drowned by that of another.
    """
    count = int(np.clip(evaluations // (2 * len(_STRIDES) * len(bits)), _LEAST_CLIMBS, _MOST_CLIMBS))
    along = (np.arange(2**_DIAGONAL_BITS)[:, None] + 0.5) / 2**_DIAGONAL_BITS
    diagonal = np.ldexp(along, np.array(bits)).astype(np.uint64)
    on_diagonal = np.pad(np.abs(source(diagonal)), 1)
    is_summit = (on_diagonal[1:-1] > on_diagonal[:-2]) & (on_diagonal[1:-1] >= on_diagonal[2:])
    points = np.vstack([seeds, diagonal[is_summit], uniform_points(bits, count, rng)])
    heights = np.abs(source(points))
    for stride in _STRIDES:
        for variable, size in enumerate(bits):
            step = 2 ** max(size - stride, 0)
            trials = np.stack([_moved(points, variable, size, step, up) for up in (True, False)])
            found = np.abs(source(trials.reshape(-1, len(bits)))).reshape(2, -1)
            won = np.flatnonzero(found.max(axis=0) > heights)
            side = found.argmax(axis=0)[won]
            points[won], heights[won] = trials[side, won], found[side, won]
    points, first = np.unique(points[heights > 0], axis=0, return_index=True)
    return points[np.argsort(-heights[heights > 0][first], kind="stable")]


def walk(source: Source, bits: Sequence[int], starts: Indices, rng: np.random.Generator) -> Indices:
    """Points that roughly follow ``|f|**2``, by Metropolis steps of every length."""
    points, heights = starts.copy(), np.abs(source(starts))
    for _ in range(_WALK_SWEEPS):
        for variable, size in enumerate(bits):
            # Most functions fill much of their domain, so long steps are the most frequent.
            halvings = (min(size, _FINEST_STEP) * rng.random(len(points)) ** 2).astype(int)
            steps = random_words(rng, heights.shape) & low_mask(size - halvings)
            trials = _moved(points, variable, size, steps, rng.random(len(points)) < 0.5)
            found = np.abs(source(trials))
            won = found > heights * np.sqrt(rng.random(len(points)))
            points[won], heights[won] = trials[won], found[won]
    return points


def log_volumes(source: Source, bits: Sequence[int], peaks: Indices) -> Reals:
    """The log of the part of the grid that each peak fills, from its width along each variable."""
    heights, logs = np.abs(source(peaks)), np.zeros(len(peaks))
    for variable, size in enumerate(bits):
        steps = [2 ** (size - halvings) for halvings in range(1, min(size, _FINEST_STEP) + 1)][::-1]
        trials = [_moved(peaks, variable, size, step, up) for up in (True, False) for step in steps]
        is_high = np.abs(source(np.vstack(trials))).reshape(2, len(steps), -1) > heights / 2
        doublings = np.cumprod(is_high, axis=1).sum(axis=1)
        logs += np.log(np.minimum((2.0**doublings).mean(axis=0) * steps[0] / 2.0**size, 1))
    return logs


def _moved(points: Indices, variable: int, size: int, step: object, is_up: object) -> Indices:
    """The points after a step along one variable, which wraps round at the ends."""
    moved, index, steps = points.copy(), points[:, variable], np.asarray(step, np.uint64)
    moved[:, variable] = np.where(np.asarray(is_up), index + steps, index - steps)
    moved[:, variable] &= low_mask(np.array(size))
    return moved
