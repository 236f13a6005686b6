"""Recognise a product of functions of one variable each.

If f is a product, its slices along each variable through any point where it is not zero are its
factors, up to a constant. That point, the *anchor*, is chosen near the peak so that the slices do
not underflow. The product of the slices is then compared with f on the checker's points.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import Grid, all_indices, low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.checker import Box, Checker
from qiskit_rank1.functions.sampling.climbing import Climb
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES
from qiskit_rank1.functions.sampling.resolution import is_isolated_peak
from qiskit_rank1.functions.sampling.scanning import around, random_integers

_TOLERANCE = 1e-9
"""The relative mismatch that a product may have. It is far above round-off, and its square is far
below the least infidelity."""

_NEARBY = 1024
"""The random points that one step of the climb to the anchor tries."""

_CLIMB_STEPS = 8
"""The steps of that climb. Each locates the peak about three bits more closely."""

_COORDINATE_BITS = 21
"""With many variables, one round of the check has about 2**this coordinates, which is 16 MB."""

_UNDERFLOW = 1e-140
"""Smaller amplitudes are not compared, since the density that they are the roots of underflows."""

_LEAST_LINE_BITS = 6
"""With many variables, each is still tried at 2**this values."""

_MOST_LINE_BITS = 12
"""None is tried at more than 2**this values."""


@dataclass(frozen=True, eq=False)
class Slice:
    """f along one ``variable``, with the others fixed at ``anchor``, divided by ``divisor``."""

    source: Source
    anchor: Indices
    variable: int
    divisor: complex = 1.0

    def __call__(self, indices: Indices) -> Values:
        points = np.repeat(self.anchor[:, None].astype(indices.dtype), len(indices), axis=1)
        points[self.variable] = indices[:, 0]
        return self.source(points.T) / self.divisor


def factors_of_whole(whole: SampledFunction) -> list[Slice]:
    """The factors of a function whose values are all known, or none if it is not a product."""
    slices = _slices(whole.evaluate, whole.indices[np.argmax(np.abs(whole.values))])
    lines = [part(all_indices([bits])) for part, bits in zip(slices, whole.bits, strict=True)]
    with np.errstate(all="ignore"):
        product = reduce(lambda lower, line: np.outer(line, lower).ravel(), lines)
    return slices if _agree([product], whole.values) else []


def find_factors(checker: Checker) -> list[Slice]:
    """Slices whose product is f at all the checker's points, or none if there are no such."""
    source, box = checker.source, checker.box
    is_few = len(checker.grid.axes) <= MAX_FIT_VARIABLES
    anchor = _anchor_of_few(checker) if is_few else _anchor_of_many(checker)
    if anchor is None:
        return []
    slices = _slices(source, anchor)
    if box is not None and not _holds_in_box(source, slices, box):
        return []
    is_seen = checker.limit.is_density or (box is not None and box.holds(anchor[None])[0])
    # One isolated point is a product, but others like it would not have been found.
    return slices if is_seen or not is_isolated_peak(source, checker.grid, anchor) else []


def holds_at(factors: Sequence[Source], source: Source, points: Indices) -> bool:
    """Whether the product of the factors matches f at each point, relative to f at that point."""
    if not len(points):
        return True
    product = math.prod(_factor_values(factors, points))
    return bool(np.allclose(product, source(points), _TOLERANCE**0.5, _UNDERFLOW))


def _factor_values(factors: Sequence[Source], points: Indices) -> Iterator[Values]:
    """Each factor at the points, from one evaluation for each distinct value of its variable."""
    lines = (np.unique(column, return_inverse=True) for column in points.T)
    return (part(line[:, None])[at] for part, (line, at) in zip(factors, lines, strict=True))


def _slices(source: Source, anchor: Indices) -> list[Slice]:
    """The slices through ``anchor``. All but the first are 1 there, so their product is f there."""
    height = source(anchor[None])[0]
    return [Slice(source, anchor, v, height if v else 1.0) for v in range(len(anchor))]


def _agree(factors: Iterable[Values], values: Values, scale: float = 0.0) -> bool:
    """Whether the product of ``factors`` is ``values``, relative to their peak or to ``scale``."""
    product = np.ones(len(values))
    for factor in factors:
        with np.errstate(all="ignore"):
            product = product * factor
    scale = max(scale, np.abs(values).max())
    return bool(np.abs(product - values).max() <= _TOLERANCE * scale)


def _holds(slices: Sequence[Slice], indices: Indices, values: Values) -> bool:
    return _agree(_factor_values(slices, indices), values)


def _holds_in_box(source: Source, slices: Sequence[Slice], box: Box) -> bool:
    """Whether the product of the slices is f at every point of the box."""
    tables = [
        Box((first,), (length,)).evaluate(part)
        for part, first, length in zip(slices, box.first, box.shape, strict=True)
    ]
    height = float(abs(source(slices[0].anchor[None])[0]))
    for indices, values in box.batches(source):
        offsets = (indices - np.array(box.first, np.uint64)).T
        factors = (table[at] for table, at in zip(tables, offsets, strict=True))
        if not _agree(factors, values, height):
            return False
    return True


def _anchor_of_few(checker: Checker) -> Indices | None:
    """A point near the peak, if the product of the slices through it passes the scan."""
    rounds = checker.scan()
    first = next(rounds)
    if not first.values.any():
        return None
    climb = Climb(checker.source, first.points[[np.argmax(np.abs(first.values))]])
    for _ in range(_CLIMB_STEPS):
        climb.step(around(climb.points, checker.grid, _NEARBY)[None])
    anchor: Indices = climb.points[0]
    slices = _slices(checker.source, anchor)
    if not all(_holds(slices, *batch) for batch in itertools.chain([first], rounds)):
        return None
    return anchor if _holds(slices, *checker.surroundings(climb.points, _NEARBY, 0)) else None


def _anchor_of_many(checker: Checker) -> Indices | None:
    """A point near the peak, if the product of the slices through it passes random tests.

    Each variable takes only a short list of values, its *line*. So the slices are small tables, and
    the number of evaluations is linear in the number of variables.
    """
    source, grid = checker.source, checker.grid
    rng = np.random.default_rng(0)
    count = len(grid.axes)
    coordinates = 2**_COORDINATE_BITS
    lines = _lines(grid, (coordinates // count**2).bit_length(), rng)
    variables = np.arange(count)
    length = len(lines)

    # Test points are held as positions in the lines, with one column for each variable.
    num_points = max(min(coordinates // count, 2**checker.limit.bits), 1)
    uniform = rng.integers(0, length, (num_points, count))
    # Random points of many variables all lie far out in the tails, so the diagonal is tried too.
    starts = np.concatenate([lines, lines[uniform[:_NEARBY], variables], *checker.hints])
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
    # Typical points are drawn from the product itself, so they test it where its weight is.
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
    jitter = random_integers(rng, (len(cells), len(spare))) & low_mask(finer)
    corners = (cells << finer.astype(np.uint64)) >> coarser.astype(np.uint64)
    lines: Indices = corners.astype(np.uint64) | jitter
    return lines


def _along_axes(source: Source, anchor: Indices, lines: Indices) -> Values:
    """f at the anchor with one variable at a time moved along its line, shaped like ``lines``."""
    length, count = lines.shape
    batches = 1 + length * count**2 // 2**_COORDINATE_BITS
    columns = []
    for variables in np.array_split(np.arange(count), min(batches, count)):
        points = np.tile(anchor, (length, len(variables), 1))
        points[:, np.arange(len(variables)), variables] = lines[:, variables]
        columns.append(source(points.reshape(-1, count)).reshape(length, -1))
    return np.hstack(columns)
