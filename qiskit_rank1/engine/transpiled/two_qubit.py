"""Recognise a two-qubit unitary as a controlled phase between one-qubit gates.

Such a unitary has only one nonzero coordinate in its Weyl (KAK) decomposition. One that is followed
by a swap is recognised too, since routing merges swaps into other gates.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.frames import Frame

SWAPPED = [0, 2, 1, 3]
"""The order of the four basis states once the two qubits are exchanged."""


_HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)

_TOLERANCE = 2e-13
"""The round-off of a Weyl decomposition. Angles and entries this close count as equal."""


class ControlledPhase(NamedTuple):
    """The gates ``before``, a controlled phase, the gates ``after``, and then perhaps a swap."""

    before: tuple[Frame, Frame]
    angle: float
    after: tuple[Frame, Frame]
    swaps: bool
    global_phase: float


def product(low: Frame, high: Frame) -> Amplitudes:
    """Return the 4 by 4 matrix of ``low`` on the first qubit and ``high`` on the second."""
    outer = frames.to_matrix(high)[:, None, :, None] * frames.to_matrix(low)[None, :, None, :]
    return outer.reshape(4, 4)


def as_controlled_phase(matrix: Amplitudes) -> ControlledPhase | None:
    """Write a unitary as a :class:`ControlledPhase`, or return None if it is not one."""
    if np.array_equal(matrix, np.diag([1, 1, 1, -1])):
        nothing = (frames.IDENTITY, frames.IDENTITY)
        return ControlledPhase(nothing, math.pi, nothing, False, 0.0)
    for swaps in (False, True):
        form = _without_swap(matrix[SWAPPED] if swaps else matrix)
        if form is not None:
            return form._replace(swaps=swaps)
    return None


def _without_swap(matrix: Amplitudes) -> ControlledPhase | None:
    """Do the same without a swap. The result is checked against the matrix, entry by entry."""
    try:
        weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
    except QiskitError:
        return None
    if abs(weyl.b) > _TOLERANCE:
        return None
    # Between Hadamards exp(i a XX) is exp(i a ZZ): phases -2a, and a controlled phase 4a.
    angle = next((x for x in (0.0, math.pi) if abs(4 * weyl.a - x) < _TOLERANCE), 4 * weyl.a)
    closing = _HADAMARD * [1, cmath.exp(-0.5j * angle)]
    before = frames.from_matrix(_HADAMARD @ weyl.K2r), frames.from_matrix(_HADAMARD @ weyl.K2l)
    after = frames.from_matrix(weyl.K1r @ closing), frames.from_matrix(weyl.K1l @ closing)
    rebuilt = product(*after) * [1, 1, 1, cmath.exp(1j * angle)] @ product(*before)
    phase = cmath.phase(np.vdot(rebuilt, matrix))
    if np.abs(rebuilt * cmath.exp(1j * phase) - matrix).max() > _TOLERANCE:
        return None
    return ControlledPhase(before, angle, after, False, phase)
