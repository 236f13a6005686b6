"""A circuit of CZ gates and rotations, written in the direction that takes its state back to 0.

Fitting is simplest in that direction, as the error is whatever does not return to 0. The inverse
prepares the state. Qubit 0 is the most significant bit of a row's index.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.numerics.least_squares import Mask
from qiskit_rank1.numerics.snapping import BLOCK_THRESHOLD, ROTATION_THRESHOLD, snapped

PlacedGate = tuple[Values | None, Sequence[int]]
"""A 2 by 2 matrix with its qubit, or None with the two qubits of a CZ."""

_ROUND_OFF = 1e-12
"""An angle this close to a multiple of a right angle counts as that multiple."""


@dataclass(frozen=True, eq=False)
class Disentangler:
    """CZ gates, each after a rotation of both its qubits, and then a last rotation of every qubit.

    Attributes:
        pairs: The two qubits of each CZ, which need not be neighbours.
        angles: One row for each rotation, in the order above. The columns are the *axes*: a real
            state needs only the angle of an RY, and a complex one has that of an RZ before it.
    """

    pairs: Integers
    angles: Reals

    @classmethod
    def site(cls, num_qubits: int, entanglers: Integers, angles: Reals) -> Disentangler:
        """A *site*: a circuit on a line of qubits that returns only the first of them to 0.

        Args:
            entanglers: The first qubit of each CZ. Its other qubit is the next one.
            angles: Two rows for each CZ, and one for the last rotation of the first qubit.
        """
        unrotated = np.zeros((num_qubits - 1, angles.shape[1]))
        return cls(entanglers[:, None] + np.arange(2), np.concatenate([angles, unrotated]))

    @classmethod
    def of_sites(cls, sites: Sequence[tuple[Disentangler, Sequence[int]]]) -> Disentangler:
        """Join these sites, each on its qubits. Every qubit must be the first of one site."""
        pairs = np.concatenate([np.take(qubits, site.pairs) for site, qubits in sites])
        paired = [site.angles[: 2 * site.cx] for site, _ in sites]
        by_qubit = sorted(sites, key=lambda placed: placed[1][0])
        last = [site.angles[None, 2 * site.cx] for site, _ in by_qubit]
        return cls(pairs, np.concatenate(paired + last))

    @classmethod
    def of_gates(cls, gates: Iterable[PlacedGate], num_qubits: int, axes: int) -> Disentangler:
        """The circuit that takes the same state to 0 as these gates, which one axis needs real."""
        pending: list[Values] = [np.eye(2)] * num_qubits
        pairs, angles = [], []

        def emit_rotation(qubit: int) -> None:
            # What is left is diagonal, so it passes through a CZ, and is only a phase at the end.
            angles.append(angles_to_zero(pending[qubit][0].conj(), axes))
            pending[qubit] = pending[qubit] @ rotations(angles[-1]).conj().T

        for matrix, qubits in gates:
            if matrix is None:
                pairs.append(qubits)
                emit_rotation(qubits[0])
                emit_rotation(qubits[1])
            else:
                pending[qubits[0]] = matrix @ pending[qubits[0]]
        for qubit in range(num_qubits):
            emit_rotation(qubit)
        return cls(np.array(pairs, np.intp).reshape(-1, 2), np.array(angles))

    @property
    def cx(self) -> int:
        return len(self.pairs)

    @property
    def num_qubits(self) -> int:
        return len(self.angles) - 2 * self.cx

    def apply(self, states: Values) -> Values:
        """Apply the circuit to each column of a matrix. This is only for a few qubits."""
        shape = states.shape
        qubits = [*self.pairs.ravel().tolist(), *range(self.num_qubits)]
        for row, (qubit, matrix) in enumerate(zip(qubits, rotations(self.angles), strict=True)):
            states = matrix @ states.reshape(2**qubit, 2, -1)
            if row % 2 and row < 2 * self.cx:
                first, second = sorted(qubits[row - 1 : row + 1])
                states.reshape(2**first, 2, 2 ** (second - first - 1), 2, -1)[:, 1, :, 1] *= -1
        return states.reshape(shape)

    def widened(self, num_qubits: int) -> Disentangler:
        """The circuit with more qubits at the end, each of which starts in the state ``|+>``."""
        uniform = angles_to_zero(np.ones(2), self.angles.shape[1])
        added = np.tile(uniform, (num_qubits - self.num_qubits, 1))
        return replace(self, angles=np.concatenate([self.angles, added]))

    def reordered(self, order: Sequence[int]) -> Disentangler:
        """The same circuit, with its qubit ``order[k]`` renumbered as ``k``."""
        paired, last = np.split(self.angles, [2 * self.cx])
        return Disentangler(np.argsort(order)[self.pairs], np.concatenate([paired, last[order]]))

    def repeats(self) -> Integers:
        """The indices of each two CZ that act on one pair, with no other CZ on it between them."""
        latest = list(range(-self.num_qubits, 0))
        found = []
        for index, (first, second) in enumerate(self.pairs.tolist()):
            if latest[first] == latest[second]:
                found.append((latest[first], index))
            latest[first] = latest[second] = index
        return np.array(found, np.intp).reshape(-1, 2)

    def rounded(self) -> Disentangler:
        """Round every angle that the transpiler might round, so that the error can be measured."""
        angles = snapped(self.angles, BLOCK_THRESHOLD)
        # A qubit without a CZ keeps its one gate, unless that is nearly the identity.
        uses = np.bincount(self.pairs.ravel(), minlength=self.num_qubits)
        if len(alone := 2 * self.cx + np.flatnonzero(uses == 0)):
            angles[alone] = self.angles[alone]
            angles[alone, -1] = snapped(angles[alone, -1], ROTATION_THRESHOLD, np.pi)
        # Between two CZ on one pair, the transpiler also looks for equal and opposite rotations.
        rows = 2 * self.repeats()[:, 1]
        for sign in (1, -1) if len(rows) else ():
            other = sign * angles[rows, -1]
            total = snapped(angles[rows + 1, -1] + other, BLOCK_THRESHOLD, np.pi)
            angles[rows + 1, -1] = total - other
        return replace(self, angles=angles)


def layers(gates: Iterable[Sequence[int]]) -> list[int]:
    """The earliest layer, counted from 1, in which each gate can run. A gate is its qubits."""
    latest: dict[int, int] = {}
    found = []
    for qubits in gates:
        found.append(1 + max(latest.get(qubit, 0) for qubit in qubits))
        latest.update(dict.fromkeys(qubits, found[-1]))
    return found


def is_critical(gates: Sequence[Sequence[int]]) -> list[bool]:
    """Which gates lie on a critical path, so that removing them can lower the depth."""
    lengths = np.add(layers(gates), layers(gates[::-1])[::-1])
    return [bool(length == lengths.max()) for length in lengths]


def is_clifford(angles: Reals) -> Mask:
    """Which of the angles are multiples of a right angle."""
    return np.asarray(np.abs(angles - snapped(angles, np.inf)) < _ROUND_OFF)


def rotations(angles: Reals) -> Values:
    """The 2 by 2 matrix of each row of angles: an RY, after an RZ if there are two axes."""
    halves = angles[..., -1] / 2
    matrices: Values = np.empty((*halves.shape, 2, 2))
    matrices[..., 0, 0] = matrices[..., 1, 1] = np.cos(halves)
    matrices[..., 1, 0] = np.sin(halves)
    matrices[..., 0, 1] = -matrices[..., 1, 0]
    if angles.shape[-1] > 1:
        matrices = matrices * np.exp(angles[..., :1, None] * np.array([-0.5j, 0.5j]))
    return matrices


def angles_to_zero(vector: Values, axes: int) -> Reals:
    """The row of angles whose rotation takes one qubit's state ``vector`` to 0."""
    zero, one = vector
    if axes == 1:
        return np.array([-2 * np.arctan2(one.real, zero.real)])
    return np.array([np.angle(zero * one.conj()), -2 * np.arctan2(abs(one), abs(zero))])
