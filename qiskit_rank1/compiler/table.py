"""The methods of ``StatePrep``, and the choice of the cheapest."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.validation import OutOfReach, check_choice
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.amplified.circuit import build_amplified
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.methods.lookup.circuit import build_lookup
from qiskit_rank1.methods.mps.circuit import build_mps
from qiskit_rank1.methods.mps.entries import has_short_train, listed_if_patterned
from qiskit_rank1.methods.schmidt.circuit import build_schmidt, is_unstructured
from qiskit_rank1.methods.sparse.circuit import build_sparse, is_contiguous
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.carriers import with_carrier
from qiskit_rank1.preparation.fault_tolerant import fewest_t_gates
from qiskit_rank1.rank1.adiabatic.circuit import build_unitary_run

_logger = logging.getLogger(__name__)

_GOOD_FOR_A_QUBIT = Gates(cx=50, rotations=100)
"""A circuit from a comb that costs no more is not worth the other methods' fit on boxes."""


@dataclass(frozen=True)
class Method:
    """One way of preparing a state with a unitary circuit.

    Attributes:
        name: The value of ``method`` that asks for it.
        build: Takes the function, the infidelity and the cost model, or raises ``OutOfReach``.
        overhead: What it spends whatever f is. It is not tried against a rival that costs less.
        only_against: It is tried only if this method is the best so far, or none has succeeded.
        is_postponed: Tells quickly, from f and the infidelity, whether the others go first.
        is_only_for_t: Whether it is left out unless T gates are minimised, or it is named.
        takes_entries: Whether it works from the nonzero entries alone.
        beats_oracles: Whether no oracle is tried once it is the best, as that would list the same
            entries and be called several times.
    """

    name: str
    build: Callable[[GridFunction, float, CostModel], Candidate]
    overhead: Gates = field(default_factory=Gates)
    only_against: str | None = None
    is_postponed: Callable[[GridFunction, float], bool] = lambda function, infidelity: False
    is_only_for_t: bool = False
    takes_entries: bool = False
    beats_oracles: bool = False

    def suits(self, cost: CostModel) -> bool:
        return cost.is_clifford_t or not self.is_only_for_t

    def may_beat(self, rival: Candidate, cost: CostModel) -> bool:
        """Whether it is worth the time to build this method's circuit."""
        if self.overhead.toffoli and METHODS[rival.method].beats_oracles:
            return False
        is_contender = self.only_against in (None, rival.method)
        return is_contender and cost.estimate(self.overhead) < cost.of(rival.resources)

    def build_within(self, function: GridFunction, infidelity: float, cost: CostModel) -> Candidate:
        """Its candidate, with a narrower oracle if that is what ``max_ancillas`` takes."""
        candidate = self.build(function, infidelity, cost)
        for narrower in cost.narrower() if candidate.oracle else ():
            if candidate.ancillas(function) <= cost.max_ancillas:
                break
            with suppress(OutOfReach):
                rival = self.build(function, infidelity, narrower)
                candidate = min(candidate, rival, key=lambda each: each.ancillas(function))
        return candidate.require_width(function, cost)


METHODS = {
    method.name: method
    for method in (
        Method(
            "sparse",
            build_sparse,
            is_postponed=is_contiguous,
            takes_entries=True,
            beats_oracles=True,
        ),
        Method("mps", build_mps, is_postponed=is_unstructured, takes_entries=True),
        Method("grover_rudolph", build_grover_rudolph),
        Method("lookup", build_lookup, is_only_for_t=True),
        Method("amplified", build_amplified, Gates(cx=16, toffoli=8)),
        # It calls the same oracles as amplitude amplification, and more often.
        Method("adiabatic", build_unitary_run, Gates(cx=16, toffoli=8), "amplified"),
        # It knows its cost long before its gates, so it builds only what will win.
        Method("schmidt", build_schmidt),
    )
}
"""In the order tried. The likeliest winners come first, so that the rest can give up early."""


def read_methods(method: object) -> list[Method]:
    """The methods that the argument names: all for ``"auto"``, or those joined by ``+``."""
    names = method.split("+") if isinstance(method, str) else [method]
    chosen = {check_choice("method", name, ("auto", *METHODS)) for name in names}
    return [row for name, row in METHODS.items() if chosen & {"auto", name}]


def _in_order(function: GridFunction, infidelity: float, methods: Sequence[Method]) -> list[Method]:
    """Those of ``methods`` that can take this function, in the order to try them."""
    if len(methods) == 1 and not isinstance(function, SparseFunction):
        return list(methods)
    if not isinstance(function, SparseFunction):
        return sorted(methods, key=lambda method: method.is_postponed(function, infidelity))
    able = [method for method in methods if method.takes_entries]
    if not able:
        raise OutOfReach(
            f"f is a sparse vector whose entries differ in {function.grid.num_qubits} qubits, and "
            'this method would list all its zeros. Use method="sparse" or "mps".'
        )
    if len(able) > 1 and has_short_train(function.entries, infidelity):
        able.sort(key=lambda method: method.name != "mps")
    return able


def build_cheapest(
    function: GridFunction, infidelity: float, cost: CostModel, methods: Sequence[Method]
) -> Candidate:
    """The candidate of least cost among those of ``methods`` that meet ``infidelity``."""
    function, cost = listed_if_patterned(function, infidelity), cost.at(infidelity)
    build = partial(_contenders, methods=methods)
    ranked = with_carrier(function, cost.before_synthesis(infidelity), cost, build)
    return fewest_t_gates(ranked, function, infidelity) if cost.is_clifford_t else ranked[0]


def _needs_no_rival(best: Candidate, function: GridFunction, cost: CostModel) -> bool:
    most = cost.estimate(_GOOD_FOR_A_QUBIT) * function.grid.num_qubits
    return function.comb is not None and cost.of(best.resources) <= most


def _contenders(
    function: GridFunction, infidelity: float, cost: CostModel, methods: Sequence[Method]
) -> list[Candidate]:
    """The cheapest candidate, then any that is too close to it for an estimate to tell."""
    methods = _in_order(function, infidelity, methods)
    if len(methods) == 1:
        return [methods[0].build_within(function, infidelity, cost)]
    # A fault in f itself would stop every method alike, so let it show first.
    function.comb  # noqa: B018
    found: list[tuple[float, Candidate]] = []
    reasons = []
    for method in progress(methods, "trying methods"):
        if found and _needs_no_rival(found[0][1], function, cost):
            break
        if not method.suits(cost) or (found and not method.may_beat(found[0][1], cost)):
            continue
        try:
            candidate = method.build_within(function, infidelity, cost).require(infidelity)
        except OutOfReach as error:
            _logger.info("%s gives up: %s", method.name, error)
            reasons.append(f"{method.name}: {error}")
            continue
        spent = cost.of(candidate.resources)
        _logger.info("%s costs %.0f %s", method.name, spent, cost.unit)
        if spent <= cost.limit:
            found = sorted([*found, (spent, candidate)], key=itemgetter(0))
            cost = cost.within(cost.uncertainty * found[0][0] - 1)
    if not found:
        raise OutOfReach("No method can prepare f. " + " ".join(reasons))
    return [found[0][1], *(rival for spent, rival in found[1:2] if spent <= cost.limit)]
