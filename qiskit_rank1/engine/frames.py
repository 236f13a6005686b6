"""One-qubit unitaries as tuples, which multiply far faster than NumPy arrays of their size."""

import cmath

import numpy as np

from qiskit_rank1.engine import tape
from qiskit_rank1.engine.slices import Amplitudes
from qiskit_rank1.engine.state import CANCELLATION

Frame = tuple[complex, complex, complex, complex]  # row by row

IDENTITY: Frame = (1, 0, 0, 1)

_TRIGONOMETRIC_ZERO = 5e-16  # cos(pi / 2) and the like


def cleaned(matrix: Amplitudes) -> Amplitudes:
    """Return a gate's matrix with exact zeros where it has the sine of a rounded pi."""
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
    """Return the product, with exact zeros where entries cancel."""
    a, b, c, d = left
    e, f, g, h = right
    diagonal, off_diagonal = a * e + b * g, a * f + b * h
    if abs(off_diagonal) <= CANCELLATION * abs(a * f):
        return diagonal, 0, 0, c * f + d * h
    if abs(diagonal) <= CANCELLATION * abs(a * e):
        return 0, off_diagonal, c * e + d * g, 0
    return diagonal, off_diagonal, c * e + d * g, c * f + d * h


def adjoint(frame: Frame) -> Frame:
    """Return the inverse."""
    a, b, c, d = frame
    return a.conjugate(), c.conjugate(), b.conjugate(), d.conjugate()


def is_monomial(frame: Frame) -> bool:
    """Tell whether a frame takes basis states to basis states."""
    return frame[0] == 0 or frame[1] == 0


def to_tape(frame: Frame, qubit: int) -> tuple[tape.Tape, float]:
    """Return a monomial frame as a tape and a global phase."""
    a, b, c, d = frame
    if a == 0:
        return [(tape.PHASE, qubit, 0, cmath.phase(b / c)), (tape.X, qubit, 0, 0)], cmath.phase(c)
    return [(tape.PHASE, qubit, 0, cmath.phase(d / a))], cmath.phase(a)
