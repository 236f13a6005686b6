"""Multiplexed rotations that keep their accuracy through an optimising transpiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate
from qiskit.synthesis import synth_mcx_n_dirty_i15

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.parity import ParityWalk
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X
from qiskit_rank1.functions.grid import Indices, Reals
from qiskit_rank1.theory.snapping import BLOCK_REACH, ROTATION_REACH, snapping_loss


class Multiplexor(LazyBlock):
    """Rotate a target by ``sum of angles[k] * (-1)**parity(x & masks[k])``, about Y or Z.

    The controls ``x`` come first. With ``from_zero``, the target must be 0 and the axis Y. The
    target then passes through ``|+>``, on which a CX does nothing, so the tour starts anywhere.
    The transpiler can add at most ``tolerance`` of infidelity.
    """

    def __init__(
        self,
        width: int,
        masks: Indices,
        angles: Reals,
        axis: Callable[[float], Gate],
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
        is_fragile = _fragile(masks, angles, tolerance)
        # No one-qubit gate hides a small angle, so it is split between two visits to its parity.
        offsets = np.random.default_rng(0).uniform(0.3, 1.2, len(masks)) * is_fragile
        again = np.flatnonzero(is_fragile)
        again = again[_tour(masks[again], width, from_zero)][::-1]
        self._masks = np.concatenate([masks, masks[again]])
        self._angles = np.concatenate([angles + offsets, -offsets[again]])

    def _write(self) -> Program:
        program = Program()
        controls, (target,) = program.registers(self.num_qubits - 1, 1)
        toggles = [(CX, (control, target)) for control in controls]
        masks, angles, here = self._masks.tolist(), self._angles.tolist(), 0
        if self._from_zero:
            here = masks[0]
            angles[0] += math.pi / 2
        for mask, angle in zip([*masks, 0], [*angles, 0.0], strict=True):
            change, here = here ^ mask, mask
            while change:
                program.operations.append(toggles[(change & -change).bit_length() - 1])
                change &= change - 1
            if angle:
                program.operations.append((self._axis(angle), (target,)))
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


def _tour(masks: Indices, width: int, is_open: bool) -> Sequence[int]:
    """A short order of visits that ends near no parity, and starts there too unless it is open."""
    order = np.array(ParityWalk(masks.tolist(), width).order, np.intp)[::-1]
    if not 2 < len(order) <= 600:
        return order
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


def _fragile(masks: Indices, angles: Reals, tolerance: float) -> Reals:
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
