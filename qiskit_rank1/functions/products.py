"""Recognise a product of functions of one variable each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.functions.exploration import Source, around, scan
from qiskit_rank1.functions.grid import Grid, Indices, Values
from qiskit_rank1.functions.sampled_function import SampledFunction

_TOLERANCE = 1e-9
_NEARBY = 1024


@dataclass(frozen=True, eq=False)
class Slice:
    """A source along one variable, through ``anchor``, divided by ``divisor``."""

    source: Source
    anchor: Indices
    variable: int
    divisor: complex = 1.0

    def __call__(self, indices: Indices) -> Values:
        points = np.tile(self.anchor, (len(indices), 1)).astype(indices.dtype)
        points[:, self.variable] = indices[:, 0]
        return self.source(points) / self.divisor


def find_factors(
    source: Source, grid: Grid, whole: SampledFunction | None, hints: Sequence[Indices]
) -> list[Slice]:
    """Slices whose product is ``source`` at every point tried, or an empty list."""
    rounds = iter([(whole.indices, whole.values)]) if whole else scan(source, grid, hints)
    indices, values = next(rounds)
    if not values.any():
        return []
    anchor = indices[np.argmax(np.abs(values))]
    if whole is None:
        anchor = _climb(source, grid, anchor)
    height = source(anchor[None])[0]
    slices = [Slice(source, anchor, v, height if v else 1.0) for v in range(len(grid.axes))]

    def holds(indices: Indices, values: Values) -> bool:
        product = np.ones(len(values))
        for variable, part in enumerate(slices):
            line, place = np.unique(indices[:, variable], return_inverse=True)
            with np.errstate(all="ignore"):
                product = product * part(line[:, None])[place]
        return bool(np.abs(product - values).max() <= _TOLERANCE * np.abs(values).max())

    if not (holds(indices, values) and all(holds(*found) for found in rounds)):
        return []
    nearby = around(anchor[None], grid, _NEARBY)
    return slices if whole or holds(nearby, source(nearby)) else []


def _climb(source: Source, grid: Grid, start: Indices) -> Indices:
    """A point near the peak, where the slices do not underflow."""
    for _ in range(8):
        nearby = around(start[None], grid, _NEARBY)
        start = nearby[np.argmax(np.abs(source(nearby)))]
    return start
