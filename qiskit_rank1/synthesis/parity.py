"""Rotate a target qubit by an angle that depends on control qubits: a multiplexed rotation.

The angle is given as a Walsh series. Each *term* has an angle and a bit mask of controls, and is
added or subtracted according to the parity of those controls. The circuit has one rotation for each
term, with CX gates in between that change the parity on the target.

This is the construction of Möttönen et al. (arXiv:quant-ph/0407010), with only some of the terms,
as in Welch et al. (arXiv:1306.3991).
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
"""If any term is split, at least this many are.

Three parities differ in at least two controls. So the two halves of a split term never lie in one
two-qubit block, where the transpiler would merge them again.
"""

_ROUND_OFF = 1e-14
"""Scaling an angle of a few radians may move it by this much."""

_CHUNK_SIZE = 256
"""A long sequence is cut into blocks of this many rotations. Those of equal cost count once."""

_MAX_UNCHUNKED = 4 * _CHUNK_SIZE
"""A sequence of up to this many terms stays one block, since few chunks would share little."""


class ParitySequence(Storable, kind="parity_sequence"):
    """The order of the terms of a multiplexed rotation, and the CX gates between them.

    It holds no angles, so many gates can share it. A first pass visits every parity, in an order
    that takes few CX. A second pass visits the *split* terms again. The angle of such a term is
    applied as the difference of two large ones, so that the transpiler cannot drop it for being
    small.

    Attributes:
        masks: The parities, as bit masks of the controls.
        width: The number of controls.
        split: Whether each term is split.
        from_zero: Whether the target starts at 0 and is rotated about Y. It is then first taken to
            ``|+>``, on which a CX does nothing, so the sequence can start at any parity for free.
    """

    def __init__(
        self, masks: ArrayLike, width: int, split: ArrayLike = False, from_zero: bool = False
    ) -> None:
        self.masks: Masks = np.asarray(masks, np.uint64 if width <= 64 else object)
        self.width = width
        self.from_zero = from_zero
        self.split: NDArray[np.bool_] = np.broadcast_to(np.asarray(split, bool), len(self.masks))

    @cached_property
    def order(self) -> Integers:
        """The positions in :attr:`masks`, in the order of the first pass."""
        return gray_code_order(self.masks, self.from_zero)

    @cached_property
    def changes(self) -> Masks:
        """The mask of the controls that need a CX before each rotation, and after the last one."""
        none = np.zeros(1, self.masks.dtype)
        visited = self.masks[np.append(self.order, self.order[self.split[self.order]])]
        first = visited[:1] if self.from_zero else none
        changes: Masks = np.append(first, visited) ^ np.append(visited, none)
        return changes

    @cached_property
    def toggles(self) -> list[list[int]]:
        """The controls of :attr:`changes` as lists, in the order of their CX gates.

        Where possible, a list does not begin with the control that ended the list before. Those two
        CX would form a two-qubit block, in which the transpiler is sure to drop a small rotation.
        """
        moves = [set_bits(change) for change in self.changes.tolist()]
        for before, move, after in zip([[], *moves], moves, [*moves[1:], []], strict=False):
            # The control that ended the last move goes last, and one that is all of the next
            # move goes first.
            move.sort(key=lambda bit: ([bit] == before[-1:]) * 2 - ([bit] == after))
        return moves

    def rotations(self, angles: ArrayLike) -> Reals:
        """Return the angle of each rotation in both passes, given the angle of each term.

        If there are fewer angles than terms, the last terms have the angle 0.
        """
        offsets = self.split * split_offsets(len(self.masks))
        terms = np.pad(np.asarray(angles, float), (0, len(offsets) - np.size(angles)))
        rotations = np.append((terms + offsets)[self.order], -offsets[self.order])
        rotations[0:1] += self.from_zero * math.pi / 2
        return rotations[np.append(np.ones(len(offsets), bool), self.split[self.order])]

    def mean_shifts(self, angles: Reals) -> Reals:
        """Estimate how far the transpiler moves each term's angle, on average over many uses."""
        # A rotation between two CX from one control is sure to be rounded.
        is_enclosed = np.zeros(len(self.masks), bool)
        moves = itertools.pairwise(self.toggles)
        is_enclosed[self.order] = [
            bool(to) and to[-1:] == away[:1]
            for _, (to, away) in zip(self.order, moves, strict=False)
        ]
        shifts = snapping_distance(angles)
        return shifts * np.where(is_enclosed | (shifts < ALWAYS_DROPPED), 1, ROUTING_EXPOSURE)

    def splitting(self, is_fragile: NDArray[np.bool_]) -> ParitySequence:
        """Return the sequence with the marked terms split.

        If too few are marked, further terms are split or added. With fewer than two controls no
        term can be split, and the sequence is returned as it is.
        """
        if not is_fragile.any() or self.width < 2:
            return self
        masks = self.masks
        split = is_fragile.copy()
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
        """Split enough terms that the transpiler adds at most ``tolerance`` to the infidelity."""
        return self.splitting(riskiest(snapping_loss(angles), tolerance))

    def __getstate__(self) -> dict[str, Any]:
        # The order is stored, since a later release might find another one for the same masks.
        return super().__getstate__() | {"order": self.order}

    def controlled(self) -> ParitySequence:
        """Return the sequence with each parity twice: without and with a new lowest control."""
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
        self._sequence = sequence
        self._angles = np.asarray(angles, float)
        self._axis = axis

    @property
    def is_split(self) -> bool:
        """Whether any term is applied as two rotations."""
        return bool(self._sequence.split.any())

    def rotations(self) -> Reals:
        """Return the angle of each rotation, in the order of the circuit."""
        return self._sequence.rotations(self._angles)

    def unsplit(self) -> ParityRotationGate:
        """Return the gate with one rotation for each term, for when no transpiler will round it."""
        if not self.is_split:
            return self
        old = self._sequence
        sequence = ParitySequence(old.masks, old.width, from_zero=old.from_zero)
        sequence.order = old.order
        return type(self)(sequence, self._angles, self.label, self._axis)

    def scaled(self, factor: float) -> ParityRotationGate:
        """Return the gate with each angle multiplied by ``factor``.

        Terms that become nearly special are split, so that the transpiler's error in an angle grows
        by at most that factor.
        """
        old = self._sequence
        angles = factor * self._angles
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
    """A parity rotation that is written in chunks, so that counting it opens only a few of them."""

    def _write(self) -> Program:
        changes = self._sequence.changes
        angles = self.rotations()
        program = Program()
        qubits = program.register(self.num_qubits)
        for at in range(0, len(changes), _CHUNK_SIZE):
            part = slice(at, at + _CHUNK_SIZE)
            program.apply(
                _ParityChunk(len(qubits), changes[part], angles[part], self._axis), qubits
            )
        return program


class _ParityChunk(LazyBlock):
    """Consecutive rotations of a long sequence, with the CX gates before each."""

    _shape_fixes_wiring = False
    """The shape says how many CX and rotations there are, but not which controls the CX have."""

    def __init__(self, num_qubits: int, changes: Masks, angles: Reals, axis: str) -> None:
        super().__init__("parity_chunk", num_qubits)
        self._changes = changes
        self._angles = angles
        self._axis = axis
        self._shape = self.name, int(np.bitwise_count(changes).sum()), len(angles)

    def _write(self) -> Program:
        toggles = list(map(set_bits, self._changes.tolist()))
        return _toggle_and_rotate(self.num_qubits, toggles, self._angles, self._axis)


def _toggle_and_rotate(
    num_qubits: int, toggles: list[list[int]], angles: Reals, axis: str
) -> Program:
    """For each k, write a CX from each control in ``toggles[k]``, then rotate by ``angles[k]``."""
    program = Program()
    rotation = _AXES[axis]
    controls, (target,) = program.registers(num_qubits - 1, 1)
    gates = [(CX, (control, target)) for control in controls]
    for move, angle in itertools.zip_longest(toggles, angles.tolist()):
        program.operations += [gates[bit] for bit in move]
        if angle is not None:
            program.operations.append((rotation(angle), (target,)))
    return program


def controlled_angles(angles: ArrayLike) -> Reals:
    """Return the angles for :meth:`ParitySequence.controlled`.

    The two copies of each term cancel where the new control is 0, and add up where it is 1.
    """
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
    """Append a :class:`ParityRotationGate`, on only those controls that its terms read.

    Args:
        program: The program to extend. If there are too few controls to split a term, other qubits
            of it are borrowed, in whatever state they are.
        masks: The parity of each term, as a bit mask of ``controls``.
        angles: The angle of each term.
        controls: The qubits that the angle depends on.
        target: The qubit to rotate.
        tolerance: The infidelity that the transpiler may add by rounding small angles.
        label: The name under which the gate is drawn.
        from_zero: Whether the target starts at 0 and is rotated about Y. If not, the axis is Z.
    """
    # Splitting needs two controls. With the target, the first four qubits are enough to find them.
    spare = [q for q in range(min(program.num_qubits, 4)) if q != target and q not in controls]
    controls = [*controls, *spare][: max(len(controls), 2)]
    sequence = ParitySequence(masks, len(controls), from_zero=from_zero)
    sequence = sequence.protected(angles, tolerance)
    read = select(range(len(controls)), int(np.bitwise_or.reduce(sequence.masks)))
    narrow = ParitySequence(pack(sequence.masks, read), len(read), sequence.split, from_zero)
    narrow.order = sequence.order
    kind = _LongRotation if len(narrow.masks) > _MAX_UNCHUNKED else ParityRotationGate
    gate = kind(narrow, angles, label, "y" if from_zero else "z")
    if read:
        program.apply(gate, [controls[bit] for bit in read], target)
    elif narrow.rotations(angles).any():
        program.include(gate._program, [target])


def apply_phases(
    program: Program, qubits: Sequence[int], masks: ArrayLike, phases: Reals, tolerance: float
) -> None:
    """Multiply ``|x>`` by ``exp(i * sum of phases[k] * (-1)**parity(x & masks[k]))``.

    Each term is a rotation of the highest qubit in its mask. A term with an empty mask is a global
    phase, and is left to the caller. The transpiler may add ``tolerance`` to the infidelity.
    """
    parities = np.asarray(masks, np.uint64)
    groups = [parities >> np.uint64(top) == 1 for top in range(len(qubits))]
    shares = share_tolerance([2 * phases[is_here] for is_here in groups], tolerance)
    for top, (is_here, share) in enumerate(zip(groups, shares, strict=True)):
        if is_here.any():
            lower = parities[is_here] ^ np.uint64(1 << top)
            angles = -2 * phases[is_here]
            apply_rotation(program, lower, angles, qubits[:top], qubits[top], share, "phase")
