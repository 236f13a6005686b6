"""Search a grid that is too large to list for the places at which a formula is extreme.

Random points reach its corners and faces, and branch and bound follows its interval bounds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.grid import low_mask


class Bracket(NamedTuple):
    """The highest ``value`` found so far, the ``point`` that has it, and a bound on all values."""

    point: Indices
    value: float
    bound: float


def extreme_and_random_points(bits: Sequence[int], count: int) -> Indices:
    """Both ends of the grid, its middle, and ``count`` seeded random points.

    Along the list, ever more of a point's indices are moved to their first, middle or last value.
    """
    rng = np.random.default_rng(0)
    last = low_mask(np.array(bits))
    points = rng.integers(0, last, (count, len(bits)), np.uint64, endpoint=True)
    landmarks = np.array([np.zeros_like(last), last, last // 2 + 1])
    moved = np.take_along_axis(landmarks, rng.integers(0, 3, points.shape), axis=0)
    chance = np.linspace(-1, 1.25, count)[:, None]
    return np.vstack([landmarks, np.where(rng.random(points.shape) < chance, moved, points)])


def bracket_maximum(formula: Formula, sign: int, count: int) -> Iterator[Bracket]:
    """Close in on the maximum of ``sign`` times a real formula, by branch and bound.

    Each round halves the ``count`` boxes with the highest bounds. The rounds end when no box can
    hold a higher value than was found.
    """
    node, bits = formula.output, formula.grid.bits
    is_read = np.isin(np.arange(len(bits)), list(node.variables))
    low, high = np.zeros((1, len(bits)), np.uint64), low_mask(np.array(bits) * is_read)[None]
    bounds, best, highest = np.array([np.inf]), low[0], -np.inf
    while (is_open := bounds > highest).any():
        ranked = np.argsort(-bounds, kind="stable")[: is_open.sum()]
        chosen, kept = ranked[:count], ranked[count:]
        first, last = halved(low[chosen], high[chosen], bits)
        corners = np.vstack([first, last])
        values = np.fmax(sign * formula.evaluate(node, corners), -np.inf)
        if values.max() > highest:
            best, highest = corners[values.argmax()], float(values.max())
        least, most = formula.bounds(node, first, last)
        tops = np.where((first == last).all(axis=1), highest, most if sign > 0 else -least)
        low, high = np.vstack([low[kept], first]), np.vstack([high[kept], last])
        bounds = np.append(bounds[kept], tops)
        yield Bracket(best, highest, float(np.fmax.reduce(bounds, initial=highest)))


def halved(low: Indices, high: Indices, bits: Sequence[int]) -> tuple[Indices, Indices]:
    """Cut each box across the side that spans the largest part of its axis."""
    rows = np.arange(len(low))
    sides = np.ldexp((high - low).astype(float), np.negative(bits)).argmax(axis=1)
    middles = low[rows, sides] + (high - low)[rows, sides] // np.uint64(2)
    lower_ends, upper_starts = high.copy(), low.copy()
    lower_ends[rows, sides] = middles
    upper_starts[rows, sides] = np.minimum(middles + np.uint64(1), high[rows, sides])
    return np.concatenate([low, upper_starts]), np.concatenate([lower_ends, high])
