"""Multiplexed rotations that keep their accuracy through an optimising transpiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate
from qiskit.synthesis import synth_mcx_n_dirty_i15

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X
from qiskit_rank1.functions.grid import Indices, Reals
from qiskit_rank1.numerics.gray_code import gray_code_order, set_bits
from qiskit_rank1.numerics.snapping import BLOCK_REACH, ROTATION_REACH, snapping_loss
from qiskit_rank1.numerics.walsh import pack

Axis = Callable[[float], Gate]

_STRETCH = 256


@dataclass(frozen=True, eq=False)
class Tour:
    """Visits to parities of the controls, with a rotation of the target about Y or Z at each.

    In all, the target turns by ``sum of angles[k] * (-1)**parity(x & masks[k])``. An *open* tour
    takes the target as ``|+>``, on which a CX does nothing, so it can start at any parity.
    """

    masks: Indices
    angles: Reals
    is_open: bool

    @classmethod
    def through(cls, masks: Indices, angles: Reals, is_open: bool) -> Tour:
        """A short tour through these terms."""
        order = gray_code_order(masks, is_open)
        return cls(masks[order], angles[order], is_open)

    def protected(self, tolerance: float) -> Tour:
        """A tour of the same effect, to which the transpiler can add at most ``tolerance``.

        No one-qubit gate hides a small angle, so it is split between two laps. Both end by going
        round the first two controls, which keeps the transpiler from joining the halves again.
        """
        changes = np.append(self.masks, np.uint64(0)) ^ np.insert(self.masks, 0, 0)
        # A change toggles its controls from the lowest up, so the next may begin with its last.
        lowest = changes[1:] & -changes[1:]
        is_enclosed = (changes[:-1] ^ lowest) < lowest
        risks = snapping_loss(self.angles, np.where(is_enclosed, BLOCK_REACH, ROTATION_REACH))
        if risks.sum() <= tolerance:
            return self
        is_inner, by_risk = self.masks < 4, np.argsort(risks)
        is_fragile = np.empty(len(risks), bool)
        is_fragile[by_risk] = np.cumsum(risks[by_risk]) > tolerance
        ring = np.array([2, 3, 1, 0], np.uint64)
        masks = np.concatenate([self.masks[~is_inner], ring])
        angles = np.append(self.angles[~is_inner], (ring[:, None] == self.masks) @ self.angles)
        is_fragile = np.append(is_fragile[~is_inner], [True] * 4)
        offsets = np.random.default_rng(0).uniform(0.3, 1.2, len(masks)) * is_fragile
        return Tour(
            np.concatenate([masks, masks[is_fragile]]),
            np.concatenate([angles + offsets, -offsets[is_fragile]]),
            self.is_open,
        )


def apply_tour(
    program: Program, tour: Tour, axis: Axis, controls: Sequence[int], target: int, label: str
) -> None:
    """Rotate ``target``, reading only the controls that the tour uses. An open tour starts at 0."""
    read = select(range(len(controls)), int(np.bitwise_or.reduce(tour.masks)))
    gate = _Multiplexor(len(read), replace(tour, masks=pack(tour.masks, read)), axis, label)
    if read:
        program.apply(gate, [controls[bit] for bit in read], target)
    else:
        program.include(gate._program, [target])


class _Multiplexor(LazyBlock):
    def __init__(self, width: int, tour: Tour, axis: Axis, label: str) -> None:
        super().__init__("multiplexed_rotation", width + 1, label)
        self._tour, self._axis = tour, axis

    def _write(self) -> Program:
        tour = self._tour
        masks, angles = np.append(tour.masks, np.uint64(0)), np.append(tour.angles, 0.0)
        changes = masks ^ np.insert(masks[:-1], 0, masks[0] if tour.is_open else 0)
        angles[0] += tour.is_open * math.pi / 2
        if len(angles) <= 4 * _STRETCH:
            return _walk(self.num_qubits, changes, angles, self._axis)
        program = Program()
        qubits = program.register(self.num_qubits)
        for at in range(0, len(angles), _STRETCH):
            part = slice(at, at + _STRETCH)
            program.apply(_Stretch(len(qubits), changes[part], angles[part], self._axis), qubits)
        return program


class _Stretch(LazyBlock):
    """A part of a long tour. Those of equal cost are counted once, so few need be written."""

    def __init__(self, num_qubits: int, changes: Indices, angles: Reals, axis: Axis) -> None:
        super().__init__("parity_stretch", num_qubits)
        self._changes, self._angles, self._axis = changes, angles, axis
        self._shape = self.name, int(np.bitwise_count(changes).sum()), np.count_nonzero(angles)

    def _write(self) -> Program:
        return _walk(self.num_qubits, self._changes, self._angles, self._axis)


def _walk(num_qubits: int, changes: Indices, angles: Reals, axis: Axis) -> Program:
    """Toggle the last qubit by the controls in each change, and then turn it."""
    program = Program()
    controls, (target,) = program.registers(num_qubits - 1, 1)
    toggles = [(CX, (control, target)) for control in controls]
    for change, angle in zip(changes.tolist(), angles.tolist(), strict=True):
        program.operations += [toggles[bit] for bit in set_bits(change)]
        if angle:
            program.operations.append((axis(angle), (target,)))
    return program


def multi_controlled_ry(width: int, value: int, angle: float) -> Block:
    """RY on a target if ``width`` controls spell ``value``, in about 16 CX a control.

    Each half of the controls flips the target in turn, and borrows the other half as it is.
    """
    program = Program()
    controls, target = program.registers(width, 1)
    first, second = controls[: width // 2], controls[width // 2 :]
    with program.scope():
        program.compute_each(X, select(controls, ~value))
        for own, other, sign in [(first, second, -1), (second, first, 1)] * 2:
            flip = _flip(len(own))
            program.apply(flip, own, target, other[: flip.num_qubits - len(own) - 1])
            program.apply(RYGate(sign * angle / 4), target)
    return Block("spike_rotation", program, "RY if")


@cache
def _flip(width: int) -> Gate:
    """X with ``width`` controls, then the target, then qubits that are borrowed in any state."""
    if width == 0:
        return X
    circuit, program = synth_mcx_n_dirty_i15(width), Program()
    program.register(circuit.num_qubits)
    for step in circuit.data:
        program.apply(step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits])
    program.global_phase = circuit.global_phase
    return Block("borrowing_flip", program)
