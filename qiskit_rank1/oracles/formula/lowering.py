"""Lower the nodes of a formula to registers, from its output down.

Each node is asked for with the error that its reader can bear. Its rule divides that error between
its own rounding and its operands, and returns the error that it really has, so that a reader can
spend what is left. A node with several readers is computed once, for the most exacting of them.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.nodes import (
    Extremum,
    FunctionOf,
    Logic,
    Node,
    ProductOf,
    Relation,
    Selection,
    Variable,
    WeightedSum,
)
from qiskit_rank1.oracles.formula import decisions, relations, sums, univariate
from qiskit_rank1.oracles.formula.chains import balanced
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS, FormulaFacts
from qiskit_rank1.oracles.formula.polynomials import MAX_DEGREE
from qiskit_rank1.oracles.formula.quantity import FLAG_ERROR, ROUND_OFF, Quantity, unit_below
from qiskit_rank1.oracles.formula.register_function import (
    ListedFunction,
    RegisterFunction,
    not_finite,
)
from qiskit_rank1.oracles.formula.stages import IndexStage, RegisterStage
from qiskit_rank1.oracles.formula.tables import look_up

_TABLE_BITS = 5
"""A node of at most this many index bits, unless it is a sum, is one table of them all."""

_NEED_MARGIN = 0.8
"""A shared node is made finer by this factor than was last asked, since requests vary a little."""

_MAX_NESTED_LINKS = 32
"""A shared node on a longer chain is put off until the links below it are lowered, since reaching
them by recursion would overflow the stack."""

_SIZING_POINTS = 33
"""A provisional pass takes the range of a lookup from this many of its values."""

_MAX_PASSES = 12
"""After this many passes, a shared node that is still too coarse for a reader is computed twice."""


class LoweringRequest(NamedTuple):
    """The arguments of ``design_formula``, and two more.

    Attributes:
        max_degree: The highest degree that a polynomial may have.
        is_payoff: Whether the register is to be as ``design_payoff`` describes it.
    """

    max_error: float
    cost: CostModel
    wrong_fraction: float = 0.0
    period: float | None = None
    max_degree: int = MAX_DEGREE
    is_payoff: bool = False


def lower_formula(facts: FormulaFacts, request: LoweringRequest) -> tuple[Quantity, bool]:
    """The register of a formula's output, and whether its error holds at every point.

    A pass that finds a shared node too coarse for a later reader is provisional. It goes on only to
    note the needs of all shared nodes, and the next pass starts from those.
    """
    low, high = facts.range_of(facts.formula.output)
    period = request.period if request.period and high - low > request.period else None
    needs: dict[Node, float] = {}
    for passes_left in reversed(range(_MAX_PASSES)):
        lowering = LoweringPass(facts, request, needs, may_defer=passes_left > 0)
        lowering.lower_needed()
        try:
            output = lowering.value(facts.formula.output, request.max_error, period, period)
        except OutOfReach:
            if not lowering.is_provisional:
                raise
        if not lowering.is_provisional:
            break
        lowering.hand_down_needs()
    return output, lowering.is_bound


class LoweringPass:
    """One pass over a formula. The rules of the kinds of node call it back for their operands.

    Attributes:
        wrong_fraction: The part of the grid on which each comparison or jump may come out wrong.
        is_bound: Whether none of them can.
    """

    def __init__(
        self,
        facts: FormulaFacts,
        request: LoweringRequest,
        needs: dict[Node, float],
        may_defer: bool,
    ) -> None:
        self.facts = facts
        self.cost = request.cost
        self.max_degree = request.max_degree
        comparisons = sum(isinstance(node, Relation) for node in facts.formula.nodes)
        self.wrong_fraction = request.wrong_fraction / max(comparisons, 1)
        self.is_bound = True
        self._needs = needs
        self._may_defer = may_defer
        self._margin = _NEED_MARGIN
        self._deferred: set[Node] = set()
        self._known: dict[Node, Quantity] = {}
        self._indices: dict[int, Quantity] = {}

    @property
    def is_provisional(self) -> bool:
        """Whether a shared node was put off, so that this pass must be repeated."""
        return bool(self._deferred)

    def lower_needed(self) -> None:
        """Lower the shared nodes whose needs are known, from the bottom up."""
        for node in self.facts.formula.nodes:
            if node in self._needs:
                with suppress(OutOfReach):  # Its reader may have another way.
                    self._known[node] = self._lowered(node, self._needs[node], None, None)

    def hand_down_needs(self) -> None:
        """Find what the nodes that were put off need of those below them, from the top down."""
        self._margin = 1.0  # A margin at every link would add up along a chain.
        for node in reversed(self.facts.formula.nodes):
            if node in self._deferred:
                with suppress(OutOfReach):
                    self._lowered(node, self._needs[node], None, None)

    def index(self, position: int) -> Quantity:
        """The variable at ``position``, in its own index register."""
        if position not in self._indices:
            grid = self.facts.formula.grid
            axis = grid.axes[position]
            stage = IndexStage(axis.bits, 2**axis.bits - 1, position, sum(grid.bits[:position]))
            error = 2 * ROUND_OFF * max(abs(axis.start), abs(axis.stop))
            low, high = self.facts.range_of(Variable(position))
            self._indices[position] = Quantity(stage.bits, low, axis.spacing, error, low, high)
        return self._indices[position]

    def is_shared(self, node: Node) -> bool:
        """Whether a node keeps one register for several readers, and so takes no lattice."""
        is_small_table = len(node.variables) == 1 and self.facts.index_bits(node) <= _TABLE_BITS
        return self.facts.readers[node] > 1 and (node.is_boolean or not is_small_table)

    def value(
        self,
        node: Node,
        max_error: float,
        lattice: float | None = None,
        period: float | None = None,
    ) -> Quantity:
        """A register that holds a node's value within ``max_error``.

        Args:
            node: A node of the formula, or one built from such nodes.
            max_error: The error allowed.
            lattice: The lattice that suits the reader. A node may decline it.
            period: If given, a sum may be taken modulo this number.
        """
        low, high = self.facts.range_of(node)
        if high - low <= 2 * max_error:
            return Quantity.constant(low, high)
        if isinstance(node, Variable):
            return self.index(node.position).truncated(max_error)
        if node.is_boolean:
            return self.flag(node)
        if not self.is_shared(node):
            return self._lowered(node, max_error, lattice, period)
        known = self._known.get(node)
        if known is not None and known.error <= max_error:
            return known.truncated(max_error)
        if known is not None or self.facts.chain_length(node) > _MAX_NESTED_LINKS:
            self._needs[node] = min(self._margin * max_error, self._needs.get(node, math.inf))
            if self._may_defer:
                self._deferred.add(node)
                return _stand_in(low, high, max_error)
        needed = min(max_error, self._needs.get(node, math.inf))
        self._known[node] = self._lowered(node, needed, None, None)
        return self._known[node].truncated(max_error)

    def look_up(
        self, function: RegisterFunction, max_error: float, lattice: float | None
    ) -> Quantity:
        """A register that holds a function of another. A provisional pass only sizes it."""
        if not self.is_provisional or function.width <= _TABLE_BITS:
            return look_up(function, max_error, lattice, self.cost, self.max_degree)
        codes = np.linspace(function.least, function.most, _SIZING_POINTS).astype(np.uint64)
        values = function.values(np.clip(codes, function.least, function.most))
        return _stand_in(float(values.min()), float(values.max()), max_error, lattice)

    def flag(self, node: Node) -> Quantity:
        """A Boolean node, exactly: a constant, or one bit that is the node or its negation."""
        if node not in self._known:
            low, high = self.facts.range_of(node)
            flag = Quantity.constant(low, high)
            if low != high:
                flag = self._lowered(node, FLAG_ERROR, None, None)
            self._known[node] = replace(flag, error=0.0).within(0, 1)
        return self._known[node]

    def _lowered(
        self, node: Node, max_error: float, lattice: float | None, period: float | None
    ) -> Quantity:
        """Apply a node's own rule. If that fails on few index bits, a table of them all serves."""
        index_bits = self.facts.index_bits(node)
        if index_bits <= _TABLE_BITS and not isinstance(node, WeightedSum):
            return self._tabulated(node, max_error, lattice)
        try:
            quantity = self._by_kind(node, max_error, lattice, period)
        except OutOfReach as refusal:
            if index_bits > MAX_ENUMERATED_BITS or len(node.variables) == 1:
                raise
            try:
                return self._tabulated(node, max_error, lattice)
            except OutOfReach:
                raise refusal from None
        return quantity if period else quantity.within(*self.facts.range_of(node))

    def _by_kind(
        self, node: Node, max_error: float, lattice: float | None, period: float | None
    ) -> Quantity:
        if isinstance(node, ProductOf) and (flags := [f for f in node.operands if f.is_boolean]):
            node = decisions.gated(node, flags[0])
        if isinstance(node, WeightedSum | ProductOf):
            return sums.lower_sum(self, node, max_error, lattice, period)
        if isinstance(node, FunctionOf):
            return univariate.lower_function(self, node, max_error, lattice)
        if isinstance(node, Relation):
            return relations.lower_relation(self, node)
        if isinstance(node, Logic):
            return decisions.lower_logic(self, balanced(node, self.is_shared))
        if isinstance(node, Selection):
            return decisions.lower_selection(self, node, max_error, lattice)
        assert isinstance(node, Extremum)
        return decisions.lower_extremum(self, balanced(node, self.is_shared), max_error, lattice)

    def _tabulated(self, node: Node, max_error: float, lattice: float | None) -> Quantity:
        """One table of all the index bits of a node.

        The variables' bits alternate from the top, so that the table's segments are compact boxes.
        """
        registers = [self.index(position).bits for position in sorted(node.variables)]
        bits = [register.part(k, k + 1) for register in registers for k in range(register.width)]
        order = sorted(range(len(bits)), key=lambda k: bits[k].high - bits[k].stage.width)
        axes = [len(bits) - 1 - k for k in reversed(order)]
        values = np.transpose(self.facts.all_values(node).reshape([2] * len(bits)), axes).ravel()
        function = ListedFunction(tuple(bits[k] for k in order), 0, len(values) - 1, values)
        quantity = self.look_up(function, max_error, lattice)
        return quantity.within(float(values.min()), float(values.max()))


def _stand_in(low: float, high: float, max_error: float, lattice: float | None = None) -> Quantity:
    """A register of the right size that no gates fill, for a provisional pass."""
    if not math.isfinite(high - low):
        raise not_finite()
    unit = unit_below(max_error, lattice or 1.0)
    most = math.ceil((high - low) / unit)
    stage = RegisterStage(max(most.bit_length(), 1), most)
    return Quantity(stage.bits, low, unit, max_error, low, high)
