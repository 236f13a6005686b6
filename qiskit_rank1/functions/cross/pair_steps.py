"""Search a function that obeys a conservation law, by steps of two variables at once.

If f conserves a particle number or a parity, any step along one variable leads to a zero, so an
ordinary climb or walk cannot move. A step up in one variable with a step down in another keeps the
law. A *sector* is the set of points that share one sum of their indices.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.climbing import Climb, heights_at, highest_points
from qiskit_rank1.functions.sampling.sectors import points_by_weight

_CLIFF = 1e-2
"""A step counts as forbidden if it leaves less than this part of the amplitude."""

_TESTED_POINTS = 8
"""Forbidden steps are looked for from this many points."""

_SECTORS = 32
"""Climbs start in this many sectors, those with the highest values."""

_CLIMB_STEPS = 64
"""A climb takes at most this many steps, each the best of a batch of random ones."""

_MOST_BATCHES = 4
"""As climbers stop, the others take over their trials, up to this many batches each."""

_PATIENCE = 4
"""A climber stops after this many batches in a row with no step upwards."""

_NEIGHBOURS = 64
"""This many of the highest points near the top peak are returned along with the peaks."""

_WALK_STEPS = 48
"""The steps of a walk. Each is chosen from a batch, so this many are enough to leave a peak."""

_WALK_BATCH = 16
"""The number of random steps that a walk chooses from each time."""

_OPPOSITE_CHANCE = 0.75
"""The chance that the second variable steps down. Otherwise it steps up, which keeps a parity."""


def is_confined(source: Source, bits: Sequence[int], points: Indices) -> bool:
    """Whether f seems to obey a conservation law.

    The sign is a point from which f all but vanishes on both sides, along at least two variables.
    """
    points, units = points[:_TESTED_POINTS], np.eye(len(bits), dtype=np.uint64)
    sides = np.stack([points[:, None] + units, points[:, None] - units]) & low_mask(np.array(bits))
    is_forbidden = heights_at(source, sides).max(axis=0) < _CLIFF * np.abs(source(points))[:, None]
    return bool((is_forbidden.sum(axis=1) >= 2).any())


def sector_peaks(
    source: Source, bits: Sequence[int], known: Indices, evaluations: int, rng: np.random.Generator
) -> Indices:
    """The peak of each sector that is found, followed by high points near the highest peak.

    The climbs start from the ``known`` points and from random points of every Hamming weight, and
    use about ``evaluations`` values of f.
    """
    batch = max(evaluations // (_SECTORS * _CLIMB_STEPS), 1)
    # A law for each bond of a chain leaves few points, but mostly those whose values alternate.
    alternating = np.where(np.arange(len(bits)) % 2 == [[0], [1]], low_mask(np.array(bits)), 0)
    points = np.vstack([known, alternating, points_by_weight(bits, evaluations // 8, rng)])
    points = highest_points(source, points)
    leaders = np.sort(np.unique(points.sum(axis=1), return_index=True)[1])[:_SECTORS]
    if not len(leaders):
        return points
    peaks = highest_points(
        source, _climb_by_pairs(source, bits, points[leaders], batch, rng), _SECTORS
    )
    # These show a state that is not a product, even where its peak holds most of the weight.
    near = pair_steps(bits, peaks[:1], evaluations // 16, rng)[0]
    near = np.unique(np.vstack([near, pair_steps(bits, near, 1, rng)[:, 0]]), axis=0)
    return np.vstack([peaks, highest_points(source, near, _NEIGHBOURS)])


def pair_walk(
    source: Source, bits: Sequence[int], starts: Indices, rng: np.random.Generator
) -> Indices:
    """Walk from ``starts`` by pair steps, to points that roughly follow ``|f|**2``."""
    points, rows = starts, np.arange(len(starts))
    for _ in range(_WALK_STEPS):
        options = np.hstack([points[:, None], pair_steps(bits, points, _WALK_BATCH, rng)])
        # With this noise, the largest wins with a chance proportional to its squared height.
        scores = heights_at(source, options) / np.sqrt(rng.exponential(size=options.shape[:2]))
        points = options[rows, scores.argmax(axis=1)]
    return points


def beside_steps(bits: Sequence[int], points: Indices, rng: np.random.Generator) -> Indices:
    """Interleave the points with copies in which every variable has stepped up or down by one."""
    steps = np.where(rng.random(points.shape) < 0.5, np.uint64(1), ~np.uint64(0))
    stepped = (points + steps) & low_mask(np.array(bits))
    return np.stack([points, stepped], axis=1).reshape(-1, len(bits))


def _climb_by_pairs(
    source: Source, bits: Sequence[int], starts: Indices, batch: int, rng: np.random.Generator
) -> Indices:
    """The points to which climbs by random pair steps lead."""
    climb = Climb(source, starts)
    failures = np.zeros(len(starts), int)
    for _ in range(_CLIMB_STEPS):
        active = np.flatnonzero(failures < _PATIENCE)
        if not len(active):
            break
        count = batch * min(_SECTORS // len(active), _MOST_BATCHES)
        moved = climb.step(pair_steps(bits, climb.points[active], count, rng), active)
        failures[active] += 1
        failures[moved] = 0
    return climb.points


def pair_steps(
    bits: Sequence[int], points: Indices, count: int, rng: np.random.Generator
) -> Indices:
    """``count`` random pair steps from each point, with the axes (point, trial, variable).

    One variable steps up, and another steps by as much, mostly down. Half of the pairs are
    neighbouring variables, and short steps are the most frequent.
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
    moved[rows, second] += np.where(rng.random(size) < _OPPOSITE_CHANCE, -step, step)
    return (moved & low_mask(np.array(bits))).reshape(len(points), count, len(bits))
