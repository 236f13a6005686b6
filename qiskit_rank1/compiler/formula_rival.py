"""Let the oracle of a formula compete with the methods that work from a fit of f.

If f is so entangled that a fit is going to lose, the formula goes first, and its cost cuts the
other methods short or spares the fit altogether. Otherwise it waits for the cost to beat, against
which it nearly always gives up before anything is designed.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from qiskit_rank1.compiler.table import Method, OracleMethod
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.inspection import MAX_UNFITTED_QUBITS
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.formula.draft import OracleNeeds, draft_oracle
from qiskit_rank1.preparation.formula.oracle import FormulaOracle, measure_oracle
from qiskit_rank1.preparation.formula.rank_probe import LOW_RANK, defeats_fits, probe_rank
from qiskit_rank1.preparation.formula.subject import (
    FormulaSubject,
    both_refusals,
    formula_after_refusal,
)

_logger = logging.getLogger(__name__)


_LEAST_PER_QUBIT = Gates(cx=10, toffoli=6)
"""The least that amplifying through a formula spends on each qubit that its oracle reads."""

_SURELY_READ_BITS = 8
"""The oracle is taken to read at least this many bits of each variable that has so many."""

_PER_SQUARED_BOND = Gates(cx=1, rotations=2)
"""About the gates of one site of a matrix product state, divided by the square of its bond."""

_PER_AMPLITUDE = Gates(cx=0.25, toffoli=0.01)
"""The least that a method spends on each amplitude of a state that has no structure."""

_WIDE_SITES = 0.5
"""At most about this fraction of the sites have the widest bond."""

Finalists = Callable[[CostModel, Sequence[Method]], list[Candidate]]
"""Gives the best candidates of these methods, the cheapest first."""


def with_formula(
    function: GridFunction,
    budget: ErrorBudget,
    cost: CostModel,
    methods: Sequence[Method],
    finalists: Finalists,
) -> list[Candidate]:
    """The ``finalists`` of these methods, or a preparation through the formula if it is cheaper."""
    users = [method for method in methods if isinstance(method, OracleMethod)]
    if not users or function.oracle is not None:
        return finalists(cost, methods)
    rival = _FormulaRival(function, budget, users)
    if len(function.grid.axes) == 1 or function.formula is None:
        try:
            return finalists(cost, methods)
        except OutOfReach as refusal:
            return formula_after_refusal(function, refusal, lambda: [rival.winner(cost)])

    first, is_decided = rival.before_fit(cost, has_mps=any(m.name == "mps" for m in methods))
    if is_decided:
        return [rival.winner(cost)]
    try:
        if first is None:
            found = finalists(cost, _with_row(methods, rival.row) if len(methods) > 1 else methods)
        else:
            found = finalists(cost.within(cost.uncertainty * cost.of(first.resources)), methods)
    except OutOfReach as refusal:
        try:
            return [rival.winner(cost)]
        except OutOfReach as error:
            raise both_refusals(refusal, error) from refusal
    # A carrier or a good circuit may have ended the search before the formula's turn.
    limit = cost.of(found[0].resources) - 1 if found[0].infidelity <= budget else cost.limit
    with suppress(OutOfReach):
        found = [rival.contender(cost.within(limit))]
    return [rival.winner(cost)] if rival.made(found[0]) else found


def _with_row(methods: Sequence[Method], row: Method) -> list[Method]:
    """Put the formula right after the quick methods, so that the slow ones have a cost to beat."""
    quick = [method for method in methods if method.name in ("sparse", "mps")]
    return [*quick, row, *(method for method in methods if method not in quick)]


@dataclass(frozen=True)
class _FormulaRow(Method):
    """The formula as one more row of the table, for the one function that it is the formula of."""

    function: GridFunction

    def takes(self, function: GridFunction) -> bool:
        return function is self.function


class _FormulaRival:
    """Prepares one function through its formula. It remembers the outcome, for later limits."""

    def __init__(
        self, function: GridFunction, budget: ErrorBudget, methods: Sequence[OracleMethod]
    ) -> None:
        self._function = function
        self._budget = budget
        self._methods = methods
        self._found: tuple[Candidate, FormulaOracle] | None = None
        self._refused: tuple[float, OutOfReach] | None = None
        self.row = _FormulaRow("formula", lambda _, __, cost: self.contender(cost), function)

    def before_fit(self, cost: CostModel, has_mps: bool) -> tuple[Candidate | None, bool]:
        """The candidate if it is worth building before any fit, and whether no fit can beat it."""
        function = self._function
        is_listed = function.fits.has_all_values
        rank = 0 if is_listed else probe_rank(function, self._budget)
        if has_mps and (rank < LOW_RANK or function.carrier is not None):
            return None, False
        is_hopeless = defeats_fits(function, rank)
        size = function.grid.num_qubits
        likely = _WIDE_SITES * size * rank**2 * cost.estimate(_PER_SQUARED_BOND)
        limit = min(likely, cost.limit) if has_mps and not is_hopeless else cost.limit
        try:
            candidate = self.contender(cost.within(limit))
        except OutOfReach:
            return None, False
        # A grid that defies the fits may yet be listed, at about a gate for each amplitude.
        listing = 2.0 ** min(size, MAX_UNFITTED_QUBITS + 1) * cost.estimate(_PER_AMPLITUDE)
        is_decided = size > MAX_UNFITTED_QUBITS or cost.of(candidate.resources) < listing
        return candidate, is_hopeless and is_decided

    def made(self, candidate: Candidate) -> bool:
        """Whether this is the formula's candidate."""
        return self._found is not None and self._found[0] is candidate

    def contender(self, cost: CostModel) -> Candidate:
        """The candidate, if it is within the limit of ``cost`` and shows no sign of lost weight."""
        if self._found is None:
            read = sum(min(bits, _SURELY_READ_BITS) for bits in self._function.grid.bits)
            floor = read * cost.estimate(_LEAST_PER_QUBIT)
            cost.give_up_beyond_limit(floor, "amplified")
        candidate, oracle = self._built(cost)
        cost.give_up_beyond_limit(cost.of(candidate.resources), candidate.method)
        if oracle.is_doubtful:
            raise OutOfReach("The bounds of the formula show weight that its sample lacks.")
        return candidate

    def winner(self, cost: CostModel) -> Candidate:
        """The candidate, once it has won. It comes with a warning if it may lack weight."""
        candidate, oracle = self._built(cost)
        oracle.warn_if_not_covered()
        return candidate

    def _built(self, cost: CostModel) -> tuple[Candidate, FormulaOracle]:
        if self._found is not None:
            return self._found
        if self._refused is not None and cost.limit <= self._refused[0]:
            raise self._refused[1]
        try:
            self._found = self._build(cost)
        except OutOfReach as error:
            self._refused = cost.limit, error
            raise
        return self._found

    def _build(self, cost: CostModel) -> tuple[Candidate, FormulaOracle]:
        """Build each method that may win, with fewer work qubits if ``max_ancillas`` takes that."""
        subject = FormulaSubject.in_best_window(self._function, self._budget)
        spendable = self._budget.after("the window", subject.lost)
        needs = OracleNeeds(
            spendable.part(shares.FORMULA_STATE.oracle), spendable.part(shares.FORMULA_STATE.phase)
        )
        first, *others = self._methods
        peak = subject.rough.sampled.peak
        for_oracle = cost
        while True:
            draft = draft_oracle(subject, needs, for_oracle, first.least_calls(peak))
            oracle = measure_oracle(draft, self._budget)
            best = self._through(first, oracle, cost)
            excess = best.ancillas(self._function) - cost.max_ancillas
            if excess <= 0 or for_oracle.max_ancillas <= 1:
                break
            narrower = min(for_oracle.max_ancillas, oracle.num_ancillas) - excess / first.copies
            for_oracle = replace(cost, max_ancillas=max(math.floor(narrower), 1))
        best.require_width(self._function, cost)
        for method in others:
            spent = cost.of(best.resources)
            if method.least_calls(peak) * draft.call_cost < spent:
                with suppress(OutOfReach):
                    other = self._through(method, oracle, cost).require_width(self._function, cost)
                    best = other if cost.of(other.resources) < spent else best
        _logger.info("%s costs %.0f through the formula", best.method, cost.of(best.resources))
        return best, oracle

    def _through(self, method: OracleMethod, oracle: FormulaOracle, cost: CostModel) -> Candidate:
        candidate = method.through(oracle, self._budget, cost)
        for narrower in cost.narrower():
            if candidate.ancillas(self._function) <= cost.max_ancillas:
                break
            with suppress(OutOfReach):
                other = method.through(oracle, self._budget, narrower)
                candidate = min(candidate, other, key=lambda each: each.ancillas(self._function))
        return candidate.require(self._budget)
