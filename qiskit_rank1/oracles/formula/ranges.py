"""Tighter bounds on a node than plain interval arithmetic gives.

Intervals forget that two terms share a variable, so ``x**2 + x * y + y**2`` seems to go far below
zero. That is harmless until a steep function is applied to it. A quadratic is then bounded by
convexity, and any other node by branch and bound.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import (
    Constant,
    FunctionOf,
    Node,
    ProductOf,
    Variable,
    WeightedSum,
)
from qiskit_rank1.functions.formula.operations import fold, run, variable
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.oracles.formula.peak import halved
from qiskit_rank1.oracles.formula.shapes import as_square

_QUADRATIC_NOISE = 1e-11
"""The coefficients of a quadratic are found by differences, within this part of its values."""

_DESCENT_SWEEPS = 50
"""The sweeps of coordinate descent towards the least value of a convex quadratic."""

_HALVED_BOXES = 512
"""Each round of branch and bound halves this many boxes, those with the lowest bounds."""

_MAX_ROUNDS = 40
"""The most rounds of branch and bound."""

_MAX_BOUNDED_NODES = 2_000
"""The rounds together bound at most this many nodes."""


def tighter_range(formula: Formula, node: Node) -> tuple[float, float]:
    """Bounds on a node over the whole grid."""
    if fold([node], _degree)[0] <= 2:
        return _quadratic_range(formula, node)
    return _least_on_boxes(formula, node, 1), -_least_on_boxes(formula, node, -1)


def _degree(node: Node, operands: list[float]) -> float:
    """The degree of a node as a polynomial in the variables, or infinity."""
    if isinstance(node, Variable | Constant):
        return float(isinstance(node, Variable))
    if isinstance(node, WeightedSum):
        return max(operands)
    is_square = isinstance(node, FunctionOf) and as_square(node.body)
    return (
        sum(operands) * (2 if is_square else 1)
        if is_square or isinstance(node, ProductOf)
        else np.inf
    )


def _quadratic_range(formula: Formula, node: Node) -> tuple[float, float]:
    """Bounds on ``constant + linear @ t + t @ matrix @ t``, where t lies from -1 to 1."""
    positions = sorted(node.variables)
    count = len(positions)
    rows, columns = np.triu_indices(count, 1)
    steps = np.eye(count)
    points = np.vstack([np.zeros(count), steps, -steps, steps[rows] + steps[columns]])
    # A variable that cancels may still be written, and any value will do for it.
    leaves = {variable(k): np.array(formula.grid.axes[k].start) for k in node.written.variables}
    for position, t in zip(positions, points.T, strict=True):
        low, high = formula.range_of(Variable(position))
        leaves[variable(position)] = (low + high) / 2 + t * (high - low) / 2
    values = run([node.written], leaves)[0]
    constant = values[0]
    above, below, pairs = np.split(values[1:] - constant, [count, 2 * count])
    linear = (above - below) / 2
    matrix = np.diag((above + below) / 2)
    matrix[rows, columns] = matrix[columns, rows] = (pairs - above[rows] - above[columns]) / 2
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
    t = np.clip(np.linalg.lstsq(2 * matrix, -linear)[0], -1, 1)
    for _ in range(_DESCENT_SWEEPS):
        for k in np.flatnonzero(np.diag(matrix) > 0):
            t[k] = min(max(t[k] - (linear[k] / 2 + matrix[k] @ t) / matrix[k, k], -1), 1)
    gradient = linear + 2 * matrix @ t
    tangent = linear @ t + t @ matrix @ t - gradient @ t - np.abs(gradient).sum()
    return float(tangent - shift * len(linear))


def _least_on_boxes(formula: Formula, node: Node, sign: int) -> float:
    """A lower bound on ``sign * node``, by halving the boxes of lowest bound."""
    bits = np.array(formula.grid.bits)
    is_used = np.isin(np.arange(len(bits)), list(node.variables))
    low, high = np.zeros((1, len(bits)), np.uint64), low_mask(bits * is_used)[None]
    bounds = np.array([-np.inf])
    for _ in range(min(_MAX_ROUNDS, 1 + _MAX_BOUNDED_NODES // len(formula.of(node).nodes))):
        order = np.argsort(bounds, kind="stable")
        chosen, kept = order[:_HALVED_BOXES], order[_HALVED_BOXES:]
        if (low[chosen[0]] == high[chosen[0]]).all():
            break
        halves = halved(low[chosen], high[chosen], bits)
        ends = formula.bounds(node, *halves)
        low, high = np.vstack([low[kept], halves[0]]), np.vstack([high[kept], halves[1]])
        bounds = np.append(bounds[kept], ends.low if sign > 0 else -ends.high)
    return float(np.fmin.reduce(bounds))
