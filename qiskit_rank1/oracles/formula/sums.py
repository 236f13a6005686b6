"""Lower a weighted sum, together with the products among its terms, into one accumulator.

The error is shared among the terms by what a bit of precision costs in each. A function of one node
is tabulated with its weight folded in, and one table takes all the terms of its variable.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.nodes import (
    FunctionOf,
    Node,
    ProductOf,
    Variable,
    WeightedSum,
    combine,
)
from qiskit_rank1.functions.formula.operations import ARGUMENT, call
from qiskit_rank1.oracles.formula.accumulation import Accumulator, rescaled
from qiskit_rank1.oracles.formula.expansion import GatheredProduct, expanded
from qiskit_rank1.oracles.formula.facts import ADDED_BIT, FormulaFacts
from qiskit_rank1.oracles.formula.quantity import Quantity
from qiskit_rank1.oracles.formula.register_function import not_finite
from qiskit_rank1.oracles.formula.shapes import as_square
from qiskit_rank1.oracles.formula.stages import total_gates
from qiskit_rank1.oracles.formula.univariate import SQUARE_TABLE_BITS

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import LoweringPass

_DIGITS_PRICE = 25.0
"""The CX for one more bit in a register that is multiplied by its weight, digit by digit."""

_PRODUCT_PRICE = 50.0
"""The same for the rows of a product."""

_NEGLIGIBLE = 1e-6
"""A term below this part of the error, such as one whose weight is round-off, gets no share."""

_ABSORBING_BITS = 7
"""The table of a variable with at most this many bits takes in the variable's linear term."""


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
    lowering: LoweringPass,
    node: WeightedSum | ProductOf,
    max_error: float,
    lattice: float | None,
    period: float | None,
) -> Quantity:
    """Fill a register with a sum or a product. See ``LoweringPass.value`` for the arguments."""
    facts = lowering.facts
    accumulator = Accumulator()
    terms, products = expanded(lowering, node, accumulator)
    for term, weight in list(terms.items()):
        if abs(weight) * facts.magnitude(term) < _NEGLIGIBLE * max_error:
            accumulator.add(Quantity.constant(*facts.range_of(term)).affine(terms.pop(term)))
    variables = {term: weight for term, weight in terms.items() if isinstance(term, Variable)}
    tables = _grouped_tables(lowering, terms)
    others = {
        term: weight
        for term, weight in terms.items()
        if term not in variables and not _is_table(lowering, term)
    }

    def price(term: Node) -> float:
        return facts.price_of_a_bit(term) / max(facts.readers[term], 1) + ADDED_BIT

    rounding_price = _DIGITS_PRICE * (len(variables) + len(others)) + _PRODUCT_PRICE * len(products)
    parts = [*products, *((term,) for term in [*others, *tables])]
    own_prices = [sum(map(price, part)) for part in parts]
    prices = dict(zip(parts, _for_chain(facts, parts, own_prices, rounding_price), strict=True))
    total_price = sum(prices[part] for part in parts) + rounding_price + 1
    pool = _ErrorPool(accumulator, max_error, total_price)

    # Registers whose unit is fixed come first, so that the others can follow their lattice.
    for variable, weight in variables.items():
        accumulator.add(lowering.index(variable.position).affine(weight))
    chosen = lattice or accumulator.natural_lattice()
    for term, weight in sorted(others.items(), key=lambda pair: not lowering.is_shared(pair[0])):
        allowed = pool.take(prices[term,]) / abs(weight)
        accumulator.add(lowering.value(term, allowed, chosen and chosen / weight).affine(weight))
        chosen = lattice or accumulator.natural_lattice()
    for product in products:
        unit = _add_product(lowering, accumulator, product, pool.take(prices[product]), chosen)
        chosen = chosen or unit
    for table in tables:
        allowed = pool.take(prices[table,])
        table = _with_linear_term(lowering, accumulator, table)
        accumulator.add(lowering.value(table, allowed, chosen))
        chosen = chosen or accumulator.natural_lattice()

    bounds = facts.range_of(node)
    common = accumulator.common_lattice()
    total = partial(_cheaper_total, accumulator, lowering.cost)
    if not lattice:
        return total(max_error, chosen if products else common or chosen, bounds)
    if common and len(variables) > 1 and not (tables or others or products):
        # An exact sum is scaled once, which is cheaper than scaling each of its terms.
        exact = total(max_error / 2, common, bounds)
        return rescaled(exact, max_error, lattice, period) if period else exact
    return total(max_error, lattice, bounds, period)


def _for_chain(
    facts: FormulaFacts, parts: Sequence[Sequence[Node]], prices: list[float], rounding_price: float
) -> list[float]:
    """The prices of some parts, raised for one that continues a chain, as in a running sum.

    Every link of the chain then gets the same error. A fixed share would shrink it geometrically.
    """
    links = [max(map(facts.chain_length, part)) for part in parts]
    if not 1 < max(links, default=0) == sum(links):
        return prices
    link_price = rounding_price + sum(prices) - prices[links.index(sum(links))]
    return [max(price, count * link_price) for price, count in zip(prices, links, strict=True)]


def _cheaper_total(
    accumulator: Accumulator,
    cost: CostModel,
    max_error: float,
    lattice: float | None,
    bounds: tuple[float, float],
    period: float | None = None,
) -> Quantity:
    """Fill a register with the sum, by the digits of its weights or through tables."""

    def price(total: Quantity, terms: Accumulator) -> float:
        stages = {total.bits.stage, *terms.stages} - accumulator.stages
        parts = [part for stage in stages for part in stage.parts(by_term=False)]
        return cost.estimate(total_gates([Gates(), *(part.gates for part in parts)]))

    by_digits = accumulator.total(max_error, lattice, bounds, period)
    with suppress(OutOfReach):
        if tabulated := accumulator.with_tables(max_error, by_digits.unit, cost):
            by_tables = tabulated.total(max_error, by_digits.unit, bounds, period)
            if price(by_tables, tabulated) < price(by_digits, accumulator):
                return by_tables
    return by_digits


def _add_product(
    lowering: LoweringPass,
    accumulator: Accumulator,
    product: GatheredProduct,
    max_error: float,
    lattice: float | None,
) -> float | None:
    """Add a product to the accumulator, and return the unit of its rows."""
    facts = lowering.facts
    first, second = product
    if not math.isfinite(facts.magnitude(first) * facts.magnitude(second)):
        raise not_finite()
    prices = [facts.price_of_a_bit(factor) + _PRODUCT_PRICE for factor in product]
    prices = _for_chain(facts, [(first,), (second,)], prices, 0.0)
    allowed = max_error * prices[0] / sum(prices) / (facts.magnitude(second) or 1.0)
    multiplier = lowering.value(first, allowed)
    if isinstance(first, Variable) and all(isinstance(each, Variable) for each in second.operands):
        # Taking the multiplier about its middle halves the error, and its rest is a linear sum.
        middle = multiplier.centre
        multiplier = multiplier.affine(1, -middle)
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
    multiplicand = lowering.value(second, allowed, lattice).within(*facts.range_of(second))
    if multiplicand.is_constant:
        accumulator.add(multiplier.affine(multiplicand.offset))
        accumulator.error += multiplicand.error * multiplier.magnitude
        return None
    if lattice and multiplicand.error <= allowed / 2:
        # An exact sum declines the lattice, and leaves half of its error for this.
        multiplicand = rescaled(multiplicand, allowed, lattice)
    if multiplicand.bits.stage is multiplier.bits.stage and multiplicand.bits != multiplier.bits:
        multiplier = multiplier.copied()
    accumulator.add_product(multiplier, multiplicand)
    return abs(multiplier.unit * multiplicand.unit)


def _is_table(lowering: LoweringPass, term: Node) -> bool:
    """Whether a term is a lookup that can be made for this sum alone, with its weight folded in."""
    return isinstance(term, FunctionOf) and not term.is_boolean and not lowering.is_shared(term)


def _grouped_tables(lowering: LoweringPass, terms: dict[Node, float]) -> list[FunctionOf]:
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
    lowering: LoweringPass, accumulator: Accumulator, table: FunctionOf
) -> FunctionOf:
    """Move a variable's linear term out of the accumulator and into the variable's table."""
    if not isinstance(table.argument, Variable):
        return table
    index = lowering.index(table.argument.position)
    if index.bits.width > (SQUARE_TABLE_BITS if as_square(table.body) else _ABSORBING_BITS):
        return table
    weight = accumulator.take_weight(index.bits) / index.unit
    if not weight:
        return table
    accumulator.error += abs(weight) * index.error
    linear = call("multiply", call("subtract", ARGUMENT, index.offset), weight)
    return FunctionOf(table.argument, call("add", table.body, linear))
