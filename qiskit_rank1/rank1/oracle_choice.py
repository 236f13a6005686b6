"""Choose between an oracle that is fitted to a sample of f, and the oracle of its formula.

The adiabatic run, the filters and the evolution share this choice. Each says how it is built from
either oracle. The formula's cost is quick to estimate, so it sets the limit at which the search for
a fitted oracle gives up.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import Counts, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.preparation.formula.draft import DraftOracle
from qiskit_rank1.preparation.formula.oracle import measure_oracle
from qiskit_rank1.preparation.formula.rank_probe import defeats_fits, probe_rank
from qiskit_rank1.preparation.formula.subject import both_refusals, formula_after_refusal
from qiskit_rank1.preparation.sampled_norms import GivenOracle
from qiskit_rank1.rank1.planning.encoded import StepOptions

_CALLS_PER_STEP = 2
"""A step computes its oracle and uncomputes it. Only resets spare it the second call."""

_REST_OF_STEP = Gates(cx=1500, toffoli=100, rotations=500)
"""About the most that a step spends on a value register besides those calls."""

_SAME_INFIDELITY = 1.02
"""Two designs that both miss the budget are equally accurate if they are within this factor."""


class SteppedDesign(Protocol):
    """What the choice needs to know of a design."""

    @property
    def infidelity(self) -> float: ...

    @property
    def steps(self) -> int | None: ...


_Design = TypeVar("_Design", bound=SteppedDesign)


def with_best_oracle(
    function: GridFunction,
    budget: ErrorBudget,
    options: StepOptions,
    draft: Callable[[], DraftOracle],
    build: Callable[[GivenOracle | None, StepOptions], _Design],
    count: Callable[[_Design], Counts],
) -> _Design:
    """Build the design with the oracle that ``options`` name, or else with the cheapest.

    Args:
        draft: Designs the formula's oracle for the method's share of the budget.
        build: Builds the method through a ready-made oracle, or given None, through a fitted one.
        count: Counts a design's gates.
    """
    if function.oracle is not None or options.oracle not in ("auto", "formula"):
        return build(GivenOracle.of_user(function), options)
    cost = options.cost

    def by_formula(drafted: DraftOracle, rival: _Design | None = None) -> _Design:
        oracle = measure_oracle(drafted, budget)
        if rival is not None and oracle.is_doubtful:
            return rival
        design = build(oracle, options)
        if rival is not None:
            passing = max(budget, _SAME_INFIDELITY * min(rival.infidelity, design.infidelity))
            ranks = [(each.infidelity > passing, cost.of(count(each))) for each in (rival, design)]
            if ranks[0] <= ranks[1]:
                return rival
        oracle.warn_if_not_covered()
        return design

    if options.oracle == "formula":
        return by_formula(draft())
    drafted = None
    if len(function.grid.axes) > 1 and function.formula is not None:
        with suppress(OutOfReach):
            drafted = draft()
    if drafted is None:
        try:
            return build(None, options)
        except OutOfReach as refusal:
            return formula_after_refusal(function, refusal, lambda: by_formula(draft()))

    step_cost = _CALLS_PER_STEP * drafted.call_cost + cost.estimate(_REST_OF_STEP)
    fitted = None
    if function.fits.has_all_values or not defeats_fits(function, probe_rank(function, budget)):
        with suppress(OutOfReach):
            fitted = build(None, replace(options, cost=cost.within(min(step_cost, cost.limit))))
    if fitted is None:
        try:
            return by_formula(drafted)
        except OutOfReach as error:
            try:
                return build(None, options)
            except OutOfReach as refusal:
                raise both_refusals(refusal, error) from refusal
    least = (fitted.steps or 0) * drafted.call_cost
    if fitted.steps and (fitted.infidelity > budget or least < cost.of(count(fitted))):
        with suppress(OutOfReach):
            return by_formula(drafted, fitted)
    return fitted
