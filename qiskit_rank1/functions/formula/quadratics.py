"""Read a quadratic form off its values, and find its lowest point and its range in a cube.

A form is ``constant + linear @ t + t @ matrix @ t``, with a symmetric matrix.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.operations import Operation, run, variable

_QUADRATIC_NOISE = 1e-11
"""The coefficients of a quadratic are found by differences, within this part of its values."""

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


def quadratic_range(form: Operation, box: Mapping[int, tuple[float, float]]) -> tuple[float, float]:
    """Bounds on a quadratic, where the variable at each position lies between these ends."""
    count = len(box)
    leaves = {
        variable(position): (low + high) / 2 + t * (high - low) / 2
        for (position, (low, high)), t in zip(
            sorted(box.items()), probe_points(count).T, strict=True
        )
    }
    values = run([form], leaves)[0]
    constant, linear, matrix = quadratic_through(values, count)
    noise = _QUADRATIC_NOISE * count**2 * np.abs(values).max()
    return (
        float(constant + _least_quadratic(linear, matrix) - noise),
        float(constant - _least_quadratic(-linear, -matrix) + noise),
    )


def _least_quadratic(linear: Reals, matrix: Reals) -> float:
    """A lower bound on ``linear @ t + t @ matrix @ t`` for t in the cube from -1 to 1.

    Adding a multiple of ``t @ t`` makes it convex. It then lies above its tangent plane at any
    point, and most closely so at its minimum.
    """
    shift = max(-float(np.linalg.eigvalsh(matrix)[0]), 0.0)
    matrix = matrix + shift * np.eye(len(linear))
    t = descended(linear, matrix, np.linalg.lstsq(2 * matrix, -linear)[0], -1, 1)
    gradient = linear + 2 * matrix @ t
    tangent = linear @ t + t @ matrix @ t - gradient @ t - np.abs(gradient).sum()
    return float(tangent - shift * len(linear))
