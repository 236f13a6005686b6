"""A table as polynomials over GF(2) in its index bits, and what a split lookup pays for them."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Integers

_Entry = TypeVar("_Entry", np.bool_, np.intp)


def normal_form(table: NDArray[_Entry]) -> NDArray[_Entry]:
    """Return the algebraic normal form: the coefficient of each product of index bits.

    An entry is an integer or a row of flags. The XOR acts on whole entries, so it finds the
    polynomials of all bits of the value at once.
    """
    terms = table.copy()
    for bit in range(len(table).bit_length() - 1):
        halves = terms.reshape(len(table) >> bit + 1, 2, -1)
        halves[:, 1] ^= halves[:, 0]
    return terms


def product_qubits(low_bits: int) -> int:
    """How many qubits the products of this many bits take. Each costs two Toffolis in all."""
    return (1 << low_bits) - low_bits - 1


def split_lookup_toffolis(terms: Integers, low_bits: int) -> int:
    """Count the Toffolis of a lookup from its normal form, in which no bit may repeat another."""
    rows = terms.reshape(-1, min(2**low_bits, len(terms)))[1:]
    mixed = sum(bits.bit_count() for bits in np.bitwise_or.reduce(rows[:, 1:], axis=1).tolist())
    masks = 1 + np.flatnonzero(rows.any(axis=1))
    # A product of several high bits is computed and uncomputed, and so is each that it extends.
    needed = np.zeros(len(rows) + 1, bool)
    while len(masks := masks[masks & (masks - 1) > 0]):
        needed[masks] = True
        masks = masks & (masks - 1)
    return int(mixed + 2 * np.count_nonzero(needed))
