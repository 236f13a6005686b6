"""Rewrite nodes into others of the same value that are cheaper to lower, or possible at all."""

from __future__ import annotations

from collections.abc import Callable

from qiskit_rank1.functions.formula.nodes import (
    Constant,
    Extremum,
    FunctionOf,
    Node,
    ProductOf,
    Relation,
    Selection,
    Variable,
)
from qiskit_rank1.functions.formula.operations import ARGUMENT, in_order, substitute


def gated(product: ProductOf, flag: Node) -> Node:
    """A product with a Boolean factor, as a choice between the other factors and zero."""
    others = [factor for factor in product.operands if factor != flag]
    return Selection(flag, ProductOf(others) if len(others) > 1 else others[0], Constant(0))


def balanced(node: Extremum, is_shared: Callable[[Node], bool]) -> Extremum:
    """A chain of maxima or of minima as a balanced tree, in which errors add up less."""

    def is_leaf(part: Node) -> bool:
        is_like = isinstance(part, Extremum) and part.name == node.name
        return not is_like or (part is not node and is_shared(part))

    def tree(leaves: list[Node]) -> Node:
        middle = len(leaves) // 2
        return (
            Extremum(node.name, tree(leaves[:middle]), tree(leaves[middle:]))
            if middle
            else leaves[0]
        )

    result = tree(list(filter(is_leaf, in_order([node], is_leaf))))
    return result if isinstance(result, Extremum) else node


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
