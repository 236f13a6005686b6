"""Order some parities so that few bits change from each to the next, as each change is a CX.

For all the parities of some bits, the best order is the Gray code. For only some of them it is a
travelling salesman's tour under the Hamming distance, which is improved here by the usual
heuristics: nearest neighbour, and then 2-opt.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Integers

Masks = NDArray[Any]
"""Parities as bit masks: 64-bit integers, or Python's integers if they are wider."""

_MAX_GREEDY_STOPS = 3000
"""The nearest-neighbour tour takes quadratic time, a fraction of a second for this many masks."""

_MAX_UNTANGLED_STOPS = 600
"""2-opt takes cubic time, a fraction of a second for this many masks."""

_VISITED = 2**16
"""This is added to the distance of a mask that was visited. No two masks are that far apart."""


def gray_code_order(masks: Masks, is_open: bool = False) -> Integers:
    """Find a short tour through the masks, and return their positions in its order.

    The tour ends at the mask 0. It starts there too, unless ``is_open`` lets it start anywhere.
    """
    orders = [_by_gray_code(masks)]
    if 1 < len(masks) <= _MAX_GREEDY_STOPS:
        orders.append(_nearest_first(masks, orders[0]))
    order = min(orders, key=lambda order: _length(masks[order]))[::-1]
    if 1 < len(masks) <= _MAX_UNTANGLED_STOPS:
        order = order[_untangled(masks[order], is_open)]
    return order


def set_bits(change: int) -> list[int]:
    """The positions of the bits that are 1, the lowest first.

    >>> set_bits(0b10110)
    [1, 2, 4]
    """
    bits = []
    while change:
        bits.append((change & -change).bit_length() - 1)
        change &= change - 1
    return bits


def _by_gray_code(masks: Masks) -> Integers:
    """The order in which the masks occur in the reflected Gray code."""
    ranks = masks.copy()
    shift = 1
    while shift < int(masks.max(initial=0)).bit_length():
        ranks ^= ranks >> shift
        shift *= 2
    return np.argsort(ranks, kind="stable")


def _nearest_first(masks: Masks, candidates: Integers) -> Integers:
    """From 0, always go to the nearest mask that is left. Ties go to the earlier candidate."""
    stops = masks[candidates]
    penalties = np.zeros(len(stops), np.int32)
    here = 0
    order = []
    for _ in candidates:
        nearest = np.argmin(np.bitwise_count(stops ^ here) + penalties)
        here = stops[nearest]
        penalties[nearest] = _VISITED
        order.append(nearest)
    return candidates[order]


def _untangled(masks: Masks, is_open: bool) -> Integers:
    """Apply 2-opt: reverse whichever stretch shortens the tour most, until none does."""
    stops = _closed(masks)
    distances = np.bitwise_count(stops[:, None] ^ stops).astype(np.int16)
    if is_open:
        distances[0] = 0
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
    """The number of bits that change on the way from 0, through the masks, and back to 0."""
    stops = _closed(masks)
    return int(np.bitwise_count(stops[1:] ^ stops[:-1]).sum())


def _closed(masks: Masks) -> Masks:
    """The masks, with 0 before and after them."""
    home = np.zeros(1, masks.dtype)
    return np.concatenate([home, masks, home])
