"""The gates CRx and CRz of Lemma 1 (the paper's Figure 4).

Each rotates a target qubit by an angle proportional to the number in a register. That takes one
rotation for each bit of the register.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H, X
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence, controlled_angles


class RegisterRZGate(Block):
    """The lemma's CRz: maps ``|controls>|a>|t>`` to ``|controls>|a> exp(-i time a Z)|t>``.

    Args:
        weights: ``a`` is the sum of the weights of the register's set bits.
        time: The evolution time.
        control_states: The value that each control qubit must have. There are none by default.
    """

    def __init__(
        self, weights: Sequence[float], time: float, control_states: Sequence[int] = ()
    ) -> None:
        program = _rotation(weights, time, control_states, about_x=False)
        super().__init__("register_rz", program, "CRz")


class RegisterRXGate(Block):
    """The lemma's CRx: maps ``|controls>|a>|t>`` to ``|controls>|a> exp(-i time a X)|t>``.

    The arguments are those of :class:`RegisterRZGate`.
    """

    def __init__(
        self, weights: Sequence[float], time: float, control_states: Sequence[int] = ()
    ) -> None:
        program = _rotation(weights, time, control_states, about_x=True)
        super().__init__("register_rx", program, "CRx")


def _rotation(
    weights: Sequence[float], time: float, control_states: Sequence[int], about_x: bool
) -> Program:
    """Write either gate, as Z rotations on the parity of the target with each bit of ``a``."""
    # A bit is (1 - Z) / 2, and RZ rotates by half its angle.
    angles = check_real("time", time) * np.array([sum(weights), *np.negative(weights)])
    # The low bits of an entry rotate by so little that the transpiler would drop them. So each
    # angle is written as the difference of two larger ones.
    sequence = ParitySequence(
        [0, *(1 << bit for bit in range(len(weights)))], len(weights), split=True
    )
    for _ in control_states:
        sequence = sequence.controlled()
        angles = controlled_angles(angles)
    program = Program()
    controls, register, target = program.registers(len(control_states), len(weights), 1)
    with program.scope():
        program.compute_each(
            X, [q for q, state in zip(controls, control_states, strict=True) if not state]
        )
        program.compute_each(H, target if about_x else [])
        program.apply(ParityRotationGate(sequence, angles), controls, register, target)
    return program
