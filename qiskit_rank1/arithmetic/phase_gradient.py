"""Rotate by the number in a register with one addition (Gidney, arXiv:1709.06648).

The phase-gradient state, with the amplitudes ``exp(2 pi i k / 2**bits)``, only gains a phase when a
number is added to it. So its few rotations are paid for once, and serve any number of uses.
"""

from __future__ import annotations

import math

from qiskit.circuit.library import PhaseGate

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CX, H


def compute_gradient(program: Program, bits: int) -> Register:
    """A borrowed register that holds the phase-gradient state until the scope ends."""
    own = Program()
    for place, qubit in enumerate(own.register(bits)):
        own.apply(H, qubit)
        own.apply(PhaseGate(math.tau / 2 ** (bits - place)), qubit)
    gradient = program.borrow(bits)
    program.compute(Block("phase_gradient", own, "gradient"), gradient)
    return gradient


def phase_by_word(
    program: Program, word: Register, gradient: Register, sign: int | None = None
) -> None:
    """Multiply by ``exp(-2 pi i word / 2**len(word))``, or by its inverse where ``sign`` is 1.

    With a ``sign`` that is a rotation of that qubit about Z, by twice the phase.
    """
    top = gradient[len(gradient) - len(word) :]
    with program.scope():
        if sign is not None:
            # b - a is ~(~b + a).
            program.compute_each(CX, [sign] * len(top), top)
        program.apply(AdderGate(len(word)), word, top)
