"""Multiplexed rotations that keep their accuracy through an optimising transpiler."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate
from qiskit.synthesis import synth_mcx_n_dirty_i15

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.parity import ParityWalk
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X
from qiskit_rank1.functions.grid import Indices, Reals
from qiskit_rank1.functions.piecewise import Integers
from qiskit_rank1.theory.snapping import BLOCK_REACH, ROTATION_REACH, snapping_loss

Axis = Callable[[float], Gate]

_STRETCH = 256
_MAX_SEARCHED_STOPS = 600


class Multiplexor(LazyBlock):
    """Rotate a target by ``sum of angles[k] * (-1)**parity(x & masks[k])``, about Y or Z.

    The controls ``x`` come first. With ``from_zero``, the target must be 0 and the axis Y. The
    target then passes through ``|+>``, on which a CX does nothing, so the tour starts anywhere.
    The transpiler can add at most ``tolerance`` of infidelity for each term, on average.
    """

    def __init__(
        self,
        width: int,
        masks: Indices,
        angles: Reals,
        axis: Axis,
        tolerance: float,
        from_zero: bool = False,
        label: str | None = None,
    ) -> None:
        super().__init__("multiplexed_rotation", width + 1, label)
        self._axis, self._from_zero = axis, from_zero
        if from_zero:
            angles = angles - np.pi / 2 * (masks == 0)
        order = _tour(masks, width, from_zero)
        masks, angles = masks[order], angles[order]
        is_fragile = _fragile(masks, angles, tolerance * len(masks))
        # No one-qubit gate hides a small angle, so it is split between two visits to its parity.
        offsets = np.random.default_rng(0).uniform(0.3, 1.2, len(masks)) * is_fragile
        again = np.flatnonzero(is_fragile)
        again = again[_tour(masks[again], width, from_zero)][::-1]
        self._masks = np.concatenate([masks, masks[again]])
        self._angles = np.concatenate([angles + offsets, -offsets[again]])

    def _write(self) -> Program:
        masks, angles = np.append(self._masks, np.uint64(0)), np.append(self._angles, 0.0)
        changes = masks ^ np.insert(masks[:-1], 0, masks[0] if self._from_zero else 0)
        angles[0] += self._from_zero * math.pi / 2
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
        while change:
            program.operations.append(toggles[(change & -change).bit_length() - 1])
            change &= change - 1
        if angle:
            program.operations.append((axis(angle), (target,)))
    return program


def spike_rotation(width: int, value: int, angle: float) -> Block:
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


def _tour(masks: Indices, width: int, is_open: bool) -> Integers:
    """A short order of visits that ends near no parity, and starts there too unless it is open."""
    if not 2 < len(masks) <= _MAX_SEARCHED_STOPS:
        gray_ranks = masks.copy()
        for shift in 1, 2, 4, 8, 16, 32:
            gray_ranks ^= gray_ranks >> np.uint64(shift)
        return np.argsort(gray_ranks)[::-1]
    order = np.array(ParityWalk(masks.tolist(), width).order)[::-1]
    stops = np.concatenate([np.zeros(1, np.uint64), masks[order], np.zeros(1, np.uint64)])
    distances = np.bitwise_count(stops[:, None] ^ stops).astype(np.int16)
    distances[0] *= not is_open
    # Reverse whichever stretch of the path shortens it most, until none does.
    path = np.arange(len(stops))
    while True:
        between = distances[np.ix_(path, path)]
        steps = between.diagonal(1)
        savings = np.triu(steps[:, None] + steps - between[:-1, :-1] - between[1:, 1:], 2)
        first, last = divmod(int(savings.argmax()), len(steps))
        if savings[first, last] <= 0:
            return order[path[1:-1] - 1]
        path[first + 1 : last + 1] = path[last:first:-1]


def _fragile(masks: Indices, angles: Reals, tolerance: float) -> NDArray[np.bool_]:
    """Which rotations must be protected, so that the others risk no more than ``tolerance``."""
    changes = np.append(masks, np.uint64(0)) ^ np.insert(masks, 0, 0)
    # A change toggles its controls from the lowest up, so the next may begin with its last.
    lowest = changes[1:] & -changes[1:]
    is_enclosed = (changes[:-1] ^ lowest) < lowest
    risks = snapping_loss(angles, np.where(is_enclosed, BLOCK_REACH, ROTATION_REACH))
    order = np.argsort(risks)
    is_fragile = np.empty(len(masks), bool)
    is_fragile[order] = np.cumsum(risks[order]) > tolerance
    return is_fragile
