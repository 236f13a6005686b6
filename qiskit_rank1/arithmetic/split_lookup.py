"""Read a table of N entries with about sqrt(N) Toffolis, on about sqrt(N) more qubits.

Each bit of the value is a polynomial over GF(2) in the index bits. The index is split into low and
high bits. All products of the low bits are computed once and held in qubits, so any function of
those bits takes only CX gates. What remains is one Toffoli for each bit of the value and each
product of the high bits.

A select-swap network makes the same trade of qubits for Toffolis. Here, however, the held products
serve every table that is read by the same index.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.arithmetic.lookup import unary_step
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Operation, Program, Register
from qiskit_rank1.circuits.standard import CX, RCCX, X
from qiskit_rank1.core.types import Integers

Flags = NDArray[np.bool_]


def extend_products(program: Program, products: Register, qubit: int) -> Register:
    """Given all products of some index bits, compute those that include one more bit, ``qubit``.

    Returns:
        The old and the new products, held until the scope ends. The product of the bits in ``mask``
            is at position ``mask - 1``.
    """
    new = program.borrow(len(products))
    program.compute_each(RCCX, products, [qubit] * len(products), new)
    return [*products, qubit, *new]


class SplitLookupGate(Block):
    """Maps ``|products>|high>|0>`` to ``|products>|high>|table[j]>``, up to a phase for each j.

    ``products`` holds the products of the lowest ``low_bits`` bits of j, from
    :func:`extend_products`, and ``high`` holds its other bits. The gate must be undone after use,
    which cancels the phases.
    """

    def __init__(self, table: Integers, low_bits: int, value_bits: int) -> None:
        program = Program()
        high_bits = len(table).bit_length() - 1 - low_bits
        products, high, value = program.registers(2**low_bits - 1, high_bits, value_bits)
        columns = (_normal_form(table) >> np.arange(value_bits)[:, None] & 1).astype(bool)
        # Equal bits of the value, such as those of its sign, are looked up once.
        firsts = [int(np.argmax((columns == column).all(axis=1))) for column in columns]
        # For each qubit of the value, the coefficients by (high product, low product).
        terms = {value[bit]: columns[bit].reshape(2**high_bits, -1) for bit in sorted(set(firsts))}
        for qubit, coefficients in terms.items():
            program.apply_each(X, [qubit] * int(coefficients[0, 0]))
            program.operations += _sum_into(products, coefficients[0, 1:], qubit)
        if high:
            _add_mixed_terms(program, terms, products, high)
        for bit, first in enumerate(firsts):
            if first != bit and columns[bit].any():
                program.apply(CX, value[first], value[bit])
        super().__init__("split_lookup", program, "lookup")


def _add_mixed_terms(
    program: Program, terms: dict[int, Flags], products: Register, high: Register
) -> None:
    """Add the terms of the polynomials that contain high index bits.

    Each product of high bits is multiplied by a sum of low products. One work qubit holds those
    sums in turn, and only the difference between one sum and the next is paid for.
    """
    (total,) = program.register(1)
    held = np.zeros(len(products), bool)  # Which of the low products are now summed in `total`.

    def visit(mask: int, product: int) -> None:
        """Add the terms of the high product ``mask``, and of its extensions by higher bits."""
        for qubit, coefficients in terms.items():
            if coefficients[mask, 0]:
                program.apply(CX, product, qubit)
            if coefficients[mask, 1:].any():
                program.operations += _sum_into(products, held ^ coefficients[mask, 1:], total)
                program.apply(RCCX, product, total, qubit)
                held[:] = coefficients[mask, 1:]
        for place in range(mask.bit_length(), len(high)):
            # A product of bits is the indicator of the half in which each of them is 1.
            for _, wider in unary_step(program, product, high[place], halves=[1]):
                visit(mask | 1 << place, wider)

    for place, qubit in enumerate(high):
        visit(1 << place, qubit)
    program.operations += _sum_into(products, held, total)


def _normal_form(table: Integers) -> Integers:
    """Return the algebraic normal form: the coefficient of each product of index bits.

    The XOR acts on whole entries, so it finds the polynomials of all bits of the value at once.
    """
    terms = table.copy()
    for bit in range(len(table).bit_length() - 1):
        halves = terms.reshape(-1, 2, 2**bit)
        halves[:, 1] ^= halves[:, 0]
    return terms


def _sum_into(qubits: Register, is_term: Flags, target: int) -> list[Operation]:
    """Return the CX gates that add the marked qubits to the target, modulo 2."""
    return [(CX, (qubits[place], target)) for place in np.flatnonzero(is_term).tolist()]
