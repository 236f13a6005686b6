"""Check a candidate against f: which points are looked at, in what batches, and which are worst.

The candidate may be a piecewise fit, a comb, a product of factors or a circuit's angles. Whichever
it is, a :class:`Checker` offers the same three kinds of points:

1. the *scan* of the whole grid, from ``scanning.py``, and the points that bounds on a formula of f
   have shown;
2. every point of a *box*, which is the grid or else the user's window, if the limit allows it;
3. the surroundings of the points that have been worst so far.

The caller scores each batch against its candidate, and a :class:`Ranking` keeps the worst points.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampling.coverage import NO_COVER, Cover
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES, EvaluationLimit
from qiskit_rank1.functions.sampling.scanning import around, scan_rounds, uniform_points
from qiskit_rank1.functions.windows import index_ranges, window_covering

BATCH_BITS = 15
"""Points are worked on 2**this at a time, so that the arrays stay in the processor's cache."""

_UNIFORM_BATCH_BITS = 14
"""Uniform points are used for many variables, where each is larger, so 2**this make a batch."""


class Batch(NamedTuple):
    """Some grid points, with the values of f there."""

    points: Indices
    values: Values

    def pieces(self) -> Iterator[Batch]:
        """The same points, in parts that fit the processor's cache."""
        for at in range(0, len(self.points), 2**BATCH_BITS):
            part = slice(at, at + 2**BATCH_BITS)
            yield Batch(self.points[part], self.values[part])


class Ranking:
    """Keeps the ``most`` points of highest score among all that are added.

    Attributes:
        points: Those points, the highest first. Of equal scores, the one added earlier is first.
        values: The values of f there.
        scores: Their scores.
    """

    def __init__(self, dimension: int, most: int) -> None:
        self._most = most
        self.points: Indices = np.empty((0, dimension), np.uint64)
        self.values: Values = np.empty(0)
        self.scores: Reals = np.empty(0)

    def add(self, batch: Batch, scores: Reals, above: Reals | float = -np.inf) -> None:
        """Rank those points of the batch whose scores are ``above`` a threshold."""
        if len(self.scores) == self._most:
            above = np.maximum(above, self.scores[-1])
        # A score that is not a number is never dropped in silence: it counts as infinite.
        chosen = np.flatnonzero(~(scores <= above))
        if not chosen.size:
            return
        merged = np.append(self.scores, np.where(np.isnan(scores[chosen]), np.inf, scores[chosen]))
        order = highest(merged, self._most)
        self.points = np.vstack([self.points, batch.points[chosen]])[order]
        self.values = np.append(self.values, batch.values[chosen])[order]
        self.scores = merged[order]


def highest(scores: Reals, most: int) -> NDArray[np.intp]:
    """The positions of the ``most`` highest scores, the highest first and ties in their order."""
    if len(scores) <= most:
        return np.argsort(-scores, kind="stable")
    # Partitioning first spares the sort of a long array.
    places = np.flatnonzero(scores >= np.partition(scores, -most)[-most])
    return places[np.argsort(-scores[places], kind="stable")[:most]]


@dataclass(frozen=True)
class Box:
    """A box of grid points: ``shape[v]`` consecutive indices of variable v, from ``first[v]``."""

    first: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def holds(self, indices: Indices) -> NDArray[np.bool_]:
        """Which of the points lie in the box."""
        offsets = indices - np.array(self.first, np.uint64)  # Those below wrap round.
        return np.asarray((offsets < np.array(self.shape, np.uint64)).all(axis=1))

    def points_at(self, positions: NDArray[np.intp]) -> Indices:
        """The points at these positions in the box, where the first variable runs fastest."""
        offsets = np.array(np.unravel_index(positions, self.shape, order="F"), np.uint64).T
        return offsets + np.array(self.first, np.uint64)

    def batches(self, source: Source) -> Iterator[Batch]:
        """All the points with their values, in the order of :meth:`points_at`."""
        for at in progress(range(0, self.size, 2**BATCH_BITS), "evaluating f"):
            points = self.points_at(np.arange(at, min(at + 2**BATCH_BITS, self.size)))
            yield Batch(points, source(points))

    def evaluate(self, source: Source) -> Values:
        """All the values, in the order of :meth:`points_at`."""
        return np.concatenate([batch.values for batch in self.batches(source)])


@dataclass(frozen=True, eq=False)
class Checker:
    """Evaluates f on the points at which candidates are checked. It keeps none of the values.

    Attributes:
        source: The values of f at any indices.
        limit: How many points one pass may visit.
        window_ends: Where the user says that f lives, as one ``(a, b)`` for each variable.
        find_cover: Searches the formula of f for what the scan could miss.
    """

    grid: Grid
    source: Source
    limit: EvaluationLimit
    window_ends: Sequence[tuple[float, float]] | None = None
    find_cover: Callable[[], Cover] | None = None

    @cached_property
    def cover(self) -> Cover:
        """What the bounds on f show. They are not needed if every point is checked anyway."""
        return NO_COVER if self.find_cover is None or self.covers_grid else self.find_cover()

    @property
    def whole_box(self) -> Box:
        """All the points of the grid."""
        return Box((0,) * len(self.grid.axes), tuple(2**bits for bits in self.grid.bits))

    @cached_property
    def window_box(self) -> Box | None:
        """The points of the user's window, if there is one."""
        if self.window_ends is None:
            return None
        ranges = index_ranges(self.grid, self.window_ends)
        return Box(tuple(a for a, _ in ranges), tuple(b - a + 1 for a, b in ranges))

    @property
    def box(self) -> Box | None:
        """Where every point is checked: the grid or else the window, if the limit covers it."""
        boxes = filter(None, [self.whole_box, self.window_box])
        return next((box for box in boxes if self.limit.covers(box.size)), None)

    @property
    def covers_grid(self) -> bool:
        """Whether every point of the grid is checked."""
        return self.box == self.whole_box

    @property
    def scan_bits(self) -> int:
        """The base-2 log of the number of points in the last round of the scan."""
        return self.limit.scan_bits(self.grid)

    @cached_property
    def hints(self) -> list[Indices]:
        """Evenly spaced points of the window, as a list of one array, or of none without one."""
        if self.window_ends is None:
            return []
        return [window_covering(self.grid, self.window_ends).spread()]

    def points_in_window(self, count: int, rng: np.random.Generator) -> list[Indices]:
        """The window's centre and ``count`` random points of it, in a list like :attr:`hints`.

        With many variables the hints vary only the first few, and these points vary all.
        """
        if (box := self.window_box) is None:
            return []
        fractions = np.vstack([np.full(len(box.shape), 0.5), rng.random((count, len(box.shape)))])
        offsets = (fractions * np.array(box.shape, float)).astype(np.uint64)
        return [np.array(box.first, np.uint64) + offsets]

    def scan(self) -> Iterator[Batch]:
        """The rounds of the scan, each evaluated when it is reached.

        The first has the hints, and the points of the :attr:`cover` make a last one.
        """
        yield from self._evaluated(scan_rounds(self.grid, self.scan_bits, self.hints))
        if any(map(len, self.cover.points)):
            yield from self._evaluated([np.vstack(self.cover.points)])

    def even_scan(self) -> Iterator[Batch]:
        """As many points as the scan, but spread evenly enough to estimate a mean over the grid.

        So it leaves out the hints and, for many variables, the landmarks and the lopsided points.
        """
        if len(self.grid.axes) <= MAX_FIT_VARIABLES:
            return self._evaluated(scan_rounds(self.grid, self.scan_bits))
        rng = np.random.default_rng(0)
        size = 2 ** min(self.scan_bits, _UNIFORM_BATCH_BITS)
        count = 2**self.scan_bits // size
        return self._evaluated(uniform_points(self.grid.bits, size, rng) for _ in range(count))

    def surroundings(self, centres: Indices, count: int, seed: int) -> Batch:
        """The centres, followed by ``count`` random points near each of them."""
        points = around(centres, self.grid, count, seed)
        return Batch(points, self.source(points))

    def _evaluated(self, rounds: Iterable[Indices]) -> Iterator[Batch]:
        return (Batch(points, self.source(points)) for points in rounds)
