"""Measure the error of a circuit's words when the circuit is too wide for a state vector.

In go a lowered program and the same program with a word for each rotation. Both are applied to
``|0...0>`` as matrix product states, gate by gate (Vidal, arXiv:quant-ph/0301063). Out comes the
infidelity between the two states. This is quick at any width if the entanglement stays low, as it
does in the circuits of the method "mps".
"""

from __future__ import annotations

from itertools import islice

import numpy as np
from qiskit.circuit import Gate

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.types import Values
from qiskit_rank1.synthesis.clifford_t.dense import fused_gates
from qiskit_rank1.synthesis.clifford_t.lowering import flattened

_MAX_GATES = 1_000_000
"""The most gates to list, those inside the words included. Each takes a few microseconds."""

_MAX_WORK = 2**30
"""The most arithmetic in the matrix decompositions for one state, which comes to some seconds."""

_CALL_WORK = 2**14
"""Python's own time for one decomposition, in the same unit."""

_RESOLUTION = 1e-4
"""The weight that all truncations of bonds may drop, as a fraction of the expected infidelity."""

_SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


class _TooMuchWork(Exception):
    """The state is too entangled, or the circuit too long, to contract within the limits."""


def infidelity_of_words(exact: Program, finished: Program, expected: float) -> float | None:
    """Return the infidelity between the states of two programs that differ in one-qubit gates.

    Args:
        exact: A lowered program.
        finished: The same program with words in place of its rotations.
        expected: The rough size of the answer, which sets how finely the states are kept.

    Returns:
        The infidelity, or None if the programs are not unitary or would take too long.
    """
    try:
        # The words make this state the more entangled one, so it is the first to pass the limit.
        made = _final_state(finished, _RESOLUTION * expected)
        wanted = _final_state(exact, _RESOLUTION * expected)
    except _TooMuchWork:
        return None
    if made is None or wanted is None:
        return None
    norms = abs(made.overlap(made) * wanted.overlap(wanted))
    return max(0.0, 1 - abs(wanted.overlap(made)) ** 2 / norms)


def _final_state(program: Program, max_dropped: float) -> _QubitChain | None:
    """Contract a program, dropping at most about ``max_dropped``. Return None if not unitary."""
    gates = list(islice(flattened(program), _MAX_GATES + 1))
    if len(gates) > _MAX_GATES:
        raise _TooMuchWork
    if not all(isinstance(gate, Gate) for gate, _ in gates):
        return None
    entanglers = sum(len(qubits) > 1 for _, qubits in gates)
    chain = _QubitChain(program.num_qubits, max_dropped / max(entanglers, 1))
    for gate, qubits in fused_gates(gates, program.num_qubits):
        chain.apply(gate.to_matrix() if isinstance(gate, Gate) else gate, qubits)
    return chain


class _QubitChain:
    """A matrix product state that starts as ``|0...0>``, with one tensor for each qubit.

    A tensor's axes are its left bond, its qubit and its right bond. All tensors but the one at the
    *centre* are isometries, so the singular values there are the state's Schmidt coefficients.
    Qubits are swapped along the chain until those of a gate are neighbours, and then stay there.

    Args:
        num_qubits: The length of the chain.
        cutoff: The weight that may be dropped each time that a bond is truncated.
    """

    def __init__(self, num_qubits: int, cutoff: float) -> None:
        self._tensors: list[Values] = [np.array([[[1], [0]]], complex) for _ in range(num_qubits)]
        self._qubits = list(range(num_qubits))
        self._centre = 0
        self._cutoff = cutoff
        self._work = 0

    def apply(self, matrix: Values, qubits: tuple[int, ...]) -> None:
        """Apply a unitary whose least significant qubit is the first, as in Qiskit."""
        first, *others = sorted(map(self._qubits.index, qubits))
        if not others:
            self._tensors[first] = matrix @ self._tensors[first]
            return
        for goal, start in enumerate(others, first + 1):
            for site in reversed(range(goal, start)):
                self._apply_to_neighbours(_SWAP, site)
                self._qubits[site : site + 2] = self._qubits[site + 1], self._qubits[site]
        # Reorder the matrix so that the leftmost site is its most significant qubit.
        count = len(qubits)
        axes = [count - 1 - qubits.index(qubit) for qubit in self._qubits[first : first + count]]
        tensor = matrix.reshape([2] * 2 * count).transpose(axes + [count + axis for axis in axes])
        self._apply_to_neighbours(tensor.reshape(matrix.shape), first)

    def overlap(self, other: _QubitChain) -> complex:
        """Return ``<self|other>``, for a chain whose qubits were swapped in the same way."""
        assert self._qubits == other._qubits
        bonds = np.ones((1, 1), complex)
        for bra, ket in zip(self._tensors, other._tensors, strict=True):
            bonds = np.tensordot(bra.conj(), np.tensordot(bonds, ket, 1), ([0, 1], [0, 1]))
        return complex(bonds[0, 0])

    def _apply_to_neighbours(self, matrix: Values, first: int) -> None:
        """Merge the sites from ``first`` on, apply the matrix, and split them again by SVD."""
        last = first + len(matrix).bit_length() - 2
        self._move_centre(min(max(self._centre, first), last))
        merged = self._tensors[first]
        for tensor in self._tensors[first + 1 : last + 1]:
            merged = np.tensordot(merged, tensor, 1)
        rest = matrix @ merged.reshape(len(merged), len(matrix), -1)
        for site in range(first, last):
            left, rest = self._split(rest.reshape(2 * len(rest), -1))
            self._tensors[site] = left.reshape(-1, 2, len(rest))
        self._tensors[last] = rest.reshape(len(rest), 2, -1)
        self._centre = last

    def _move_centre(self, goal: int) -> None:
        tensors = self._tensors
        for site in range(self._centre, goal):
            left, rest = self._split(tensors[site].reshape(2 * len(tensors[site]), -1))
            tensors[site] = left.reshape(-1, 2, len(rest))
            tensors[site + 1] = np.tensordot(rest, tensors[site + 1], 1)
        for site in range(self._centre, goal, -1):
            right, rest = self._split(tensors[site].reshape(len(tensors[site]), -1).T)
            tensors[site] = right.T.reshape(len(rest), 2, -1)
            tensors[site - 1] = tensors[site - 1] @ rest.T
        self._centre = goal

    def _split(self, matrix: Values) -> tuple[Values, Values]:
        """Factor a matrix into an isometry and the rest, without its negligible singular values."""
        self._work += _CALL_WORK + matrix.size * min(matrix.shape)
        if self._work > _MAX_WORK:
            raise _TooMuchWork
        try:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
        except np.linalg.LinAlgError:  # LAPACK's SVD can fail to converge, and QR cannot.
            return np.linalg.qr(matrix)
        kept = np.count_nonzero(np.cumsum(values[::-1] ** 2) > self._cutoff)
        return left[:, :kept], values[:kept, None] * right[:kept]
