"""Finish any method's candidate in Clifford and T gates, within the same error budget."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_rank1 import engine
from qiskit_rank1.circuits.program import Program, inverted
from qiskit_rank1.circuits.standard import MEASURE, RESET
from qiskit_rank1.clifford_t.dense import Group, split_into_groups
from qiskit_rank1.clifford_t.lowering import count_uses, lowered, with_words
from qiskit_rank1.clifford_t.sweeps import choose_words
from qiskit_rank1.clifford_t.synthesis import within_mean_square
from qiskit_rank1.engine.memory import AMPLITUDE_BYTES, SimulationTooLargeError
from qiskit_rank1.functions.grid import Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import any_sample
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums
from qiskit_rank1.preparation.candidate import Candidate

_logger = logging.getLogger(__name__)

_UNSEEN_SHARE = 0.005
"""Words that are not simulated add this part of the method's error, too little to sway it."""

_NEARLY_EXACT, _EXACT_SHARE = 0.01, 0.4
"""If the method takes under the first part of the budget, unseen words may take the second."""

_FELT = 0.75
"""A state feels two thirds of a word's squared error if the qubit is pure, and all if it is not."""

_MAX_MEASURED_WORK = 2**28
"""Rotations times amplitudes, which the sparse simulator gets through in seconds."""

_MAX_SWEPT_ROTATIONS = 2000
"""A sweep takes a third of a millisecond for each."""


def in_clifford_t(candidate: Candidate, function: GridFunction, infidelity: float) -> Candidate:
    """The candidate with words for its rotations, which spend what it left of ``infidelity``."""
    program = lowered(candidate.program)
    rotations = count_uses(program).total()
    if not rotations:
        return replace(candidate, program=program)
    groups = split_into_groups(program) if rotations <= _MAX_SWEPT_ROTATIONS else None
    if groups is not None:
        sampled = any_sample(function)
        spare = sampled.spendable(infidelity) - candidate.infidelity
        if spare > 0 and (swept := _swept(candidate, program, groups, sampled, spare)):
            return swept
    if candidate.infidelity > _NEARLY_EXACT * infidelity:
        return with_fine_words(candidate)
    finished, error = within_mean_square(program, _EXACT_SHARE * infidelity)
    measured = _infidelity_between(program, finished, _MAX_MEASURED_WORK // rotations)
    while measured is not None and measured > 2 * _EXACT_SHARE * infidelity:
        finished, error = within_mean_square(program, error / 4)
        measured = _infidelity_between(program, finished, _MAX_MEASURED_WORK // rotations)
    added = _FELT * error if measured is None else measured
    return replace(candidate, program=finished).after_losing(added)


def with_fine_words(candidate: Candidate) -> Candidate:
    """The candidate with words so precise that its prediction holds whatever their errors do."""
    finished, error = within_mean_square(
        candidate.program, _UNSEEN_SHARE * max(candidate.infidelity, 1e-14)
    )
    return replace(candidate, program=finished).after_losing(_FELT * error)


def _swept(
    candidate: Candidate,
    program: Program,
    groups: Sequence[Group],
    sampled: SampledFunction,
    spare: float,
) -> Candidate | None:
    states = [group.state() for group in groups]
    kept = 1 - candidate.infidelity
    choice = choose_words(groups, states, _misses(groups, states, sampled), spare * kept)
    if choice is None:
        return None
    _logger.info("%d rotations take %d T gates", len(choice.words), choice.t)
    words = iter(choice.words)
    finished = with_words(program, lambda _: next(words), is_shared=False)
    finished.global_phase -= choice.phase
    error = max(candidate.infidelity + choice.added / kept, 0.0)
    return replace(candidate, program=finished, infidelity=error)


def _misses(
    groups: Sequence[Group], states: Sequence[Values], sampled: SampledFunction
) -> list[Values]:
    """For each group, the circuit's state minus the target, projected on all the other groups."""
    bits = [(variable, bit) for variable, size in enumerate(sampled.bits) for bit in range(size)]
    cells, factors = [], []
    for group, state in zip(groups, states, strict=True):
        cell, own = (
            np.zeros(len(sampled.values), np.intp),
            [q for q in group.qubits if q < len(bits)],
        )
        for place, (variable, bit) in enumerate(bits[qubit] for qubit in own):
            cell |= (sampled.indices[:, variable] >> np.uint64(bit) & 1).astype(np.intp) << place
        cells.append((cell, 2 ** len(own)))
        factors.append(state[cell] * math.sqrt(2 ** len(own)))
    made = math.prod(factors, start=np.ones(1))
    scale = sampled.mean(sampled.values.conj() * made) / sampled.mean(np.abs(sampled.values) ** 2)
    residual = sampled.weights * (made - scale * sampled.values)
    misses = [state.copy() for state in states]  # Whatever is on an ancilla is all miss.
    for number, (group, (cell, size)) in enumerate(zip(groups, cells, strict=True)):
        if group.rotations:
            others = math.prod(factors[:number] + factors[number + 1 :], start=np.ones(1))
            sums = weighted_sums(cell, others.conj() * residual, size)
            misses[number][:size] = sums * math.sqrt(size)
    return misses


def _infidelity_between(exact: Program, finished: Program, most_amplitudes: int) -> float | None:
    """By running one and undoing the other, if they are unitary and their states stay sparse."""
    if any(gate is RESET or gate is MEASURE for gate, _ in exact.operations):
        return None
    both, circuit = Program(), QuantumCircuit(exact.num_qubits)
    both.operations = finished.operations + inverted(exact.operations)
    both.write_to(circuit)
    try:
        state = engine.run(circuit, max_memory=AMPLITUDE_BYTES * most_amplitudes)
    except SimulationTooLargeError:
        return None
    return state.infidelity(np.ones(1, complex), [], others_zero=True)
