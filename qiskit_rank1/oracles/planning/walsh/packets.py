"""Encode a sampled function by a Walsh series in each of a few cells, within a mean squared error.

A cusp or a pole spreads over hundreds of Walsh terms of the whole domain, but over few terms of the
small cells around it. The cells are the best Walsh packet basis of Coifman and Wickerhauser (IEEE
Trans. Inf. Theory 38, 713). In the circuit, each cell gets a qubit that is 1 on that cell alone.
"""

from __future__ import annotations

import bisect

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import INDEX_BITS
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding
from qiskit_rank1.oracles.planning.walsh.truncation import MAX_READ_BITS, CoarseTable

_MAX_DEPTH = 12
"""The most halvings. A smaller cell has too few points for a series of its own."""

_MAX_CELLS = INDEX_BITS - MAX_READ_BITS
"""The bits that are read and one indicator for each cell must fit in a 64-bit integer."""

_TERM = Gates(cx=1.5, rotations=1.3)
"""The gates for a term of a cell: a rotation with its indicator, and one that the cells share."""

_CELL = Gates(cx=3, toffoli=2)
"""The gates that compute and uncompute the indicator of a cell."""

_PRICES = 2.0 ** -np.arange(0, 16, 1 / 32)
"""A term is kept if it removes more error than a *price*. These prices are tried, from the highest
down, as fractions of the allowed error."""


def packet_encoding(sampled: SampledFunction, max_error: float, cost: CostModel) -> ValueEncoding:
    """Find the cheapest cells and terms whose weighted mean squared error is within ``max_error``.

    Raises:
        OutOfReach: If no partition is accurate enough, or the best has one cell or too many.
    """
    table = CoarseTable(sampled)
    importance = weighted_sums(table.entry_of_point, sampled.error_weights, len(table.means))
    tree = _PacketTree(table.means, importance, cost)

    def values_of(spectra: dict[Cell, Reals]) -> Reals:
        means = np.concatenate([walsh_transform(terms) for terms in spectra.values()])
        return np.asarray(means[table.entry_of_point])

    def is_enough(price: float) -> bool:
        return table.error(values_of(tree.best_basis(price * max_error))) <= max_error

    place = bisect.bisect_left(_PRICES, True, key=is_enough)
    spectra = tree.best_basis(_PRICES[place] * max_error) if place < len(_PRICES) else {}
    if not 1 < len(spectra) <= _MAX_CELLS:
        raise OutOfReach("Cells do not shorten the Walsh series of f.")
    pieces = {cell: table.series(terms, np.flatnonzero(terms)) for cell, terms in spectra.items()}
    return table.encoding(pieces, values_of(spectra))


class _PacketTree:
    """The Walsh terms of every cell at every depth, and the error of leaving each term out.

    Both are indexed by ``[depth][prefix of the cell, mask of the term]``.
    """

    def __init__(self, table: Reals, importance: Reals, cost: CostModel) -> None:
        self._cell_cost_in_terms = cost.estimate(_CELL) / cost.estimate(_TERM)
        self._terms: list[Reals] = []
        # Each stage of the fast Walsh transform joins the spectra of two neighbouring cells.
        terms = table[:, None]
        while len(terms) > 1:
            lower, upper = terms[::2], terms[1::2]
            terms = np.hstack([lower + upper, lower - upper]) / 2
            if len(terms) <= 2**_MAX_DEPTH:
                self._terms.insert(0, terms)
        self._losses = [
            terms**2 * importance.reshape(len(terms), -1).sum(axis=1, keepdims=True)
            for terms in self._terms
        ]

    def best_basis(self, price: float) -> dict[Cell, Reals]:
        """Choose the cells and terms that minimise the error plus ``price`` for each term kept.

        Returns:
            The cells in ascending order, each with its spectrum, in which dropped terms are 0.
        """
        is_split: list[NDArray[np.bool_]] = []
        best_below = None
        for losses in reversed(self._losses):
            whole = np.minimum(losses, price).sum(axis=1) + price * self._cell_cost_in_terms
            halved = whole if best_below is None else best_below[::2] + best_below[1::2]
            is_split.insert(0, halved < whole)
            best_below = np.minimum(whole, halved)

        def leaves(cell: Cell) -> dict[Cell, Reals]:
            depth, prefix = cell
            if is_split[depth][prefix]:
                lower, upper = cell.halves
                return leaves(lower) | leaves(upper)
            is_kept = self._losses[depth][prefix] > price
            return {cell: self._terms[depth][prefix] * is_kept}

        return leaves(ROOT)
