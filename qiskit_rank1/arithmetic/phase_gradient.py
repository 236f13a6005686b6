"""Rotate by the number in a register, with one addition (Gidney, arXiv:1709.06648).

The phase-gradient state has the amplitudes ``exp(2 pi i k / 2**bits)``. Adding a number to it
leaves it unchanged but for a phase proportional to that number. So the few rotations that prepare
it are paid for once, and then serve any number of uses.
"""

from __future__ import annotations

import math

from qiskit.circuit.library import PhaseGate

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CX, H


def compute_gradient(program: Program, bits: int) -> Register:
    """Borrow a register that holds the phase-gradient state until the scope ends."""
    own = Program()
    for place, qubit in enumerate(own.register(bits)):
        own.apply(H, qubit)
        own.apply(PhaseGate(math.tau / 2 ** (bits - place)), qubit)
    gradient = program.borrow(bits)
    program.compute(Block("phase_gradient", own, "gradient"), gradient)
    return gradient


def phase_by_register(
    program: Program, value: Register, gradient: Register, sign: int | None = None
) -> None:
    """Multiply by ``exp(-2 pi i v / 2**len(value))``, where the register ``value`` holds ``v``.

    If the qubit ``sign`` is given, the phase is reversed where it is 1. That amounts to a rotation
    of this qubit about Z, by twice the phase.
    """
    top = gradient[len(gradient) - len(value) :]
    with program.scope():
        if sign is not None:
            # With its target's bits flipped, the adder subtracts: b - a = ~(~b + a).
            program.compute_each(CX, [sign] * len(top), top)
        program.apply(AdderGate(len(value)), value, top)
