"""Prepare a function as its envelope, and then apply its polynomial phase."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import any_sample
from qiskit_rank1.numerics.snapping import TRANSPILER_SHARE
from qiskit_rank1.oracles.angles import Protection, phase_by
from qiskit_rank1.oracles.planning.phase_polynomial import PhaseTerms, phase_terms
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.products import by_register

Build = Callable[[GridFunction, float, CostModel], list[Candidate]]
"""Gives the preparations of a function within an infidelity, the cheapest first."""

_PHASE_SHARE = 0.4
"""The part of the budget for the phase. Both costs grow as the log of their accuracy."""

_SURE_DEGREE, _FEW_QUBITS = 3, 10
"""A fast carrier up to this degree is sure to pay, unless the qubits are so few that no rank is
high. Any other is weighed against preparing f as it is."""


def with_carrier(
    function: GridFunction, infidelity: float, cost: CostModel, build: Build
) -> list[Candidate]:
    """Apply ``build`` to f, or to its envelope if that and the carrier cost less."""
    carrier, split = function.carrier, None
    if carrier is not None:
        with contextlib.suppress(OutOfReach):
            split = _split(function, infidelity, cost, build).require(infidelity)
    if carrier is None or split is None:
        return build(function, infidelity, cost)
    is_sure = carrier.degree == 1 or (carrier.is_fast and carrier.degree <= _SURE_DEGREE)
    if is_sure and function.grid.num_qubits > _FEW_QUBITS:
        return [split]
    spent = cost.of(split.resources)
    with contextlib.suppress(OutOfReach):
        plain = build(function, infidelity, cost.within(min(spent, cost.limit)))
        if plain[0].infidelity <= infidelity and cost.of(plain[0].resources) < spent:
            return plain
    return [split]


def _split(function: GridFunction, infidelity: float, cost: CostModel, build: Build) -> Candidate:
    carrier, envelope = function.carrier, function.envelope
    assert carrier is not None
    assert envelope is not None
    sample, are_rotations_free = any_sample(envelope), not cost.estimate(Gates(rotations=1))
    terms = phase_terms(carrier, sample, _PHASE_SHARE * infidelity, are_rotations_free)
    candidate = by_register(
        envelope,
        sample.left_after(terms.error, infidelity),
        lambda part, share: build(part, share, cost.within(math.inf))[0],
    )
    program = Program()
    program.include(candidate.program, program.register(candidate.program.num_qubits))
    _apply_terms(program, terms, TRANSPILER_SHARE * _PHASE_SHARE * infidelity)
    return (
        replace(candidate, program=program).after_losing(terms.error).require_width(function, cost)
    )


def _apply_terms(program: Program, terms: PhaseTerms, tolerance: float) -> None:
    index = list(range(program.num_qubits))
    masks = tuple(sum(1 << qubit for qubit in term) for term in terms.qubits)
    phase = ValueEncoding.of_terms(tuple(index), terms.constant, masks, terms.phases)
    phase_by(program, index, phase, Protection(tolerance))
