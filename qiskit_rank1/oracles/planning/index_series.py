"""Walsh series in the bits of the grid index, for cells of it, and their value encoding."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.grid import INDEX_BITS
from qiskit_rank1.numerics.gray_code import set_bits
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding, cell_terms

_SIGNS_AT_ONCE = 2**17
"""So many signs stay in the processor's cache."""

UNWRAPPED_RANGE = 2**26
"""An angle of up to this many times the error budget keeps its whole periods where they cost
nothing, so that a fraction of the gate is a fraction of the angle. Its round-off does not show."""

Bit = tuple[int, int]
"""A variable, and a place in its index."""


class Series(NamedTuple):
    """The sum of the ``coefficients``, each with the sign of a parity of the index.

    Attributes:
        masks: One row a term, one column a variable. The first is all zero.
    """

    masks: Indices
    coefficients: Reals

    def at(self, indices: Indices) -> Reals:
        """The values at these points."""
        masks, indices = _side_by_side(self.masks, indices)
        # Kinks and polynomials alike have few distinct terms but for their lowest bit.
        word = (masks != 0).argmax(axis=1)
        lowest = masks & -masks * (np.arange(masks.shape[1]) == word[:, None])
        (left, row), (right, column) = (
            np.unique(part, axis=0, return_inverse=True) for part in (masks ^ lowest, lowest)
        )
        matrix = np.zeros((len(left), len(right)))
        np.add.at(matrix, (row.ravel(), column.ravel()), self.coefficients)
        step = max(_SIGNS_AT_ONCE // (len(left) + len(right)), 1)
        parts = [indices[at : at + step] for at in range(0, len(indices), step)]
        sums = [np.einsum("tp,tp->p", _signs(left, x), matrix @ _signs(right, x)) for x in parts]
        return np.concatenate([np.empty(0), *sums])


def coarsest_first(bits: Sequence[int]) -> list[Bit]:
    """The order in which cells are halved: the variables take turns, from their top bits down."""
    return [
        (variable, size - level)
        for level in range(1, max(bits) + 1)
        for variable, size in enumerate(bits)
        if level <= size
    ]


def is_set(indices: Indices, bit: Bit) -> NDArray[np.bool_]:
    """Which of the points have this bit."""
    variable, place = bit
    return (indices[:, variable] & np.uint64(1 << place)).astype(bool)


def values_in_cells(pieces: Mapping[Cell, Series], bits: Sequence[int], indices: Indices) -> Reals:
    """The values at ``indices`` of a series for each cell of a partition."""
    order, values = coarsest_first(bits), np.empty(len(indices))
    pending = [(ROOT, np.arange(len(indices)))]
    while pending:
        cell, rows = pending.pop()
        if cell in pieces:
            values[rows] = pieces[cell].at(indices[rows])
        else:
            is_upper = is_set(indices[rows], order[cell.depth])
            halves = zip(cell.halves, (rows[~is_upper], rows[is_upper]), strict=True)
            pending += [(half, inside) for half, inside in halves if len(inside)]
    return values


def series_encoding(pieces: Mapping[Cell, Series], bits: Sequence[int]) -> ValueEncoding:
    """The encoding of a series for each cell of a partition. It has no sample points."""
    order, depth = coarsest_first(bits), max(cell.depth for cell in pieces)
    touched = np.bitwise_or.reduce(np.vstack([series.masks for series in pieces.values()]))
    used = [b for k, b in enumerate(order) if k < depth or int(touched[b[0]]) >> b[1] & 1][::-1]
    weight = {bit: 1 << place for place, bit in enumerate(used)}

    def packed(row: list[int]) -> int:
        return sum(weight[v, place] for v, mask in enumerate(row) for place in set_bits(mask))

    terms = cell_terms(
        [(map(packed, each.masks.tolist()), each.coefficients) for each in pieces.values()],
        len(used),
    )
    return ValueEncoding.of_terms(
        read=tuple(sum(bits[:variable]) + place for variable, place in used),
        constant=terms.pop(0, 0.0),
        masks=tuple(terms),
        coefficients=np.array(list(terms.values())),
        cells=() if ROOT in pieces else tuple(pieces),
    )


def centred(angles: Reals, period: float) -> Reals:
    """The same angles between ``-period / 2`` and ``period / 2``, exactly even if they are huge."""
    reduced = np.array(angles, float)
    is_outside = np.abs(reduced) > period / 2
    # The sine reduces by pi itself, where a remainder would reduce by its nearest double.
    turns = 2 * np.pi / period
    reduced[is_outside] = np.angle(np.exp(1j * turns * reduced[is_outside])) / turns
    return reduced


def droppable(sizes: Reals, budget: float) -> tuple[NDArray[np.intp], int]:
    """The terms from the smallest up, and how many of them sum to at most ``budget``."""
    ranked = np.argsort(sizes, kind="stable")
    return ranked, int(np.searchsorted(np.cumsum(sizes[ranked]), budget, "right"))


def _side_by_side(masks: Indices, points: Indices) -> tuple[Indices, Indices]:
    """Both with as many variables in each column as fit, so that parities take fewer steps."""
    touched = np.bitwise_or.reduce(masks)
    places = np.zeros((len(touched), len(touched)), np.uint64)
    word = filled = 0
    for variable in np.flatnonzero(touched):
        width = int(touched[variable]).bit_length()
        if filled + width > INDEX_BITS:
            word, filled = word + 1, 0
        places[variable, word] = 1 << filled
        filled += width
    return masks @ places[:, : word + 1], (points & touched) @ places[:, : word + 1]


def _signs(masks: Indices, points: Indices) -> Reals:
    common = masks[:, :1] & points[:, 0]
    for variable in range(1, masks.shape[1]):
        common ^= masks[:, variable, None] & points[:, variable]
    signs: Reals = (1 - 2 * (np.bitwise_count(common) & 1).view(np.int8)).astype(float)
    return signs
