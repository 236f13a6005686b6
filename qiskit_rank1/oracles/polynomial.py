"""Write the gates of the ``"table"`` and ``"arithmetic"`` oracles from a fixed-point design.

A lookup on the top index bits loads the coefficients of the segment. Horner's rule then evaluates
the polynomial at the position that the lower bits spell. A table needs the lookup alone.
"""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.arithmetic.lookup import Entry, TreeLookupGate
from qiskit_rank1.arithmetic.multiplication import CentredMultiplierGate
from qiskit_rank1.arithmetic.split_lookup import SplitLookupGate, extend_products
from qiskit_rank1.arithmetic.swaps import BarrelShiftGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit


class PolynomialGate(Block):
    """Evaluate a piecewise polynomial: maps ``|j>|0>`` to ``|j>|design.codes(j)>``.

    The qubits are the index bits that the design reads, the value, and then work qubits. With a
    split lookup (``held_bits``) each j also gains a phase, so the gate must be undone after use.
    """

    _is_oracle = True

    def __init__(self, design: FixedPointFit) -> None:
        super().__init__("function_value", polynomial_program(design), "f")


def polynomial_program(design: FixedPointFit, leaves_garbage: bool = False) -> Program:
    """Write the gates of :class:`PolynomialGate`.

    With ``leaves_garbage``, Horner's rule uncomputes nothing. Its work qubits are then left
    changed, and so is the index if the segments differ in size.
    """
    program = Program()
    index, value = program.registers(len(design.read), design.width)
    if design.products:
        with nullcontext() if leaves_garbage else program.scope():
            _horner(program, design, index, value)
    elif design.held_bits:
        with program.scope():
            _split_lookup(program, design, index, value)
    else:
        program.apply(_lookup(design, {0: design.width}, []), index, value)
    return program


def _horner(program: Program, design: FixedPointFit, index: Register, value: Register) -> None:
    """Look the coefficients up, and fold them into ``value`` by one multiplication each."""
    variables = range(len(design.spans))
    widths = {0: design.width} | {product.term: product.width for product in design.products}
    registers = {term: program.borrow(width) for term, width in widths.items()}
    amounts = [program.borrow(design.most_shift(v).bit_length()) for v in variables]
    lookup = _lookup(design, widths, [len(amount) for amount in amounts])
    program.compute(lookup, index, *registers.values(), *amounts)
    positions = [_position(program, design, v, index, amounts[v]) for v in variables]

    *inner, last = design.products
    for product in inner:
        scaled = program.borrow(product.width)
        fraction = positions[product.variable][: product.rows][::-1]
        multiplier = CentredMultiplierGate(product.width, product.rows)
        program.compute(multiplier, registers[product.term], fraction, scaled)
        adder = AdderGate(product.width, widths[product.parent])
        program.compute(adder, scaled, registers[product.parent])
    # The last product goes straight into the output, so it is never undone.
    fraction = positions[last.variable][: last.rows][::-1]
    multiplier = CentredMultiplierGate(last.width, last.rows)
    program.apply(multiplier, registers[last.term], fraction, value[: last.width])
    program.apply(AdderGate(design.width), registers[0], value)


def _split_lookup(
    program: Program, design: FixedPointFit, index: Register, value: Register
) -> None:
    """Read a plain table through the products of its low index bits, which takes fewer Toffolis."""
    # This lookup needs an entry for every index, so each segment's entry is repeated over it.
    every = np.arange(2 ** len(index))
    table = np.zeros(len(every), np.intp)
    masks, patterns, contents = np.array(_entries(design, {0: design.width}, [])).T
    for mask in np.unique(masks):
        at_corners = np.zeros_like(table)
        at_corners[patterns[masks == mask]] = contents[masks == mask]
        table |= at_corners[every & mask]
    products: Register = []
    for qubit in index[: design.held_bits]:
        products = extend_products(program, products, qubit)
    lookup = SplitLookupGate(table, design.held_bits, design.width)
    program.apply(lookup, products, index[design.held_bits :], value)


def _position(
    program: Program, design: FixedPointFit, variable: int, index: Register, amount: Register
) -> Register:
    """Return the qubits of a variable's position within its segment, the highest first.

    If the segments differ in size, the index bits are first shifted up by the register ``amount``.
    """
    bits = [index[design.read.index(position)] for position in design.position_bits(variable)]
    if amount:
        rows, most = design.rows(variable), design.most_shift(variable)
        bits += program.borrow(rows + most - len(bits))
        program.compute(BarrelShiftGate(rows, most), amount, bits)
    return bits


def _lookup(
    design: FixedPointFit, widths: dict[int, int], shift_widths: list[int]
) -> TreeLookupGate:
    """The gate that loads a segment's entry. See :func:`_entries`."""
    bits = sum(widths.values()) + sum(shift_widths)
    return TreeLookupGate(_entries(design, widths, shift_widths), len(design.read), bits)


def _entries(design: FixedPointFit, widths: dict[int, int], shift_widths: list[int]) -> list[Entry]:
    """List each segment as a table entry: the index bits that select it, and what it loads.

    Args:
        design: The polynomial.
        widths: The terms to load, each with the width of its register. They come lowest.
        shift_widths: For each variable, the width of the register that takes its shift.
    """
    fit = design.fit
    # The bits read are the top ones of each variable, so the packed index has them in order.
    ends = [sum(fit.bits[: v + 1]) for v in range(len(fit.bits))]
    tops = [sum(position < end for position in design.read) for end in ends]
    fields = [design.words[:, term].tolist() for term in widths]
    fields += design.shifts.T.tolist()[: len(shift_widths)]
    field_widths = [*widths.values(), *shift_widths]
    entries = []
    for starts, sizes, *numbers in zip(
        fit.starts.tolist(), fit.sizes.tolist(), *fields, strict=True
    ):
        mask = pattern = content = 0
        for start, size, bits, top in zip(starts, sizes, fit.bits, tops, strict=True):
            place = top - (bits - size)
            mask |= (2 ** (bits - size) - 1) << place
            pattern |= start >> size << place
        for number, width in zip(reversed(numbers), reversed(field_widths), strict=True):
            content = content << width | number % 2**width
        entries.append(Entry(mask, pattern, content))
    return entries
