"""Flips, rotations and phases under any number of controls, without a clean ancilla.

Other qubits of the program serve as dirty ancillas: they are borrowed in whatever state they are
in, and are returned to that state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

from qiskit.circuit import Gate
from qiskit.circuit.library import PhaseGate, TdgGate, TGate
from qiskit.synthesis import synth_mcx_1_dirty_kg24

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources.t_count import ANGLE_ROUND_OFF
from qiskit_rank1.circuits.standard import CCX, CX, RCCX, H, X
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH
from qiskit_rank1.synthesis.parity import apply_rotation


def flip(program: Program, controls: Register, target: int) -> None:
    """Flip the target if all the controls are 1.

    This is exact in Clifford+T if there is a qubit to borrow. If there is none, three or more
    controls need rotations by free angles.
    """
    if len(controls) <= 2:
        program.apply((X, CX, CCX)[len(controls)], controls, target)
        return
    gate, qubits = _flip_up_to_phase(program, controls, target)
    program.apply(gate, qubits)
    if len(qubits) == len(controls) + 1:
        phase_if_all(program, controls, math.pi / 2)


def compute_flip(program: Program, controls: Register, target: int) -> None:
    """Flip the target if all the controls are 1, and undo that when the scope ends.

    The flip may give basis states a phase. That cancels only if all gates in between are diagonal.
    """
    program.compute(*_flip_up_to_phase(program, controls, target))


def rotate_if_all(
    program: Program,
    controls: Register,
    masks: Sequence[int],
    angles: Sequence[float],
    read: Register,
    target: int,
) -> None:
    """Rotate the target about Z if all the controls are 1.

    The angle is the sum of ``angles[k]``, each with the sign of the parity of the qubits of
    ``read`` in ``masks[k]``. Half of it is applied and then undone. A controlled flip around the
    second half reverses that half, so that the two add up.
    """
    if not controls:
        apply_rotation(program, masks, angles, read, target, 0.0, "angle")
        return
    apply_rotation(program, masks, [angle / 2 for angle in angles], read, target, 0.0, "angle")
    with program.scope():
        compute_flip(program, controls, target)
        apply_rotation(program, masks, [-angle / 2 for angle in angles], read, target, 0.0, "angle")


def phase_if_all(program: Program, qubits: Register, angle: float) -> None:
    """Multiply by ``exp(i angle)`` if all the qubits are 1.

    A multiple of pi/4 takes no free angle, provided that there are three qubits to borrow.
    """
    angle = math.remainder(angle, 2 * math.pi)
    if abs(angle) <= ANGLE_ROUND_OFF:
        return
    spare = _others(program, qubits)
    if len(qubits) > 1 and spare and abs(math.remainder(angle, EIGHTH)) <= ANGLE_ROUND_OFF:
        # This gives the angle if the borrowed qubit is 0, and its negative if that is 1.
        program.apply(PhaseGate(-angle), spare[0])
        with program.scope():
            compute_flip(program, qubits, spare[0])
            program.apply(PhaseGate(angle), spare[0])
        phase_if_all(program, [*qubits, spare[0]], 2 * angle)
        return
    # A phase on one qubit is a rotation of it, and half that phase on the others.
    for last in reversed(range(len(qubits))):
        rotate_if_all(program, qubits[:last], [0], [angle], [], qubits[last])
        angle /= 2
    program.global_phase += angle


def _flip_up_to_phase(program: Program, controls: Register, target: int) -> tuple[Gate, Register]:
    """Return a multi-controlled X, correct up to phases, and the qubits to apply it to.

    With three or more controls it has no such phases, provided that there is a qubit to borrow.
    """
    qubits = [*controls, target]
    if len(controls) <= 2:
        return (X, CX, RCCX)[len(controls)], qubits
    if spare := _others(program, qubits):
        return _borrowing_flip(len(controls)), [*qubits, spare[0]]
    return _half_turn(len(controls)), qubits


@cache
def _borrowing_flip(count: int) -> Block:
    """Return the X with ``count`` controls of Khattar and Gidney (arXiv:2407.17966).

    Its qubits are the controls, the target and one dirty ancilla.
    """
    return Block("flip_if_all", Program.of_circuit(synth_mcx_1_dirty_kg24(count)), "X if")


@cache
def _half_turn(count: int) -> Block:
    """Return ``-i X`` with ``count`` controls and no ancilla.

    It is made of flips by each half of the controls, which borrow a qubit from the other half.
    """
    program = Program()
    first, second, (target,) = program.registers(count // 2, count - count // 2, 1)
    with program.scope():
        program.compute(H, target)
        for gate, half in [(TGate(), first), (TdgGate(), second)] * 2:
            program.apply(gate, target)
            flip(program, half, target)
    return Block("half_turn_if_all", program, "-iX if")


def _others(program: Program, qubits: Register) -> Register:
    """Return some qubits of the program that are not among these, at least one if any exists."""
    return [q for q in range(min(program.num_qubits, len(qubits) + 1)) if q not in qubits]
