"""A whole circuit of CZ gates and rotations, in the direction that takes its state back to 0."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.methods.mps.ansatz import Ansatz, angles_to_zero
from qiskit_rank1.numerics.snapping import BLOCK_THRESHOLD, ROTATION_THRESHOLD, snapped

Gate = tuple[Values | None, Sequence[int]]
"""A 2 by 2 matrix with its qubit, or None with the two qubits of a CZ."""

_ROUND_OFF = 1e-12
"""An angle this close to a multiple of a right angle is that multiple."""


@dataclass(frozen=True, eq=False)
class Disentangler:
    """CZ gates, each after a rotation of both its qubits, and a last rotation of every qubit.

    Attributes:
        pairs: The two qubits of each CZ, which need not be neighbours.
        angles: One row a rotation, in the order above: that of an RY, after that of an RZ if the
            state is complex.
    """

    pairs: Integers
    angles: Reals

    @classmethod
    def of_sites(cls, sites: Sequence[tuple[Ansatz, Sequence[int]]]) -> Disentangler:
        """These sites in turn, each on its qubits. Every qubit must be the first of one site."""
        pairs = np.concatenate([np.take(qubits, site.pairs) for site, qubits in sites])
        last = [site.angles[-1:] for site, _ in sorted(sites, key=lambda placed: placed[1][0])]
        return cls(pairs, np.concatenate([site.angles[:-1] for site, _ in sites] + last))

    @classmethod
    def of_gates(cls, gates: Iterable[Gate], num_qubits: int, axes: int) -> Disentangler:
        """The circuit that takes the same state to 0. With one axis the gates must be real."""
        owed: list[Values] = [np.eye(2)] * num_qubits
        pairs, angles = [], []

        def settle(qubit: int) -> None:
            # What is left is diagonal, so it passes through a CZ, and is only a phase at the end.
            angles.append(angles_to_zero(owed[qubit][0].conj(), axes))
            owed[qubit] = owed[qubit] @ rotations(angles[-1]).conj().T

        for matrix, qubits in gates:
            if matrix is None:
                pairs.append(qubits)
                settle(qubits[0])
                settle(qubits[1])
            else:
                owed[qubits[0]] = matrix @ owed[qubits[0]]
        for qubit in range(num_qubits):
            settle(qubit)
        return cls(np.array(pairs, np.intp).reshape(-1, 2), np.array(angles))

    @property
    def cx(self) -> int:
        return len(self.pairs)

    @property
    def num_qubits(self) -> int:
        return len(self.angles) - 2 * self.cx

    def widened(self, num_qubits: int) -> Disentangler:
        """With more qubits at the end, which are uniform."""
        uniform = angles_to_zero(np.ones(2), self.angles.shape[1])
        added = np.tile(uniform, (num_qubits - self.num_qubits, 1))
        return replace(self, angles=np.concatenate([self.angles, added]))

    def reordered(self, order: Sequence[int]) -> Disentangler:
        """The same circuit, with the number ``k`` for its qubit ``order[k]``."""
        paired, last = np.split(self.angles, [2 * self.cx])
        return Disentangler(np.argsort(order)[self.pairs], np.concatenate([paired, last[order]]))

    def repeats(self) -> Integers:
        """Each two CZ that act on one pair with no other between them."""
        latest, found = list(range(-self.num_qubits, 0)), []
        for step, (first, second) in enumerate(self.pairs.tolist()):
            if latest[first] == latest[second]:
                found.append((latest[first], step))
            latest[first] = latest[second] = step
        return np.array(found, np.intp).reshape(-1, 2)

    def rounded(self) -> Disentangler:
        """With the angles made exactly special wherever the transpiler might otherwise do so."""
        angles = snapped(self.angles, BLOCK_THRESHOLD)
        # A qubit without a CZ keeps its one gate, unless that is nearly no gate.
        alone = 2 * self.cx + np.setdiff1d(np.arange(self.num_qubits), self.pairs)
        angles[alone] = self.angles[alone]
        angles[alone, -1] = snapped(angles[alone, -1], ROTATION_THRESHOLD, np.pi)
        # Between two CZ on one pair, equal and opposite rotations are special too.
        rows = 2 * self.repeats()[:, 1]
        for sign in (1, -1):
            other = sign * angles[rows, -1]
            angles[rows + 1, -1] = (
                snapped(angles[rows + 1, -1] + other, BLOCK_THRESHOLD, np.pi) - other
            )
        return replace(self, angles=angles)


def layers(gates: Iterable[Sequence[int]]) -> list[int]:
    """The earliest layer, from 1, in which each gate on these qubits can run."""
    latest: dict[int, int] = {}
    found = []
    for qubits in gates:
        found.append(1 + max(latest.get(qubit, 0) for qubit in qubits))
        latest.update(dict.fromkeys(qubits, found[-1]))
    return found


def is_critical(gates: Sequence[Sequence[int]]) -> list[bool]:
    """Which of the gates on these qubits lie on a longest chain."""
    lengths = np.add(layers(gates), layers(gates[::-1])[::-1])
    return [bool(length == lengths.max()) for length in lengths]


def is_clifford(angles: Reals) -> np.typing.NDArray[np.bool_]:
    """Which of the angles are multiples of a right angle."""
    return np.asarray(np.abs(angles - snapped(angles, np.inf)) < _ROUND_OFF)


def rotations(angles: Reals) -> Values:
    """The matrix for each row of angles."""
    cos, sin = np.cos(angles[..., -1] / 2), np.sin(angles[..., -1] / 2)
    matrices: Values = np.stack([cos, -sin, sin, cos], axis=-1).reshape(*cos.shape, 2, 2)
    if angles.shape[-1] > 1:
        matrices = matrices * np.exp(angles[..., :1, None] * np.array([-0.5j, 0.5j]))
    return matrices
