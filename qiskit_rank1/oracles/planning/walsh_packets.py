"""The ``"rotations"`` oracle in pieces: a Walsh series for each of a few dyadic cells.

A cusp or a pole spreads over hundreds of Walsh terms of the whole domain, but over few of the small
cells around it. The cells are the best basis of Coifman and Wickerhauser (IEEE Trans. Inf. Theory
38, 713), and each gets a qubit that indicates it.
"""

from __future__ import annotations

import bisect

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import (
    SampledFunction,
    share_bits,
    top_positions,
    weighted_sums,
)
from qiskit_rank1.numerics.walsh import pack, walsh_transform
from qiskit_rank1.oracles.planning.value_encoding import Cell, ValueEncoding, cell_terms
from qiskit_rank1.oracles.planning.walsh_encoding import MAX_READ_BITS

_MAX_DEPTH = 12
"""Smaller cells have too few points for a series of their own."""

_MAX_CELLS = 64 - MAX_READ_BITS
"""The bits read and the indicators make one machine word."""

_TERM = Gates(cx=1.5, rotations=1.3)
"""A term of a cell is a parity with its indicator, and one without that the cells share."""

_CELL = Gates(cx=3, toffoli=2)
"""An indicator is computed and uncomputed."""

_PRICES = 2.0 ** -np.arange(0, 16, 1 / 32)
"""The errors worth a term that are tried, as parts of the budget."""


def packet_encoding(sampled: SampledFunction, budget: float, cost: CostModel) -> ValueEncoding:
    """The cheapest cells and terms whose mean squared error is within ``budget``."""
    top_bits = share_bits(sampled.bits, MAX_READ_BITS)
    point, weights = sampled.cell_of(sampled.indices, top_bits), sampled.error_weights
    importance = weighted_sums(point, weights, 2 ** sum(top_bits))
    packets = _Packets(sampled.cell_means(top_bits), importance, cost)

    def values(price: float) -> Reals:
        series = packets.best(price * budget).values()
        return np.asarray(np.concatenate([walsh_transform(terms) for terms in series])[point])

    def is_enough(price: float) -> bool:
        return bool(weights @ (values(price) - sampled.values) ** 2 <= budget)

    place = bisect.bisect_left(_PRICES, True, key=is_enough)
    chosen = packets.best(_PRICES[place] * budget) if place < len(_PRICES) else {}
    if not 1 < len(chosen) <= _MAX_CELLS:
        raise OutOfReach("Cells do not shorten the Walsh series of f.")

    bits = sum(top_bits)
    touched = [np.bitwise_or.reduce(np.flatnonzero(terms)) for terms in chosen.values()]
    first_split = bits - max(cell.depth for cell in chosen)
    used = [b for b in range(bits) if b >= first_split or any(mask >> b & 1 for mask in touched)]
    kept = [(np.flatnonzero(terms).astype(np.uint64), terms) for terms in chosen.values()]
    total = cell_terms([(pack(at, used).tolist(), terms[at]) for at, terms in kept], len(used))
    sizes = [len(terms) for terms in chosen.values()]
    indicators = np.repeat(
        1 << np.arange(len(used), len(used) + len(sizes), dtype=np.uint64), sizes
    )
    positions = top_positions(sampled.bits, top_bits)
    return ValueEncoding(
        oracle="rotations",
        read=tuple(positions[bit] for bit in used),
        loader=None,
        width=len(used) + len(chosen),
        constant=total.pop(0, 0.0),
        masks=tuple(total),
        coefficients=np.array(list(total.values())),
        words=pack(point.astype(np.uint64), used) | indicators[point],
        values=values(_PRICES[place]),
        cells=tuple(chosen),
    )


class _Packets:
    """The Walsh terms of every cell at every depth, and the error of leaving each out."""

    def __init__(self, table: Reals, importance: Reals, cost: CostModel) -> None:
        self._cell_price = cost.estimate(_CELL) / cost.estimate(_TERM)
        self._terms: list[Reals] = []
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

    def best(self, price: float) -> dict[Cell, Reals]:
        """The cells, in order, and their terms, of least error plus ``price`` for each term."""
        is_split: list[NDArray[np.bool_]] = []
        below = None
        for losses in reversed(self._losses):
            own = np.minimum(losses, price).sum(axis=1) + price * self._cell_price
            halves = own if below is None else below[::2] + below[1::2]
            is_split.insert(0, halves < own)
            below = np.minimum(own, halves)

        def leaves(depth: int, prefix: int) -> dict[Cell, Reals]:
            if is_split[depth][prefix]:
                return leaves(depth + 1, 2 * prefix) | leaves(depth + 1, 2 * prefix + 1)
            is_kept = self._losses[depth][prefix] > price
            return {Cell(depth, prefix): self._terms[depth][prefix] * is_kept}

        return leaves(0, 0)
