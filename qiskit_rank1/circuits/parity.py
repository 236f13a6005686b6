"""Rotations whose angle is a sum of terms, each with the sign of a parity of other qubits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit.library import RZGate

from qiskit_rank1.circuits.block import LazyBlock
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, Z

SMALL_ANGLE = 1e-3
"""The transpiler drops rotations below about 1e-6, and thousands of those add up."""

_MAX_GREEDY_TERMS = 3000


class ParityWalk:
    """A short tour through parities of ``width`` qubits, from none and back, at one CX a change.

    Attributes:
        masks: The parities, as bit masks.
    """

    def __init__(self, masks: Sequence[int], width: int) -> None:
        self.masks, self.width = list(masks), width

    @cached_property
    def order(self) -> list[int]:
        """The positions in :attr:`masks`, in the order of the tour."""
        by_gray_code = sorted(range(len(self.masks)), key=lambda k: _gray_rank(self.masks[k]))
        if not 2 < len(self.masks) <= _MAX_GREEDY_TERMS:
            return by_gray_code
        return min(by_gray_code, self._nearest_first(by_gray_code), key=self._length)

    @property
    def cx(self) -> int:
        """The length of the tour."""
        return self._length(self.order)

    def controlled(self) -> ParityWalk:
        """The walk with each parity twice: without and with a new lowest qubit."""
        shifted = [mask << 1 for mask in self.masks]
        return ParityWalk(shifted + [mask | 1 for mask in shifted], self.width + 1)

    def _length(self, order: list[int]) -> int:
        stops = [0, *(self.masks[k] for k in order)]
        return sum((a ^ b).bit_count() for a, b in zip(stops, [*stops[1:], 0], strict=True))

    def _nearest_first(self, candidates: list[int]) -> list[int]:
        words = range(0, self.width, 64)
        masks = np.array(
            [[self.masks[k] >> at & (2**64 - 1) for k in candidates] for at in words], np.uint64
        )
        visited = np.zeros(len(candidates), np.int32)
        here, order = np.zeros((len(words), 1), np.uint64), []
        for _ in candidates:
            nearest = int(
                np.argmin(np.bitwise_count(masks ^ here).sum(axis=0, dtype=np.int32) + visited)
            )
            visited[nearest] = self.width + 1
            here = masks[:, nearest, None]
            order.append(candidates[nearest])
        return order


class ParityRotationGate(LazyBlock):
    """Rotate a target about Z by an angle that depends on the other qubits.

    Maps ``|x>|t>`` to ``|x> RZ(sum of angles[k] * (-1)**parity(x & masks[k])) |t>``.
    """

    def __init__(self, walk: ParityWalk, angles: ArrayLike, label: str | None = None) -> None:
        super().__init__("parity_rotation", walk.width + 1, label)
        self._walk, self._angles = walk, np.asarray(angles, float)
        self._shape = walk

    def _write(self) -> Program:
        program = Program()
        sources, (target,) = program.registers(self._walk.width, 1)
        toggles = [(CX, (source, target)) for source in sources]
        angles, here, owed = self._angles.tolist(), 0, 0

        def move_to(mask: int) -> None:
            change = here ^ mask
            while change:
                program.operations.append(toggles[(change & -change).bit_length() - 1])
                change &= change - 1

        for term in self._walk.order:
            move_to(self._walk.masks[term])
            here, angle = self._walk.masks[term], angles[term]
            if abs(angle) < SMALL_ANGLE:
                # A further half turn hides the small angle, and Z gates take it back for free.
                angle += math.pi
                owed ^= here | 1 << target
                program.global_phase += math.pi / 2
            program.operations.append((RZGate(angle), (target,)))
        move_to(0)
        program.apply_each(Z, select([*sources, target], owed))
        program.global_phase %= 2 * math.pi
        return program


def controlled_angles(angles: ArrayLike) -> ArrayLike:
    """The angles for :meth:`ParityWalk.controlled` that rotate only when the new qubit is 1."""
    return np.concatenate([angles, np.negative(angles)]) / 2


def apply_phases(
    program: Program, qubits: Sequence[int], masks: Sequence[int], phases: Sequence[float]
) -> None:
    """Multiply ``|x>`` by ``exp(i * sum of phases[k] * (-1)**parity(x & masks[k]))``."""
    by_top_bit: dict[int, list[int]] = {}
    for term, mask in enumerate(masks):
        by_top_bit.setdefault(mask.bit_length() - 1, []).append(term)
    for top, terms in by_top_bit.items():
        walk = ParityWalk([masks[term] ^ 1 << top for term in terms], top)
        gate = ParityRotationGate(walk, [-2 * phases[term] for term in terms], "phase")
        program.apply(gate, qubits[: top + 1])


def _gray_rank(mask: int) -> int:
    shift = 1
    while mask >> shift:
        mask ^= mask >> shift
        shift *= 2
    return mask
