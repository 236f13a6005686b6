"""One-qubit unitaries, called *frames*, and their algebra.

The machine holds back the one-qubit gates on each qubit, and keeps their product as the qubit's
frame. A frame is a tuple, because tuples multiply far faster than NumPy arrays of this size.

A frame is *monomial* if it is diagonal or antidiagonal, so that applying it adds no rows. The
*axis* of a frame F is the Bloch vector of F^dagger Z F. It tells how a Z gate that comes after the
frame acts on the stored rows.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from qiskit_rank1.engine import tape
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.state import CANCELLATION

Frame = tuple[complex, complex, complex, complex]
"""The entries of a 2 by 2 unitary, row by row."""


IDENTITY: Frame = (1, 0, 0, 1)

NOISE = 1e-11
"""The angles of a transpiled circuit are only this accurate, so smaller deviations are ignored."""


_TRIGONOMETRIC_ZERO = 5e-16
"""A smaller entry is the round-off in a value such as cos(pi / 2), and stands for 0."""


def cleaned(matrix: Amplitudes) -> Amplitudes:
    """Return a gate's matrix with exact zeros in place of round-off such as sin(pi)."""
    return np.where(np.abs(matrix) < _TRIGONOMETRIC_ZERO, 0j, matrix)


def from_matrix(matrix: Amplitudes) -> Frame:
    """Return a 2 by 2 array as a frame."""
    a, b, c, d = matrix.ravel().tolist()
    if abs(b) < _TRIGONOMETRIC_ZERO:
        return a, 0, 0, d
    return (0, b, c, 0) if abs(a) < _TRIGONOMETRIC_ZERO else (a, b, c, d)


def to_matrix(frame: Frame) -> Amplitudes:
    """Return a frame as a 2 by 2 array."""
    return np.array(frame, np.complex128).reshape(2, 2)


def multiply(left: Frame, right: Frame) -> Frame:
    """Return the matrix product, with exact zeros where terms cancel to round-off."""
    a, b, c, d = left
    e, f, g, h = right
    diagonal, off_diagonal = a * e + b * g, a * f + b * h
    if abs(off_diagonal) <= CANCELLATION * abs(a * f):
        return diagonal, 0, 0, c * f + d * h
    if abs(diagonal) <= CANCELLATION * abs(a * e):
        return 0, off_diagonal, c * e + d * g, 0
    return diagonal, off_diagonal, c * e + d * g, c * f + d * h


def adjoint(frame: Frame) -> Frame:
    """Return the conjugate transpose, which is the inverse."""
    a, b, c, d = frame
    return a.conjugate(), c.conjugate(), b.conjugate(), d.conjugate()


def normalised(frame: Frame) -> Frame:
    """Rescale a frame to a determinant of modulus 1, from which a long product drifts."""
    a, b, c, d = frame
    scale = abs(a * d - b * c) ** -0.5
    return a * scale, b * scale, c * scale, d * scale


def is_monomial(frame: Frame) -> bool:
    """Tell whether a frame takes basis states to basis states."""
    return frame[0] == 0 or frame[1] == 0


def snapped(frame: Frame) -> Frame:
    """Return the nearest monomial frame if it is within :data:`NOISE`, or else the frame itself."""
    a, b, c, d = frame
    if abs(b) < NOISE:
        return a, 0, 0, d
    return (0, b, c, 0) if abs(a) < NOISE else frame


def polar_part(frame: Frame) -> float:
    """Return the z component of the frame's axis."""
    return abs(frame[0]) ** 2 - abs(frame[2]) ** 2


def equatorial_part(frame: Frame) -> complex:
    """Return x + iy of the frame's axis."""
    a, b, c, d = frame
    return b.conjugate() * a - d.conjugate() * c


def is_tilted(frame: Frame) -> bool:
    """Tell whether the frame's axis is neither parallel nor perpendicular to Z."""
    return not is_monomial(frame) and abs(polar_part(frame)) > NOISE


def apply_each(gates: Sequence[Frame | None], columns: Amplitudes) -> Amplitudes:
    """Apply ``gates[k]``, unless it is None, to qubit ``k`` of some dense column vectors."""
    shape = columns.shape
    for qubit, frame in enumerate(gates):
        if frame is not None and frame != IDENTITY:
            halves = columns.reshape(-1, 2, shape[1] << qubit)
            columns = np.einsum("ij,ajb->aib", to_matrix(frame), halves)
    return columns.reshape(shape)


def to_tape(frame: Frame, qubit: int) -> tuple[tape.Tape, float]:
    """Return a monomial frame as a tape and a global phase."""
    a, b, c, d = frame
    if a == 0:
        return [(tape.PHASE, qubit, 0, cmath.phase(b / c)), (tape.X, qubit, 0, 0)], cmath.phase(c)
    return [(tape.PHASE, qubit, 0, cmath.phase(d / a))], cmath.phase(a)
