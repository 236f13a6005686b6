"""Evaluate f at every point of a box, and hold a fit to all of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import Piecewise, local_coordinates
from qiskit_rank1.functions.sampled_function import share_bits

_TILE_BITS = 15
"""So many points at a time stay in the processor's cache."""


@dataclass(frozen=True)
class Box:
    """For each variable, ``shape`` consecutive indices from ``first``."""

    first: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def holds(self, indices: Indices) -> NDArray[np.bool_]:
        """Which of the points lie in the box."""
        offsets = indices - np.array(self.first, np.uint64)  # Those below wrap round.
        return np.asarray((offsets < np.array(self.shape, np.uint64)).all(axis=1))

    def batches(self) -> Iterator[Indices]:
        """All the points, the first variable running fastest."""
        for at in progress(range(0, self.size, 2**_TILE_BITS), "evaluating f"):
            flat = np.arange(at, min(at + 2**_TILE_BITS, self.size))
            offsets = np.array(np.unravel_index(flat, self.shape, order="F"), np.uint64).T
            yield offsets + np.array(self.first, np.uint64)

    def evaluate(self, source: Source) -> Values:
        """All the values, in the order of :meth:`batches`."""
        return np.concatenate([source(indices) for indices in self.batches()])


def misfits(
    fit: Piecewise, box: Box, values: Values, allowed: Values, most: int
) -> tuple[Indices, Values]:
    """The ``most`` points of the box that the fit misses worst, of those beyond what is ``allowed``
    in their segment. ``values`` are those of :meth:`Box.evaluate`.
    """
    table = values.reshape(box.shape, order="F")
    places, sizes = np.empty((0, len(box.shape)), np.intp), np.empty(0)
    for segment, corner, fitted in _tiles(fit, box):
        tile = tuple(
            slice(at, at + length) for at, length in zip(corner, fitted.shape, strict=True)
        )
        miss = np.abs(table[tile] - fitted)
        if (is_wrong := miss > allowed[segment]).any():
            places = np.concatenate([places, np.argwhere(is_wrong) + corner])
            sizes = np.concatenate([sizes, miss[is_wrong]])
            if len(sizes) > 2 * most:
                worst = np.argsort(-sizes, kind="stable")[:most]
                places, sizes = places[worst], sizes[worst]
    places = places[np.argsort(-sizes, kind="stable")[:most]]
    return places.astype(np.uint64) + np.array(box.first, np.uint64), table[tuple(places.T)]


def _tiles(fit: Piecewise, box: Box) -> Iterator[tuple[int, list[int], Values]]:
    """The fit on small parts of the box: each one's segment, corner within the box, and values.

    On a product of ranges, Horner's rule for one variable at a time costs a few operations a point.
    """
    tensor = np.zeros(fit.exponents.max(axis=0) + 1, fit.coefficients.dtype)
    for segment, (starts, sizes) in enumerate(np.stack([fit.starts, fit.sizes], 1, dtype=object)):
        tensor[tuple(fit.exponents.T)] = fit.coefficients[segment]
        ranges = [
            range(max(start, first), min(start + 2**size, first + length), 2**step)
            for start, size, first, length, step in zip(
                starts, sizes, box.first, box.shape, share_bits(sizes, _TILE_BITS), strict=True
            )
        ]
        if not all(ranges):
            continue
        for corner in itertools.product(*ranges):
            values = tensor
            for low, span, start, size in zip(corner, ranges, starts, sizes, strict=True):
                count = min(span.step, span.stop - low)
                offsets = np.arange(count, dtype=np.uint64) + np.uint64(low - start)
                values = polyval(local_coordinates(offsets, np.array(size)), values)
            yield segment, [low - at for low, at in zip(corner, box.first, strict=True)], values
