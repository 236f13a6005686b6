"""Hill climbing on ``|f|``, from many starting points at once.

Every search for peaks uses the same :class:`Climb`. They differ only in the steps that they try:
along one variable, along two at once, or to random points nearby.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.sampling.checker import highest


class Climb:
    """Climbers on the grid, each of which moves only to a point where ``|f|`` is larger.

    Attributes:
        points: Where each climber stands.
        heights: ``|f|`` at those points.
    """

    def __init__(self, source: Source, starts: Indices) -> None:
        self._source = source
        self.points = starts.copy()
        self.heights = heights_at(source, starts)

    def step(self, trials: Indices, climbers: Integers | None = None) -> Integers:
        """Move each climber to the best of its trials if that is higher, and return who moved.

        Args:
            trials: The points to try, with the axes (climber, trial, variable).
            climbers: The climbers that the trials are for. The default is all.
        """
        if climbers is None:
            climbers = np.arange(len(self.points))
        found = heights_at(self._source, trials)
        improved = np.flatnonzero(found.max(axis=1) > self.heights[climbers])
        best = found.argmax(axis=1)[improved]
        moved = climbers[improved]
        self.points[moved] = trials[improved, best]
        self.heights[moved] = found[improved, best]
        return moved


def heights_at(source: Source, points: Indices) -> Reals:
    """``|f|`` at an array of points of any shape, whose last axis runs over the variables."""
    heights: Reals = np.abs(source(points.reshape(-1, points.shape[-1])))
    return heights.reshape(points.shape[:-1])


def highest_points(source: Source, points: Indices, most: int | None = None) -> Indices:
    """The points at which f is not zero, the highest first, or only the first ``most`` of them."""
    heights = heights_at(source, points)
    order = highest(heights, len(points) if most is None else most)
    return points[order[heights[order] > 0]]
