"""A Gray code for a few parities: an order in which few bits change, as each change is a CX."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Integers

Masks = NDArray[Any]
"""Parities as bit masks: 64-bit words, or Python integers if they are wider."""

_MAX_GREEDY_STOPS, _MAX_UNTANGLED_STOPS = 3000, 600
"""The searches are quadratic and cubic, and take a fraction of a second at these sizes."""


def gray_code_order(masks: Masks, is_open: bool = False) -> Integers:
    """A short order that ends at no parity, and starts there too unless it is open."""
    orders = [_by_gray_code(masks)]
    if 1 < len(masks) <= _MAX_GREEDY_STOPS:
        orders.append(_nearest_first(masks, orders[0]))
    order = min(orders, key=lambda order: _length(masks[order]))[::-1]
    if 1 < len(masks) <= _MAX_UNTANGLED_STOPS:
        order = order[_untangled(masks[order], is_open)]
    return order


def set_bits(change: int) -> list[int]:
    """The bits to toggle for one change of parity, the lowest first."""
    bits = []
    while change:
        bits.append((change & -change).bit_length() - 1)
        change &= change - 1
    return bits


def _by_gray_code(masks: Masks) -> Integers:
    ranks, shift = masks.copy(), 1
    while shift < int(masks.max(initial=0)).bit_length():
        ranks ^= ranks >> shift
        shift *= 2
    return np.argsort(ranks, kind="stable")


def _nearest_first(masks: Masks, candidates: Integers) -> Integers:
    left, here, order = masks[candidates], 0, []
    visited = np.zeros(len(left), np.int32)
    for _ in candidates:
        nearest = np.argmin(np.bitwise_count(left ^ here) + visited)
        here, visited[nearest] = left[nearest], 2**16
        order.append(nearest)
    return candidates[order]


def _untangled(masks: Masks, is_open: bool) -> Integers:
    """2-opt: reverse whichever stretch shortens the sequence most, until none does."""
    stops = _closed(masks)
    distances = np.bitwise_count(stops[:, None] ^ stops).astype(np.int16)
    distances[0] *= not is_open
    path = np.arange(len(stops))
    while True:
        between = distances[np.ix_(path, path)]
        steps = between.diagonal(1)
        savings = np.triu(steps[:, None] + steps - between[:-1, :-1] - between[1:, 1:], 2)
        first, last = divmod(int(savings.argmax()), len(steps))
        if savings[first, last] <= 0:
            return path[1:-1] - 1
        path[first + 1 : last + 1] = path[last:first:-1]


def _length(masks: Masks) -> int:
    stops = _closed(masks)
    return int(np.bitwise_count(stops[1:] ^ stops[:-1]).sum())


def _closed(masks: Masks) -> Masks:
    home = np.zeros(1, masks.dtype)
    return np.concatenate([home, masks, home])
