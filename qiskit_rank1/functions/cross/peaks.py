"""Find where a function of many variables lives, which no scan of its grid can."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.cross.pair_steps import is_confined, sector_peaks
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.inspection import Inspection
from qiskit_rank1.functions.sampling.scanning import random_words, uniform_points

MAX_VARIABLES = 100
"""Each point has a coordinate for each, so the work of a search or a fit grows as their square."""

_STRIDES = (3, 3, 3, 4, 4, 5, 5, 6, 7, 9)
"""A climb's steps are 2**-these of the domain. Longer ones would leap from one mode to another."""

SEARCH_BITS = 24
"""The climbs compute about 2**this coordinates, and so does the search for further slopes."""

_MOST_CLIMBS = 2048

_SECTOR_BITS = 17
"""The search of the sectors of a conservation law takes up to about 2**this values."""

_SEEDS, _SEED_BITS = 8, 12
"""Climbs start from the highest few of 2**this random points too, and of those in a window."""

_SCREEN_BITS, _BATCH = 8, 2**14
"""Slopes are looked for at up to 2**this points, times four for each variable, so many at once."""

_KNOWN, _APPROACH = 32, 0.4
"""A point goes this part of the way to the nearest of so many peaks."""

_FALL, _PEERS = 0.1, 8
"""The least change of log f that counts, and the points of like height on each side."""

_TINY = 1e-150
"""The density that a smaller amplitude is the root of underflows."""

_DIAGONAL_BITS = 6
"""The diagonal, where formulas often put their modes, is tried at 2**this points."""

_WALK_SWEEPS = 12
"""Enough to leave a peak. The first fit then gives better samples."""

_FINEST_STEP = 24
"""Widths are looked for down to 2**-this of the domain."""


def find_peaks(task: Inspection) -> Indices:
    """The distinct ends of climbs from all over the grid, the highest first.

    The faintest tail leads to its mode, wherever it is not drowned by that of another. Where a
    conservation law leaves no tails, pairs of variables climb together. Beyond ``MAX_VARIABLES``
    nothing is searched.
    """
    source, bits, rng = task.source, task.grid.bits, np.random.default_rng(0)
    if len(bits) > MAX_VARIABLES:
        return np.empty((0, len(bits)), np.uint64)
    evaluations = min(2**SEARCH_BITS // len(bits), 2**task.budget.bits)
    count = min(evaluations // (4 * len(_STRIDES) * len(bits)) + _SEEDS, _MOST_CLIMBS)
    tried = min(evaluations // 8, 2**_SEED_BITS)
    starts = [uniform_points(bits, count, rng), _diagonal_summits(source, bits)]
    for points in (uniform_points(bits, tried, rng), *task.points_in_window(tried, rng)):
        starts.append(points[np.argsort(-np.abs(source(points)), kind="stable")[:_SEEDS]])
    peaks = climb(source, bits, np.vstack(starts))
    if len(bits) > 1 and (not len(peaks) or is_confined(source, bits, peaks)):
        in_sectors = sector_peaks(source, bits, peaks, min(evaluations, 2**_SECTOR_BITS), rng)
        peaks = _distinct(source, np.vstack([peaks, in_sectors])) if len(in_sectors) else peaks
    if not len(peaks):
        return peaks
    screened = min(evaluations // 2, 2 ** (_SCREEN_BITS + 2 * len(bits)))
    suspects = _strays(source, bits, peaks, screened, rng)
    strays = np.vstack([points[: count // 8 + _SEEDS] for points in suspects])
    return _distinct(source, np.vstack([peaks, climb(source, bits, strays)]))


def climb(source: Source, bits: Sequence[int], starts: Indices) -> Indices:
    """The distinct points, the highest first, to which steps along one variable at a time lead."""
    if not len(starts):
        return starts
    points = starts.copy()
    heights = np.abs(source(points))
    for stride in _STRIDES:
        for variable, size in enumerate(bits):
            step = 2 ** max(size - stride, 0)
            trials = np.stack([_moved(points, variable, size, step, up) for up in (True, False)])
            found = np.abs(source(trials.reshape(-1, len(bits)))).reshape(2, -1)
            won = np.flatnonzero(found.max(axis=0) > heights)
            side = found.argmax(axis=0)[won]
            points[won], heights[won] = trials[side, won], found[side, won]
    return _distinct(source, points)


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


def _distinct(source: Source, points: Indices) -> Indices:
    points = np.unique(points, axis=0)
    heights = np.abs(source(points))
    return points[np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)]]


def _diagonal_summits(source: Source, bits: Sequence[int]) -> Indices:
    diagonal = _at((np.arange(2**_DIAGONAL_BITS)[:, None] + 0.5) / 2**_DIAGONAL_BITS, bits)
    heights = np.pad(np.abs(source(diagonal)), 1)
    return diagonal[(heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])]


def _strays(
    source: Source, bits: Sequence[int], peaks: Indices, count: int, rng: np.random.Generator
) -> Iterator[Indices]:
    """Points that seem to lie on the slope of an unknown peak, by two tests, the likeliest first.

    Each is compared with the point part of the way to the nearest known peak. That takes two
    values, and a climb takes hundreds. Either f falls on that way, or it rises by much more or less
    than from other points at the same height.
    """
    known = np.ldexp(peaks.astype(float), np.negative(bits))
    known = known[np.sort(np.unique(np.round(4 * known), axis=0, return_index=True)[1])[:_KNOWN]]
    size, falling, unusual = min(count, _BATCH), [], []
    for _ in range(count // size):
        # In many variables, points near the diagonals of the domain cover the most directions.
        radii, spreads = rng.random((2, size, 1))
        offsets = radii + spreads * (rng.random((size, len(bits))) - 0.5)
        here = (1 + np.where(rng.random(offsets.shape) < 0.5, offsets, -offsets)) / 2 % 1
        nearest = known[np.argmin((known**2).sum(axis=1) - 2 * here @ known.T, axis=1)]
        points, nearer = _at(here, bits), _at(here + _APPROACH * (nearest - here), bits)
        own, further = (np.log(np.maximum(np.abs(source(x)), _TINY)) for x in (points, nearer))
        by_height = np.argsort(further, kind="stable")
        points, own, further = points[by_height], own[by_height], further[by_height]
        windows = sliding_window_view(np.pad(own - further, _PEERS, "reflect"), 2 * _PEERS + 1)
        usual = np.median(windows, axis=1)
        surprise = (own - further - usual) / (1 + np.abs(usual)) * (own > math.log(_TINY))
        falling.append(_best(points, np.where(own > further + _FALL, own, -np.inf)))
        unusual.append(_best(points, np.where(abs(surprise) > _FALL, abs(surprise), -np.inf)))
    for found in (falling, unusual):
        yield _best(*map(np.concatenate, zip(*found, strict=True)))[0]


def _best(points: Indices, scores: Reals) -> tuple[Indices, Reals]:
    count = min(np.count_nonzero(np.isfinite(scores)), _MOST_CLIMBS)
    order = np.argsort(-scores, kind="stable")[:count]
    return points[order], scores[order]


def _at(fractions: Reals, bits: Sequence[int]) -> Indices:
    places: Reals = np.ldexp(np.minimum(fractions, 1 - 2.0**-53), np.array(bits))
    return places.astype(np.uint64)


def _moved(points: Indices, variable: int, size: int, step: object, is_up: object) -> Indices:
    """The points after a step along one variable, which wraps round at the ends."""
    moved, index, steps = points.copy(), points[:, variable], np.asarray(step, np.uint64)
    moved[:, variable] = np.where(np.asarray(is_up), index + steps, index - steps)
    moved[:, variable] &= low_mask(np.array(size))
    return moved
