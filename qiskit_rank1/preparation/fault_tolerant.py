"""Finish any method's candidate in Clifford and T gates, within the same error budget."""

from __future__ import annotations

import cmath
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_rank1 import engine
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.types import Values
from qiskit_rank1.engine.memory import AMPLITUDE_BYTES, SimulationTooLargeError
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import any_sample
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.synthesis.clifford_t.dense import Group, split_into_groups
from qiskit_rank1.synthesis.clifford_t.lowering import count_uses, lowered, with_words
from qiskit_rank1.synthesis.clifford_t.sweeps import choose_words
from qiskit_rank1.synthesis.clifford_t.synthesis import within_mean_square

_logger = logging.getLogger(__name__)

_UNSEEN_SHARE = 0.005
"""Words that are not simulated add this part of the method's error, too little to sway it."""

_NEARLY_EXACT, _EXACT_SHARE = 0.01, 0.4
"""If the method takes under the first part of the budget, unseen words may take the second."""

_FELT = 0.75
"""A state feels two thirds of a word's squared error if the qubit is pure, and all if it is not."""

_MAX_MEASURED_WORK = 2**28
"""Rotations times amplitudes, which the sparse simulator gets through in seconds."""

_MAX_SWEPT_ROTATIONS = 1500
"""A sweep takes a third of a millisecond for each."""


def fewest_t_gates(
    finalists: Sequence[Candidate], function: GridFunction, infidelity: float
) -> Candidate:
    """Finish each of these within ``infidelity``, and return the one with the fewest T gates."""
    best, limit = finalists[0], math.inf
    for candidate in finalists:
        if finished := _in_clifford_t(candidate, function, infidelity, limit):
            count = finished.resources.t
            assert count is not None
            _logger.info("%s has %d T gates", candidate.method, count)
            if count < limit:
                best, limit = finished, count
    return best


def _in_clifford_t(
    candidate: Candidate, function: GridFunction, infidelity: float, limit: float
) -> Candidate | None:
    """The candidate with words for its rotations, unless it cannot beat ``limit`` T gates."""
    program = lowered(candidate.program)
    rotations = count_uses(program).total()
    if not rotations:
        return replace(candidate, program=program)
    is_swept = rotations <= _MAX_SWEPT_ROTATIONS and not isinstance(function, SparseFunction)
    if is_swept and (groups := split_into_groups(program)):
        sampled = any_sample(function)
        spare = sampled.spendable(infidelity) - candidate.infidelity
        swept = _swept(candidate, program, groups, sampled, spare, limit) if spare > 0 else None
        if swept or (spare > 0 and limit < math.inf):
            return swept
    if candidate.infidelity > _NEARLY_EXACT * infidelity:
        return with_fine_words(candidate)
    most_amplitudes = min(_MAX_MEASURED_WORK // rotations, 2**MAX_DENSE_QUBITS)
    return _measured(candidate, function, infidelity, most_amplitudes)


def with_fine_words(candidate: Candidate) -> Candidate:
    """The candidate with words so precise that its prediction holds whatever their errors do."""
    finished, error = within_mean_square(
        candidate.program, _UNSEEN_SHARE * max(candidate.infidelity, 1e-14)
    )
    return replace(candidate, program=finished).after_losing("the words", _FELT * error)


def _swept(
    candidate: Candidate,
    program: Program,
    groups: Sequence[Group],
    sampled: SampledFunction,
    spare: float,
    limit: float,
) -> Candidate | None:
    kept, misses = 1 - candidate.infidelity, _misses(groups, sampled)
    choice = choose_words(misses, spare * kept, limit)
    if choice is None:
        return None
    words = iter(choice.words)
    finished = with_words(program, lambda _: next(words), is_shared=False)
    finished.global_phase -= choice.phase
    error = max(candidate.infidelity + choice.added / kept, 0.0)
    return replace(candidate, program=finished).predicting(error, "the words")


def _misses(groups: Sequence[Group], sampled: SampledFunction) -> dict[Group, Values]:
    """For each group with rotations: the state minus the target, projected on all other groups."""
    bits = [(variable, bit) for variable, size in enumerate(sampled.bits) for bit in range(size)]
    parts = []
    for group in groups:
        state, cell, ancillas = group.state(group.angles), np.zeros(len(sampled.values), np.intp), 0
        for place, qubit in enumerate(group.qubits):
            if qubit < len(bits):
                variable, bit = bits[qubit]
                cell |= (sampled.indices[:, variable] >> np.uint64(bit) & 1).astype(int) << place
            else:
                ancillas |= 1 << place
        parts.append((state, cell, ancillas, math.sqrt(len(state) >> ancillas.bit_count())))
    factors = [state[cell] * root for state, cell, _, root in parts]
    made = math.prod(factors, start=np.ones(1))
    scale = sampled.mean(sampled.values.conj() * made) / sampled.mean(np.abs(sampled.values) ** 2)
    residual, misses = sampled.weights * (made - scale * sampled.values), {}
    for number, (state, cell, ancillas, root) in enumerate(parts):
        if groups[number].angles:
            others = math.prod(factors[:number] + factors[number + 1 :], start=np.ones(1))
            sums = root * weighted_sums(cell, others.conj() * residual, len(state))
            misses[groups[number]] = np.where(np.arange(len(state)) & ancillas, state, sums)
    return misses


def _measured(
    candidate: Candidate, function: GridFunction, infidelity: float, most_amplitudes: int
) -> Candidate:
    """For a method so exact that the words are all the error: simulate them, if that is quick."""
    budget = _EXACT_SHARE * infidelity
    while True:
        finished, error = within_mean_square(candidate.program, budget)
        overlap = _overlap(finished, function, most_amplitudes)
        if overlap is None:
            return replace(candidate, program=finished).after_losing("the words", _FELT * error)
        lost = max(0.0, 1 - abs(overlap) ** 2)
        if lost <= 2 * _EXACT_SHARE * infidelity:
            finished.global_phase -= cmath.phase(overlap)
            return replace(candidate, program=finished).predicting(lost, "the words")
        budget /= 4


def _overlap(program: Program, function: GridFunction, most_amplitudes: int) -> complex | None:
    """That of the target with what the gates prepare, if both can be listed."""
    circuit, qubits = QuantumCircuit(program.num_qubits), range(sum(function.grid.bits))
    if not isinstance(function, SparseFunction) and 2 ** len(qubits) > most_amplitudes:
        return None
    program.write_to(circuit)
    try:
        state = engine.run(circuit, max_memory=AMPLITUDE_BYTES * most_amplitudes)
        if not isinstance(function, SparseFunction):
            return complex(np.vdot(function.amplitudes(), state.amplitudes(qubits)))
    except SimulationTooLargeError:
        return None
    return function.entries.overlap(state.nonzero_amplitudes(qubits))
