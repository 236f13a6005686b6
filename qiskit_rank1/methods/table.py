"""The methods of ``StatePrep``, and the choice of the cheapest."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from qiskit_rank1.cost_model import CostModel, Gates
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.adiabatic.circuit import build_unitary_run
from qiskit_rank1.methods.amplified.circuit import build_amplified
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.methods.mps.circuit import build_mps
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.carriers import with_carrier
from qiskit_rank1.preparation.fault_tolerant import in_clifford_t
from qiskit_rank1.progress import progress
from qiskit_rank1.validation import OutOfReach, check_choice

_logger = logging.getLogger(__name__)

_GOOD_CX_PER_QUBIT = 50
"""A circuit from a comb with no more than this is not worth the other methods' fit on boxes."""


@dataclass(frozen=True)
class Method:
    """One way of preparing a state with a unitary circuit.

    Attributes:
        name: The value of ``method`` that asks for it.
        build: Takes the function, the infidelity and the cost model, or raises ``OutOfReach``.
        overhead: What it spends whatever f is. It is not tried against a rival that costs less.
        only_against: It is tried only if this method is the best so far, or none has succeeded.
    """

    name: str
    build: Callable[[GridFunction, float, CostModel], Candidate]
    overhead: Gates = field(default_factory=Gates)
    only_against: str | None = None

    def may_beat(self, rival: Candidate, cost: CostModel) -> bool:
        """Whether it is worth the time to build this method's circuit."""
        is_contender = self.only_against in (None, rival.method)
        return is_contender and cost.estimate(self.overhead) < cost.of(rival.resources)


METHODS = {
    method.name: method
    for method in (
        Method("mps", build_mps),
        Method("grover_rudolph", build_grover_rudolph),
        Method("amplified", build_amplified, Gates(cx=16, toffoli=8)),
        # It calls the same oracles as amplitude amplification, and more often.
        Method("adiabatic", build_unitary_run, Gates(cx=16, toffoli=8), "amplified"),
    )
}
"""In the order tried. The likeliest winners come first, so that the rest can give up early."""


def read_methods(method: object) -> list[Method]:
    """The methods that the argument names: all for ``"auto"``, or those joined by ``+``."""
    names = method.split("+") if isinstance(method, str) else [method]
    chosen = {check_choice("method", name, ("auto", *METHODS)) for name in names}
    return [row for name, row in METHODS.items() if chosen & {"auto", name}]


def build_cheapest(
    function: GridFunction, infidelity: float, cost: CostModel, methods: Sequence[Method]
) -> Candidate:
    """The candidate of least cost among those of ``methods`` that meet ``infidelity``."""
    cost = cost.at(infidelity)
    build = partial(_cheapest, methods=methods)
    best = with_carrier(function, cost.before_synthesis(infidelity), cost, build)
    return in_clifford_t(best, function, infidelity) if cost.is_clifford_t else best


def _needs_no_rival(best: Candidate, function: GridFunction) -> bool:
    most = _GOOD_CX_PER_QUBIT * function.grid.num_qubits
    return function.comb is not None and best.resources.cx <= most


def _cheapest(
    function: GridFunction, infidelity: float, cost: CostModel, methods: Sequence[Method]
) -> Candidate:
    if len(methods) == 1:
        return methods[0].build(function, infidelity, cost)
    # A fault in f itself would stop every method alike, so let it show first.
    function.comb  # noqa: B018
    best, reasons = None, []
    for method in progress(methods, "trying methods"):
        if best is not None and _needs_no_rival(best, function):
            break
        if best is not None and not method.may_beat(best, cost):
            continue
        try:
            candidate = method.build(function, infidelity, cost).require(infidelity)
        except OutOfReach as error:
            _logger.info("%s gives up: %s", method.name, error)
            reasons.append(f"{method.name}: {error}")
            continue
        spent = cost.of(candidate.resources)
        _logger.info("%s costs %.0f %s", method.name, spent, cost.unit)
        if spent <= cost.limit:
            best, cost = candidate, cost.within(spent - 1)
    if best is None:
        raise OutOfReach("No method can prepare f. " + " ".join(reasons))
    return best
