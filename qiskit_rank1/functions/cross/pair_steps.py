"""Climb and walk by steps of two variables at once, which a conservation law allows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.sectors import points_by_weight

_CLIFF = 1e-2
"""A step is forbidden if it leaves less than this part of the amplitude."""

_TESTED_POINTS = 8
"""Forbidden steps are looked for from so many points."""

_SECTORS = 32
"""Climbs start in so many sectors, those with the highest values."""

_CLIMB_STEPS = 64
"""A climb takes at most so many steps, each the best of a batch of random ones."""

_PATIENCE = 4
"""A climb ends after so many batches in a row with no step upwards."""

_NEIGHBOURS = 64
"""So many of the highest points near the top peak are kept beside the peaks."""

_WALK_STEPS = 48
"""Each is chosen among a batch, so this is enough to leave a peak."""

_WALK_BATCH = 16
"""The steps that a walk chooses among."""


def is_confined(source: Source, bits: Sequence[int], points: Indices) -> bool:
    """Whether f falls off a cliff on both sides of one of the points, along several variables."""
    points, units = points[:_TESTED_POINTS], np.eye(len(bits), dtype=np.uint64)
    sides = np.stack([points[:, None] + units, points[:, None] - units]) & low_mask(np.array(bits))
    is_forbidden = _heights(source, sides).max(axis=0) < _CLIFF * np.abs(source(points))[:, None]
    return bool((is_forbidden.sum(axis=1) >= 2).any())


def sector_peaks(
    source: Source, bits: Sequence[int], known: Indices, evaluations: int, rng: np.random.Generator
) -> Indices:
    """The ends of climbs in each sector that is found, and high points near the highest of them.

    A sector is the set of points with one sum of the indices.
    """
    batch = max(evaluations // (_SECTORS * _CLIMB_STEPS), 1)
    # A law for each bond of a chain leaves few points, but mostly those whose values alternate.
    alternating = np.where(np.arange(len(bits)) % 2 == [[0], [1]], low_mask(np.array(bits)), 0)
    points = np.vstack([known, alternating, points_by_weight(bits, evaluations // 8, rng)])
    points = _highest(source, points, len(points))
    leaders = np.sort(np.unique(points.sum(axis=1), return_index=True)[1])[:_SECTORS]
    if not len(leaders):
        return points
    peaks = _highest(source, _climb(source, bits, points[leaders], batch, rng), _SECTORS)
    # These show a state that is not a product, even where its peak holds most of the weight.
    near = pair_steps(bits, peaks[:1], evaluations // 16, rng)[0]
    near = np.unique(np.vstack([near, pair_steps(bits, near, 1, rng)[:, 0]]), axis=0)
    return np.vstack([peaks, _highest(source, near, _NEIGHBOURS)])


def pair_walk(
    source: Source, bits: Sequence[int], starts: Indices, rng: np.random.Generator
) -> Indices:
    """Points that roughly follow ``|f|**2``: each stays or takes one of a batch of steps."""
    points, rows = starts, np.arange(len(starts))
    for _ in range(_WALK_STEPS):
        options = np.hstack([points[:, None], pair_steps(bits, points, _WALK_BATCH, rng)])
        # With this noise, the largest wins with a chance proportional to its squared height.
        scores = _heights(source, options) / np.sqrt(rng.exponential(size=options.shape[:2]))
        points = options[rows, scores.argmax(axis=1)]
    return points


def beside_steps(bits: Sequence[int], points: Indices, rng: np.random.Generator) -> Indices:
    """Each point, followed by its copy in which every variable has stepped up or down."""
    steps = np.where(rng.random(points.shape) < 0.5, np.uint64(1), ~np.uint64(0))
    stepped = (points + steps) & low_mask(np.array(bits))
    return np.stack([points, stepped], axis=1).reshape(-1, len(bits))


def _climb(
    source: Source, bits: Sequence[int], starts: Indices, batch: int, rng: np.random.Generator
) -> Indices:
    points, heights = starts.copy(), np.abs(source(starts))
    failures = np.zeros(len(points), int)
    for _ in range(_CLIMB_STEPS):
        active = np.flatnonzero(failures < _PATIENCE)
        if not len(active):
            break
        trials = pair_steps(bits, points[active], batch * min(_SECTORS // len(active), 4), rng)
        found = _heights(source, trials)
        won = np.flatnonzero(found.max(axis=1) > heights[active])
        best = found.argmax(axis=1)[won]
        points[active[won]], heights[active[won]] = trials[won, best], found[won, best]
        failures[active] += 1
        failures[active[won]] = 0
    return points


def pair_steps(
    bits: Sequence[int], points: Indices, count: int, rng: np.random.Generator
) -> Indices:
    """Over (point, trial, variable), each point after one variable steps up and another steps too.

    Half of the pairs are neighbours, and most second steps go down, which keeps the sum.
    """
    moved = np.repeat(points, count, axis=0)
    size, rows = len(moved), np.arange(len(moved))
    first = rng.integers(len(bits), size=size)
    is_near = rng.random(size) < 0.5
    gap = np.where(is_near, rng.choice([-1, 1], size), rng.integers(1, len(bits), size))
    second = (first + gap) % len(bits)
    shorter = np.minimum(np.take(bits, first), np.take(bits, second))
    step = np.uint64(1) << (shorter * rng.random(size) ** 3).astype(np.uint64)
    moved[rows, first] += step
    moved[rows, second] += np.where(rng.random(size) < 0.75, -step, step)
    return (moved & low_mask(np.array(bits))).reshape(len(points), count, len(bits))


def _heights(source: Source, points: Indices) -> Reals:
    """The moduli of f at points whose last axis runs over the variables."""
    heights: Reals = np.abs(source(points.reshape(-1, points.shape[-1])))
    return heights.reshape(points.shape[:-1])


def _highest(source: Source, points: Indices, most: int) -> Indices:
    """The highest of the points at which f is not zero, in descending order."""
    heights = np.abs(source(points))
    return points[np.argsort(-heights, kind="stable")[: min(np.count_nonzero(heights), most)]]
