"""Turn the steps of a :class:`FittedDecomposition` into a program of gates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit.library import CYGate, SXdgGate, SXGate, UGate

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, CZ, SDG, H
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.methods.schmidt.isometries import FittedLeaf
from qiskit_rank1.methods.schmidt.states import InverseMultiplexor, PairwiseCx, RealAndImaginary
from qiskit_rank1.numerics.snapping import share_tolerance
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.synthesis.parity import apply_rotation
from qiskit_rank1.synthesis.shannon import MultiplexedRotation

_CHUNK_CONTROLS = 8
"""A long multiplexor is cut into blocks with this many controls, which are written on demand."""

_ROUND_OFF = 1e-13
"""A Walsh term below this is the round-off of an exact zero, and gets no gate."""


def write_steps(steps: Sequence[object], num_qubits: int, tolerance: float) -> Program:
    """Write steps, which are listed from the last to act to the first, as a program.

    ``tolerance`` is the infidelity that the transpiler may add to all multiplexed rotations
    together, by rounding their nearly special angles.
    """
    program = Program()
    program.register(num_qubits)
    terms = [_walsh_terms(step) for step in steps if isinstance(step, MultiplexedRotation)]
    tolerances = share_tolerance(terms, tolerance)
    for step in reversed(steps):
        match step:
            case FittedLeaf():
                program.apply(_brickwork_block(step), step.qubits)
            case MultiplexedRotation():
                _write_rotation(program, step, terms.pop(), tolerances.pop())
            case InverseMultiplexor():
                _write_multiplexor(program, step)
            case PairwiseCx(controls, targets):
                program.apply_each(CX, controls, targets)
            case RealAndImaginary(flag):
                program.apply(H, flag)
                program.apply(SDG, flag)
    return program


def inverse_angles(gates: Values) -> tuple[Reals, Any]:
    """Return the ``UGate`` angles and the global phase that undo one qubit's SU(2) gates.

    Only CZ lie between the gates, so the first Z rotation of each is merged into the gate before
    it. If the transpiler merged them instead, the sum could by chance be small enough to be
    dropped. ``gates`` holds the first rows, as in ``multiplexors.py``, and may have a batch axis.
    """
    (top, bottom), (top_phase, bottom_phase) = np.abs(gates)[:, ::-1], -np.angle(gates)[:, ::-1]
    theta = 2 * np.arctan2(bottom, top)
    phi = bottom_phase - top_phase
    lam = -bottom_phase - top_phase
    phi[:-1] += lam[1:]
    lam[1:] = 0
    return np.stack([theta, phi, lam], axis=1), top_phase.sum(axis=0) % math.tau


def apply_multiplexor(
    program: Program, angles: Iterable[Sequence[Any]], controls: Sequence[int], target: int
) -> None:
    """Append U gates on a target, with a CZ from a control between each two, in Gray-code order.

    The controls are listed with the least significant first. The angles may be parameters.
    """
    for index, each in enumerate(angles):
        if index:
            program.apply(CZ, controls[_lowest_bit(index)], target)
        program.apply(UGate(*each), target)


def _brickwork_block(step: FittedLeaf) -> Block:
    """Write the inverse of a fitted brickwork, which applies the isometry, as one block."""
    program = Program()
    pairs = step.brickwork.pairs
    qubits = program.register(len(step.qubits))
    places = np.array([*(first + k for first in pairs for k in (0, 1)), *qubits])
    gates = []
    for qubit in qubits:
        angles, phase = inverse_angles(step.brickwork.gates[places == qubit, 0].T)
        gates.append(UGate(*each) for each in angles.tolist())
        program.global_phase += float(phase)
        program.apply(next(gates[qubit]), qubit)
    for first in reversed(pairs):
        program.apply(CZ, first, first + 1)
        program.apply(next(gates[first]), first)
        program.apply(next(gates[first + 1]), first + 1)
    return Block("brickwork", program)


def _walsh_terms(step: MultiplexedRotation) -> Reals:
    """The angle for each parity of the controls. A rotation from 0 is measured from ``|+>``."""
    terms: Reals = walsh_transform(step.angles) / len(step.angles)
    terms[0] -= step.from_zero * math.pi / 2
    return terms


def _write_rotation(
    program: Program, step: MultiplexedRotation, terms: Reals, tolerance: float
) -> None:
    """Append a multiplexed rotation, as one parity rotation for each nonzero Walsh term."""
    target, *controls = step.qubits
    masks = np.union1d([0], np.flatnonzero(np.abs(terms) > _ROUND_OFF))
    # The parity rotation is about Z unless it starts from 0, so SX gates change its axis to Y.
    changes_axis = step.axis == "y" and not step.from_zero
    if changes_axis:
        program.apply(SXGate(), target)
    label = f"R{step.axis.upper()}(x)"
    apply_rotation(
        program, masks, terms[masks], controls[::-1], target, tolerance, label, step.from_zero
    )
    if changes_axis:
        program.apply(SXdgGate(), target)


def _write_multiplexor(program: Program, step: InverseMultiplexor) -> None:
    """Append the inverse of a multiplexor in chunks, between two CY if it has a flag."""
    *controls, target = step.qubits
    angles, phase = inverse_angles(step.gates)
    near = controls[::-1][:_CHUNK_CONTROLS]
    far = controls[::-1][_CHUNK_CONTROLS:]
    if step.flag is not None:
        program.apply(CYGate(), step.flag, target)
    for index, chunk in enumerate(np.split(angles, 2 ** len(far))):
        if index:
            program.apply(CZ, far[_lowest_bit(index)], target)
        program.apply(_MultiplexorChunk(chunk), near, target)
    if step.flag is not None:
        program.apply(CYGate(), step.flag, target)
    program.global_phase += float(phase)


class _MultiplexorChunk(LazyBlock):
    """A stretch of a multiplexor, whose gates are written only when they are needed."""

    def __init__(self, angles: Reals) -> None:
        super().__init__("multiplexor_chunk", len(angles).bit_length())
        self._angles = angles
        self._shape = self.name, len(angles)

    def _write(self) -> Program:
        program = Program()
        *controls, target = program.register(self.num_qubits)
        apply_multiplexor(program, self._angles.tolist(), controls, target)
        return program


def _lowest_bit(number: int) -> int:
    return (number & -number).bit_length() - 1
