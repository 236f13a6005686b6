"""Addition and subtraction by a ripple carry, after Cuccaro et al. (arXiv:quant-ph/0410184)."""

from __future__ import annotations

from qiskit_rank1.circuits.program import Program, Register, inverted
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX, RCCX
from qiskit_rank1.core.validation import check_integer


class AdderGate(CountedBlock, kind="AdderGate"):
    """Add one register to another, with two Toffolis and ten CX in all for each bit.

    Maps ``|a>|b>`` to ``|a>|a + b mod 2**target_bits>``. The target may be wider than the addend.

    Args:
        addend_bits: The size of ``a``.
        target_bits: The size of ``b``, by default the same.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> AdderGate(8).resources().toffoli
    14
    """

    def __init__(self, addend_bits: int, target_bits: int | None = None) -> None:
        super().__init__("ripple_add", _addition(addend_bits, target_bits), "+")


class SubtractorGate(CountedBlock, kind="SubtractorGate"):
    """Subtract one register from another.

    Maps ``|a>|b>`` to ``|a>|b - a mod 2**target_bits>``. The target may be wider than ``a``.

    Args:
        addend_bits: The size of ``a``.
        target_bits: The size of ``b``, by default the same.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> SubtractorGate(8).resources().toffoli
    14
    """

    def __init__(self, addend_bits: int, target_bits: int | None = None) -> None:
        program = _addition(addend_bits, target_bits)
        program.operations = inverted(program.operations)
        super().__init__("ripple_subtract", program, "-")


def _addition(addend_bits: int, target_bits: int | None) -> Program:
    """Write the adder: compute the carries upwards, then undo them downwards, leaving the sum."""
    addend_bits = check_integer("addend_bits", addend_bits)
    target_bits = addend_bits if target_bits is None else target_bits
    target_bits = check_integer("target_bits", target_bits, least=addend_bits)
    program = Program()
    addend, target = program.registers(addend_bits, target_bits)
    carries = raise_carries(program, addend, target[:-1])
    for bit in [*addend[target_bits - 1 :], *carries[-1:]]:
        program.apply(CX, bit, target[-1])
    # Each Toffoli is undone on the values that it left, so its relative phase cancels.
    for place in reversed(range(target_bits - 1)):
        incoming = carries[place - 1] if place else addend[0]
        program.apply(RCCX, incoming, target[place], carries[place])
        if 0 < place < addend_bits:
            program.apply(CX, addend[place], incoming)
        program.apply(CX, incoming, target[place])
    return program


def raise_carries(program: Program, addend: Register, target: Register) -> Register:
    """Compute the carry out of each place of ``addend + target``, and return their qubits.

    In a place that adds three bits, the addend's own qubit takes the carry. The other places borrow
    a qubit for it.
    """
    carries: Register = []
    for place, bit in enumerate(target):
        incoming = carries[-1] if place else addend[0]
        if 0 < place < len(addend):
            carries.append(addend[place])
            program.compute(CX, addend[place], bit)
            program.compute(CX, addend[place], incoming)
        else:
            carries += program.borrow(1)
        program.compute(RCCX, incoming, bit, carries[-1])
    return carries
