"""The points at which a grid that is too large to keep whole is looked at."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import Grid, all_indices, low_mask
from qiskit_rank1.functions.sampled_function import share_bits

_FIRST_LEVEL = 8
"""The first round only seeds the fit, which adds its own nodes."""

_LEVELS = (11, 14, 17)
"""Each round has eight times the points of the last, so a mismatch mostly shows in a cheap one."""

_ROUND_VALUES_LEVEL = 14
"""This round also takes x to four digits, which are about as many points."""

_MAX_HALVINGS = 32
"""Points nearer to a centre than 2**-this of the domain tell nothing new."""


def scan(
    source: Source, grid: Grid, bits: int, hints: Sequence[Indices] = ()
) -> Iterator[tuple[Indices, Values]]:
    """Ever denser rounds of points, the last with one in each of ``2**bits`` equal cells."""
    rng = np.random.default_rng(0)
    first = np.concatenate([_landmarks(grid, 2), *hints, _stratified(grid.bits, _FIRST_LEVEL, rng)])
    yield first, source(first)
    for level in sorted({min(level, bits) for level in (*_LEVELS, bits)}):
        indices = _stratified(grid.bits, level, rng)
        if level == _ROUND_VALUES_LEVEL:
            indices = np.concatenate([indices, _landmarks(grid, 4)])
        yield indices, source(indices)


def around(centres: Indices, grid: Grid, count: int, seed: int = 0) -> Indices:
    """The centres, and for each ``count`` random points at every distance from it."""
    rng, bits = np.random.default_rng(seed), np.array(grid.bits)
    starts = np.repeat(centres, count, axis=0)
    halvings = rng.integers(0, min(bits.max(), _MAX_HALVINGS), (len(starts), 1))
    shift = random_words(rng, starts.shape) & low_mask(np.maximum(bits - halvings, 1))
    moved = np.where(rng.random(starts.shape) < 0.5, starts + shift, starts - shift)
    return np.concatenate([centres, moved & low_mask(bits)])


def random_words(rng: np.random.Generator, shape: Sequence[int]) -> Indices:
    """Uniform 64-bit integers."""
    return rng.integers(0, 2**64, tuple(shape), dtype=np.uint64)


def uniform_points(bits: Sequence[int], count: int, rng: np.random.Generator) -> Indices:
    """Random points of the grid."""
    return random_words(rng, (count, len(bits))) & low_mask(np.array(bits))


def _stratified(bits: Sequence[int], level: int, rng: np.random.Generator) -> Indices:
    top = share_bits(bits, level)
    rest = np.subtract(bits, top)
    corners = all_indices(top) << rest.astype(np.uint64)
    points: Indices = corners | (random_words(rng, corners.shape) & low_mask(rest))
    return points


def _landmarks(grid: Grid, digits: int) -> Indices:
    """Where people put features: at round values of x, and at simple fractions of the domain.

    Their number is exponential in the variables, so this is only for as many as a fit takes.
    """
    dimension = len(grid.axes)
    digits = max(digits // dimension, 1) if dimension < 4 else 0
    lines = []
    for axis in grid.axes:
        step = 10.0 ** (math.ceil(math.log10(axis.stop - axis.start)) - digits)
        round_x = (np.ceil(axis.start / step) + np.arange(10**digits)) * step
        halves = np.arange(2 ** (3 * digits)) / 2 ** (3 * digits)
        near_ends = 0.5 ** np.arange(1, axis.bits if dimension == 1 else 2)
        fractions = np.concatenate([halves, near_ends, 1 - near_ends]) * 2.0**axis.bits
        position = np.concatenate([np.round((round_x - axis.start) / axis.spacing), fractions])
        inside = position[(position >= 0) & (position < 2.0**axis.bits)].astype(np.uint64)
        lines.append(np.union1d(inside, np.array([2**axis.bits - 1], np.uint64)))
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, dimension)
