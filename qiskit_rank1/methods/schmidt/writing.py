"""Write the steps of a decomposition as gates."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit.library import CYGate, SXdgGate, SXGate, UGate

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, CZ, SDG, H
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.methods.schmidt.isometries import Fitted, Rotation
from qiskit_rank1.methods.schmidt.states import Copy, Multiplexor, RealAndImaginary
from qiskit_rank1.numerics.snapping import share_tolerance
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.synthesis.parity import apply_rotation

_CHUNK_CONTROLS = 8
"""A long multiplexor is cut into blocks with this many controls, which are written on demand."""

_ROUND_OFF = 1e-13
"""A smaller term of a rotation is what is left of an exact zero."""


def write_steps(steps: Sequence[object], num_qubits: int, tolerance: float) -> Program:
    """The gates of steps that are listed last first. The transpiler may add ``tolerance``."""
    program = Program()
    program.register(num_qubits)
    terms = [_terms(step) for step in steps if isinstance(step, Rotation)]
    tolerances = share_tolerance(terms, tolerance)
    for step in reversed(steps):
        match step:
            case Fitted():
                program.apply(_brickwork_block(step), step.qubits)
            case Rotation():
                _rotate(program, step, terms.pop(), tolerances.pop())
            case Multiplexor():
                _multiplex(program, step)
            case Copy(controls, targets):
                program.apply_each(CX, controls, targets)
            case RealAndImaginary(flag):
                program.apply(H, flag)
                program.apply(SDG, flag)
    return program


def _inverse_angles(gates: Values) -> tuple[Reals, float]:
    """The U angles and the phase of the inverses of one qubit's gates, in reverse order.

    Only CZ lie between them, so each hands its first Z rotation to the gate before. Two that the
    transpiler added up instead could by chance be small enough for it to drop.
    """
    top, bottom = gates[::-1, 0].conj().T
    theta = 2 * np.arctan2(np.abs(bottom), np.abs(top))
    phi, lam = np.angle(bottom) - np.angle(top), -np.angle(bottom) - np.angle(top)
    phi[:-1] += lam[1:]
    lam[1:] = 0
    return np.column_stack([theta, phi, lam]), math.fsum(np.angle(top)) % math.tau


def _brickwork_block(step: Fitted) -> Block:
    program, pairs = Program(), step.brickwork.pairs
    qubits = program.register(len(step.qubits))
    places = np.array([*(first + k for first in pairs for k in (0, 1)), *qubits])
    gates = []
    for qubit in qubits:
        angles, phase = _inverse_angles(step.brickwork.gates[places == qubit])
        gates.append(UGate(*each) for each in angles.tolist())
        program.global_phase += phase
        program.apply(next(gates[qubit]), qubit)
    for first in reversed(pairs):
        program.apply(CZ, first, first + 1)
        program.apply(next(gates[first]), first)
        program.apply(next(gates[first + 1]), first + 1)
    return Block("brickwork", program)


def _terms(step: Rotation) -> Reals:
    terms: Reals = walsh_transform(step.angles) / len(step.angles)
    terms[0] -= step.from_zero * math.pi / 2
    return terms


def _rotate(program: Program, step: Rotation, terms: Reals, tolerance: float) -> None:
    target, *controls = step.qubits
    masks = np.union1d([0], np.flatnonzero(np.abs(terms) > _ROUND_OFF))
    is_turned = step.axis == "y" and not step.from_zero
    if is_turned:
        program.apply(SXGate(), target)
    label = f"R{step.axis.upper()}(x)"
    apply_rotation(
        program, masks, terms[masks], controls[::-1], target, tolerance, label, step.from_zero
    )
    if is_turned:
        program.apply(SXdgGate(), target)


def _multiplex(program: Program, step: Multiplexor) -> None:
    *controls, target = step.qubits
    angles, phase = _inverse_angles(step.gates)
    near, far = controls[::-1][:_CHUNK_CONTROLS], controls[::-1][_CHUNK_CONTROLS:]
    if step.flag is not None:
        program.apply(CYGate(), step.flag, target)
    for index, chunk in enumerate(np.split(angles, 2 ** len(far))):
        if index:
            program.apply(CZ, far[_lowest_bit(index)], target)
        program.apply(_MultiplexorChunk(chunk), near, target)
    if step.flag is not None:
        program.apply(CYGate(), step.flag, target)
    program.global_phase += phase


class _MultiplexorChunk(LazyBlock):
    def __init__(self, angles: Reals) -> None:
        super().__init__("multiplexor_chunk", len(angles).bit_length())
        self._angles, self._shape = angles, (self.name, len(angles))

    def _write(self) -> Program:
        program = Program()
        controls, target = program.registers(self.num_qubits - 1, 1)
        for index, angles in enumerate(self._angles.tolist()):
            if index:
                program.apply(CZ, controls[_lowest_bit(index)], target)
            program.apply(UGate(*angles), target)
        return program


def _lowest_bit(number: int) -> int:
    return (number & -number).bit_length() - 1
