"""Design an angle from its formula, with an error that is proven at every grid point.

A sum is applied term by term, unless one register for all of it is cheaper. Each term takes the
cheapest of four ways:

- Its exact Walsh series, if it is a polynomial in functions of a few bits. The series of all terms
  are added up, so that they share rotations.
- Reversible arithmetic computes it into a register, with one rotation for each bit.
- If it is a function of one value, only that value is computed. The function is then a rotation by
  a function of that register, which takes no arithmetic.
- If it reads few variables, a search finds an encoding on just those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeGuard

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.intervals import SAFE_ROUND_OFF
from qiskit_rank1.functions.formula.nodes import FunctionOf, Node, WeightedSum, flat_terms
from qiskit_rank1.functions.formula.operations import call
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.oracles.angle_terms import AngleSummand, AngleWriter, placed
from qiskit_rank1.oracles.formula.design import design_formula
from qiskit_rank1.oracles.formula.sensitivity import defined_range, tolerable_step
from qiskit_rank1.oracles.formula.shapes import period_of
from qiskit_rank1.oracles.planning.angle_search import LEAST_ARITHMETIC
from qiskit_rank1.oracles.planning.formula_parts import of_register, restricted, values_of
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh.expansion import QubitSeries, SeriesExpander

_SERIES_TERM = Gates(cx=1.5, rotations=1)
"""The typical gates for one term of a series."""

_SHORT_SERIES = Gates(cx=48, rotations=24)
"""No other way is tried for a term whose series costs less than this."""

_SHORT_QUADRATIC = Gates(cx=400, rotations=24)
"""The same for a series of pairs of bits, which only a multiplier can beat."""

_SHORT_ROTATION = Gates(cx=2500, rotations=60)
"""Arithmetic seldom beats a rotation by a function of a register that costs less than this."""

_MOST_KEPT_PERIODS = 16
"""A register keeps up to this many whole periods, four bits' worth, so that a fractional power of
the gate is that fraction of the angle."""

_MAX_SEARCHED_TERMS = 32
"""A search takes a good part of a second. In a longer sum, a term that has a series gets none."""

_MAX_SEARCHED_VARIABLES = 2
"""On a grid too large to list, the proof of a searched encoding ends only in so few variables."""

_Design = Callable[[CostModel], list[AngleSummand]]
"""Designs some terms within the limits of a cost model, or raises ``OutOfReach``."""


class _TermChoice(NamedTuple):
    """The way in which a term is applied, and its cost."""

    way: AngleSummand | QubitSeries
    cost: float


def formula_terms(
    writer: AngleWriter, formula: Formula, budget: ErrorBudget, cost: CostModel
) -> list[AngleSummand]:
    """The cheapest terms whose sum is within ``budget`` of a real formula at every grid point.

    Raises:
        OutOfReach: If there are none within the limits of ``cost``.
    """
    return _TermPlanner(replace(writer, needs_proof=True), formula).terms(budget, cost)


class _TermPlanner:
    """Chooses the way of each term of one formula."""

    def __init__(self, writer: AngleWriter, formula: Formula) -> None:
        self._writer = writer
        self._formula = formula
        summands, self._constant = flat_terms(formula.output)
        self._nodes = [_times(weight, node) for weight, node in summands]
        self._series: dict[Node, QubitSeries] = {}
        self._searched: dict[tuple[Node, Grid], AngleSummand | None] = {}
        expander = SeriesExpander(formula.grid)
        for node in self._nodes:
            with suppress(OutOfReach):
                self._series[node] = expander.series(node.written)

    def terms(self, budget: ErrorBudget, cost: CostModel) -> list[AngleSummand]:
        """The cheaper of one register for the whole sum, and of its terms one by one."""
        each = budget.equal_part(len(self._nodes))
        short = {node for node in self._nodes if self._has_short_series(node, each, cost)}
        designs = [partial(self._one_by_one, short, budget)]
        # A register saves rotations, and it computes once what several terms have in common.
        if len(self._nodes) > 1 and (cost.prices.rotations or len(short) < len(self._nodes)):
            designs.insert(0, partial(self._all_in_register, budget))
        return self._cheapest(designs, cost)[0]

    def _cheapest(
        self, designs: Sequence[_Design], cost: CostModel
    ) -> tuple[list[AngleSummand], float]:
        """Run each design with the cost of the best so far as its limit, and count its gates."""
        best = None
        failure = OutOfReach("The formula takes too many gates or ancillas. Allow more ancillas.")
        for design in designs:
            try:
                terms = design(cost)
            except OutOfReach as error:
                failure = error
                continue
            if (counted := self._writer.cost_of(terms, cost)) < cost.limit:
                best, cost = terms, cost.within(counted)
        if best is None:
            raise failure
        return best, cost.limit

    def _all_in_register(self, budget: ErrorBudget, cost: CostModel) -> list[AngleSummand]:
        return self._in_register(self._formula.output, budget, cost)

    def _one_by_one(
        self, short: set[Node], budget: ErrorBudget, cost: CostModel
    ) -> list[AngleSummand]:
        """Design each term that has no short series, and add up all the series."""
        others = [node for node in self._nodes if node not in short]
        each = budget.without(shares.ANGLE_SUM.round_off).equal_part(len(others) + bool(short))
        series = [QubitSeries({0: self._constant})]
        series += [self._series[node] for node in self._nodes if node in short]
        offsets = []
        terms = []
        for node in others:
            way, spent = self._choice(node, each, cost)
            if isinstance(way, QubitSeries):
                # Series may share their rotations with others, so they do not lower the limit.
                series.append(way)
            elif way.given is None and way.encoding.loader is None and not way.encoding.cells:
                series.append(replace(QubitSeries.of_encoding(way.encoding), error=each))
                offsets.append(way.offset)
            else:
                terms.append(way)
                budget = budget.after("a term of the angle", each)
                cost = cost.within(cost.limit - spent)
        offset = None if None in offsets else sum(filter(None, offsets))
        return self._of_series(QubitSeries.sum(series), offset, budget, cost) + terms

    def _choice(self, node: Node, budget: ErrorBudget, cost: CostModel) -> _TermChoice:
        """The cheapest way to apply one term."""
        series_cost = self._series_cost(node, budget, cost)
        designs: list[_Design] = [partial(each, node, budget) for each in self._designs(node)]
        cost = cost.within(min(cost.limit, series_cost))
        if _has_last_function(node) and period_of(node.body) is None:
            # Arithmetic for a last function is slow to design, and loses to a short series. Only
            # for a periodic function can it also shorten the argument.
            with suppress(OutOfReach):
                cheap = self._by_last_function(node, budget, cost, cost.estimate(_SHORT_ROTATION))
                designs[:2] = [lambda _: cheap]
        try:
            (term,), spent = self._cheapest(designs, cost)
        except OutOfReach:
            if math.isinf(series_cost):
                raise
            return _TermChoice(self._series[node], series_cost)
        return _TermChoice(term, spent)

    def _designs(
        self, node: Node
    ) -> Iterator[Callable[[Node, ErrorBudget, CostModel], list[AngleSummand]]]:
        """The ways besides its series that can serve a term, the quickest to find first."""
        yield self._in_register
        if _has_last_function(node):
            yield self._by_last_function
        bits = sum(self._formula.grid.bits[position] for position in node.variables)
        can_be_proven = bits <= WHOLE_QUBITS or len(node.variables) <= _MAX_SEARCHED_VARIABLES
        is_worth_time = len(self._nodes) <= _MAX_SEARCHED_TERMS or node not in self._series
        # The caller has the search design an angle that is one term.
        if len(self._nodes) > 1 and can_be_proven and is_worth_time:
            yield self._by_search

    def _in_register(self, node: Node, budget: ErrorBudget, cost: CostModel) -> list[AngleSummand]:
        """Compute a node into a register: modulo the period, if it spans many periods."""
        low, high = self._formula.range_of(node)
        if _MOST_KEPT_PERIODS * self._writer.period < high - low < math.inf:
            register, _ = self._register(node, budget, cost, self._writer.period)
            return [AngleSummand(register, offset=None)]
        return [AngleSummand(self._register(node, budget, cost)[0])]

    def _by_last_function(
        self, node: Node, budget: ErrorBudget, cost: CostModel, own_limit: float = math.inf
    ) -> list[AngleSummand]:
        """Compute the argument of a function, and rotate by the function of that register.

        The rotation alone may cost up to ``own_limit``.
        """
        assert isinstance(node, FunctionOf)
        low, high = defined_range(node, *self._formula.range_of(node.argument))
        tolerance = tolerable_step(node, low, high, budget.part(shares.LAST_FUNCTION.argument))
        if not tolerance:
            raise OutOfReach("A function in the formula jumps, so its argument cannot be rounded.")
        register, error = self._register(node.argument, tolerance, cost)
        error += SAFE_ROUND_OFF * (abs(low) + abs(high))  # From decoding the register's integer.
        budget = budget.after("the argument's rounding", node.largest_change(low, high, error))
        angle = values_of(of_register(node, register, low, high), will_be_proven=True)
        spent = self._writer.cost_of([AngleSummand(register)], replace(cost, max_ancillas=math.inf))
        # That count has a rotation for each bit, which the function's own rotations replace.
        spent -= cost.estimate(Gates(cx=2 * register.width, rotations=register.width))
        cost = cost.within(min(cost.limit - spent, own_limit))
        return [self._writer.register_term(register, angle, budget, cost)]

    def _by_search(self, node: Node, budget: ErrorBudget, cost: CostModel) -> list[AngleSummand]:
        """Search on the term's own variables. Terms that differ only in those share one search."""
        alone = restricted(self._formula, node)
        key = alone.output, alone.grid
        if key not in self._searched:
            self._searched[key] = None
            angle = values_of(alone, will_be_proven=True)
            self._searched[key] = self._writer.search(angle, budget, cost)
        if (term := self._searched[key]) is None:
            raise OutOfReach("The search found no encoding for a term of the formula.")
        return [self._writer.on_variables(term, sorted(node.variables))]

    def _register(
        self, node: Node, max_error: float, cost: CostModel, period: float | None = None
    ) -> tuple[ValueEncoding, float]:
        """A register that holds the value of a node, and a bound on its error."""
        cost.give_up_beyond_limit(cost.estimate(LEAST_ARITHMETIC), "formula")
        design = design_formula(self._formula.of(node), max_error, cost, period=period)
        qubits = [qubit for register in self._formula.grid.registers for qubit in register]
        return placed(design.encoding(), qubits), design.error

    def _series_cost(self, node: Node, max_error: float, cost: CostModel) -> float:
        """The estimated cost of a term's own series. It is infinite if there is none."""
        if node not in self._series or not self._series[node].error <= max_error:
            return math.inf
        rotations = len(self._series[node].truncated(max_error).terms) - 1
        return rotations * cost.estimate(_SERIES_TERM)

    def _has_short_series(self, node: Node, max_error: float, cost: CostModel) -> bool:
        """Whether a term's series is so cheap that no other way need be tried."""
        if math.isinf(estimate := self._series_cost(node, max_error, cost)):
            return False
        degree = self._series[node].degree
        bar = _SHORT_QUADRATIC if degree == 2 else _SHORT_SERIES
        return degree < 2 or estimate <= cost.estimate(bar)

    def _of_series(
        self, series: QubitSeries, offset: float | None, budget: ErrorBudget, cost: CostModel
    ) -> list[AngleSummand]:
        """The terms that apply a series, once all that the budget allows is dropped from it."""
        reduced = series.reduced(self._writer.period, budget.equal_part(len(series.terms)))
        offset = offset if reduced is series else None
        series = reduced.truncated(budget)
        size = self._writer.grid.num_qubits
        together = [AngleSummand(series.encoding(size), offset=offset)]
        if not self._writer.is_phase or series.degree <= 2:
            return together
        # Pairs have a cheaper circuit of their own, but may also come free beside longer terms.
        pairs = {mask: term for mask, term in series.terms.items() if mask.bit_count() <= 2}
        longer = {mask: term for mask, term in series.terms.items() if mask not in pairs}
        apart = [AngleSummand(QubitSeries(pairs).encoding(size), offset=offset)]
        apart.append(AngleSummand(QubitSeries(longer).encoding(size)))
        return min(together, apart, key=partial(self._writer.cost_of, cost=cost))


def _has_last_function(node: Node) -> TypeGuard[FunctionOf]:
    """Whether a node is a function of one value that must itself be computed."""
    return isinstance(node, FunctionOf) and bool(node.argument.operands)


def _times(weight: float, node: Node) -> Node:
    """A multiple of a node. That of a function is again a function of the same argument."""
    if weight == 1:
        return node
    written = call("multiply", node.written, weight)
    if isinstance(node, FunctionOf):
        return FunctionOf(node.argument, call("multiply", node.body, weight), written)
    return WeightedSum([node], [weight], written=written)
