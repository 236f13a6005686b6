"""Take out the infinities that a ``where`` hides, since no register can hold them.

A circuit computes both branches of a ``where`` at every point, as NumPy does. Where a branch is not
taken its value does not matter, so 0 can stand in for an infinity in it.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import (
    FunctionOf,
    Node,
    ProductOf,
    Selection,
    Variable,
    WeightedSum,
)
from qiskit_rank1.functions.formula.operations import call
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS
from qiskit_rank1.oracles.formula.rewriting import rebuilt_on


def with_masked_poles(formula: Formula) -> Formula:
    """The same formula, with 0 for each infinity that is known not to reach the output.

    That is known in two ways. An infinite term or factor makes its whole branch infinite or NaN, so
    if the branch goes into the output through sums, products and branches alone, it is never taken
    there. And a pole of one variable is hidden if the bounds of the conditions show it.
    """
    if not any(isinstance(node, Selection) for node in formula.nodes):
        return formula
    if all(math.isfinite(high - low) for low, high in formula.ranges.values()):
        return formula
    rewritten: dict[tuple[Node, bool | None], Node] = {}

    def rewrite(node: Node, is_masked: bool | None) -> Node:
        """``is_masked`` is None below a node that may turn an infinity into a finite value."""
        if (node, is_masked) not in rewritten:
            rewritten[node, is_masked] = rebuilt(node, is_masked)
        return rewritten[node, is_masked]

    def rebuilt(node: Node, is_masked: bool | None) -> Node:
        if node.is_boolean or not node.operands:
            return node
        if isinstance(node, Selection):
            branches = (rewrite(each, is_masked is not None or None) for each in node.operands[1:])
            return Selection(node.condition, *branches)
        inherited = is_masked if isinstance(node, WeightedSum | ProductOf) else None
        operands = tuple(rewrite(operand, inherited) for operand in node.operands)
        has_pole = not all(map(math.isfinite, formula.ranges[node]))
        if isinstance(node, FunctionOf) and has_pole and (is_masked or _is_hidden(formula, node)):
            is_infinite = call("equal", call("absolute", node.body), math.inf)
            return FunctionOf(operands[0], call("where", is_infinite, 0, node.body))
        return (
            node if operands == node.operands else rebuilt_on(node, operands, is_same_value=False)
        )

    return formula.of(rewrite(formula.output, False))


def _is_hidden(formula: Formula, pole: FunctionOf) -> bool:
    """Whether a function of one variable is infinite at one index only, and is not read there."""
    bits = formula.grid.bits
    if (
        not isinstance(pole.argument, Variable)
        or bits[pole.argument.position] > MAX_ENUMERATED_BITS
    ):
        return False
    position = pole.argument.position
    every = np.arange(2 ** bits[position], dtype=np.uint64)
    points = np.broadcast_to(every[:, None], (len(every), position + 1))
    indices = np.flatnonzero(np.isinf(formula.evaluate(pole, points)))
    if len(indices) != 1:
        return False
    low, high = np.zeros((1, len(bits)), np.uint64), low_mask(np.array(bits))[None]
    low[0, position] = high[0, position] = indices[0]
    is_read = {formula.output}
    for node in reversed(formula.nodes):
        if node in is_read and isinstance(node, Selection):
            always, ever = formula.bounds(node.condition, low, high)
            is_read.update([node.condition] + [node.if_true] * bool(ever[0]))
            is_read.update([node.if_false] * bool(always[0] != 1))
        elif node in is_read:
            is_read.update(node.operands)
    return pole not in is_read
