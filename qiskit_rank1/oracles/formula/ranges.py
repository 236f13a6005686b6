"""Tighter bounds on a node than plain interval arithmetic gives.

Intervals forget that two terms share a variable, so ``x**2 + x * y + y**2`` seems to go far below
zero. That is harmless until a steep function is applied to it. A quadratic is then bounded by
convexity, and any other node by branch and bound.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.extremes import bracket_maximum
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
from qiskit_rank1.functions.formula.quadratics import descended, probe_points, quadratic_through
from qiskit_rank1.oracles.formula.shapes import as_square

_QUADRATIC_NOISE = 1e-11
"""The coefficients of a quadratic are found by differences, within this part of its values."""

_HALVED_BOXES = 512
"""Each round of branch and bound halves this many boxes."""

_MAX_ROUNDS = 40
"""The most rounds of branch and bound."""

_MAX_BOUNDED_NODES = 2_000
"""The rounds together bound at most this many nodes."""


def tighter_range(formula: Formula, node: Node) -> tuple[float, float]:
    """Bounds on a node over the whole grid."""
    if fold([node], _degree)[0] <= 2:
        return _quadratic_range(formula, node)
    part = formula.of(node)
    rounds = min(_MAX_ROUNDS, 1 + _MAX_BOUNDED_NODES // len(part.nodes))
    low, high = (
        sign
        * min(each.bound for each in islice(bracket_maximum(part, sign, _HALVED_BOXES), rounds))
        for sign in (-1, 1)
    )
    return low, high


def _degree(node: Node, operands: list[float]) -> float:
    """The degree of a node as a polynomial in the variables, or infinity."""
    if isinstance(node, Variable | Constant):
        return float(isinstance(node, Variable))
    if isinstance(node, WeightedSum):
        return max(operands)
    if isinstance(node, FunctionOf) and as_square(node.body):
        return 2 * operands[0]
    return sum(operands) if isinstance(node, ProductOf) else np.inf


def _quadratic_range(formula: Formula, node: Node) -> tuple[float, float]:
    """Bounds on ``constant + linear @ t + t @ matrix @ t``, where t lies from -1 to 1."""
    positions = sorted(node.variables)
    count = len(positions)
    # A variable that cancels may still be written, and any value will do for it.
    leaves = {variable(k): np.array(formula.grid.axes[k].start) for k in node.written.variables}
    for position, t in zip(positions, probe_points(count).T, strict=True):
        low, high = formula.range_of(Variable(position))
        leaves[variable(position)] = (low + high) / 2 + t * (high - low) / 2
    values = run([node.written], leaves)[0]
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
