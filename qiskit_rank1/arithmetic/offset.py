"""Add a constant to a small number in a wide register, with no work qubits.

This moves a state that was prepared on a window of few qubits to its place on the grid.
"""

from __future__ import annotations

import math

from qiskit.circuit.library import CPhaseGate, PhaseGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register, select
from qiskit_rank1.circuits.standard import CX, H, X


class OffsetGate(Block):
    """Maps ``|j>`` to ``|j + offset mod 2**bits>``, for ``j`` below ``2**size``.

    Only the lowest ``size`` bits of the offset need an adder. The higher qubits start at 0, so they
    end as one of two constants, and the adder's carry selects which.
    """

    def __init__(self, offset: int, size: int, bits: int) -> None:
        program = Program()
        register = program.register(bits)
        high, low = divmod(offset, 2**size)
        if low:
            # The offset's trailing zeros leave the lowest qubits alone.
            zeros = (low & -low).bit_length() - 1
            _add_constant(program, register[zeros : size + 1], low >> zeros)
            # Qubit `size` now holds the carry, which turns the constant `high` into `high + 1`.
            carried = select(register[size + 1 :], (high ^ (high + 1)) >> 1)
            program.apply_each(CX, register[size : size + 1] * len(carried), carried)
        program.apply_each(X, select(register[size:], high))
        super().__init__("add_offset", program, f"+{offset}")


def _add_constant(program: Program, register: Register, constant: int) -> None:
    """Add an odd constant by Draper's adder: in the Fourier basis, it is a phase on each qubit."""
    if len(register) <= 2:
        # The constant is odd, so its low bit increments.
        program.apply_each(CX, register[:-1], register[1:])
        program.apply(X, register[0])
        if constant > 1:
            program.apply(X, register[1])
        return
    with program.scope():
        for place in reversed(range(len(register))):
            program.compute(H, register[place])
            for lower in range(place):
                program.compute(
                    CPhaseGate(math.pi / 2 ** (place - lower)), register[lower], register[place]
                )
        for place, qubit in enumerate(register):
            program.apply(PhaseGate(math.pi * constant / 2**place), qubit)
