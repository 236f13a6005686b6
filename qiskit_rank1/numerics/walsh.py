"""Angles that are short sums of signs of parities, and the fast transform that finds them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from qiskit_rank1.core.types import Indices, Reals

MAX_TABLE_BITS = 24


@dataclass(frozen=True, eq=False)
class WalshSeries:
    """An angle for each prefix, of which it reads only the bits in ``controls``.

    With those bits packed into ``x``, the angle is the sum of
    ``coefficients[k] * (-1)**parity(x & masks[k])``, plus ``multi_controlled[x]`` if there is one.
    """

    controls: list[int]
    masks: Indices
    coefficients: Reals
    multi_controlled: dict[int, float] = field(default_factory=dict)

    def __call__(self, prefixes: Indices) -> Reals:
        return self.at(pack(prefixes, self.controls))

    def at(self, packed: Indices) -> Reals:
        """The angles where the controls have these values."""
        width = len(self.controls)
        if width <= MAX_TABLE_BITS and width * 2**width < len(packed) * len(self.masks):
            table = np.zeros(2**width)
            table[self.masks] = self.coefficients
            angles = walsh_transform(table)[packed]
        else:
            angles = np.zeros(len(packed))
            for at in range(0, len(self.masks), 32):
                part = slice(at, at + 32)
                angles += self.coefficients[part] @ parity_signs(self.masks[part], packed)
        for place, angle in self.multi_controlled.items():
            angles[packed == place] += angle
        return angles


def walsh_transform(table: Reals) -> Reals:
    """For each mask, the sum of ``table[x] * (-1)**parity(x & mask)``.

    >>> walsh_transform(np.array([1.0, 2.0, 3.0, 4.0]))
    array([10., -2., -4.,  0.])
    """
    width = len(table).bit_length() - 1
    for done in range(0, width, 4):
        digits = np.arange(2 ** min(4, width - done), dtype=np.uint64)
        table = (parity_signs(digits, digits) @ table.reshape(-1, len(digits)).T).ravel()
    return table


def parity_signs(masks: Indices, points: Indices) -> Reals:
    """``(-1)**parity(mask & point)``: one row a mask, one column a point."""
    signs: Reals = 1.0 - 2 * (np.bitwise_count(masks[:, None] & points) & 1)
    return signs


def pack(prefixes: Indices, controls: list[int]) -> Indices:
    """The bits at ``controls``, side by side."""
    if controls == list(range(len(controls))):
        return prefixes & np.uint64(2 ** len(controls) - 1)
    packed = np.zeros(len(prefixes), np.uint64)
    for place, control in enumerate(controls):
        packed |= (prefixes >> np.uint64(control) & np.uint64(1)) << np.uint64(place)
    return packed


def informative_bits(prefixes: Indices, weights: Reals, width: int, negligible: float) -> list[int]:
    """The bits that are not all but constant, or all but tied to a bit just before them."""
    if len(prefixes) == 2**width and weights.min() * len(prefixes) > 2 * negligible:
        return list(range(width))
    kept: list[int] = []
    for bit in range(width):
        tests = np.array([1 << bit, *(1 << bit | 1 << other for other in kept[-3:])], np.uint64)
        is_odd = np.bitwise_count(tests[:, None] & prefixes) & 1
        if min((is_odd @ weights).min(), ((1 - is_odd) @ weights).min()) > negligible:
            kept.append(bit)
    return kept
