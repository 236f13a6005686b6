"""Choose points of a grid that is too large to evaluate whole. Nothing here calls f.

The *scan* is a seeded sequence of ever larger rounds of points. It is stratified, with one random
point in each of a number of equal cells, and it includes *landmarks*: the round values of x and the
simple fractions of the domain at which people tend to put features.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.grid import Axis, Grid, all_indices, low_mask
from qiskit_rank1.functions.sampled_function import share_bits

_FIRST_ROUND_BITS = 8
"""The first round has 2**this cells. It only seeds the fit, which adds nodes of its own."""

_ROUND_BITS = (11, 14, 17)
"""The later rounds grow eightfold, so that a mismatch mostly shows in a cheap one."""

_FIRST_DIGITS = 2
"""The landmarks of the first round have this many significant digits, over all the variables."""

_FINE_DIGITS = 4
"""One later round also has the landmarks of this many digits."""

_FINE_LANDMARKS_ROUND_BITS = 14
"""That is the round of 2**this cells, which has about as many points as those landmarks."""

_MAX_LANDMARKS = 2**18
"""Landmarks grow exponentially with the variables. If there would be more, the scan is random."""

_LANDMARKS_PER_VARIABLE = 4
"""Each of many variables has at most this many: its two ends, its middle and one round value."""

_RANDOM_ROUND_BITS = (10, 12, 15, 18)
"""The sizes of the rounds of a random scan, as powers of two."""

_MAX_ROUND_COORDINATES = 2**23
"""A round of a random scan has at most this many coordinates, which take 64 MB."""

_MAX_HALVINGS = 32
"""Points nearer to a centre than 2**-this of the domain tell nothing new."""


def scan_rounds(grid: Grid, bits: int, hints: Sequence[Indices] = ()) -> Iterator[Indices]:
    """The rounds of the scan, of which the last has up to ``2**bits`` points.

    The ``hints`` are further points for the first round.
    """
    rng = np.random.default_rng(0)
    if math.prod(min(2**size, _LANDMARKS_PER_VARIABLE) for size in grid.bits) > _MAX_LANDMARKS:
        yield from _random_rounds(grid.bits, bits, hints, rng)
        return
    seeds = stratified_points(grid.bits, _FIRST_ROUND_BITS, rng)
    yield np.concatenate([_landmarks(grid, _FIRST_DIGITS), *hints, seeds])
    for level in sorted({min(level, bits) for level in (*_ROUND_BITS, bits)}):
        points = stratified_points(grid.bits, level, rng)
        if level == _FINE_LANDMARKS_ROUND_BITS:
            points = np.concatenate([points, _landmarks(grid, _FINE_DIGITS)])
        yield points


def around(centres: Indices, grid: Grid, count: int, seed: int = 0) -> Indices:
    """The centres, followed by ``count`` random points for each, at log-uniform distances."""
    rng = np.random.default_rng(seed)
    bits = np.array(grid.bits)
    starts = np.repeat(centres, count, axis=0)
    halvings = rng.integers(0, min(bits.max(), _MAX_HALVINGS), (len(starts), 1))
    shift = random_integers(rng, starts.shape) & low_mask(np.maximum(bits - halvings, 1))
    moved = np.where(rng.random(starts.shape) < 0.5, starts + shift, starts - shift)
    return np.concatenate([centres, moved & low_mask(bits)])


def random_integers(rng: np.random.Generator, shape: Sequence[int]) -> Indices:
    """Uniform unsigned 64-bit integers."""
    return rng.integers(0, 2**64, tuple(shape), dtype=np.uint64)


def uniform_points(bits: Sequence[int], count: int, rng: np.random.Generator) -> Indices:
    """``count`` uniformly random points of a grid with these index bits."""
    return random_integers(rng, (count, len(bits))) & low_mask(np.array(bits))


def stratified_points(bits: Sequence[int], level: int, rng: np.random.Generator) -> Indices:
    """One random point in each of ``2**level`` equal cells of the grid."""
    top = share_bits(bits, level)
    rest = np.subtract(bits, top)
    points = all_indices(top)
    points <<= rest.astype(np.uint64)
    offsets = random_integers(rng, points.shape)
    offsets &= low_mask(rest)
    points |= offsets
    return points


def _landmarks(grid: Grid, digits: int) -> Indices:
    """All combinations of the variables' landmarks, which share the ``digits`` among them."""
    dimension = len(grid.axes)
    # From four variables on, even one digit each would give too many combinations.
    digits = max(digits // dimension, 1) if dimension < 4 else 0
    lines = [_axis_landmarks(axis, digits, is_alone=dimension == 1) for axis in grid.axes]
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, dimension)


def _axis_landmarks(axis: Axis, digits: int, *, is_alone: bool) -> Indices:
    """The indices of round values of x, of binary fractions of the domain, and of its ends.

    A variable that ``is_alone`` also gets points that approach each end in halving steps.
    """
    step = 10.0 ** (math.ceil(math.log10(axis.stop - axis.start)) - digits)
    round_x = (np.ceil(axis.start / step) + np.arange(10**digits)) * step
    binary = np.arange(8**digits) / 8**digits
    near_ends = 0.5 ** np.arange(1, axis.bits if is_alone else 2)
    fractions = np.concatenate([binary, near_ends, 1 - near_ends]) * 2.0**axis.bits
    position = np.concatenate([np.round((round_x - axis.start) / axis.spacing), fractions])
    inside = position[(position >= 0) & (position < 2.0**axis.bits)].astype(np.uint64)
    return np.union1d(inside, np.array([2**axis.bits - 1], np.uint64))


def _random_rounds(
    bits: Sequence[int], most_bits: int, hints: Sequence[Indices], rng: np.random.Generator
) -> Iterator[Indices]:
    """The scan of many variables: rounds whose points are half uniform and half lopsided."""
    affordable = max(_MAX_ROUND_COORDINATES // len(bits), 2 ** _RANDOM_ROUND_BITS[0])
    most = min(2**most_bits, affordable)
    for count in sorted({min(2**level, most) for level in _RANDOM_ROUND_BITS}):
        uniform = uniform_points(bits, count // 2, rng)
        yield np.vstack([uniform, _lopsided_points(bits, count // 2, rng), *hints])
        hints = ()


def _lopsided_points(bits: Sequence[int], count: int, rng: np.random.Generator) -> Indices:
    """Random points that range from the lowest corner of the grid to the highest, both included.

    At uniform points a sum of many variables is always near its mean, so they would miss whatever
    f does in the tails of that sum.
    """
    lean = np.linspace(-1, 1, count)[:, None]
    is_at_end = rng.random((count, len(bits))) < np.abs(lean)
    ends = np.where(lean > 0, low_mask(np.array(bits)), np.uint64(0))
    return np.where(is_at_end, ends, uniform_points(bits, count, rng))
