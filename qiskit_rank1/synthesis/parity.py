"""Rotations whose angle is a sum of terms, each with the sign of a parity of other qubits.

This is the multiplexed rotation of Möttönen et al. (arXiv:quant-ph/0407010), with only some of its
Walsh terms, as in Welch et al. (arXiv:1306.3991).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit.library import RYGate, RZGate

from qiskit_rank1.circuits.block import LazyBlock
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.resources.t_count import t_count_of_rotations
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core.cost_model import TCount
from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.numerics.gray_code import Masks, gray_code_order, set_bits
from qiskit_rank1.numerics.snapping import (
    ALWAYS_DROPPED,
    ROUTING_EXPOSURE,
    riskiest,
    share_tolerance,
    snapping_distance,
    snapping_loss,
    split_offsets,
)
from qiskit_rank1.numerics.walsh import pack
from qiskit_rank1.stored import Storable

_AXES = {"y": RYGate, "z": RZGate}

_FEWEST_SPLIT_TERMS = 3
"""Any three parities differ in two controls, so no two-qubit block holds both halves of one."""

_ROUND_OFF = 1e-14
"""Scaling an angle of a few radians may move it by this much."""

_CHUNK = 256
"""A long sequence is cut into blocks of this many rotations. Those of equal cost count once."""


class ParitySequence(Storable, kind="parity_sequence"):
    """A short sequence of CX that puts each of some parities of ``width`` controls on a target.

    A second pass goes through the ``split`` terms, whose angles are then each the difference of two
    large ones. That keeps the transpiler from dropping a small rotation.

    Attributes:
        masks: The parities, as bit masks.
        from_zero: Whether the target starts at 0 and is rotated about Y. It is first taken to
            ``|+>``, on which a CX does nothing, so the sequence can start at any parity.
    """

    def __init__(
        self, masks: ArrayLike, width: int, split: ArrayLike = False, from_zero: bool = False
    ) -> None:
        self.masks: Masks = np.asarray(masks, np.uint64 if width <= 64 else object)
        self.width, self.from_zero = width, from_zero
        self.split: NDArray[np.bool_] = np.broadcast_to(np.asarray(split, bool), len(self.masks))

    @cached_property
    def order(self) -> Integers:
        """The positions in :attr:`masks`, in the order of the first pass."""
        return gray_code_order(self.masks, self.from_zero)

    @cached_property
    def changes(self) -> Masks:
        """The controls to toggle before each rotation of both passes, and after the last."""
        none = np.zeros(1, self.masks.dtype)
        visited = self.masks[np.append(self.order, self.order[self.split[self.order]])]
        first = visited[:1] if self.from_zero else none
        changes: Masks = np.append(first, visited) ^ np.append(visited, none)
        return changes

    @cached_property
    def toggles(self) -> list[list[int]]:
        """The same as lists. Where it can, one does not begin with the control that ended the last.

        The two CX would form a block, in which the transpiler is sure to drop a small rotation.
        """
        moves = [set_bits(change) for change in self.changes.tolist()]
        for before, move, after in zip([[], *moves], moves, [*moves[1:], []], strict=False):
            move.sort(key=lambda bit: ([bit] == before[-1:]) * 2 - ([bit] == after))
        return moves

    def rotations(self, angles: ArrayLike) -> Reals:
        """The angle of each rotation, given that of each term. Terms beyond them have none."""
        offsets = self.split * split_offsets(len(self.masks))
        terms = np.pad(np.asarray(angles, float), (0, len(offsets) - np.size(angles)))
        rotations = np.append((terms + offsets)[self.order], -offsets[self.order])
        rotations[0:1] += self.from_zero * math.pi / 2
        return rotations[np.append(np.ones(len(offsets), bool), self.split[self.order])]

    def mean_shifts(self, angles: Reals) -> Reals:
        """How far the transpiler moves each term on average, if the sequence is used many times."""
        is_enclosed = np.zeros(len(self.masks), bool)
        moves = itertools.pairwise(self.toggles)
        is_enclosed[self.order] = [
            bool(to) and to[-1:] == away[:1]
            for _, (to, away) in zip(self.order, moves, strict=False)
        ]
        shifts = snapping_distance(angles)
        return shifts * np.where(is_enclosed | (shifts < ALWAYS_DROPPED), 1, ROUTING_EXPOSURE)

    def splitting(self, is_fragile: NDArray[np.bool_]) -> ParitySequence:
        """The same sequence with these terms split, and as many others as that takes."""
        if not is_fragile.any() or self.width < 2:
            return self
        masks, split = self.masks, is_fragile.copy()
        if split.sum() < _FEWEST_SPLIT_TERMS:
            # The parities of the first two controls are the cheapest to add, with no angle.
            fillers = np.setdiff1d(np.arange(4).astype(masks.dtype), masks[split])
            fillers = fillers[: _FEWEST_SPLIT_TERMS - split.sum()]
            masks = np.append(masks, np.setdiff1d(fillers, masks))
            split = np.pad(split, (0, len(masks) - len(split))) | np.isin(masks, fillers)
        sequence = ParitySequence(masks, self.width, split, self.from_zero)
        if len(masks) == len(self.masks):
            sequence.order = self.order
        return sequence

    def protected(self, angles: ArrayLike, tolerance: float) -> ParitySequence:
        """The same sequence, to whose infidelity the transpiler can add at most ``tolerance``."""
        return self.splitting(riskiest(snapping_loss(angles), tolerance))

    def __getstate__(self) -> dict[str, Any]:
        # A later search for the order may find another one.
        return super().__getstate__() | {"order": self.order}

    def controlled(self) -> ParitySequence:
        """The sequence with each parity twice: without and with a new lowest control."""
        shifted = [mask << 1 for mask in self.masks.tolist()]
        masks = shifted + [mask | 1 for mask in shifted]
        return ParitySequence(masks, self.width + 1, np.tile(self.split, 2))


class ParityRotationGate(LazyBlock, kind="parity_rotation"):
    """Rotate a target about ``axis``, ``"y"`` or ``"z"``, by an angle that depends on the controls.

    Maps ``|x>|t>`` to ``|x> R(sum of angles[k] * (-1)**parity(x & masks[k])) |t>``. For a sequence
    ``from_zero`` the angle is a right angle more.
    """

    def __init__(
        self, sequence: ParitySequence, angles: ArrayLike, label: str | None = None, axis: str = "z"
    ) -> None:
        super().__init__("parity_rotation", sequence.width + 1, label)
        self._sequence, self._angles, self._axis = sequence, np.asarray(angles, float), axis

    @property
    def is_split(self) -> bool:
        return bool(self._sequence.split.any())

    def rotations(self) -> Reals:
        """The angle of each rotation, in order."""
        return self._sequence.rotations(self._angles)

    def unsplit(self) -> ParityRotationGate:
        """The same gate with one rotation for each term, for when no transpiler will round it."""
        if not self.is_split:
            return self
        old = self._sequence
        sequence = ParitySequence(old.masks, old.width, from_zero=old.from_zero)
        sequence.order = old.order
        return type(self)(sequence, self._angles, self.label, self._axis)

    def scaled(self, factor: float) -> ParityRotationGate:
        """The gate for a multiple of each angle. The transpiler's error grows at most as much."""
        old, angles = self._sequence, factor * self._angles
        allowed = max(abs(factor), 1) * (snapping_distance(self._angles) + _ROUND_OFF)
        is_exposed = np.pad(snapping_distance(angles) > allowed, (0, len(old.masks) - len(angles)))
        sequence = old.splitting(old.split | is_exposed) if (is_exposed & ~old.split).any() else old
        return type(self)(sequence, angles, self.label, self._axis)

    def _own_t_count(self) -> TCount:
        # Synthesis joins split angles again. Until then they are free, whatever their sums.
        t, angles = t_count_of_rotations(self.unsplit().rotations().tolist())
        return TCount(t, max(angles, int(self.is_split)))

    def _write(self) -> Program:
        toggles = self._sequence.toggles
        return _toggle_and_rotate(self.num_qubits, toggles, self.rotations(), self._axis)


class _LongRotation(ParityRotationGate, kind="long_parity_rotation"):
    def _write(self) -> Program:
        changes, angles = self._sequence.changes, self._sequence.rotations(self._angles)
        program = Program()
        qubits = program.register(self.num_qubits)
        for at in range(0, len(changes), _CHUNK):
            part = slice(at, at + _CHUNK)
            program.apply(_Chunk(len(qubits), changes[part], angles[part], self._axis), qubits)
        return program


class _Chunk(LazyBlock):
    def __init__(self, num_qubits: int, changes: Masks, angles: Reals, axis: str) -> None:
        super().__init__("parity_chunk", num_qubits)
        self._changes, self._angles, self._axis = changes, angles, axis
        self._shape = self.name, int(np.bitwise_count(changes).sum()), len(angles)

    def _write(self) -> Program:
        toggles = list(map(set_bits, self._changes.tolist()))
        return _toggle_and_rotate(self.num_qubits, toggles, self._angles, self._axis)


def _toggle_and_rotate(
    num_qubits: int, toggles: list[list[int]], angles: Reals, axis: str
) -> Program:
    program, rotation = Program(), _AXES[axis]
    controls, (target,) = program.registers(num_qubits - 1, 1)
    gates = [(CX, (control, target)) for control in controls]
    for move, angle in itertools.zip_longest(toggles, angles.tolist()):
        program.operations += [gates[bit] for bit in move]
        if angle is not None:
            program.operations.append((rotation(angle), (target,)))
    return program


def controlled_angles(angles: ArrayLike) -> Reals:
    """The angles for :meth:`ParitySequence.controlled` that rotate only if the new control is 1."""
    halves: Reals = np.concatenate([angles, np.negative(angles)]) / 2
    return halves


def apply_rotation(
    program: Program,
    masks: ArrayLike,
    angles: ArrayLike,
    controls: Sequence[int],
    target: int,
    tolerance: float,
    label: str,
    from_zero: bool = False,
) -> None:
    """Append a protected :class:`ParityRotationGate` on only the controls that it reads.

    The axis is Y if ``from_zero``, and otherwise Z. With too few controls to protect an angle,
    other qubits of the program serve, in whatever state they are.
    """
    spare = [q for q in range(min(program.num_qubits, 4)) if q != target and q not in controls]
    controls = [*controls, *spare][: max(len(controls), 2)]
    sequence = ParitySequence(masks, len(controls), from_zero=from_zero)
    sequence = sequence.protected(angles, tolerance)
    read = select(range(len(controls)), int(np.bitwise_or.reduce(sequence.masks)))
    narrow = ParitySequence(pack(sequence.masks, read), len(read), sequence.split, from_zero)
    narrow.order = sequence.order
    kind = _LongRotation if len(narrow.masks) > 4 * _CHUNK else ParityRotationGate
    gate = kind(narrow, angles, label, "y" if from_zero else "z")
    if read:
        program.apply(gate, [controls[bit] for bit in read], target)
    elif narrow.rotations(angles).any():
        program.include(gate._program, [target])


def apply_phases(
    program: Program, qubits: Sequence[int], masks: ArrayLike, phases: Reals, tolerance: float
) -> None:
    """Multiply ``|x>`` by ``exp(i * sum of phases[k] * (-1)**parity(x & masks[k]))``.

    Each term rotates the highest qubit of its parity. One with no parity is left to the caller.
    """
    words = np.asarray(masks, np.uint64)
    groups = [words >> np.uint64(top) == 1 for top in range(len(qubits))]
    shares = share_tolerance([2 * phases[is_here] for is_here in groups], tolerance)
    for top, (is_here, share) in enumerate(zip(groups, shares, strict=True)):
        if is_here.any():
            lower, angles = words[is_here] ^ np.uint64(1 << top), -2 * phases[is_here]
            apply_rotation(program, lower, angles, qubits[:top], qubits[top], share, "phase")
