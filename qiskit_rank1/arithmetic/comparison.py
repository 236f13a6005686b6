"""Gates that compare two registers, and the reflection about the state 0."""

from __future__ import annotations

import math

from qiskit_rank1.arithmetic.addition import raise_carries
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX, CZ, RCCX, X, Z
from qiskit_rank1.core.validation import check_integer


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
