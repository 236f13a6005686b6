"""Recognise a product of functions of one variable each."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import Grid, low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.budget import MAX_FIT_VARIABLES, Budget
from qiskit_rank1.functions.sampling.exhaustive import Box
from qiskit_rank1.functions.sampling.resolution import is_isolated_peak
from qiskit_rank1.functions.sampling.scanning import around, random_words, scan

_TOLERANCE = 1e-9
"""Far above round-off, and its square is far below the least infidelity."""

_NEARBY, _CLIMBS = 1024, 8
"""The points and rounds of the random search for the peak. Each round gains about three bits."""

_COORDINATE_BITS = 21
"""With many variables, one round of the check has about 2**this coordinates, which is 16 MB."""

_UNDERFLOW = 1e-140
"""Values that are all smaller are not compared: the density that they are roots of underflows."""

_LEAST_LINE_BITS, _MOST_LINE_BITS = 6, 12
"""With many variables, each is tried at between so many values."""


@dataclass(frozen=True, eq=False)
class Slice:
    """A source along one variable, through ``anchor``, divided by ``divisor``."""

    source: Source
    anchor: Indices
    variable: int
    divisor: complex = 1.0

    def __call__(self, indices: Indices) -> Values:
        points = np.repeat(self.anchor[:, None].astype(indices.dtype), len(indices), axis=1)
        points[self.variable] = indices[:, 0]
        return self.source(points.T) / self.divisor


def factors_of_whole(whole: SampledFunction) -> list[Slice]:
    """Slices whose product is the function at every point, or an empty list."""
    slices = _slices(whole.evaluate, whole.indices[np.argmax(np.abs(whole.values))])
    return slices if _holds(slices, whole.indices, whole.values) else []


def find_factors(
    source: Source, grid: Grid, budget: Budget, hints: Sequence[Indices], box: Box | None
) -> list[Slice]:
    """Slices whose product is ``source`` at every point tried and in all of ``box``, or none."""
    is_few = len(grid.axes) <= MAX_FIT_VARIABLES
    anchor = (_anchor_of_few if is_few else _anchor_of_many)(source, grid, budget, hints)
    if anchor is None:
        return []
    slices = _slices(source, anchor)
    if box is not None and not _holds_in_box(source, slices, box):
        return []
    is_seen = budget.is_density or (box is not None and box.holds(anchor[None])[0])
    # One isolated point is a product, but others like it would not have been found.
    return slices if is_seen or not is_isolated_peak(source, grid, anchor) else []


def holds_at(factors: Sequence[Source], source: Source, points: Indices) -> bool:
    """Whether the product of the factors is ``source`` at each point, however small it is there."""
    if not len(points):
        return True
    product = math.prod(_factor_values(factors, points))
    return bool(np.allclose(product, source(points), _TOLERANCE**0.5, _UNDERFLOW))


def _factor_values(factors: Sequence[Source], points: Indices) -> Iterator[Values]:
    """Each factor at the points, from one evaluation for each distinct value of its variable."""
    lines = (np.unique(column, return_inverse=True) for column in points.T)
    return (part(line[:, None])[at] for part, (line, at) in zip(factors, lines, strict=True))


def _slices(source: Source, anchor: Indices) -> list[Slice]:
    height = source(anchor[None])[0]
    return [Slice(source, anchor, v, height if v else 1.0) for v in range(len(anchor))]


def _agree(factors: Iterable[Values], values: Values, scale: float = 0.0) -> bool:
    product = np.ones(len(values))
    for factor in factors:
        with np.errstate(all="ignore"):
            product = product * factor
    scale = max(scale, np.abs(values).max())
    return bool(np.abs(product - values).max() <= _TOLERANCE * scale)


def _holds(slices: Sequence[Slice], indices: Indices, values: Values) -> bool:
    return _agree(_factor_values(slices, indices), values)


def _holds_in_box(source: Source, slices: Sequence[Slice], box: Box) -> bool:
    tables = [
        Box((first,), (length,)).evaluate(part)
        for part, first, length in zip(slices, box.first, box.shape, strict=True)
    ]
    height = float(abs(source(slices[0].anchor[None])[0]))
    for indices in box.batches():
        offsets = (indices - np.array(box.first, np.uint64)).T
        factors = (table[at] for table, at in zip(tables, offsets, strict=True))
        if not _agree(factors, source(indices), height):
            return False
    return True


def _anchor_of_few(
    source: Source, grid: Grid, budget: Budget, hints: Sequence[Indices]
) -> Indices | None:
    """A point near the peak, where slices do not underflow, if their product passes the scan."""
    rounds = scan(source, grid, budget.scan_bits(grid), hints)
    indices, values = next(rounds)
    if not values.any():
        return None
    anchor: Indices = indices[np.argmax(np.abs(values))]
    for _ in range(_CLIMBS):
        nearby = around(anchor[None], grid, _NEARBY)
        anchor = nearby[np.argmax(np.abs(source(nearby)))]
    slices = _slices(source, anchor)
    if not (_holds(slices, indices, values) and all(_holds(slices, *found) for found in rounds)):
        return None
    nearby = around(anchor[None], grid, _NEARBY)
    return anchor if _holds(slices, nearby, source(nearby)) else None


def _anchor_of_many(
    source: Source, grid: Grid, budget: Budget, hints: Sequence[Indices]
) -> Indices | None:
    """The same in evaluations that are linear in the variables, each on a short list of values."""
    rng, count = np.random.default_rng(0), len(grid.axes)
    coordinates = 2**_COORDINATE_BITS
    lines = _lines(grid, (coordinates // count**2).bit_length(), rng)
    variables, length = np.arange(count), len(lines)

    uniform = rng.integers(0, length, (max(min(coordinates // count, 2**budget.bits), 1), count))
    # Random points of many variables all lie far out in the tails, so the diagonal is tried too.
    starts = np.concatenate([lines, lines[uniform[:_NEARBY], variables], *hints])
    heights = np.abs(source(starts))
    if not heights.any():
        return None
    start = starts[np.argmax(heights)]
    # In a product, each variable has its best value whatever the others are.
    anchor: Indices = lines[np.abs(_along_axes(source, start, lines)).argmax(axis=0), variables]
    if abs(source(anchor[None])[0]) < heights.max():
        anchor = start
    height = source(anchor[None])[0]
    table = _along_axes(source, anchor, lines) / height
    weights = np.cumsum(np.abs(table) ** 2, axis=0)
    typical = np.column_stack(
        [np.searchsorted(column, rng.random(len(uniform)) * column[-1]) for column in weights.T]
    )
    # Moving about two variables at a time shows a coupling that the sum over all would drown.
    pairs = np.where(rng.random(uniform.shape) < 2 / count, uniform, np.abs(table).argmax(axis=0))
    diagonal = np.repeat(np.arange(length)[:, None], count, axis=1)
    floor = min(_UNDERFLOW / abs(height), 1)
    rounds: list[Values] = [diagonal, pairs, typical, uniform]
    for places in rounds:
        values = source(lines[places, variables]) / height
        if not _agree(table[places, variables].T, values, floor):
            return None
    return anchor


def _lines(grid: Grid, level: int, rng: np.random.Generator) -> Indices:
    """One column for each variable, with a value in each of about ``2**level`` equal cells."""
    level = min(max(level, _LEAST_LINE_BITS), _MOST_LINE_BITS, max(grid.bits))
    cells, spare = np.arange(2**level, dtype=np.uint64)[:, None], np.subtract(grid.bits, level)
    finer, coarser = np.maximum(spare, 0), np.maximum(-spare, 0)
    jitter = random_words(rng, (len(cells), len(spare))) & low_mask(finer)
    corners = (cells << finer.astype(np.uint64)) >> coarser.astype(np.uint64)
    lines: Indices = corners.astype(np.uint64) | jitter
    return lines


def _along_axes(source: Source, anchor: Indices, lines: Indices) -> Values:
    """The values where one variable at a time takes its column of ``lines``."""
    length, count = lines.shape
    batches = 1 + length * count**2 // 2**_COORDINATE_BITS
    columns = []
    for variables in np.array_split(np.arange(count), min(batches, count)):
        points = np.tile(anchor, (length, len(variables), 1))
        points[:, np.arange(len(variables)), variables] = lines[:, variables]
        columns.append(source(points.reshape(-1, count)).reshape(length, -1))
    return np.hstack(columns)
