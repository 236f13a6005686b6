"""Lower a weighted sum, together with the products among its terms, into one accumulator.

Products with a common factor are gathered, as in ``x * (2 * y + 3 * z)``, so a dense quadratic form
takes one multiplication for each variable. Each function of one node is tabulated with its weight
folded in, and one table takes all the terms of its variable.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

from qiskit_rank1.functions.formula.nodes import (
    Constant,
    FunctionOf,
    Node,
    ProductOf,
    Variable,
    WeightedSum,
    combine,
)
from qiskit_rank1.functions.formula.operations import ARGUMENT, call
from qiskit_rank1.oracles.formula.accumulation import Accumulator, rescaled
from qiskit_rank1.oracles.formula.quantity import Quantity
from qiskit_rank1.oracles.formula.register_function import not_finite
from qiskit_rank1.oracles.formula.shapes import as_square
from qiskit_rank1.oracles.formula.univariate import SQUARE_TABLE_BITS

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import Lowering

_ADDITION_PRICE = 10.0
"""The CX for one more bit in adding a term. See ``FormulaFacts.price_of_a_bit``."""

_DIGITS_PRICE = 25.0
"""The same for a register that is multiplied by its weight, one signed digit at a time."""

_PRODUCT_PRICE = 50.0
"""The same for the rows of a product."""

_BEFORE_RESCALING = 0.75
"""The part of its error that a factor may take before it is moved to the lattice of the sum."""

_MAX_CANCELLATION = 16
"""A factor is multiplied out only if its offset is at most this many times its values."""

_ABSORBING_BITS = 7
"""The table of a variable with at most this many bits takes in the variable's linear term."""


class _GatheredProduct(NamedTuple):
    """``multiplier * multiplicand``. The weights are in the multiplicand, which is a sum."""

    multiplier: Node
    multiplicand: WeightedSum


class _ErrorPool:
    """Hands out an error in proportion to prices. What one term leaves goes to the later ones."""

    def __init__(self, accumulator: Accumulator, max_error: float, total_price: float) -> None:
        self._accumulator = accumulator
        self._max_error = max_error
        self._price_left = total_price

    def take(self, price: float) -> float:
        """The error allowed to the next term."""
        share = price / self._price_left
        self._price_left -= price
        return share * (self._max_error - self._accumulator.error)


def lower_sum(
    lowering: Lowering,
    node: WeightedSum | ProductOf,
    max_error: float,
    lattice: float | None,
    period: float | None,
) -> Quantity:
    """Fill a register with a sum or a product. See ``Lowering.value`` for the arguments."""
    facts = lowering.facts
    accumulator = Accumulator()
    terms, products = _expanded(lowering, node, accumulator)
    variables = {term: weight for term, weight in terms.items() if isinstance(term, Variable)}
    tables = _grouped_tables(lowering, terms)
    others = {
        term: weight
        for term, weight in terms.items()
        if term not in variables and not _is_table(lowering, term)
    }

    def price(term: Node) -> float:
        return facts.price_of_a_bit(term) / max(facts.readers[term], 1) + _ADDITION_PRICE

    product_prices = [sum(map(price, product)) for product in products]
    rounding_price = _DIGITS_PRICE * (len(variables) + len(others)) + _PRODUCT_PRICE * len(products)
    total_price = sum(product_prices) + sum(map(price, [*others, *tables])) + rounding_price + 1
    pool = _ErrorPool(accumulator, max_error, total_price)

    # Registers whose unit is fixed come first, so that the others can follow their lattice.
    for term, weight in variables.items():
        accumulator.add(lowering.index(term.position).affine(weight))
    is_exact = not tables and not others
    chosen = lattice or accumulator.natural_lattice()
    for term, weight in sorted(others.items(), key=lambda pair: not lowering.is_shared(pair[0])):
        allowed = pool.take(price(term)) / abs(weight)
        accumulator.add(lowering.value(term, allowed, chosen and chosen / weight).affine(weight))
        chosen = lattice or accumulator.natural_lattice()
    for product, product_price in zip(products, product_prices, strict=True):
        unit = _add_product(lowering, accumulator, product, pool.take(product_price), chosen)
        chosen = chosen or unit
    for table in tables:
        allowed = pool.take(price(table))
        table = _with_linear_term(lowering, accumulator, table)
        accumulator.add(lowering.value(table, allowed, chosen))
        chosen = chosen or accumulator.natural_lattice()

    bounds = facts.range_of(node)
    common = accumulator.common_lattice()
    if lattice and not (is_exact and common and not products and len(variables) > 1):
        return accumulator.total(max_error, lattice, bounds, period)
    if lattice:
        # An exact sum is scaled once, which is cheaper than scaling each of its terms.
        exact = accumulator.total(max_error / 2, common, bounds)
        return rescaled(exact, max_error, lattice, period) if period else exact
    return accumulator.total(max_error, chosen if products else common or chosen, bounds)


def _expanded(
    lowering: Lowering, node: WeightedSum | ProductOf, accumulator: Accumulator
) -> tuple[dict[Node, float], list[_GatheredProduct]]:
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
                products.append(_GatheredProduct(first, WeightedSum([second], [weight])))
                continue
            ((scale, factor),) = left
            pending.append((weight * left_offset, Constant(right_offset)))
            pending.append((weight * scale * right_offset, factor))
            for inner, other in right:
                pending.append((weight * left_offset * inner, other))
                if other == factor:
                    terms[_squared(factor)] += weight * scale * inner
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


def _linear_form(lowering: Lowering, node: Node) -> tuple[list[tuple[float, Node]], float]:
    """The terms and offset of a sum that needs no register of its own, or else the node alone."""
    if isinstance(node, WeightedSum) and (len(node.operands) == 1 or not lowering.is_shared(node)):
        return node.terms, node.offset
    return [(1.0, node)], 0.0


def _is_worth_expanding(lowering: Lowering, product: ProductOf) -> bool:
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


def _squared(node: Node) -> Node:
    return FunctionOf(node, call("square", ARGUMENT))


def _gathered(pairs: dict[Node, dict[Node, float]]) -> list[_GatheredProduct]:
    """Cover the pairs of factors with few products, by taking the commonest factor first."""
    products = []
    while pairs:
        multiplier = max(pairs, key=lambda factor: len(pairs[factor]))
        partners = pairs.pop(multiplier)
        for partner in partners:
            del pairs[partner][multiplier]
        if weighted := {partner: weight for partner, weight in partners.items() if weight}:
            multiplicand = WeightedSum(list(weighted), list(weighted.values()))
            products.append(_GatheredProduct(multiplier, multiplicand))
    return products


def _add_product(
    lowering: Lowering,
    accumulator: Accumulator,
    product: _GatheredProduct,
    max_error: float,
    lattice: float | None,
) -> float | None:
    """Add a product to the accumulator, and return the unit of its rows."""
    facts = lowering.facts
    first, second = product
    if not math.isfinite(facts.magnitude(first) * facts.magnitude(second)):
        raise not_finite()
    prices = [facts.price_of_a_bit(factor) + _PRODUCT_PRICE for factor in product]
    allowed = max_error * prices[0] / sum(prices) / (facts.magnitude(second) or 1.0)
    multiplier = lowering.value(first, allowed)
    if isinstance(first, Variable) and all(isinstance(each, Variable) for each in second.operands):
        # Taking the multiplier about its middle halves the error, and its rest is a linear sum.
        middle = multiplier.centre
        multiplier = multiplier.affine(1, -middle)
        accumulator.add(Quantity.constant(second.offset, second.offset).affine(middle))
        for weight, term in second.terms:
            assert isinstance(term, Variable)
            accumulator.add(lowering.index(term.position).affine(weight * middle))
    left = max_error - multiplier.error * facts.magnitude(second)
    allowed = left / (multiplier.magnitude + multiplier.error or 1.0)
    if multiplier.is_constant:
        multiplicand = lowering.value(second, allowed)
        accumulator.add(multiplicand.affine(multiplier.offset))
        accumulator.error += multiplier.error * facts.magnitude(second)
        return None
    lattice = lattice and lattice / multiplier.unit
    is_direct = not lattice or len(second.operands) == 1 or facts.quantum(second.written) is None
    multiplicand = lowering.value(
        second, allowed * (1 if is_direct else _BEFORE_RESCALING), lattice
    )
    multiplicand = multiplicand.within(*facts.range_of(second))
    if multiplicand.is_constant:
        accumulator.add(multiplier.affine(multiplicand.offset))
        accumulator.error += multiplicand.error * multiplier.magnitude
        return None
    if lattice:
        multiplicand = rescaled(multiplicand, allowed, lattice)
    if multiplicand.bits.stage is multiplier.bits.stage and multiplicand.bits != multiplier.bits:
        multiplier = multiplier.copied()
    accumulator.add_product(multiplier, multiplicand)
    return abs(multiplier.unit * multiplicand.unit)


def _is_table(lowering: Lowering, term: Node) -> bool:
    """Whether a term is a lookup that can be made for this sum alone, with its weight folded in."""
    return isinstance(term, FunctionOf) and not term.is_boolean and not lowering.is_shared(term)


def _grouped_tables(lowering: Lowering, terms: dict[Node, float]) -> list[FunctionOf]:
    """One function for each node that the lookups among the terms read."""
    bodies = defaultdict(list)
    for term, weight in terms.items():
        if _is_table(lowering, term):
            assert isinstance(term, FunctionOf)
            bodies[term.argument].append((weight, term))
    return [
        FunctionOf(
            argument,
            combine("add", [call("multiply", term.body, weight) for weight, term in group]),
            combine("add", [call("multiply", term.written, weight) for weight, term in group]),
        )
        for argument, group in bodies.items()
    ]


def _with_linear_term(
    lowering: Lowering, accumulator: Accumulator, table: FunctionOf
) -> FunctionOf:
    """Move a variable's linear term out of the accumulator and into the variable's table."""
    if not isinstance(table.argument, Variable):
        return table
    index = lowering.index(table.argument.position)
    if index.bits.width > _ABSORBING_BITS or (
        as_square(table.body) and index.bits.width > SQUARE_TABLE_BITS
    ):
        return table
    weight = accumulator.take_weight(index.bits) / index.unit
    if not weight:
        return table
    accumulator.error += abs(weight) * index.error
    linear = call("multiply", call("subtract", ARGUMENT, index.offset), weight)
    return FunctionOf(table.argument, call("add", table.body, linear))
