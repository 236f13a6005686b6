"""Take out the infinities that a ``where`` hides, since no register can hold them.

A circuit computes both branches of a ``where`` at every point, as NumPy does. Where a branch is not
taken its value does not matter, so 0 can stand in for an infinity in it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Literal

import numpy as np

from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import (
    FunctionOf,
    Node,
    ProductOf,
    Selection,
    Variable,
    WeightedSum,
    rebuilt_on,
)
from qiskit_rank1.functions.formula.operations import call
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS

_Reach = Literal["output", "branch", "other"]
"""How a node reaches the output: through sums and products alone, through a branch of a ``where``
as well, or through another node, which may turn an infinity into a finite value."""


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
    # A node that is reached in several ways is rebuilt once for each.
    ways: dict[Node, set[_Reach]] = defaultdict(set, {formula.output: {"output"}})
    for node in reversed(formula.nodes):
        for reach in ways[node]:
            for operand, below in _reached(node, reach):
                ways[operand].add(below)

    rebuilt: dict[tuple[Node, _Reach], Node] = {}
    for node in formula.nodes:
        for reach in ways[node]:
            operands = tuple(rebuilt[each] for each in _reached(node, reach))
            if isinstance(node, Selection) and operands:
                operands = node.condition, *operands
            rebuilt[node, reach] = _masked(formula, node, operands, reach) if operands else node
    return formula.of(rebuilt[formula.output, "output"])


def _reached(node: Node, reach: _Reach) -> list[tuple[Node, _Reach]]:
    """The operands in which a pole may be masked, and how each reaches the output."""
    if node.is_boolean:
        return []
    if isinstance(node, Selection):
        return [(each, "other" if reach == "other" else "branch") for each in node.operands[1:]]
    keeps_infinity = isinstance(node, WeightedSum | ProductOf)
    return [(each, reach if keeps_infinity else "other") for each in node.operands]


def _masked(formula: Formula, node: Node, operands: tuple[Node, ...], reach: _Reach) -> Node:
    """A node on its masked operands, with its own poles masked if they are never read."""
    has_pole = not all(map(math.isfinite, formula.ranges[node]))
    if (
        isinstance(node, FunctionOf)
        and has_pole
        and (reach == "branch" or _is_hidden(formula, node))
    ):
        is_infinite = call("equal", call("absolute", node.body), math.inf)
        return FunctionOf(operands[0], call("where", is_infinite, 0, node.body))
    return node if operands == node.operands else rebuilt_on(node, operands, is_same_value=False)


def _is_hidden(formula: Formula, pole: FunctionOf) -> bool:
    """Whether a function of one variable is infinite at one index only, and is not read there."""
    bits = formula.grid.bits
    if (
        not isinstance(pole.argument, Variable)
        or bits[pole.argument.position] > MAX_ENUMERATED_BITS
    ):
        return False
    position = pole.argument.position
    indices = np.flatnonzero(np.isinf(formula.evaluate(pole, formula.all_points(pole))))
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
