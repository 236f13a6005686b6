"""Write a sum as weighted terms and as few products as possible.

Products with a common factor are gathered, as in ``x * (2 * y + 3 * z)``, so a dense quadratic form
takes one multiplication for each variable, however it was written.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

from qiskit_rank1.functions.formula.nodes import (
    Constant,
    FunctionOf,
    Node,
    ProductOf,
    Variable,
    WeightedSum,
)
from qiskit_rank1.functions.formula.operations import ARGUMENT, call
from qiskit_rank1.oracles.formula.accumulation import Accumulator
from qiskit_rank1.oracles.formula.quantity import Quantity

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import LoweringPass

_MAX_CANCELLATION = 16
"""A factor is multiplied out only if its offset is at most this many times its values."""


class GatheredProduct(NamedTuple):
    """``multiplier * multiplicand``. The multiplicand holds the weights, and has no offset."""

    multiplier: Node
    multiplicand: WeightedSum


def expanded(
    lowering: LoweringPass, node: WeightedSum | ProductOf, accumulator: Accumulator
) -> tuple[dict[Node, float], list[GatheredProduct]]:
    """A node as weighted terms and products. Its constant goes into the accumulator."""
    terms: dict[Node, float] = defaultdict(float)
    pairs: dict[Node, dict[Node, float]] = defaultdict(lambda: defaultdict(float))
    products = []
    pending: list[tuple[float, Node]] = [(1.0, node)]
    for weight, term in pending:
        is_private = term is node or not lowering.is_shared(term)
        if isinstance(term, Constant):
            accumulator.add(Quantity.constant(term.value, term.value).affine(weight))
        elif isinstance(term, WeightedSum) and (is_private or len(term.operands) == 1):
            pending += [(weight * inner, each) for inner, each in term.terms]
            pending.append((weight, Constant(term.offset)))
        elif not isinstance(term, ProductOf) or not _is_multiplied_here(term, is_private):
            terms[term] += weight
        else:
            halves = (_linear_form(lowering, half) for half in _halves(term))
            (left, left_offset), (right, right_offset) = sorted(halves, key=lambda f: len(f[0]))
            if len(left) > 1 or not _is_worth_expanding(lowering, term):
                first, second = _halves(term)
                products.append(GatheredProduct(first, WeightedSum([second], [weight])))
                continue
            ((scale, factor),) = left
            pending.append((weight * left_offset, Constant(right_offset)))
            pending.append((weight * scale * right_offset, factor))
            for inner, other in right:
                pending.append((weight * left_offset * inner, other))
                if other == factor:
                    terms[FunctionOf(factor, call("square", ARGUMENT))] += weight * scale * inner
                else:
                    pairs[factor][other] += weight * scale * inner
                    pairs[other][factor] += weight * scale * inner
    return {term: weight for term, weight in terms.items() if weight}, products + _gathered(pairs)


def _is_multiplied_here(product: ProductOf, is_private: bool) -> bool:
    """Whether a product's rows go straight into the sum, and not into a register of its own."""
    if any(factor.is_boolean for factor in product.operands):
        return False
    return is_private or all(isinstance(factor, Variable) for factor in product.operands)


def _halves(product: ProductOf) -> list[Node]:
    """A product as two factors."""
    middle = len(product.operands) // 2
    halves = product.operands[:middle], product.operands[middle:]
    return [ProductOf(half) if len(half) > 1 else half[0] for half in halves]


def _linear_form(lowering: LoweringPass, node: Node) -> tuple[list[tuple[float, Node]], float]:
    """The terms and offset of a sum that needs no register of its own, or else the node alone."""
    if isinstance(node, WeightedSum) and (len(node.operands) == 1 or not lowering.is_shared(node)):
        return node.terms, node.offset
    return [(1.0, node)], 0.0


def _is_worth_expanding(lowering: LoweringPass, product: ProductOf) -> bool:
    """Whether to multiply two sums out.

    Terms other than variables would be computed twice for an offset, and large terms would cancel.
    """
    facts = lowering.facts
    halves = _halves(product)
    forms = [_linear_form(lowering, half) for half in halves]
    terms = [term for form, _ in forms for _, term in form]
    if all(isinstance(term, Variable) for term in terms):
        return all(
            abs(offset) <= _MAX_CANCELLATION * facts.magnitude(half)
            for half, (_, offset) in zip(halves, forms, strict=True)
        )
    return len(terms) == len(set(terms)) == 2 and not any(offset for _, offset in forms)


def _gathered(pairs: dict[Node, dict[Node, float]]) -> list[GatheredProduct]:
    """Cover the pairs of factors with few products, by taking the commonest factor first."""
    products = []
    while pairs:
        multiplier = max(pairs, key=lambda factor: len(pairs[factor]))
        partners = pairs.pop(multiplier)
        for partner in partners:
            del pairs[partner][multiplier]
        if weighted := {partner: weight for partner, weight in partners.items() if weight}:
            multiplicand = WeightedSum(list(weighted), list(weighted.values()))
            products.append(GatheredProduct(multiplier, multiplicand))
    return products
