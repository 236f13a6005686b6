"""Prove that Walsh series stay close to a formula at every grid point, or find where they do not.

The method is branch and bound. On a box of the grid, interval arithmetic bounds the formula and its
slopes. The series is expanded exactly in the bits that vary within that box. Their difference then
has a bound, and a box whose bound is too large is halved.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.intervals import Interval
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.oracles.planning.value_encoding import Cell
from qiskit_rank1.oracles.planning.walsh.series import (
    Bit,
    IndexSeries,
    centred,
    coarsest_first,
    signs_at,
)

_MAX_BOXES = 2**15
"""The proof is given up if one round has more boxes than this."""

_MAX_SIGNS = 2**22
"""It is also given up if one round has more pairs of a box and a term of its series."""

_PURSUED_BOXES = 2**7
"""After that, only this many boxes with the largest bounds are followed, in search of a failure."""

_ROUND_BOXES = 2**10
"""A few boxes are halved several times at once, to about this many, since rounds have overhead."""


class ErrorProof(NamedTuple):
    """The outcome of an attempt at a proof.

    Attributes:
        holds: Whether the error is proven to be within the bound at every grid point.
        failures: Points at which it is not. If there are none, the proof may have been given up.
    """

    holds: bool
    failures: Indices


class _OpenBoxes(NamedTuple):
    """The boxes of one cell on which the bound is not proven yet.

    Attributes:
        depth: How often the grid was halved to get each box.
        corners: The first grid point of each box.
    """

    series: IndexSeries
    depth: int
    corners: Indices


def prove_error(
    pieces: Mapping[Cell, IndexSeries], formula: Formula, period: float, max_error: float
) -> ErrorProof:
    """Try to show that the series of each cell is within ``max_error`` of a real formula.

    Cells are halved in the order of :func:`coarsest_first`. Whole periods are no error.
    """
    order = coarsest_first(formula.grid.bits)
    # Row d has the bit that the halving at depth d fixes, and then the bits that are still free.
    halved = _as_masks(order, len(formula.grid.axes))
    free = low_mask(np.array(formula.grid.bits)) - (np.cumsum(halved, axis=0) - halved)
    groups = [
        _OpenBoxes(series, cell.depth, _first_point(cell, halved))
        for cell, series in pieces.items()
    ]
    failures = [halved[:0]]
    is_complete = True
    while groups:
        counts = [len(group.corners) for group in groups]
        corners = np.vstack([group.corners for group in groups])
        widths = free[np.repeat([group.depth for group in groups], counts)]
        at_corners, bounds = _errors(groups, formula, corners, widths, period)
        has_failed = at_corners > max_error
        failures.append(corners[has_failed])
        is_open = ~has_failed & ~(bounds <= max_error) & widths.any(axis=1)

        terms = np.repeat([len(group.series.masks) for group in groups], counts)
        is_complete &= bool(2 * is_open.sum() <= _MAX_BOXES and 2 * terms @ is_open <= _MAX_SIGNS)
        if not is_complete:
            ranked = np.argsort(np.where(is_open, -bounds, 0), kind="stable")
            is_open[ranked[_PURSUED_BOXES:]] = False
        halvings = max(int(math.log2(_ROUND_BOXES / max(is_open.sum(), 1))), 1)
        groups = [
            _halves(group._replace(corners=group.corners[is_kept]), halved[:-1], halvings)
            for group, is_kept in zip(groups, _by_group(is_open, groups), strict=True)
            if is_kept.any()
        ]
    failed = np.vstack(failures)
    return ErrorProof(is_complete and not len(failed), failed)


def _errors(
    groups: Sequence[_OpenBoxes], formula: Formula, corners: Indices, widths: Indices, period: float
) -> tuple[Reals, Reals]:
    """The error at the first corner of each box, and a bound on it over the whole box.

    The bound is the better of two. One compares the series with a linear function that has the
    formula's middle slopes. The other compares it with a constant, and also serves at a jump.
    """
    node = formula.output
    last = corners | widths
    values = formula.evaluate(node, corners)
    low, high = formula.bounds(node, corners, last)
    slopes = np.zeros(corners.shape)
    bend = np.zeros(len(corners))
    with np.errstate(all="ignore"):
        for position in node.variables:
            least, most = formula.slopes(node, position, corners, last)
            spacing = formula.grid.axes[position].spacing * (widths[:, position] > 0)
            slopes[:, position] = np.where(spacing, (least + most) / 2 * spacing, 0)
            bend += np.where(spacing, (most - least) / 2 * abs(spacing) * widths[:, position], 0)
        parts = zip(groups, _by_group(widths, groups), _by_group(slopes, groups), strict=True)
        first, *rises = np.hstack([_expanded(g, w[0], s, period) for g, w, s in parts])
        errors = centred(first - centred(values, period), period)
        by_values = Interval(errors + rises[0] - (high - values), errors + rises[1] + values - low)
        by_slopes = Interval(errors + rises[2] - bend, errors + rises[3] + bend)
        return np.abs(errors), np.fmin(by_values.magnitude, by_slopes.magnitude)


def _expanded(group: _OpenBoxes, free: Indices, slopes: Reals, period: float) -> Reals:
    """Five rows with a number for each box: the series at its first corner, and bounds on it.

    The bounds are the least and the greatest rise from that corner, and then the same for the
    series less the linear function with these ``slopes``.
    """
    masks, coefficients = group.series
    # Terms that have the same free bits are one term on a box. Each free bit gets a term.
    single_bits = [
        (v, place) for v, mask in enumerate(free) for place in range(int(mask).bit_length())
    ]
    singles = _as_masks(single_bits, len(free))
    distinct, places = np.unique(np.vstack([singles, masks & free]), axis=0, return_inverse=True)
    places = places.ravel()
    terms = np.zeros((len(distinct), len(group.corners)))
    np.add.at(terms, places[len(singles) :], coefficients[:, None] * signs_at(masks, group.corners))

    # At the first corner every sign is positive. Elsewhere a term stays, or falls by twice itself.
    steps = -2 * terms
    steps[0] = 0  # The first term has no free bit.
    beside_line = steps.copy()
    beside_line[places[: len(singles)]] -= singles.astype(float) @ slopes.T
    rows = [terms.sum(axis=0)]
    for changes in (centred(steps, period), centred(beside_line, period)):
        rows += [np.minimum(changes, 0).sum(axis=0), np.maximum(changes, 0).sum(axis=0)]
    return np.array(rows)


def _halves(group: _OpenBoxes, halved: Indices, times: int) -> _OpenBoxes:
    """Halve each box this many times, or until it is one point."""
    corners = group.corners
    bits = halved[group.depth : group.depth + times]
    for bit in bits:
        corners = np.vstack([corners, corners | bit])
    return _OpenBoxes(group.series, group.depth + len(bits), corners)


def _first_point(cell: Cell, halved: Indices) -> Indices:
    """The first grid point of a cell, as an array of one row."""
    depths = [depth for depth in range(cell.depth) if cell.prefix >> (cell.depth - 1 - depth) & 1]
    point: Indices = halved[depths].sum(axis=0, keepdims=True)
    return point


def _as_masks(bits: Sequence[Bit], dimension: int) -> Indices:
    """One row for each bit, with that bit set in its variable's column, and a last row of zeros."""
    masks = np.zeros((len(bits) + 1, dimension), np.uint64)
    for mask, (variable, place) in zip(masks, bits, strict=False):
        mask[variable] = 1 << place
    return masks


def _by_group(rows: NDArray[Any], groups: Sequence[_OpenBoxes]) -> list[NDArray[Any]]:
    """Cut an array with one row for each box into the parts of the groups."""
    return np.split(rows, np.cumsum([len(group.corners) for group in groups])[:-1])
