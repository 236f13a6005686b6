"""The quantum Shannon decomposition, which breaks a unitary or an isometry into smaller pieces.

A matrix goes in, and a list of steps comes out: multiplexed rotations, and *leaves*, the pieces
that are small enough to be synthesised directly. The method is that of Shende, Bullock and Markov
(arXiv:quant-ph/0406176). A cosine-sine decomposition writes the matrix as a multiplexed RY between
two block-diagonal unitaries. Each of those is a multiplexed RZ between two unitaries on one qubit
fewer, which are decomposed in turn.

A subclass chooses the leaves, and whoever reads the steps chooses the gates of the rotations.
Qubits are listed with the most significant first. An isometry's input is on the last of them, and
the others start at 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from qiskit_rank1.core.types import Reals, Values

_Leaf = TypeVar("_Leaf")


class MultiplexedRotation(NamedTuple):
    """Rotate the first of ``qubits`` by ``angles[j]``, where ``j`` is the value of the others.

    Attributes:
        axis: ``"y"`` or ``"z"``.
        from_zero: Whether the rotated qubit is known to start at 0, which can save a CX.
    """

    axis: str
    angles: Reals
    qubits: Sequence[int]
    from_zero: bool = False


class ShannonDecomposition(ABC, Generic[_Leaf]):
    """Collects the steps of a circuit, from the last that acts to the first.

    A leaf is often cheaper if it may be wrong by a diagonal unitary on its input. That *remainder*
    commutes with the controls of a multiplexed rotation, so the leaf before it can absorb it. This
    is why the circuit is built backwards. If all leaves are exact, each remainder is the identity.

    Attributes:
        steps: The leaves and the multiplexed rotations so far, the last to act first.
    """

    def __init__(self) -> None:
        self.steps: list[_Leaf | MultiplexedRotation] = []

    @abstractmethod
    def try_leaf(self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool) -> Values | None:
        """Add ``matrix`` as one step and return its remainder, or return None to have it split.

        The arguments are those of :meth:`add_isometry`. A matrix on one qubit must be accepted.
        """

    def eigenvectors_and_phases(self, unitary: Values) -> tuple[Values, Reals]:
        """Diagonalise a unitary. A subclass may choose other phases for the eigenvectors."""
        # Unlike those of eig, Schur vectors stay orthogonal when eigenvalues coincide.
        triangle, eigenvectors = scipy.linalg.schur(unitary, output="complex")
        return eigenvectors, np.angle(triangle.diagonal())

    def add_isometry(
        self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool = False
    ) -> Values:
        """Add steps for an isometry or a unitary, and return the remainder that they leave out.

        ``matrix`` equals the new steps times the remainder, which acts first. The remainder is
        diagonal, unless ``up_to_unitary`` allows any unitary on the input.
        """
        if (remainder := self.try_leaf(matrix, qubits, up_to_unitary)) is not None:
            return remainder
        width, inputs = (size.bit_length() - 1 for size in matrix.shape)
        half = len(matrix) // 2
        columns = min(half, matrix.shape[1])
        unitary = complete_to_unitary(matrix).astype(complex)
        after, angles, before = scipy.linalg.cossin(unitary, p=half, q=columns, separate=True)
        # SciPy puts the sines in the last rows of their block, and the rotation needs them first.
        if_one = np.roll(after[1], columns, axis=1)
        diagonal = self.add_block_diagonal(after[0], if_one, qubits, columns)
        controls = qubits[width - min(inputs, width - 1) :]
        from_zero = inputs < width
        self.steps.append(MultiplexedRotation("y", 2 * angles, [qubits[0], *controls], from_zero))
        if from_zero:
            # The first qubit starts at 0, so only the upper block of ``before`` ever acts.
            on_input = diagonal @ before[0]
            return on_input if up_to_unitary else self.add_isometry(on_input, controls)
        remainder = self.add_block_diagonal(diagonal @ before[0], diagonal @ before[1], qubits)
        return np.kron(np.eye(2), remainder)

    def add_block_diagonal(
        self, if_zero: Values, if_one: Values, qubits: Sequence[int], columns: int | None = None
    ) -> Values:
        """Add steps that apply one of two unitaries to ``qubits[1:]``, as ``qubits[0]`` is 0 or 1.

        If ``columns`` is given, only that many of the first columns of each unitary must be right.
        The diagonal remainder on their input is returned.
        """
        eigenvectors, phases = self.eigenvectors_and_phases(if_zero @ if_one.conj().T)
        diagonal = self.add_isometry(eigenvectors, qubits[1:])
        self.steps.append(MultiplexedRotation("z", -phases, qubits))
        before = np.exp(0.5j * phases)[:, None] * (eigenvectors.conj().T @ if_one[:, :columns])
        return self.add_isometry(diagonal @ before, qubits[1:])


def complete_to_unitary(isometry: Values) -> Values:
    """Extend an isometry to a unitary whose first columns it is."""
    basis = np.linalg.qr(isometry, mode="complete")[0]
    return np.hstack([isometry, basis[:, isometry.shape[1] :]])
