"""Evaluate a fixed-point fit: look up a segment's coefficients, then apply Horner's rule."""

from __future__ import annotations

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
    """Maps ``|j>|0>`` to ``|j>|code of j>``, on only the index bits that the design reads.

    With ``held_bits`` each j also gains a phase, so the gate must be undone after use.
    """

    _is_oracle = True

    def __init__(self, design: FixedPointFit) -> None:
        program = Program()
        index, value = program.registers(len(design.read), design.width)
        if design.products:
            with program.scope():
                _horner(program, design, index, value)
        elif design.held_bits:
            with program.scope():
                _split_lookup(program, design, index, value)
        else:
            program.apply(_lookup(design, {0: design.width}, []), index, value)
        super().__init__("function_value", program, "f")


def _horner(program: Program, design: FixedPointFit, index: Register, value: Register) -> None:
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
    table, every = np.zeros(2 ** len(index), np.intp), np.arange(2 ** len(index))
    masks, patterns, words = np.array(_entries(design, {0: design.width}, [])).T
    for mask in np.unique(masks):
        at_corners = np.zeros_like(table)
        at_corners[patterns[masks == mask]] = words[masks == mask]
        table |= at_corners[every & mask]
    products: Register = []
    for qubit in index[: design.held_bits]:
        products = extend_products(program, products, qubit)
    lookup = SplitLookupGate(table, design.held_bits, design.width)
    program.apply(lookup, products, index[design.held_bits :], value)


def _position(
    program: Program, design: FixedPointFit, variable: int, index: Register, amount: Register
) -> Register:
    """Compute the top bits of the position within the segment, the highest first."""
    bits = [index[design.read.index(position)] for position in design.position_bits(variable)]
    if amount:
        rows, most = design.rows(variable), design.most_shift(variable)
        bits += program.borrow(rows + most - len(bits))
        program.compute(BarrelShiftGate(rows, most), amount, bits)
    return bits


def _lookup(
    design: FixedPointFit, widths: dict[int, int], shift_widths: list[int]
) -> TreeLookupGate:
    bits = sum(widths.values()) + sum(shift_widths)
    return TreeLookupGate(_entries(design, widths, shift_widths), len(design.read), bits)


def _entries(design: FixedPointFit, widths: dict[int, int], shift_widths: list[int]) -> list[Entry]:
    """The table of each segment's coefficients and shifts, packed into one word."""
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
        mask = pattern = word = 0
        for start, size, bits, top in zip(starts, sizes, fit.bits, tops, strict=True):
            place = top - (bits - size)
            mask |= (2 ** (bits - size) - 1) << place
            pattern |= start >> size << place
        for number, width in zip(reversed(numbers), reversed(field_widths), strict=True):
            word = word << width | number % 2**width
        entries.append(Entry(mask, pattern, word))
    return entries
