"""Find the modes of a function of many variables, whose grid no scan can cover.

A checker of f goes in, and the ends of many hill climbs come out. The climbs start from random
points, from the diagonal of the domain, from the user's window, and from points that seem to lie on
the slope of a peak that is not yet known. The same steps also give a Metropolis walk.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.cross.pair_steps import is_confined, sector_peaks
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.checker import Batch, Checker, Ranking, highest
from qiskit_rank1.functions.sampling.climbing import Climb, heights_at, highest_points
from qiskit_rank1.functions.sampling.limits import MAX_CROSS_VARIABLES
from qiskit_rank1.functions.sampling.scanning import random_integers, uniform_points

_STRIDES = (3, 3, 3, 4, 4, 5, 5, 6, 7, 9)
"""A climb's successive steps are 2**-stride of the domain. Longer ones would leap between modes."""

SEARCH_BITS = 24
"""The climbs compute about 2**this coordinates, and so does the search for unknown slopes."""

_MOST_CLIMBS = 2048
"""The most climbs that start from random points, however cheap f is."""

_SECTOR_BITS = 17
"""The search of the sectors of a conservation law takes up to about 2**this values."""

_SEEDS = 8
"""Climbs also start from this many of the highest points of a random sample, and of the window."""

_SEED_BITS = 12
"""That sample has up to 2**this points."""

_SCREEN_BITS = 8
"""Unknown slopes are looked for at up to 2**this points, times four for each variable."""

_SCREEN_BATCH = 2**14
"""Those points are evaluated this many at a time."""

_KNOWN_PEAKS = 32
"""Each of those points is compared with the nearest of this many known peaks."""

_APPROACH = 0.4
"""The comparison is made at this part of the way from the point to that peak."""

_LEAST_CHANGE = 0.1
"""A smaller change of ``log|f|`` along that way is not a sign of another peak."""

_PEERS = 8
"""A change is compared with those of this many points of the next higher and next lower ``|f|``."""

_TINY = 1e-150
"""Smaller amplitudes count as zero, since the density that they are the roots of underflows."""

_DIAGONAL_BITS = 6
"""The diagonal, where formulas often put their modes, is tried at 2**this points."""

_WALK_SWEEPS = 12
"""A walk sweeps the variables this often, enough to leave a peak. The first fit gives better
samples."""

_FINEST_STEP = 24
"""Steps and widths go down to 2**-this of the domain."""


def find_peaks(checker: Checker) -> Indices:
    """The distinct ends of climbs from all over the grid, the highest first.

    Even a faint tail leads to its mode, wherever the tail of another does not drown it. Where a
    conservation law leaves no tails, pairs of variables climb together. An f of more variables
    than cross interpolation takes is not searched.
    """
    source, bits = checker.source, checker.grid.bits
    if len(bits) > MAX_CROSS_VARIABLES:
        return np.empty((0, len(bits)), np.uint64)
    rng = np.random.default_rng(0)
    evaluations = min(2**SEARCH_BITS // len(bits), 2**checker.limit.bits)
    # The climbs get half of the evaluations, the screen for slopes the other half.
    evaluations_per_climb = 2 * len(_STRIDES) * len(bits)
    count = min(evaluations // (2 * evaluations_per_climb) + _SEEDS, _MOST_CLIMBS)
    tried = min(evaluations // 8, 2**_SEED_BITS)
    starts = [uniform_points(bits, count, rng), _diagonal_summits(source, bits)]
    for points in (uniform_points(bits, tried, rng), *checker.points_in_window(tried, rng)):
        starts.append(points[highest(heights_at(source, points), _SEEDS)])
    peaks = climb_along_axes(source, bits, np.vstack(starts))

    if len(bits) > 1 and (not len(peaks) or is_confined(source, bits, peaks)):
        in_sectors = sector_peaks(source, bits, peaks, min(evaluations, 2**_SECTOR_BITS), rng)
        peaks = _distinct(source, np.vstack([peaks, in_sectors])) if len(in_sectors) else peaks
    if not len(peaks):
        return peaks

    screened = min(evaluations // 2, 2 ** (_SCREEN_BITS + 2 * len(bits)))
    suspects = _on_unknown_slopes(source, bits, peaks, screened, rng)
    strays = np.vstack([points[: count // 8 + _SEEDS] for points in suspects])
    return _distinct(source, np.vstack([peaks, climb_along_axes(source, bits, strays)]))


def climb_along_axes(source: Source, bits: Sequence[int], starts: Indices) -> Indices:
    """Climb by ever shorter steps along one variable at a time, and return the distinct ends."""
    if not len(starts):
        return starts
    climb = Climb(source, starts)
    for stride in _STRIDES:
        for variable, size in enumerate(bits):
            step = 2 ** max(size - stride, 0)
            sides = [_moved(climb.points, variable, size, step, up) for up in (True, False)]
            climb.step(np.stack(sides, axis=1))
    return _distinct(source, climb.points)


def walk(source: Source, bits: Sequence[int], starts: Indices, rng: np.random.Generator) -> Indices:
    """Walk from ``starts`` to points that roughly follow ``|f|**2``, by Metropolis steps."""
    points, heights = starts.copy(), np.abs(source(starts))
    for _ in range(_WALK_SWEEPS):
        for variable, size in enumerate(bits):
            # Most functions fill much of their domain, so long steps are the most frequent.
            halvings = (min(size, _FINEST_STEP) * rng.random(len(points)) ** 2).astype(int)
            steps = random_integers(rng, heights.shape) & low_mask(size - halvings)
            trials = _moved(points, variable, size, steps, rng.random(len(points)) < 0.5)
            found = np.abs(source(trials))
            won = found > heights * np.sqrt(rng.random(len(points)))
            points[won], heights[won] = trials[won], found[won]
    return points


def log_volumes(source: Source, bits: Sequence[int], peaks: Indices) -> Reals:
    """Estimate the log of the fraction of the grid that each peak fills.

    That is the product of its widths at half height along the variables.
    """
    heights, logs = np.abs(source(peaks)), np.zeros(len(peaks))
    for variable, size in enumerate(bits):
        steps = [2 ** (size - halvings) for halvings in range(1, min(size, _FINEST_STEP) + 1)][::-1]
        trials = [_moved(peaks, variable, size, step, up) for up in (True, False) for step in steps]
        is_high = np.abs(source(np.vstack(trials))).reshape(2, len(steps), -1) > heights / 2
        doublings = np.cumprod(is_high, axis=1).sum(axis=1)
        logs += np.log(np.minimum((2.0**doublings).mean(axis=0) * steps[0] / 2.0**size, 1))
    return logs


def _distinct(source: Source, points: Indices) -> Indices:
    """The distinct points at which f is not zero, the highest first."""
    return highest_points(source, np.unique(points, axis=0))


def _diagonal_summits(source: Source, bits: Sequence[int]) -> Indices:
    """The local maxima of ``|f|`` along the main diagonal of the domain."""
    diagonal = _at((np.arange(2**_DIAGONAL_BITS)[:, None] + 0.5) / 2**_DIAGONAL_BITS, bits)
    heights = np.pad(np.abs(source(diagonal)), 1)
    return diagonal[(heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])]


def _on_unknown_slopes(
    source: Source, bits: Sequence[int], peaks: Indices, count: int, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Screen ``count`` random points for those that seem to lie on the slope of an unknown peak.

    Each is compared with the point part of the way to the nearest known peak. That takes two
    values of f, where a climb takes hundreds.

    Returns:
        The points from which f falls on that way, and those from which it rises by much more or
        less than from other points of like height. In each, the likeliest come first.
    """
    known = np.ldexp(peaks.astype(float), np.negative(bits))
    # Peaks that lie within a quarter of the domain of each other count as one.
    _, leaders = np.unique(np.round(4 * known), axis=0, return_index=True)
    known = known[np.sort(leaders)[:_KNOWN_PEAKS]]
    size = min(count, _SCREEN_BATCH)
    falling = Ranking(len(bits), _MOST_CLIMBS)
    unusual = Ranking(len(bits), _MOST_CLIMBS)
    for _ in range(count // size):
        # In many variables, points near the diagonals of the domain cover the most directions.
        radii, spreads = rng.random((2, size, 1))
        offsets = radii + spreads * (rng.random((size, len(bits))) - 0.5)
        here = (1 + np.where(rng.random(offsets.shape) < 0.5, offsets, -offsets)) / 2 % 1
        nearest = known[np.argmin((known**2).sum(axis=1) - 2 * here @ known.T, axis=1)]
        points = _at(here, bits)
        values = source(points)
        on_the_way = source(_at(here + _APPROACH * (nearest - here), bits))
        log_on_the_way = np.log(np.maximum(np.abs(on_the_way), _TINY))
        by_height = np.argsort(log_on_the_way, kind="stable")
        batch = Batch(points[by_height], values[by_height])
        log_height = np.log(np.maximum(np.abs(batch.values), _TINY))
        fall = log_height - log_on_the_way[by_height]
        peers = sliding_window_view(np.pad(fall, _PEERS, "reflect"), 2 * _PEERS + 1)
        usual = np.median(peers, axis=1)
        surprise = np.abs(fall - usual) / (1 + np.abs(usual)) * (log_height > math.log(_TINY))
        falling.add(batch, np.where(fall > _LEAST_CHANGE, log_height, -np.inf))
        unusual.add(batch, surprise, above=_LEAST_CHANGE)
    return falling.points, unusual.points


def _at(fractions: Reals, bits: Sequence[int]) -> Indices:
    """The grid points at these fractions of the domain."""
    places: Reals = np.ldexp(np.minimum(fractions, 1 - 2.0**-53), np.array(bits))
    return places.astype(np.uint64)


def _moved(points: Indices, variable: int, size: int, step: object, is_up: object) -> Indices:
    """The points after a step along one variable, which wraps round at the ends."""
    moved, index, steps = points.copy(), points[:, variable], np.asarray(step, np.uint64)
    moved[:, variable] = np.where(np.asarray(is_up), index + steps, index - steps)
    moved[:, variable] &= low_mask(np.array(size))
    return moved
