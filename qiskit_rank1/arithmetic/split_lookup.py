"""Read a table of N entries with about sqrt(N) Toffolis, on about sqrt(N) more qubits.

Each bit of the value is a polynomial over GF(2) in the index bits. The index is split into low and
high bits. All products of the low bits are computed once and held in qubits, so any function of
those bits takes only CX gates. What remains is one Toffoli for each bit of the value and each
product of the high bits.

A select-swap network makes the same trade of qubits for Toffolis. Here, however, the held products
serve every table that is read by the same index.
"""

from __future__ import annotations

from itertools import compress

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.arithmetic.lookup import unary_step
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Operation, Program, Register
from qiskit_rank1.circuits.standard import CX, RCCX, X
from qiskit_rank1.core.types import Integers
from qiskit_rank1.numerics.boolean_polynomials import normal_form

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
        columns = (normal_form(table) >> np.arange(value_bits)[:, None] & 1).astype(bool)
        # Equal bits of the value, such as those of its sign, are looked up once.
        firsts = [int(np.argmax((columns == column).all(axis=1))) for column in columns]
        # For each qubit of the value, the coefficients by (high product, low product).
        terms = {value[bit]: columns[bit].reshape(2**high_bits, -1) for bit in sorted(set(firsts))}
        for qubit, coefficients in terms.items():
            add_polynomial(program, products, coefficients[0], qubit)
        if high:
            _add_mixed_terms(program, terms, products, high)
        for bit, first in enumerate(firsts):
            if first != bit and columns[bit].any():
                program.apply(CX, value[first], value[bit])
        super().__init__("split_lookup", program, "lookup")


class ProductSum:
    """A work qubit that holds one sum of products after another, and pays only their difference."""

    def __init__(self, program: Program, products: Register) -> None:
        self._program, self._products = program, products
        self._held = np.zeros(len(products), bool)
        self._additions: list[Operation] = []

    def holding(self, is_term: Flags) -> int:
        """Make the qubit hold the sum of the marked products, and return it."""
        if not self._additions:  # The qubit is added only once it is needed.
            (self._qubit,) = self._program.register(1)
            self._additions = [(CX, (product, self._qubit)) for product in self._products]
        changes = (self._held ^ is_term).tolist()
        self._program.operations += compress(self._additions, changes)
        self._held = is_term
        return self._qubit

    def clear(self) -> None:
        """Return the qubit to 0."""
        if self._additions:
            self.holding(np.zeros_like(self._held))


def _add_mixed_terms(
    program: Program, terms: dict[int, Flags], products: Register, high: Register
) -> None:
    """Add the terms with high index bits: each product of those, times a sum of low products."""
    total = ProductSum(program, products)
    is_used = np.any([coefficients.any(axis=1) for coefficients in terms.values()], axis=0)

    def visit(mask: int, product: int | None, places: int) -> None:
        """Add the terms of each product that extends ``mask`` by some of the ``places`` lowest."""
        for place in range(places):
            wider = mask | 1 << place
            if not is_used[wider : wider + 2**place].any():
                continue
            # A product of bits is the indicator of the half in which each of them is 1.
            for _, indicator in unary_step(program, product, high[place], halves=[1]):
                for qubit, coefficients in terms.items():
                    if coefficients[wider, 0]:
                        program.apply(CX, indicator, qubit)
                    if coefficients[wider, 1:].any():
                        program.apply(
                            RCCX, indicator, total.holding(coefficients[wider, 1:]), qubit
                        )
                visit(wider, indicator, place)

    visit(0, None, len(high))
    total.clear()


def add_polynomial(program: Program, products: Register, coefficients: Flags, target: int) -> None:
    """XOR a polynomial into the target, given its constant and a coefficient for each product."""
    program.apply_each(X, [target] * int(coefficients[0]))
    terms = compress(products, coefficients[1:].tolist())
    program.operations += [(CX, (product, target)) for product in terms]
