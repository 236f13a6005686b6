"""A Walsh series in the bits of the grid index, and its conversion into a value encoding.

A Walsh term is a coefficient whose sign is the parity of some index bits. A function may have one
series for the whole grid, or one for each cell of a partition that comes from halving the grid.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.grid import INDEX_BITS
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding

_SIGNS_AT_ONCE = 2**17
"""A series is evaluated in batches of this many signs, which stay in the processor's cache."""

UNWRAPPED_RANGE = 2**26
"""An angle of up to this many times the allowed error keeps its whole periods, if they are free.

Then a fractional power of the gate is that fraction of the angle. A larger angle is reduced by
whole periods, as its round-off would show.
"""

Bit = tuple[int, int]
"""One bit of the grid index: a variable, and a place in that variable's index, from the lowest."""


class IndexSeries(NamedTuple):
    """The function ``sum(coefficients[k] * (-1)**parity(index & masks[k]))`` of the grid index.

    Attributes:
        masks: One row for each term, and one column for each variable. A row of zeros is the
            constant term.
        coefficients: One for each term.
    """

    masks: Indices
    coefficients: Reals

    def select(self, terms: NDArray[np.intp]) -> IndexSeries:
        """The series of only the terms at these positions, in this order."""
        return IndexSeries(self.masks[terms], self.coefficients[terms])

    def term_at(self, term: int, indices: Indices) -> Reals:
        """The values of one term that is not the constant, at these grid points."""
        variables = np.flatnonzero(self.masks[term])
        signs = signs_at(self.masks[term, variables][None], indices[:, variables])[0]
        values: Reals = self.coefficients[term] * signs
        return values

    def at(self, indices: Indices) -> Reals:
        """The values of the series at these grid points."""
        masks, indices = _in_fewest_columns(self.masks, indices)
        # A term's sign is that of its lowest bit times that of its other bits. Both kinks and
        # polynomials have few distinct factors of either kind, so the sum is a small bilinear form.
        first_column = (masks != 0).argmax(axis=1)
        lowest_bits = masks & -masks * (np.arange(masks.shape[1]) == first_column[:, None])
        left, row = np.unique(masks ^ lowest_bits, axis=0, return_inverse=True)
        right, column = np.unique(lowest_bits, axis=0, return_inverse=True)
        matrix = np.zeros((len(left), len(right)))
        np.add.at(matrix, (row.ravel(), column.ravel()), self.coefficients)

        step = max(_SIGNS_AT_ONCE // (len(left) + len(right)), 1)
        batches = [indices[at : at + step] for at in range(0, len(indices), step)]
        sums = [
            np.einsum("tp,tp->p", signs_at(left, x), matrix @ signs_at(right, x)) for x in batches
        ]
        return np.concatenate([np.empty(0), *sums])


def series_encoding(
    pieces: Mapping[Cell, IndexSeries],
    bits: Sequence[int],
    order: Sequence[Bit],
    sample: tuple[Indices, Reals] | None = None,
) -> ValueEncoding:
    """Turn a series for each cell of a partition into the encoding that gates are written from.

    Args:
        pieces: The cells in ascending order, with their series. ``{ROOT: series}`` is one series
            for the whole grid.
        bits: The number of index bits of each variable.
        order: The bits along which cells are halved, first to last. It must hold every bit that a
            term reads. The encoding reads the bits that matter in the reverse of this order.
        sample: Grid points and the series' values there, for the encoding to record.
    """
    masks = np.vstack([series.masks for series in pieces.values()])
    touched = np.bitwise_or.reduce(masks).tolist()
    depth = max(cell.depth for cell in pieces)
    read = [
        (variable, place)
        for level, (variable, place) in enumerate(order)
        if level < depth or touched[variable] >> place & 1
    ][::-1]

    terms = defaultdict[int, float](float)
    packed_masks = iter(_pack_any_width(masks, read))
    for number, series in enumerate(pieces.values()):
        indicator = 1 << len(read) + number
        for coefficient, mask in zip(series.coefficients.tolist(), packed_masks, strict=False):
            if ROOT in pieces:
                terms[mask] += coefficient
            elif coefficient:
                # The term is multiplied by the cell's indicator bit, which is (1 - Z) / 2.
                terms[mask] += coefficient / 2
                terms[mask | indicator] -= coefficient / 2

    starts = [0, *itertools.accumulate(bits)]
    encoding = ValueEncoding.of_terms(
        read=tuple(starts[variable] + place for variable, place in read),
        constant=terms.pop(0, 0.0),
        masks=tuple(terms),
        coefficients=np.array(list(terms.values())),
        cells=() if ROOT in pieces else tuple(pieces),
    )
    if sample is None:
        return encoding
    indices, values = sample
    arguments = _pack(indices, read)
    if encoding.cells:
        for cell, rows in _rows_by_cell(pieces, order, indices):
            arguments[rows] |= np.uint64(1 << len(read) + encoding.cells.index(cell))
    return replace(encoding, words=arguments, values=values)


def values_in_cells(
    pieces: Mapping[Cell, IndexSeries], order: Sequence[Bit], indices: Indices
) -> Reals:
    """Evaluate a series for each cell at some grid points. See :func:`series_encoding`."""
    values = np.empty(len(indices))
    for cell, rows in _rows_by_cell(pieces, order, indices):
        values[rows] = pieces[cell].at(indices[rows])
    return values


def coarsest_first(bits: Sequence[int]) -> list[Bit]:
    """The order of halving in which the variables take turns, each from its top bit down."""
    return [
        (variable, size - level)
        for level in range(1, max(bits) + 1)
        for variable, size in enumerate(bits)
        if level <= size
    ]


def highest_first(bits: Sequence[int], top_bits: Sequence[int]) -> list[Bit]:
    """The ``top_bits`` of each variable in the order of the joint index, from its top bit down."""
    return [
        (variable, bits[variable] - 1 - level)
        for variable in reversed(range(len(bits)))
        for level in range(top_bits[variable])
    ]


def is_set(indices: Indices, bit: Bit) -> NDArray[np.bool_]:
    """Whether ``bit`` is 1, for each of these grid points."""
    variable, place = bit
    return (indices[:, variable] & np.uint64(1 << place)).astype(bool)


def centred(angles: Reals, period: float) -> Reals:
    """Reduce angles to between ``-period / 2`` and ``period / 2``, precisely even if huge."""
    reduced = np.array(angles, float)
    is_outside = np.abs(reduced) > period / 2
    # The sine reduces by pi itself, where a remainder would reduce by its nearest double.
    turns = 2 * np.pi / period
    reduced[is_outside] = np.angle(np.exp(1j * turns * reduced[is_outside])) / turns
    return reduced


def droppable(sizes: Reals, max_error: float) -> tuple[NDArray[np.intp], int]:
    """Rank terms from the smallest up, and count how many of them sum to at most ``max_error``."""
    ranked = np.argsort(sizes, kind="stable")
    return ranked, int(np.searchsorted(np.cumsum(sizes[ranked]), max_error, "right"))


def _rows_by_cell(
    pieces: Mapping[Cell, IndexSeries], order: Sequence[Bit], indices: Indices
) -> Iterator[tuple[Cell, NDArray[np.intp]]]:
    """Sort grid points into the cells of a partition: each cell with its rows of ``indices``."""
    pending = [(ROOT, np.arange(len(indices)))]
    while pending:
        cell, rows = pending.pop()
        if cell in pieces:
            yield cell, rows
        else:
            is_upper = is_set(indices[rows], order[cell.depth])
            halves = zip(cell.halves, (rows[~is_upper], rows[is_upper]), strict=True)
            pending += [(half, inside) for half, inside in halves if len(inside)]


def _pack(rows: Indices, read: Sequence[Bit]) -> Indices:
    """Gather up to 64 bits of each index or mask into one integer, the first of ``read`` lowest."""
    packed = np.zeros(len(rows), np.uint64)
    for position, (variable, place) in enumerate(read):
        packed |= (rows[:, variable] >> np.uint64(place) & np.uint64(1)) << np.uint64(position)
    return packed


def _pack_any_width(rows: Indices, read: Sequence[Bit]) -> list[int]:
    """Like :func:`_pack`, but for any number of bits, and so into Python's integers."""
    packed = np.zeros(len(rows), object)
    for start in range(0, len(read), INDEX_BITS):
        packed |= _pack(rows, read[start : start + INDEX_BITS]).astype(object) << start
    return list(packed)


def _in_fewest_columns(masks: Indices, points: Indices) -> tuple[Indices, Indices]:
    """Put as many variables side by side in each column as fit, so that parities are quicker."""
    touched = np.bitwise_or.reduce(masks)
    shifts = np.zeros((len(touched), len(touched)), np.uint64)
    column = filled = 0
    for variable in np.flatnonzero(touched):
        width = int(touched[variable]).bit_length()
        if filled + width > INDEX_BITS:
            column += 1
            filled = 0
        shifts[variable, column] = 1 << filled
        filled += width
    return masks @ shifts[:, : column + 1], (points & touched) @ shifts[:, : column + 1]


def signs_at(masks: Indices, points: Indices) -> Reals:
    """The sign of each mask (a row) at each point (a column), where both have several columns."""
    common = masks[:, :1] & points[:, 0]
    for variable in range(1, masks.shape[1]):
        common ^= masks[:, variable, None] & points[:, variable]
    signs: Reals = (1 - 2 * (np.bitwise_count(common) & 1).view(np.int8)).astype(float)
    return signs
