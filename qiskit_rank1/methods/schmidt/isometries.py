"""Break an isometry into multiplexed rotations and brickworks, and predict the gates of that.

The recursion is that of ``synthesis/shannon.py``. It stops at pieces that are small enough for a
numerical fit (``brickwork.py``), which takes far fewer CX than recursing further. Qubits are listed
with the most significant first, and the last ones hold the input.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.progress import ProgressBar
from qiskit_rank1.core.types import Values
from qiskit_rank1.methods.schmidt.brickwork import (
    Brickwork,
    brickwork_size,
    count_conditions,
    fit_brickwork,
)
from qiskit_rank1.synthesis.shannon import MultiplexedRotation, ShannonDecomposition

MAX_FITTED_WIDTH = 5
"""The most qubits of a fitted piece. A state on this many takes hundredths of a second."""

_MAX_FITTED_CONDITIONS = 256
"""The most real equations that one fit solves. This admits a unitary on four qubits."""


class FittedLeaf(NamedTuple):
    """A step that applies the inverse of ``brickwork``, which was fitted to undo an isometry."""

    brickwork: Brickwork
    qubits: Sequence[int]


@cache
def isometry_gates(width: int, inputs: int, up_to_unitary: bool = False) -> Gates:
    """Predict the gates of an isometry from ``inputs`` qubits to ``width`` qubits.

    It follows :meth:`FittedDecomposition.add_isometry`, and assumes that every fit succeeds.
    """
    if _is_fitted(width, inputs, up_to_unitary):
        size = brickwork_size(width, inputs, up_to_unitary)
        return Gates(cx=size, rotations=4 * size + 2 * width)
    smaller_unitary = isometry_gates(width - 1, width - 1)
    rotation = rotation_gates(2 ** (width - 1))
    if inputs == width:
        return total(*[smaller_unitary] * 4, *[rotation] * 3)
    block_diagonal = total(smaller_unitary, rotation, isometry_gates(width - 1, inputs))
    rotation_from_zero = rotation_gates(2**inputs - 1)
    on_input = Gates() if up_to_unitary else isometry_gates(inputs, inputs)
    return total(block_diagonal, rotation_from_zero, on_input)


def rotation_gates(terms: int) -> Gates:
    """The gates of multiplexed rotations that have this many Walsh terms in all."""
    return Gates(cx=terms, rotations=terms)


def total(*parts: Gates) -> Gates:
    """Add up the gates of several parts of a circuit."""
    return Gates(*map(sum, zip(*parts, strict=True)))


def _is_fitted(width: int, inputs: int, up_to_unitary: bool) -> bool:
    """Whether an isometry of this shape is small enough to be fitted in one piece."""
    conditions = count_conditions(width, inputs, up_to_unitary)
    return width <= MAX_FITTED_WIDTH and conditions <= _MAX_FITTED_CONDITIONS


class FittedDecomposition(ShannonDecomposition[object]):
    """The Shannon decomposition whose leaves are fitted brickworks.

    ``states.py`` adds steps of its own kinds to the same list.

    Attributes:
        rng: The seeded source of every random choice, so that a circuit is reproducible.
    """

    def __init__(self, bar: ProgressBar) -> None:
        super().__init__()
        self.rng = np.random.default_rng(0)
        self._bar = bar

    def try_leaf(self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool) -> Values | None:
        """Add ``matrix`` as one brickwork, if it is small enough and the fit converges."""
        if not _is_fitted(len(qubits), matrix.shape[1].bit_length() - 1, up_to_unitary):
            return None
        if (brickwork := fit_brickwork(matrix, up_to_unitary, self.rng)) is None:
            return None
        self.steps.append(FittedLeaf(brickwork, qubits))
        self._bar.update()
        return brickwork.remainder

    def add_unitary(self, matrix: Values, qubits: Sequence[int]) -> float:
        """Add a unitary with its diagonal remainder, and return the global phase that is left."""
        phases = np.angle(self.add_isometry(matrix, qubits).diagonal())
        for first in range(len(qubits)):
            if_zero, if_one = np.split(phases, 2)
            self.steps.append(MultiplexedRotation("z", if_one - if_zero, qubits[first:]))
            phases = (if_zero + if_one) / 2
        return float(phases[0])
