"""Find the cheapest preparation of a function: build each method's candidate, and keep the best.

Three kinds of structure are taken out first, each around whichever method wins inside it: the
factors of a product, the repeated qubits of a sparse vector, and the carrier of a complex f.
An oracle of f's formula competes with the methods that work from a fit.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import itemgetter

from qiskit_rank1.compiler.formula_rival import with_formula
from qiskit_rank1.compiler.table import METHODS, Method, able_methods, share_before_synthesis
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.mps.entries import listed_if_patterned
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.carriers import with_carrier
from qiskit_rank1.preparation.distinct_qubits import on_distinct_qubits
from qiskit_rank1.preparation.fault_tolerant import fewest_t_gates
from qiskit_rank1.preparation.products import by_register, has_many_factors

_logger = logging.getLogger(__name__)

_GOOD_PER_QUBIT = Gates(cx=50, rotations=100)
"""A circuit from cross interpolation that costs no more than this for each qubit is kept at once.
The other methods would first need a fit on boxes, which is slow in many variables."""


def design_preparation(
    function: GridFunction,
    budget: ErrorBudget,
    cost: CostModel,
    methods: Sequence[Method] | None = None,
) -> Candidate:
    """The cheapest candidate that meets ``budget``, from ``methods`` or else from all.

    Raises:
        OutOfReach: If there is none.
    """
    chosen = list(METHODS.values()) if methods is None else methods
    native = [method for method in chosen if method.is_native(function)]
    if native and len(chosen) == len(METHODS):
        chosen = native

    def design(cost: CostModel) -> Candidate:
        cost = cost.for_one_of(len(function.factors))
        if has_many_factors(function):
            cost = replace(cost, effort=0)
        build = partial(on_distinct_qubits, build=partial(_cheapest, cost=cost, methods=chosen))
        return by_register(function, budget, build).require(budget)

    if chosen == native:
        return design(cost)
    return cost.best_design(design, lambda candidate: candidate.resources)


def _cheapest(
    function: GridFunction, budget: ErrorBudget, cost: CostModel, methods: Sequence[Method]
) -> Candidate:
    """The best candidate for one register, in the gates of the cost model."""
    function, cost = listed_if_patterned(function, budget), cost.at(budget)
    for_method = cost.before_synthesis(budget, share_before_synthesis(function))

    def from_fit(cost: CostModel, methods: Sequence[Method]) -> list[Candidate]:
        return with_carrier(function, for_method, cost, partial(_finalists, methods=methods))

    finalists = with_formula(function, for_method, cost, methods, from_fit)
    return cost.finish(finalists, lambda each: [fewest_t_gates(each, function, budget)])[0]


def _finalists(
    function: GridFunction, budget: ErrorBudget, cost: CostModel, methods: Sequence[Method]
) -> list[Candidate]:
    """The cheapest candidate, and the runner-up if it may yet win once both are finished."""
    methods = able_methods(function, methods)
    if len(methods) == 1:
        return [_build_within_width(methods[0], function, budget, cost)]
    # This fits f. A fault in f would stop every method alike, so it should show only once.
    has_comb = function.comb is not None
    good_enough = cost.estimate(_GOOD_PER_QUBIT) * function.grid.num_qubits if has_comb else 0
    methods.sort(key=lambda method: method.turn(function, budget))
    found: list[tuple[float, Candidate]] = []
    refusals = []
    for method in progress(methods, "trying methods"):
        if found and found[0][0] <= good_enough:
            break
        if not method.suits(cost) or (found and not method.may_beat(found[0][1], cost)):
            continue
        try:
            candidate = _build_within_width(method, function, budget, cost).require(budget)
        except OutOfReach as error:
            _logger.info("%s gives up: %s", method.name, error)
            refusals.append(f"{method.name}: {error}")
            continue
        spent = cost.of(candidate.resources)
        _logger.info("%s costs %.0f %s", method.name, spent, cost.unit)
        if spent <= cost.limit:
            found = sorted([*found, (spent, candidate)], key=itemgetter(0))
            cost = cost.within(cost.uncertainty * found[0][0] - 1)
    if not found:
        raise OutOfReach("No method can prepare f. " + " ".join(refusals))
    return [found[0][1], *(rival for spent, rival in found[1:2] if spent <= cost.limit)]


def _build_within_width(
    method: Method, function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> Candidate:
    """The method's candidate, with a narrower oracle if that is what ``max_ancillas`` takes."""
    candidate = method.build(function, budget, cost)
    for narrower in cost.narrower() if candidate.oracle else ():
        if candidate.ancillas(function) <= cost.max_ancillas:
            break
        with suppress(OutOfReach):
            rival = method.build(function, budget, narrower)
            candidate = min(candidate, rival, key=lambda each: each.ancillas(function))
    return candidate.require_width(function, cost)
