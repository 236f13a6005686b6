"""Control a program of Clifford+T gates in Clifford+T gates, and on no further qubit.

A controlled T alone needs a clean qubit or three borrowed ones, but a controlled T on one qubit
with its inverse on another needs none. So each phase gate is put off, as a phase that its qubit
*owes*, and that pair passes it on to another qubit before the first is flipped. What is owed at the
end is applied once, with the global phase. Only those two may need approximate words.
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

MAX_ERROR = 1e-9
"""The spectral distance left by those words. Its square is far below the least infidelity."""

_EIGHTHS = {"id": 0, "t": 1, "s": 2, "z": 4, "sdg": 6, "tdg": 7}
"""The phase gates, as powers of T."""

_FLIPS = ("x", "cx", "ccx")


class _HasAngle(Exception):
    """The program has a gate with an angle, so it was not compiled for Clifford+T."""


def controlled_clifford_t(source: Program, count: int) -> Program | None:
    """The program with ``count`` controls in front, or None if it is not of Clifford+T gates."""
    if t_count(body_of(source)) is None:
        return None
    writer = _ControlledWriter(count, source.num_qubits)
    try:
        writer.write(source, writer.targets, is_controlled=True)
    except _HasAngle:
        return None
    if source.num_qubits == 1:
        return within_max_error(_controlled_one_qubit(source, count), MAX_ERROR).program
    return within_max_error(writer.finished(), MAX_ERROR).program


class _ControlledWriter:
    def __init__(self, count: int, size: int) -> None:
        self._program = Program()
        self._controls, self.targets = self._program.registers(count, size)
        self._owed: dict[int, int] = {}
        self._global_phase = 0.0

    def write(self, source: Program, qubits: Sequence[int], is_controlled: bool) -> None:
        """Append a program. What it computes first and undoes last needs no control."""
        if is_controlled:
            self._global_phase += source.global_phase
        else:
            self._program.global_phase += source.global_phase
        outer, total = _undone_at_the_end(source.operations), len(source.operations)
        for step, (gate, places) in enumerate(source.operations):
            is_inner = outer <= step < total - outer
            self._apply(gate, [qubits[place] for place in places], is_controlled and is_inner)

    def finished(self) -> Program:
        """The whole program, with free angles for whatever has no exact form."""
        for qubit in [each for each in self._owed if each != self.targets[0]]:
            self._pass_on(qubit, self.targets[0])
        for qubit, eighths in self._owed.items():
            phase_if_all(self._program, [*self._controls, qubit], eighths * EIGHTH)
        phase_if_all(self._program, self._controls, self._global_phase)
        return self._program

    def _apply(self, gate: Instruction, qubits: Register, is_controlled: bool) -> None:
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
        """Apply a gate that is a flip of its last qubit, in some basis."""
        program, (*own_controls, target) = self._program, qubits
        if target in self._owed and len(self.targets) > 1:
            # A qubit that owes a phase already is likely to rest for a while.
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
        if total := (self._owed.pop(qubit, 0) + eighths) % 8:
            self._owed[qubit] = total

    def _pass_on(self, debtor: int, heir: int) -> None:
        """Apply the controlled phase that one qubit owes, and its inverse to another."""
        program, eighths = self._program, self._owed.pop(debtor)
        with program.scope():
            program.compute(CX, heir, debtor)
            # Where the two qubits differ, flipping the heir gives it the debtor's value.
            program.apply(PhaseGate(-eighths * EIGHTH), heir)
            with program.scope():
                compute_flip(program, [*self._controls, debtor], heir)
                program.apply(PhaseGate(eighths * EIGHTH), heir)
        self._owe(heir, eighths)


def _controlled_one_qubit(source: Program, count: int) -> Program:
    """With no second qubit to owe a phase, the gate is controlled by its three Euler angles."""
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
    """How many of the first operations have their inverses at the end, in reverse order."""
    for count, (first, last) in enumerate(zip(operations, reversed(operations), strict=True)):
        is_past_middle = 2 * count + 2 > len(operations)
        if is_past_middle or first[1] != last[1] or not _are_inverses(first[0], last[0]):
            return count
    return 0


def _are_inverses(first: Instruction, second: Instruction) -> bool:
    if isinstance(first, InverseBlock) and first._inverse is second:
        return True
    if isinstance(second, InverseBlock):
        return second._inverse is first
    is_standard = first.name in FIXED_T_COUNTS and not first.params
    return is_standard and inverse_of(first).name == second.name


Block._control_in_clifford_t = controlled_clifford_t
