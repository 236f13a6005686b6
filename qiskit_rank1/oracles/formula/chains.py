"""Reshape the long chains in a formula, without changing its value.

Sums that extend one another become a running sum. A chain of maxima, of minima or of like Boolean
operations becomes a balanced tree.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from typing import TypeVar

from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import (
    Extremum,
    Logic,
    Node,
    WeightedSum,
    flat_terms,
    rebuilt_on,
)
from qiskit_rank1.functions.formula.operations import in_order
from qiskit_rank1.oracles.formula.quantity import ROUND_OFF

_LEAST_REUSED_TERMS = 4
"""A shorter sum is cheaper to add up again than to keep."""

_MAX_PATHS = 64
"""A sum is compared with this many of the next shorter ones, since paths may be interleaved."""

_WEIGHT_NOISE = 1e-11
"""Weights match if they differ by this part of the largest, as after a Cholesky factorisation."""

_SAME_WEIGHT = 4 * ROUND_OFF
"""Only a difference below this part of the weight itself is dropped. A larger one stays a term."""

_FlatSum = tuple[list[tuple[float, Node]], float]
_Chain = TypeVar("_Chain", Extremum, Logic)


def with_running_sums(formula: Formula) -> Formula:
    """The same formula, in which a sum that contains all the terms of a shorter one reads that.

    So a path takes one step for each date, even if it was written with a triangular matrix.
    """
    flat: dict[Node, _FlatSum] = {
        node: flat_terms(node) for node in formula.nodes if isinstance(node, WeightedSum)
    }
    # In this order every node comes after its operands, and a sum after those that it contains.
    ranks: dict[Node, tuple[int, int]] = {}
    for node in formula.nodes:
        level, length = max((ranks[operand] for operand in node.operands), default=(0, 0))
        ranks[node] = (level, max(length, len(flat[node][0]))) if node in flat else (level + 1, 0)
    rebuilt: dict[Node, Node] = {}
    sums: deque[Node] = deque(maxlen=_MAX_PATHS)
    for node in sorted(formula.nodes, key=ranks.__getitem__):
        form = node
        if node in flat and len(flat[node][0]) >= _LEAST_REUSED_TERMS:
            steps = (_as_step(node, earlier, flat) for earlier in sums)
            form = next(filter(None, steps), node) if len(node.operands) > 2 else node
            sums.appendleft(node)
        operands = tuple(rebuilt[operand] for operand in form.operands)
        rebuilt[node] = form if operands == form.operands else rebuilt_on(form, operands)
    return formula.of(rebuilt[formula.output])


def _as_step(node: Node, earlier: Node, flat: Mapping[Node, _FlatSum]) -> WeightedSum | None:
    """A sum as an earlier one plus fewer terms, if it has that one's weights up to round-off."""
    (terms, offset), (earlier_terms, earlier_offset) = flat[node], flat[earlier]
    rest = {term: weight for weight, term in terms}
    noise = _WEIGHT_NOISE * max(map(abs, rest.values()))
    for weight, term in earlier_terms:
        rest[term] = rest.get(term, 0.0) - weight
        if abs(rest[term]) > noise:
            return None
        if abs(rest[term]) <= _SAME_WEIGHT * abs(weight):
            del rest[term]
    if sum(abs(weight) > noise for weight in rest.values()) + 1 >= len(node.operands):
        return None
    return WeightedSum([earlier, *rest], [1, *rest.values()], offset - earlier_offset, node.written)


def balanced(node: _Chain, is_shared: Callable[[Node], bool]) -> _Chain:
    """A chain of like operations as a balanced tree, in which errors add up less.

    The leaves with fewer variables come first. Along a path those are the earlier dates, so a
    running sum is read before its register goes on to the next date.
    """

    def is_leaf(part: Node) -> bool:
        return part is not node and (not continues(node, part) or is_shared(part))

    def tree(leaves: list[Node]) -> Node:
        middle = len(leaves) // 2
        if not middle:
            return leaves[0]
        halves = tree(leaves[:middle]), tree(leaves[middle:])
        return Logic(node.name, halves) if isinstance(node, Logic) else Extremum(node.name, *halves)

    leaves = filter(is_leaf, in_order([node], is_leaf))
    result = tree(sorted(leaves, key=lambda leaf: len(leaf.variables)))
    return result if isinstance(result, type(node)) and continues(node, result) else node


def continues(node: Node, operand: Node) -> bool:
    """Whether two nodes are the same operation, in which order and repetition do not matter."""
    if not (isinstance(node, Extremum | Logic) and isinstance(operand, Extremum | Logic)):
        return False
    return node.name == operand.name and node.name not in ("logical_not", "logical_xor")
