"""Read a quadratic form off its values, and find its lowest point in a cube.

A form is ``constant + linear @ t + t @ matrix @ t``, with a symmetric matrix.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qiskit_rank1.core.types import Reals

_DESCENT_SWEEPS = 50
"""The sweeps of coordinate descent towards the least value of a convex form."""


def probe_points(count: int) -> Reals:
    """The points t, with entries of -1, 0 or 1, whose values fix a form in ``count`` variables."""
    rows, columns = np.triu_indices(count, 1)
    steps = np.eye(count)
    return np.vstack([np.zeros(count), steps, -steps, steps[rows] + steps[columns]])


def quadratic_through(values: Reals, count: int) -> tuple[float, Reals, Reals]:
    """The constant, linear and matrix of the form with these values at ``probe_points(count)``."""
    rows, columns = np.triu_indices(count, 1)
    above, below, pairs = np.split(values[1:] - values[0], [count, 2 * count])
    matrix = np.diag((above + below) / 2)
    matrix[rows, columns] = matrix[columns, rows] = (pairs - above[rows] - above[columns]) / 2
    return float(values[0]), (above - below) / 2, matrix


def descended(linear: Reals, matrix: Reals, start: ArrayLike, low: float, high: float) -> Reals:
    """About the lowest point of a convex form with all t from ``low`` to ``high``, from a guess."""
    t = np.asarray(start, float).clip(low, high)
    for _ in range(_DESCENT_SWEEPS):
        for k in np.flatnonzero(np.diag(matrix) > 0):
            t[k] = min(max(t[k] - (linear[k] / 2 + matrix[k] @ t) / matrix[k, k], low), high)
    return t
