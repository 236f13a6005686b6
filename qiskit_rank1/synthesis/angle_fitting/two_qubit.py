"""Write two-qubit unitaries as a disentangler: a real one takes two CZ, and a complex one three."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit.library import CZGate
from qiskit.synthesis import TwoQubitBasisDecomposer

from qiskit_rank1.core.types import Values
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler, PlacedGate, rotations

_MINUS_IY = np.array([[0.0, -1], [1, 0]])
_Z = np.diag([1.0, -1])

_QUATERNION_UNITS = [
    np.array([np.eye(4), i, j, i @ j])
    for i, j in [
        (np.kron(_MINUS_IY, np.eye(2)), np.kron(_Z, _MINUS_IY)),
        (np.kron(np.eye(2), _MINUS_IY), np.kron(_MINUS_IY, _Z)),
    ]
]
"""Two sets of quaternion units that commute. In each, ``i`` generates the RY of one qubit, and
``j`` that of the other qubit between two CZ."""


def disentangler_of(gates: Values, firsts: Sequence[int], num_qubits: int) -> Disentangler:
    """The circuit of these gates, each on a qubit of ``firsts`` and the next one.

    Real gates must have determinant 1.
    """
    if np.iscomplexobj(gates):
        return Disentangler.of_gates(_complex_gates(gates, firsts), num_qubits, axes=2)
    return Disentangler.of_gates(_real_gates(gates, firsts), num_qubits, axes=1)


def _real_gates(gates: Values, firsts: Sequence[int]) -> Iterator[PlacedGate]:
    """Each gate is the product of one unit quaternion from each set, with three Euler angles."""
    products = np.einsum("aij,bjk,gik->gab", *_QUATERNION_UNITS, gates, optimize=True)
    left, _, right = np.linalg.svd(products)
    quaternions = np.stack([left[:, :, 0], right[:, 0]], axis=1)
    along, across = np.moveaxis(quaternions.view(complex), 2, 0)
    middle = 2 * np.arctan2(np.abs(across), np.abs(along))
    euler = [
        np.angle(along) - np.angle(across),
        middle[:, ::-1],
        np.angle(along) + np.angle(across),
    ]
    for first, stages in zip(firsts, rotations(np.stack(euler, axis=1)[..., None]), strict=True):
        for stage, (upper, lower) in enumerate(stages):
            if stage:
                yield None, [first, first + 1]
            yield upper, [first]
            yield lower, [first + 1]


def _complex_gates(gates: Values, firsts: Sequence[int]) -> Iterator[PlacedGate]:
    decomposer = TwoQubitBasisDecomposer(CZGate(), euler_basis="U")
    for first, gate in zip(firsts, gates, strict=True):
        circuit = decomposer(gate, approximate=False)
        for step in circuit.data:
            # Qiskit lists the least significant qubit first.
            qubits = sorted(first + 1 - circuit.find_bit(qubit).index for qubit in step.qubits)
            yield step.matrix if len(qubits) == 1 else None, qubits
