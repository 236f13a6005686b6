"""Prepare a complex function without its carrier, and then apply that as a phase.

The *carrier* is a polynomial phase, such as that of a wave packet. However fast it winds, it costs
only a few rotations, while a fit of the whole function would have to follow every turn.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import any_sample
from qiskit_rank1.oracles.angles import Protection, phase_by
from qiskit_rank1.oracles.planning.walsh.carrier import phase_terms
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.products import by_register

Ranker = Callable[[GridFunction, ErrorBudget, CostModel], list[Candidate]]
"""Gives the preparations of a function within an error budget, the cheapest first."""

_SURE_DEGREE = 3
"""Splitting off a fast carrier up to this degree is sure to pay. Otherwise both ways are built."""

_FEW_QUBITS = 10
"""On this few qubits no function has a high rank, so both ways are always built."""


def with_carrier(
    function: GridFunction, budget: ErrorBudget, cost: CostModel, rank: Ranker
) -> list[Candidate]:
    """Apply ``rank`` to f, or to f without its carrier if that and the carrier cost less."""
    carrier, split = function.carrier, None
    if carrier is not None:
        with contextlib.suppress(OutOfReach):
            split = _carrier_last(function, budget, cost, rank).require(budget)
    if carrier is None or split is None:
        return rank(function, budget, cost)
    is_sure = carrier.degree == 1 or (carrier.is_fast and carrier.degree <= _SURE_DEGREE)
    if is_sure and function.grid.num_qubits > _FEW_QUBITS:
        return [split]
    spent = cost.of(split.resources)
    with contextlib.suppress(OutOfReach):
        plain = rank(function, budget, cost.within(min(spent, cost.limit)))
        if plain[0].infidelity <= budget and cost.of(plain[0].resources) < spent:
            return plain
    return [split]


def _carrier_last(
    function: GridFunction, budget: ErrorBudget, cost: CostModel, rank: Ranker
) -> Candidate:
    carrier, rest = function.carrier, function.without_carrier
    assert carrier is not None
    assert rest is not None
    sample, for_phase = any_sample(rest), budget.part(shares.CARRIER.phase)
    terms = phase_terms(carrier, sample, for_phase, not cost.prices.rotations)
    candidate = by_register(
        rest,
        sample.left_after("the carrier", terms.error, budget),
        lambda factor, allowed: rank(factor, allowed, cost.within(math.inf))[0],
    )
    program = Program()
    program.include(candidate.program, program.register(candidate.program.num_qubits))
    protection = Protection(for_phase.part(shares.TRANSPILER.rounding))
    phase_by(program, list(terms.encoding.read), terms.encoding, protection)
    candidate = replace(candidate, program=program).after_losing("the carrier", terms.error)
    return candidate.require_width(function, cost)
