"""What an optimising transpiler may do to angles that are nearly, but not quite, special.

It drops a rotation that is nearly trivial, and rounds two CX on one pair of qubits to a simpler
block. It also moves Clifford gates about, so that any multiple of a right angle can turn into
zero, and no rewriting of a single rotation hides it. Only angles that are not close are safe.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qiskit_rank1.functions.grid import Reals

ROTATION_REACH = 2e-5
"""How far a rotation may be moved on a lone qubit, or between CX from different controls."""

BLOCK_REACH = 2e-4
"""How far a rotation may be moved where a two-qubit block around it is made anew."""


def snapped(angles: ArrayLike, reach: ArrayLike, period: float = np.pi / 2) -> Reals:
    """The angles, rounded to a multiple of ``period`` wherever that is within ``reach``.

    >>> snapped([1e-6, 0.5], ROTATION_REACH)
    array([0. , 0.5])
    """
    nearest = period * np.round(np.divide(angles, period))
    return np.where(np.abs(nearest - np.asarray(angles)) < np.asarray(reach), nearest, angles)


def snapping_loss(angles: ArrayLike, reach: ArrayLike) -> Reals:
    """The most infidelity that each angle adds if it is snapped."""
    return (np.asarray(angles, float) - snapped(angles, reach)) ** 2 / 4
