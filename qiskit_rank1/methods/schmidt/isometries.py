"""Break an isometry into multiplexed rotations and pieces that are small enough to fit.

That is the Shannon decomposition of Shende, Bullock and Markov (arXiv:quant-ph/0406176). Each piece
is needed only up to a diagonal, which passes through the rotations into the next piece. Qubits are
listed with the most significant first, and the last ones hold the input.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.progress import ProgressBar
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.methods.schmidt.brickwork import (
    Brickwork,
    brickwork_size,
    completed,
    count_conditions,
    fit_brickwork,
)

MAX_FITTED_WIDTH, _MAX_CONDITIONS = 5, 256
"""Up to a state of five qubits or a unitary on four, a fit takes hundredths of a second."""


class Fitted(NamedTuple):
    """The inverse of a brickwork."""

    brickwork: Brickwork
    qubits: Sequence[int]


class Rotation(NamedTuple):
    """Rotate the first qubit about Y or Z by ``angles[j]``, where the others spell ``j``."""

    axis: str
    angles: Reals
    qubits: Sequence[int]
    from_zero: bool = False


@cache
def isometry_gates(width: int, inputs: int, up_to_unitary: bool = False) -> Gates:
    """What :meth:`Decomposition.isometry` takes from ``inputs`` qubits to ``width``."""
    if _is_fitted(width, inputs, up_to_unitary):
        size = brickwork_size(width, inputs, up_to_unitary)
        return Gates(cx=size, rotations=4 * size + 2 * width)
    smaller, rotation = isometry_gates(width - 1, width - 1), rotation_gates(2 ** (width - 1))
    if inputs == width:
        return total(*[smaller] * 4, *[rotation] * 3)
    last = Gates() if up_to_unitary else isometry_gates(inputs, inputs)
    split = rotation_gates(2**inputs - 1)
    return total(smaller, rotation, isometry_gates(width - 1, inputs), split, last)


def rotation_gates(terms: int) -> Gates:
    """Multiplexed rotations with this many terms in all."""
    return Gates(cx=terms, rotations=terms)


def total(*parts: Gates) -> Gates:
    """The gates of all these parts."""
    return Gates(*map(sum, zip(*parts, strict=True)))


def _is_fitted(width: int, inputs: int, up_to_unitary: bool) -> bool:
    conditions = count_conditions(width, inputs, up_to_unitary)
    return width <= MAX_FITTED_WIDTH and conditions <= _MAX_CONDITIONS


class Decomposition:
    """The steps of a circuit, from its last to its first."""

    def __init__(self, bar: ProgressBar) -> None:
        self.steps: list[object] = []
        self.rng, self._bar = np.random.default_rng(0), bar

    def fit(self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool) -> Values | None:
        """Like :meth:`isometry` in one piece, if ``matrix`` is small and a fit is found."""
        if not _is_fitted(len(qubits), matrix.shape[1].bit_length() - 1, up_to_unitary):
            return None
        if (brickwork := fit_brickwork(matrix, up_to_unitary, self.rng)) is None:
            return None
        self.steps.append(Fitted(brickwork, qubits))
        self._bar.update()
        return brickwork.remainder

    def isometry(
        self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool = False
    ) -> Values:
        """Add ``matrix``, but for a diagonal or a unitary before it, which is returned."""
        if (remainder := self.fit(matrix, qubits, up_to_unitary)) is not None:
            return remainder
        width, inputs = (size.bit_length() - 1 for size in matrix.shape)
        half, columns = len(matrix) // 2, min(len(matrix) // 2, matrix.shape[1])
        unitary = completed(matrix).astype(complex)
        after, angles, before = scipy.linalg.cossin(unitary, p=half, q=columns, separate=True)
        # The sines are in the last rows of their block.
        diagonal = self._either(after[0], np.roll(after[1], columns, axis=1), columns, qubits)
        held = qubits[width - min(inputs, width - 1) :]
        self.steps.append(Rotation("y", 2 * angles, [qubits[0], *held], inputs < width))
        if inputs == width:
            rest = self._either(diagonal @ before[0], diagonal @ before[1], columns, qubits)
            return np.kron(np.eye(2), rest)
        rest = diagonal @ before[0]
        return rest if up_to_unitary else self.isometry(rest, held)

    def unitary(self, matrix: Values, qubits: Sequence[int]) -> float:
        """Add ``matrix``, but for a global phase, which is returned."""
        phases = np.angle(self.isometry(matrix, qubits).diagonal())
        for first in range(len(qubits)):
            if_zero, if_one = np.split(phases, 2)
            self.steps.append(Rotation("z", if_one - if_zero, qubits[first:]))
            phases = (if_zero + if_one) / 2
        return float(phases[0])

    def _either(
        self, if_zero: Values, if_one: Values, columns: int, qubits: Sequence[int]
    ) -> Values:
        """Add the first columns of one of two unitaries, as the first qubit is 0 or 1."""
        triangle, basis = scipy.linalg.schur(if_zero @ if_one.conj().T, output="complex")
        phases = np.angle(triangle.diagonal())
        diagonal = self.isometry(basis, qubits[1:])
        self.steps.append(Rotation("z", -phases, qubits))
        before = np.exp(0.5j * phases)[:, None] * (basis.conj().T @ if_one[:, :columns])
        return self.isometry(diagonal @ before, qubits[1:])
