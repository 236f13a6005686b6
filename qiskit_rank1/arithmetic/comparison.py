"""Gates that compare a register with another or with a random number, and reflect about 0."""

from __future__ import annotations

import math
from itertools import pairwise

from qiskit.circuit.library import CHGate, RYGate

from qiskit_rank1.arithmetic.addition import raise_carries
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX, CZ, RCCX, H, X, Z
from qiskit_rank1.core.validation import check_integer

_MAX_FOLDED_BITS = 4
"""The top bit of a value is folded into at most this many bits below it. More would narrow the
range of the random number by less than 2**-this."""


class GreaterThanGate(CountedBlock, kind="GreaterThanGate"):
    """Flip a flag when one register exceeds another: the lemma's CMP.

    Maps ``|x>|y>|b>`` to ``|x>|y>|b XOR (x > y)>``. The registers are unsigned.

    Args:
        bits: The size of each register.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> GreaterThanGate(8).resources().toffoli
    16
    """

    def __init__(self, bits: int) -> None:
        bits = check_integer("bits", bits)
        program = Program()
        x, y, flag = program.registers(bits, bits, 1)
        with program.scope():
            # x + ~y overflows exactly when x > y.
            program.compute_each(X, y)
            program.apply(CX, raise_carries(program, x, y)[-1], flag)
        super().__init__("greater_than", program, "CMP")


class EqualityGate(CountedBlock, kind="EqualityGate"):
    """Flip a flag when two registers are equal: the lemma's EQ.

    Maps ``|x>|y>|b>`` to ``|x>|y>|b XOR (x == y)>``.

    Args:
        bits: The size of each register.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> EqualityGate(8).resources().toffoli
    14
    """

    def __init__(self, bits: int) -> None:
        bits = check_integer("bits", bits)
        program = Program()
        x, y, flag = program.registers(bits, bits, 1)
        with program.scope():
            program.compute_each(CX, x, y)
            program.compute_each(X, y)
            program.apply(CX, conjunction(program, y), flag)
        super().__init__("equality", program, "EQ")


class ZeroReflectionGate(Block):
    """The reflection ``2|0><0| - 1``, which negates every basis state but 0.

    It takes at most one work qubit.
    """

    def __init__(self, bits: int) -> None:
        program = Program()
        register = program.register(bits)
        if bits == 1:
            program.apply(Z, register)
        elif bits > 1:
            program.global_phase = math.pi
            with program.scope():
                program.compute_each(X, register)
                program.apply(CZ, register if bits == 2 else two_halves(program, register))
        super().__init__("zero_reflection", program, "reflect")


def compare_with_random(program: Program, value: Register, most: int, flag: int) -> int:
    """Set ``flag`` with the probability ``value / count``, and return that count.

    The value must not exceed ``most``. The count is at least ``most``, and less than
    ``4 / 3 * (most + 1)``. The value and some new qubits are left changed.

    This is the probability that the value exceeds a uniformly random number below the count. The
    highest bit in which the two differ decides that, and is the top one half of the time, the next
    one a quarter of the time, and so on. So only that place is drawn, in unary, and the value's bit
    there is copied. That takes one Toffoli a bit, as a comparator does, but a simulator holds one
    branch for each place, and not one for each number.
    """
    bits = value[: most.bit_length()][::-1]
    if len(bits) <= 1:
        program.apply_each(CX, bits, [flag] * len(bits))
        return most
    # Zeros that follow the top bit of `most` are zeros whenever the value's top bit is set. Setting
    # them then takes over most of that bit's weight, so the count can be smaller.
    top = 1 << len(bits) - 1
    folded = min(len(bits) - 1 - (most - top).bit_length(), _MAX_FOLDED_BITS)
    program.apply_each(CX, bits[:1] * folded, bits[1 : 1 + folded])
    # Qubit k of this register is 1 if the place is below bits[k].
    is_below = program.register(len(bits))
    program.apply(RYGate(2 * math.atan(2 ** (folded / 2))) if folded else H, is_below[0])
    program.apply_each(CHGate(), is_below[:-1], is_below[1:])
    # Each step down exchanges the bit in the flag for the next one, and the last step for 0.
    program.apply(CX, bits[0], flag)
    for bit, following in pairwise(bits):
        program.apply(CX, following, bit)
    program.apply_each(RCCX, is_below, bits, [flag] * len(bits))
    return top + (top >> folded)


def conjunction(program: Program, qubits: Register) -> int:
    """Return a qubit that holds the AND of these until the scope ends, by a chain of Toffolis."""
    result = qubits[0]
    for qubit in qubits[1:]:
        (wider,) = program.borrow(1)
        program.compute(RCCX, result, qubit, wider)
        result = wider
    return result


def two_halves(program: Program, qubits: Register) -> Register:
    """Return two qubits whose AND is the AND of all these, until the scope ends.

    It takes three or more qubits, and borrows only one. Once a pair has been tested, the later
    results matter only if both its qubits were 1. So those two have a known value, and can serve as
    scratch for the later pairs (Khattar and Gidney, arXiv:2407.17966).
    """

    def store_and(first: int, second: int, known_one: int) -> int:
        program.compute(X, known_one)
        program.compute(RCCX, first, second, known_one)
        return known_one

    # Each pair's AND is stored in a qubit of the pair before. The ANDs are then combined.
    anchor = conjunction(program, qubits[:2])
    pairs = range(2, len(qubits) - 1, 2)
    partial = [store_and(qubits[k], qubits[k + 1], qubits[k - 1]) for k in pairs]
    partial += qubits[-1:] * (len(qubits) % 2)
    rest = partial.pop()
    while partial:
        rest = store_and(partial[-1], rest, qubits[2 * len(partial) - 2])
        partial.pop()
    return [anchor, rest]
