"""Tighter bounds on a node than plain interval arithmetic gives.

Intervals forget that two terms share a variable, so ``x**2 + x * y + y**2`` seems to go far below
zero. That is harmless until a steep function is applied to it. A quadratic is then bounded by
convexity, and any other node by branch and bound.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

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
from qiskit_rank1.functions.formula.operations import fold
from qiskit_rank1.functions.formula.quadratics import quadratic_range
from qiskit_rank1.oracles.formula.shapes import as_square

_HALVED_BOXES = 512
"""Each round of branch and bound halves this many boxes."""

_MAX_ROUNDS = 40
"""The most rounds of branch and bound."""

_MAX_BOUNDED_NODES = 2_000
"""The rounds together bound at most this many nodes."""


def tighter_range(formula: Formula, node: Node) -> tuple[float, float]:
    """Bounds on a node over the whole grid."""
    if fold([node], _degree)[0] <= 2:
        box = {k: formula.range_of(Variable(k)) for k in node.written.variables}
        return quadratic_range(node.written, box)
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
