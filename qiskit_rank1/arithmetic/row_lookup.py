"""A split lookup that need not be undone, because its phases are known signs.

As in ``split_lookup``, the products of the low index bits are held in qubits. Here the high bits
select one *row* of the table by unary iteration. So at most one Toffoli acts on each qubit of the
value, and its phase is simple. The first row is added last, by CX alone, and the others hold only
their difference from it.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.arithmetic.lookup import shared_operation, unary_step
from qiskit_rank1.arithmetic.split_lookup import Flags, ProductSum, add_polynomial
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CZ, RCCX, SDG, S, Z
from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.numerics.boolean_polynomials import normal_form, product_qubits


class RowLookupGate(Block):
    """Maps ``|products>|high>|v>`` to ``±|products>|high>|v XOR table[j]>``.

    ``products`` and ``high`` hold j, as for ``SplitLookupGate``. For ``v = 0`` the sign is minus
    exactly where ``is_negated[j]``, which costs no Toffoli of its own.

    Args:
        table: The bits of each entry. The number of entries is a power of two.
        is_negated: One flag for each entry.
        low_bits: How many bits of j have their products held.
        start: The least j that matters. Rows below it get no gates, and read wrong values.

    Attributes:
        sign_bits: For each j, the bits of ``v`` that each reverse the sign if they are 1.
    """

    def __init__(self, table: Flags, is_negated: Flags, low_bits: int, start: int = 0) -> None:
        program = Program()
        high_bits = len(table).bit_length() - 1 - low_bits
        products, high, value = program.registers(2**low_bits - 1, high_bits, table.shape[1])
        # The axes are the row, the place in the row, and the bit of the value or the sign.
        rows = np.column_stack([table, is_negated]).reshape(2**high_bits, 2**low_bits, -1)
        first = rows[start >> low_bits].copy()
        rows ^= first
        rows[: start >> low_bits] = False
        total = ProductSum(program, products)

        def visit(among: Flags, active: int | None) -> None:
            """Write these rows, which ``active`` selects."""
            if len(among) > 1:
                parts = np.split(among, 2)
                halves = [half for half in (1, 0) if parts[half].any()]
                bit = high[len(among).bit_length() - 2]
                for half, indicator in unary_step(program, active, bit, halves):
                    visit(parts[half], indicator)
            elif active is not None:
                _write_row(program, normal_form(among[0]).T, active, total, value)

        visit(rows, None)
        total.clear()
        *terms, sign_terms = normal_form(first).T
        for qubit, coefficients in zip(value, terms, strict=True):
            add_polynomial(program, products, coefficients, qubit)
        program.apply_each(Z, np.compress(sign_terms[1:], products).tolist())
        program.global_phase = math.pi * bool(sign_terms[0])
        super().__init__("row_lookup", program, "lookup")
        # A Toffoli acts as Z where its row is selected and its sum of products is 0.
        sums = (rows ^ rows[:, :1])[:, :, :-1]
        self.sign_bits = (~sums & sums.any(axis=1, keepdims=True)).reshape(table.shape)


def _write_row(
    program: Program, terms: Flags, active: int, total: ProductSum, value: Register
) -> None:
    """Where ``active`` is 1, add a polynomial to each qubit of the value, and one to the sign."""
    has_products = np.count_nonzero(terms[:, 1:], axis=1)
    for bit in np.flatnonzero(has_products[:-1]).tolist():
        # Between S and its inverse, the relative-phase Toffoli has no phase but a sign.
        program.apply(S, value[bit])
        program.apply(RCCX, active, total.holding(terms[bit, 1:]), value[bit])
        program.apply(SDG, value[bit])
    for bit in np.flatnonzero(terms[:-1, 0]).tolist():
        program.operations.append(shared_operation("cx", active, value[bit]))
    if has_products[-1]:
        program.apply(CZ, active, total.holding(terms[-1, 1:]))
    if terms[-1, 0]:
        program.apply(Z, active)


def row_lookup_ancillas(index_bits: int, low_bits: int) -> int:
    """The qubits of a lookup's products, of its unary iteration and of its sum of products."""
    high_bits = index_bits - low_bits
    return product_qubits(low_bits) + (high_bits - (low_bits == 0) if high_bits else 0)


def row_lookup_gates(entries: int, value_bits: int, low_bits: int) -> Gates:
    """Predict the gates for this many random entries, without those of the products."""
    rows = math.ceil(entries / 2**low_bits)
    # A sum of few products is often empty, and then takes no Toffoli.
    mixed = (rows - 1) * value_bits * (1 - 0.5 ** (2**low_bits - 1))
    return Gates(cx=entries * value_bits / 2 + 2 * rows, toffoli=mixed + 2 * max(rows - 2, 0))
