"""Table lookup in about the square root of the Toffolis of unary iteration, for as many qubits.

Each bit of the word is a polynomial over GF(2) in the index bits. All products of the low index
bits are computed once and held, so any function of those alone takes only CX. What is left is one
Toffoli for each word bit and each product of the high index bits. This makes the same trade as a
select-swap network, but the held products serve every table on the same index.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Operation, Program, Register
from qiskit_rank1.circuits.standard import CX, RCCX, X
from qiskit_rank1.core.types import Integers

Flags = NDArray[np.bool_]


def extend_products(program: Program, products: Register, qubit: int) -> Register:
    """From the products of some index bits, compute those with one more.

    The product of the bits in ``mask`` is at ``mask - 1``.
    """
    new = program.borrow(len(products))
    program.compute_each(RCCX, products, [qubit] * len(products), new)
    return [*products, qubit, *new]


class SplitLookupGate(Block):
    """Maps ``|products>|high>|0>`` to ``|products>|high>|table[j]>``, up to a phase for each j.

    So it must be undone after use. ``products`` are those of the ``low_bits`` lowest bits of j.
    """

    def __init__(self, table: Integers, low_bits: int, word_bits: int) -> None:
        program, high_bits = Program(), len(table).bit_length() - 1 - low_bits
        products, high, word = program.registers(2**low_bits - 1, high_bits, word_bits)
        columns = (_normal_form(table) >> np.arange(word_bits)[:, None] & 1).astype(bool)
        # Equal bits of the word, such as those of its sign, are looked up once.
        firsts = [int(np.argmax((columns == column).all(axis=1))) for column in columns]
        terms = {word[bit]: columns[bit].reshape(2**high_bits, -1) for bit in sorted(set(firsts))}
        for qubit, own in terms.items():
            program.apply_each(X, [qubit] * int(own[0, 0]))
            program.operations += _sum_into(products, own[0, 1:], qubit)
        if high:
            _add_mixed_terms(program, terms, products, high)
        for bit, first in enumerate(firsts):
            if first != bit and columns[bit].any():
                program.apply(CX, word[first], word[bit])
        super().__init__("split_lookup", program, "lookup")


def _add_mixed_terms(
    program: Program, terms: dict[int, Flags], products: Register, high: Register
) -> None:
    """Add the terms that have high bits. One qubit holds each sum of low products in turn."""
    (total,), held = program.register(1), np.zeros(len(products), bool)

    def visit(mask: int, product: int) -> None:
        for qubit, own in terms.items():
            if own[mask, 0]:
                program.apply(CX, product, qubit)
            if own[mask, 1:].any():
                program.operations += _sum_into(products, held ^ own[mask, 1:], total)
                program.apply(RCCX, product, total, qubit)
                held[:] = own[mask, 1:]
        for place in range(mask.bit_length(), len(high)):
            with program.scope():
                (wider,) = program.borrow(1)
                program.compute(RCCX, product, high[place], wider)
                visit(mask | 1 << place, wider)

    for place, qubit in enumerate(high):
        visit(1 << place, qubit)
    program.operations += _sum_into(products, held, total)


def _normal_form(table: Integers) -> Integers:
    """The coefficient of each product of index bits, for all bits of the word at once."""
    terms = table.copy()
    for bit in range(len(table).bit_length() - 1):
        halves = terms.reshape(-1, 2, 2**bit)
        halves[:, 1] ^= halves[:, 0]
    return terms


def _sum_into(qubits: Register, is_term: Flags, target: int) -> list[Operation]:
    return [(CX, (qubits[place], target)) for place in np.flatnonzero(is_term).tolist()]
