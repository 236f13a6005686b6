"""Rotations whose angle is a sum of terms, each with the sign of a parity of other qubits."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit.library import RZGate

from qiskit_rank1.circuits.block import LazyBlock
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.functions.grid import Reals
from qiskit_rank1.numerics.gray_code import gray_code_order, set_bits
from qiskit_rank1.numerics.snapping import BLOCK_REACH

_DROPPED_ANGLE = 4e-6
"""Between CX gates from different qubits, the transpiler drops rotations below about 2.4e-6."""

_GOLDEN = 0.6180339887


class ParityWalk:
    """A short tour through parities of ``width`` qubits, from none and back, at one CX a change.

    The transpiler drops tiny rotations, and no rewriting of one gate hides them. So the tour has a
    second lap through the ``split`` terms, whose angles are each the difference of two large ones.

    Attributes:
        masks: The parities, as bit masks.
    """

    def __init__(self, masks: Sequence[int], width: int, split: ArrayLike = False) -> None:
        self.masks, self.width = list(masks), width
        self.split: NDArray[np.bool_] = np.broadcast_to(np.asarray(split, bool), len(self.masks))

    @cached_property
    def order(self) -> list[int]:
        """The positions in :attr:`masks`, in the order of the first lap."""
        masks = np.array(self.masks, np.uint64 if self.width <= 64 else object)
        return list(map(int, gray_code_order(masks)))

    @cached_property
    def stops(self) -> list[int]:
        """The positions in :attr:`masks` along both laps."""
        return self.order + [term for term in self.order if self.split[term]]

    @cached_property
    def toggles(self) -> list[list[int]]:
        """The qubits to toggle before each stop, and after the last.

        Where it can, a move does not begin with the qubit that the last one ended on. The two CX
        would form a block, in which the transpiler drops much larger rotations.
        """
        moves = [set_bits(change) for change in self._changes()]
        for before, move, after in zip([[], *moves], moves, [*moves[1:], []], strict=False):
            move.sort(key=lambda bit: ([bit] == before[-1:]) * 2 - ([bit] == after))
        return moves

    @property
    def cx(self) -> int:
        """The length of the tour."""
        return sum(map(int.bit_count, self._changes()))

    @property
    def reach(self) -> Reals:
        """For each term, the size of angle that the transpiler may drop."""
        reach = np.full(len(self.masks), _DROPPED_ANGLE)
        pairs = zip(self.order, itertools.pairwise(self.toggles), strict=False)
        reach[[term for term, (to, away) in pairs if to and to[-1:] == away[:1]]] = BLOCK_REACH
        return reach

    def splitting(self, split: ArrayLike) -> ParityWalk:
        """The same tour with these terms split."""
        walk = ParityWalk(self.masks, self.width, split)
        walk.order = self.order
        return walk

    def protecting(self, angles: ArrayLike) -> ParityWalk:
        """The same tour with every term split that the transpiler could drop."""
        return self.splitting(np.abs(angles) < self.reach)

    def controlled(self) -> ParityWalk:
        """The walk with each parity twice: without and with a new lowest qubit."""
        shifted = [mask << 1 for mask in self.masks]
        masks = shifted + [mask | 1 for mask in shifted]
        return ParityWalk(masks, self.width + 1, np.tile(self.split, 2))

    def _changes(self) -> list[int]:
        return [a ^ b for a, b in itertools.pairwise([0, *(self.masks[k] for k in self.stops), 0])]


class ParityRotationGate(LazyBlock):
    """Rotate a target about Z by an angle that depends on the other qubits.

    Maps ``|x>|t>`` to ``|x> RZ(sum of angles[k] * (-1)**parity(x & masks[k])) |t>``.
    """

    def __init__(self, walk: ParityWalk, angles: ArrayLike, label: str | None = None) -> None:
        super().__init__("parity_rotation", walk.width + 1, label)
        self._walk, self._angles = walk, np.asarray(angles, float)
        self._shape = walk

    def _write(self) -> Program:
        walk, program = self._walk, Program()
        sources, (target,) = program.registers(walk.width, 1)
        toggles = [(CX, (source, target)) for source in sources]
        offsets = walk.split * (0.3 + 0.9 * (_GOLDEN * np.arange(len(walk.masks)) % 1))
        angles = [*(self._angles + offsets)[walk.order], *-offsets[walk.stops[len(walk.order) :]]]
        for move, angle in itertools.zip_longest(walk.toggles, angles):
            program.operations += [toggles[bit] for bit in move]
            if angle is not None:
                program.operations.append((RZGate(float(angle)), (target,)))
        return program


def controlled_angles(angles: ArrayLike) -> Reals:
    """The angles for :meth:`ParityWalk.controlled` that rotate only when the new qubit is 1."""
    halves: Reals = np.concatenate([angles, np.negative(angles)]) / 2
    return halves


def apply_phases(
    program: Program, qubits: Sequence[int], masks: Sequence[int], phases: Sequence[float]
) -> None:
    """Multiply ``|x>`` by ``exp(i * sum of phases[k] * (-1)**parity(x & masks[k]))``."""
    by_top_bit: dict[int, list[int]] = {}
    for term, mask in enumerate(masks):
        by_top_bit.setdefault(mask.bit_length() - 1, []).append(term)
    for top, terms in by_top_bit.items():
        angles = [-2 * phases[term] for term in terms]
        walk = ParityWalk([masks[term] ^ 1 << top for term in terms], top).protecting(angles)
        program.apply(ParityRotationGate(walk, angles, "phase"), qubits[: top + 1])
