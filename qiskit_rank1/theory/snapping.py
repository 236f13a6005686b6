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
"""How far a lone rotation may be moved."""

BLOCK_REACH = 2e-4
"""How far a rotation may be moved between two CX on the same pair."""


def snapping_loss(angles: ArrayLike, reach: ArrayLike, period: float = np.pi / 2) -> Reals:
    """The most infidelity that each angle adds if it is rounded to a multiple of ``period``."""
    gaps = np.abs(np.asarray(angles) - period * np.round(np.divide(angles, period)))
    return np.where(gaps < np.asarray(reach), gaps**2 / 4, 0.0)
