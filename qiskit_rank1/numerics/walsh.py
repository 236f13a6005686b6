"""The fast Walsh-Hadamard transform, and the angles of a multiplexed rotation as a Walsh series.

A Walsh function is ``(-1)**parity(x & mask)``. A table of ``2**n`` numbers is a sum of as many of
them, and a smooth table is close to a sum of a few.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from qiskit_rank1.core.types import Indices, Reals

MAX_TABLE_BITS = 24
"""A series of up to this many bits may be evaluated as a whole table, which then takes 128 MB."""

_TERMS_AT_ONCE = 32
"""Otherwise its terms are summed this many at a time, to keep their matrix of signs small."""

_BITS_PER_PASS = 4
"""The transform handles this many bits in each matrix product, which beats butterflies."""

_NEIGHBOURS = 3
"""A bit is tested for being a copy of one of this many kept bits before it."""


@dataclass(frozen=True, eq=False)
class WalshSeries:
    """The angle of a multiplexed rotation, for each *prefix*: a value of the qubits before it.

    Only the bits at the positions ``controls`` are read. With those packed into ``x``, the angle is
    the sum of ``coefficients[k] * (-1)**parity(x & masks[k])``, plus ``multi_controlled[x]`` if
    that has an entry for x.
    """

    controls: list[int]
    masks: Indices
    coefficients: Reals
    multi_controlled: dict[int, float] = field(default_factory=dict)

    def __call__(self, prefixes: Indices) -> Reals:
        """The angles for these prefixes."""
        return self.at(pack(prefixes, self.controls))

    def at(self, packed: Indices) -> Reals:
        """The angles for these values of the packed controls, by the quicker of two ways."""
        width = len(self.controls)
        if width <= MAX_TABLE_BITS and width * 2**width < len(packed) * len(self.masks):
            table = np.zeros(2**width)
            table[self.masks] = self.coefficients
            angles = walsh_transform(table)[packed]
        else:
            angles = np.zeros(len(packed))
            for at in range(0, len(self.masks), _TERMS_AT_ONCE):
                part = slice(at, at + _TERMS_AT_ONCE)
                angles += self.coefficients[part] @ parity_signs(self.masks[part], packed)
        for place, angle in self.multi_controlled.items():
            angles[packed == place] += angle
        return angles


def walsh_transform(table: Reals) -> Reals:
    """Compute, for each mask, the sum of ``table[x] * (-1)**parity(x & mask)``.

    The length of the table is a power of two. Applied twice, it multiplies the table by its length.

    >>> walsh_transform(np.array([1.0, 2.0, 3.0, 4.0]))
    array([10., -2., -4.,  0.])
    """
    width = len(table).bit_length() - 1
    for done in range(0, width, _BITS_PER_PASS):
        digits = np.arange(2 ** min(_BITS_PER_PASS, width - done), dtype=np.uint64)
        # This transforms the lowest bits and moves them to the top, ready for the next pass.
        table = (parity_signs(digits, digits) @ table.reshape(-1, len(digits)).T).ravel()
    return table


def parity_signs(masks: Indices, points: Indices) -> Reals:
    """The matrix of ``(-1)**parity(mask & point)``, with masks as rows and points as columns."""
    signs: Reals = 1.0 - 2 * (np.bitwise_count(masks[:, None] & points) & 1)
    return signs


def pack(prefixes: Indices, controls: list[int]) -> Indices:
    """Gather the bits at the positions ``controls`` into one integer, the first lowest."""
    if controls == list(range(len(controls))):
        return prefixes & np.uint64(2 ** len(controls) - 1)
    packed = np.zeros(len(prefixes), np.uint64)
    for place, control in enumerate(controls):
        packed |= (prefixes >> np.uint64(control) & np.uint64(1)) << np.uint64(place)
    return packed


def informative_bits(prefixes: Indices, weights: Reals, width: int, negligible: float) -> list[int]:
    """Find the bits of the prefixes that are worth reading as controls.

    A bit is left out if it is constant, or follows from one of the last few bits kept, except on
    prefixes whose ``weights`` sum to at most ``negligible``.
    """
    if len(prefixes) == 2**width and weights.min() * len(prefixes) > 2 * negligible:
        return list(range(width))
    kept: list[int] = []
    for bit in range(width):
        pairs = [1 << bit | 1 << other for other in kept[-_NEIGHBOURS:]]
        tests = np.array([1 << bit, *pairs], np.uint64)
        is_odd = np.bitwise_count(tests[:, None] & prefixes) & 1
        if min((is_odd @ weights).min(), ((1 - is_odd) @ weights).min()) > negligible:
            kept.append(bit)
    return kept
