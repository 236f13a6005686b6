"""Follow jumps, kinks and cusps down to single grid points, where random samples never land.

A line through the grid is cut into cells, and those in which f bends most are bisected again and
again, always keeping the half that bends more.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.encoding.sources import Source

CELL_BITS = 8
"""A line is first cut into 2**this cells. Random samples see any feature that is no narrower."""

_FOLLOWED = 8
"""This many of the roughest cells of each line are bisected."""

_MOST_HALVINGS = 40
"""After this many halvings, a cell holds less weight than the least infidelity."""


def roughest_points(
    source: Source, bits: Sequence[int], anchors: Indices, variable: int
) -> tuple[Indices, Values, Reals]:
    """Bisect the roughest cells of the line along ``variable`` through each anchor.

    Returns:
        The midpoints that were visited, with the axes (halving, cell, variable); the values of f
            there; and a weight for each, with which ``|f|**2`` sums to 1 over all the lines.
    """

    def at(index: Indices) -> Indices:
        """The points of the lines at these indices, which have one row for each anchor."""
        points = np.repeat(anchors, index.shape[1], axis=0)
        points[:, variable] = index.ravel()
        return points

    def bends(starts: Indices, size: int) -> tuple[Reals, Values]:
        """How far the middle of each cell is from the chord between its ends, and its value."""
        probes = np.hstack([starts + np.uint64(k) for k in (0, 2**size // 2, 2**size - 1)])
        low, middle, high = np.split(source(at(probes)).reshape(probes.shape), 3, axis=1)
        return np.abs(low + high - 2 * middle), middle

    coarsest = bits[variable] - CELL_BITS
    starts = np.tile(np.arange(2**CELL_BITS, dtype=np.uint64) << coarsest, (len(anchors), 1))
    roughness, middle = bends(starts, coarsest)
    squares = np.repeat(np.mean(np.abs(middle) ** 2, axis=1), _FOLLOWED)
    starts = np.take_along_axis(starts, np.argsort(-roughness, kind="stable")[:, :_FOLLOWED], 1)
    points, values, lengths = [], [], []
    for size in range(coarsest)[::-1][:_MOST_HALVINGS]:
        halves = np.hstack([starts, starts + np.uint64(2**size)])
        roughness, middle = bends(halves, size)
        is_upper = np.less(*np.split(roughness, 2, axis=1))
        starts = np.where(is_upper, halves[:, _FOLLOWED:], starts)
        points.append(at(starts + np.uint64(2**size // 2)))
        values.append(np.where(is_upper, middle[:, _FOLLOWED:], middle[:, :_FOLLOWED]).ravel())
        lengths.append(2.0 ** (size - bits[variable]))
    # A peak may be narrower than the cells, and then the points that were followed hold its weight.
    held = (lengths @ np.abs(values) ** 2).reshape(len(anchors), -1).sum(axis=1)
    squares = np.maximum(squares + np.repeat(held, _FOLLOWED), np.finfo(float).tiny)
    return np.array(points), np.array(values), np.outer(lengths, 1 / (len(anchors) * squares))
