"""Rewrite nodes into others of the same value that are cheaper to lower, or possible at all."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from qiskit_rank1.functions.formula.nodes import (
    Constant,
    Extremum,
    FunctionOf,
    Logic,
    Node,
    ProductOf,
    Relation,
    Selection,
    Variable,
)
from qiskit_rank1.functions.formula.operations import ARGUMENT, in_order, substitute

_Chain = TypeVar("_Chain", Extremum, Logic)


def gated(product: ProductOf, flag: Node) -> Node:
    """A product with a Boolean factor, as a choice between the other factors and zero."""
    others = [factor for factor in product.operands if factor != flag]
    return Selection(flag, ProductOf(others) if len(others) > 1 else others[0], Constant(0))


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


def as_function(node: Relation) -> FunctionOf | None:
    """A comparison as a step function of one node, if that is all that NumPy computes it from."""
    if len(node.variables) == 1:
        core: Node = Variable(*node.variables)
    else:
        core = node.left if node.left.variables else node.right
        while len(core.operands) == 1:
            core = core.operands[0]
    body = substitute(node.written, {core.written: ARGUMENT})
    if any(operation.name == "variable" for operation in in_order([body])):
        return None
    return FunctionOf(core, body)
