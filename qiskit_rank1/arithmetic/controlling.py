"""Add controls to a Clifford+T program, using only Clifford+T gates and no further qubit.

The difficulty is the controlled T, which needs one clean qubit or three borrowed ones. But a
controlled T on one qubit, together with its inverse on another, needs none.

So each controlled phase gate is postponed, and recorded as a phase that its qubit *owes*. Before
that qubit is flipped, such a pair of gates passes the phase on to another qubit. At the end, the
one phase still owed and the program's global phase are applied. Only those two may have no exact
form, and then they are approximated by Clifford+T words.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit.circuit import Instruction
from qiskit.circuit.library import PhaseGate, RYGate

from qiskit_rank1.arithmetic.multi_controlled import compute_flip, flip, phase_if_all, rotate_if_all
from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.program import Operation, Program, Register
from qiskit_rank1.circuits.resources.hierarchy import body_of
from qiskit_rank1.circuits.resources.t_count import FIXED_T_COUNTS, t_count
from qiskit_rank1.circuits.standard import CX, SDG, H, inverse_of
from qiskit_rank1.synthesis.clifford_t.lowering import about_axes, program_of
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH

_MAX_ERROR = 1e-9
"""The spectral error allowed to those words. Its square is far below the least infidelity."""

_EIGHTHS = {"id": 0, "t": 1, "s": 2, "z": 4, "sdg": 6, "tdg": 7}
"""The phase gates, as powers of T."""

_FLIPS = ("x", "cx", "ccx")


class _HasAngle(Exception):
    """The program has a gate with an angle, so it was not compiled for Clifford+T."""


def controlled_clifford_t(source: Program, count: int) -> Program | None:
    """Return the program with ``count`` controls in front, or None if it is not Clifford+T."""
    if t_count(body_of(source)) is None:
        return None
    writer = _ControlledWriter(count, source.num_qubits)
    try:
        writer.write(source, writer.targets, is_controlled=True)
    except _HasAngle:
        return None
    if source.num_qubits == 1:
        return within_max_error(_controlled_one_qubit(source, count), _MAX_ERROR).program
    return within_max_error(writer.finished(), _MAX_ERROR).program


class _ControlledWriter:
    """Writes the controlled form of a program on ``size`` qubits, and tracks the phases owed.

    Phases are counted in *eighths* of a turn, which are powers of T.
    """

    def __init__(self, count: int, size: int) -> None:
        self._program = Program()
        self._controls, self.targets = self._program.registers(count, size)
        self._owed: dict[int, int] = {}
        self._global_phase = 0.0

    def write(self, source: Program, qubits: Sequence[int], is_controlled: bool) -> None:
        """Append a program on these qubits, with or without the controls.

        Gates at its start that are undone at its end never need the controls, since they cancel
        when the gates between them do not act.
        """
        if is_controlled:
            self._global_phase += source.global_phase
        else:
            self._program.global_phase += source.global_phase
        outer = _undone_at_the_end(source.operations)
        total = len(source.operations)
        for step, (gate, places) in enumerate(source.operations):
            is_inner = outer <= step < total - outer
            self._apply(gate, [qubits[place] for place in places], is_controlled and is_inner)

    def finished(self) -> Program:
        """Apply the remaining phases, which may take free angles, and return the program."""
        for qubit in [each for each in self._owed if each != self.targets[0]]:
            self._pass_on(qubit, self.targets[0])
        for qubit, eighths in self._owed.items():
            phase_if_all(self._program, [*self._controls, qubit], eighths * EIGHTH)
        phase_if_all(self._program, self._controls, self._global_phase)
        return self._program

    def _apply(self, gate: Instruction, qubits: Register, is_controlled: bool) -> None:
        """Append one gate. A controlled phase is postponed, and a composite gate is opened."""
        target = qubits[-1] if qubits else None
        if gate.params:
            raise _HasAngle
        if isinstance(gate, Block) or target is None:
            self.write(program_of(gate), qubits, is_controlled)
        elif gate.name in _EIGHTHS and is_controlled:
            self._owe(target, _EIGHTHS[gate.name])
        elif gate.name in _EIGHTHS:
            self._program.apply(gate, target)
        elif gate.name in (*_FLIPS, "h", "y") or (gate.name == "rccx" and not is_controlled):
            self._reflect(gate, qubits, is_controlled)
        else:
            self.write(program_of(gate), qubits, is_controlled)

    def _reflect(self, gate: Instruction, qubits: Register, is_controlled: bool) -> None:
        """Append a gate that flips its last qubit in some basis: an X, Y, H, CX or Toffoli."""
        program = self._program
        *own_controls, target = qubits
        if target in self._owed and len(self.targets) > 1:
            # A qubit that already owes a phase is preferred, as it is unlikely to be flipped soon.
            self._pass_on(target, next(q for q in (*self._owed, *self.targets) if q != target))
        if not is_controlled:
            program.apply(gate, qubits)
            return
        with program.scope():
            if gate.name == "h":
                program.compute(RYGate(math.pi / 4), target)
            elif gate.name == "y":
                program.compute(SDG, target)
            flip(program, self._controls + own_controls, target)

    def _owe(self, qubit: int, eighths: int) -> None:
        """Add a controlled phase to the one that ``qubit`` owes."""
        if total := (self._owed.pop(qubit, 0) + eighths) % 8:
            self._owed[qubit] = total

    def _pass_on(self, source: int, receiver: int) -> None:
        """Move the phase that ``source`` owes to ``receiver``.

        This applies the controlled phase to ``source`` and its inverse to ``receiver``, which then
        owes the phase to make up for that.
        """
        program = self._program
        eighths = self._owed.pop(source)
        with program.scope():
            program.compute(CX, receiver, source)
            # Where the two qubits differ, flipping the receiver gives it the source's value.
            program.apply(PhaseGate(-eighths * EIGHTH), receiver)
            with program.scope():
                compute_flip(program, [*self._controls, source], receiver)
                program.apply(PhaseGate(eighths * EIGHTH), receiver)
        self._owe(receiver, eighths)


def _controlled_one_qubit(source: Program, count: int) -> Program:
    """Control a one-qubit program by its Euler angles, as no second qubit can take over a phase."""
    program = Program()
    controls, (target,) = program.registers(count, 1)
    rotations, phase = about_axes(Block("one_qubit", source))
    for axis, angle in rotations:
        with program.scope():
            for gate in (SDG, H) if axis == "ry" else ():
                program.compute(gate, target)
            rotate_if_all(program, controls, [0], [angle], [], target)
    phase_if_all(program, controls, phase)
    return program


def _undone_at_the_end(operations: Sequence[Operation]) -> int:
    """Count how many of the first operations have their inverses at the end, in reverse order."""
    for count, (first, last) in enumerate(zip(operations, reversed(operations), strict=True)):
        is_past_middle = 2 * count + 2 > len(operations)
        if is_past_middle or first[1] != last[1] or not _are_inverses(first[0], last[0]):
            return count
    return 0


def _are_inverses(first: Instruction, second: Instruction) -> bool:
    """Say whether two gates are known to undo each other, without comparing their matrices."""
    if isinstance(first, InverseBlock) and first._inverse is second:
        return True
    if isinstance(second, InverseBlock):
        return second._inverse is first
    is_standard = first.name in FIXED_T_COUNTS and not first.params
    return is_standard and inverse_of(first).name == second.name
