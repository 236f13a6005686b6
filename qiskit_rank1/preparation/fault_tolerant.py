"""Finish any method's candidate in Clifford and T gates, within the same error budget.

In go candidates with free rotations. Out comes one in which each rotation is a Clifford+T word, and
whose predicted infidelity includes the words' error. The first of these ways that applies is taken:

1. If the circuit is small enough to simulate often, or prepares a given matrix product state
without ancillas, sweeps choose the words for its state.

2. If the method's own error is not tiny, the words are made too precise to affect the prediction.

3. Otherwise the words are most of the error. They are chosen for any input, and their error is then
measured. If that would take too long, a figure on the safe side is predicted.
"""

from __future__ import annotations

import cmath
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit

from qiskit_rank1 import engine
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Values
from qiskit_rank1.engine.memory import AMPLITUDE_BYTES, SimulationTooLargeError
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import any_sample
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.numerics.tensor_networks.factorisations import mirrored
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.synthesis.clifford_t.chain import infidelity_of_words
from qiskit_rank1.synthesis.clifford_t.dense import Group, split_into_groups, whole_state
from qiskit_rank1.synthesis.clifford_t.lowering import count_uses, flattened, lowered, with_words
from qiskit_rank1.synthesis.clifford_t.sweeps import choose_words
from qiskit_rank1.synthesis.clifford_t.synthesis import within_mean_square
from qiskit_rank1.synthesis.clifford_t.train_sweeps import words_for_train

_logger = logging.getLogger(__name__)

_FELT_FRACTION = 0.75
"""The fraction of a word's squared error that a state typically loses, where it is not measured.

Averaged over the error's direction, it is 2/3 for an unentangled qubit and 1 for a maximally
entangled one.
"""

_LEAST_METHOD_ERROR = 1e-14
"""A method's infidelity counts as at least this round-off, since words cannot be exact."""

_MAX_OVERSHOOT = 2
"""Words are kept if the measured infidelity is within this factor of their allowance.

Words that cannot be measured are predicted to lose this multiple of their squared errors. They
typically lose less than half of that.
"""

_RETRY_DIVISOR = 4
"""Otherwise they are made again for a squared error that is smaller by this factor."""

_MAX_MEASURED_WORK = 2**28
"""The most rotations times amplitudes for the sparse simulator, which then takes seconds."""

_DENSE_WORK_PER_WORD = 2**20
"""Updating this many amplitudes of a whole state vector takes about as long as finding a word."""

_MAX_SWEPT_ROTATIONS = 1500
"""The most rotations to choose by sweeps. A sweep takes a third of a millisecond for each."""


def fewest_t_gates(
    finalists: Sequence[Candidate], function: GridFunction, budget: ErrorBudget
) -> Candidate:
    """Finish each candidate within ``budget``, and return the one with the fewest T gates."""
    best = finalists[0]
    limit = math.inf
    for candidate in finalists:
        if finished := _in_clifford_t(candidate, function, budget, limit):
            count = finished.resources.t
            assert count is not None
            _logger.info("%s has %d T gates", candidate.method, count)
            if count < limit:
                best, limit = finished, count
    return best


def _in_clifford_t(
    candidate: Candidate, function: GridFunction, budget: ErrorBudget, limit: float
) -> Candidate | None:
    """Replace the rotations by words. Return None if that cannot beat ``limit`` T gates."""
    program = lowered(candidate.program)
    rotations = count_uses(program).total()
    if not rotations:
        return replace(candidate, program=program)
    if isinstance(function, TrainFunction) and candidate.method == "mps":
        finished, error = words_for_train(program, mirrored(function.chain.cores), budget)
        return replace(candidate, program=finished).predicting(error, "the words")
    is_swept = rotations <= _MAX_SWEPT_ROTATIONS and not isinstance(function, SparseFunction)
    if is_swept and (groups := split_into_groups(program)):
        sampled = any_sample(function)
        spare = sampled.spendable(budget) - candidate.infidelity
        swept = _swept(candidate, program, groups, sampled, spare, limit) if spare > 0 else None
        # If the sweeps gave up against a rival, plain words would not beat it either.
        if swept or (spare > 0 and limit < math.inf):
            return swept
    if candidate.infidelity > budget.part(shares.WORDS.exact_method):
        return with_fine_words(candidate)
    max_amplitudes = min(_MAX_MEASURED_WORK // rotations, 2**MAX_DENSE_QUBITS)
    return _measured(candidate, program, function, budget, max_amplitudes)


def with_fine_words(candidate: Candidate) -> Candidate:
    """Replace the rotations by words so precise that their errors hardly change the prediction."""
    method_error = ErrorBudget(max(candidate.infidelity, _LEAST_METHOD_ERROR))
    allowance = method_error.part(shares.WORDS.unsimulated)
    finished, error = within_mean_square(candidate.program, allowance)
    return replace(candidate, program=finished).after_losing("the words", _FELT_FRACTION * error)


def _swept(
    candidate: Candidate,
    program: Program,
    groups: Sequence[Group],
    sampled: SampledFunction,
    spare: float,
    limit: float,
) -> Candidate | None:
    """Choose words by sweeps, adding at most ``spare`` to the infidelity, or return None."""
    fidelity = 1 - candidate.infidelity
    choice = choose_words(_residuals(groups, sampled), ErrorBudget(spare * fidelity), limit)
    if choice is None:
        return None
    words = iter(choice.words)
    finished = with_words(program, lambda _: next(words), is_shared=False)
    finished.global_phase -= choice.phase
    error = max(candidate.infidelity + choice.added / fidelity, 0.0)
    return replace(candidate, program=finished).predicting(error, "the words")


def _residuals(groups: Sequence[Group], sampled: SampledFunction) -> dict[Group, Values]:
    """Return, for each group with rotations, its state minus the target.

    The target spans all the groups. So the difference is taken on the sample of f, and then
    projected on the states of all the other groups.
    """
    bits = [(variable, bit) for variable, size in enumerate(sampled.bits) for bit in range(size)]
    parts = []
    for group in groups:
        state = group.state(group.angles)
        # For each sample point, `cell` is its basis state in this group. `ancillas` is a bit mask.
        cell = np.zeros(len(sampled.values), np.intp)
        ancillas = 0
        for place, qubit in enumerate(group.qubits):
            if qubit < len(bits):
                variable, bit = bits[qubit]
                cell |= (sampled.indices[:, variable] >> np.uint64(bit) & 1).astype(int) << place
            else:
                ancillas |= 1 << place
        parts.append((state, cell, ancillas, math.sqrt(len(state) >> ancillas.bit_count())))
    # The prepared amplitude at each point is a product over the groups, of mean square 1.
    factors = [state[cell] * root for state, cell, _, root in parts]
    made = math.prod(factors, start=np.ones(1))
    scale = sampled.mean(sampled.values.conj() * made) / sampled.mean(np.abs(sampled.values) ** 2)
    residual = sampled.weights * (made - scale * sampled.values)
    by_group = {}
    for number, (state, cell, ancillas, root) in enumerate(parts):
        if groups[number].angles:
            others = math.prod(factors[:number] + factors[number + 1 :], start=np.ones(1))
            sums = root * weighted_sums(cell, others.conj() * residual, len(state))
            # The target has no weight where an ancilla is 1, so there the state is all error.
            by_group[groups[number]] = np.where(np.arange(len(state)) & ancillas, state, sums)
    return by_group


def _measured(
    candidate: Candidate,
    program: Program,
    function: GridFunction,
    budget: ErrorBudget,
    max_amplitudes: int,
) -> Candidate:
    """Finish a nearly exact candidate, whose lowered program is ``program``.

    The words are then nearly all of the error. What they lose depends on the directions of their
    errors, so it is measured: on the nonzero amplitudes if there are few enough, or on a matrix
    product state, or on the whole vector. It is only estimated if all would take too long.
    """
    allowance = budget.part(shares.WORDS.after_exact_method)
    aim: float = allowance
    while True:
        finished, error = within_mean_square(candidate.program, aim)
        result = replace(candidate, program=finished)
        if (overlap := _overlap(finished, function, max_amplitudes)) is not None:
            finished.global_phase -= cmath.phase(overlap)
            result = result.predicting(max(0.0, 1 - abs(overlap) ** 2), "the words")
        elif (lost := infidelity_of_words(program, finished, error)) is not None:
            result = result.after_losing("the words", lost)
        elif _is_quick_as_a_vector(program):
            target = function.amplitudes()
            fidelity = float(abs(np.vdot(target, whole_state(finished)[: len(target)]))) ** 2
            result = result.predicting(max(0.0, 1 - fidelity), "the words")
        else:
            result = replace(result, has_estimated_words=True)
            return result.after_losing("the words", _MAX_OVERSHOOT * error)
        if result.infidelity <= _MAX_OVERSHOOT * allowance:
            return result
        aim /= _RETRY_DIVISOR


def _is_quick_as_a_vector(program: Program) -> bool:
    """Whether a lowered program is unitary, and is simulated in the time that its words took."""
    most = len(count_uses(program)) * _DENSE_WORK_PER_WORD >> program.num_qubits
    is_gate = [isinstance(gate, Gate) for gate, _ in islice(flattened(program), most + 1)]
    return len(is_gate) <= most and all(is_gate)


def _overlap(program: Program, function: GridFunction, max_amplitudes: int) -> complex | None:
    """Return ``<target|prepared state>``, or None if either has too many amplitudes to list."""
    circuit = QuantumCircuit(program.num_qubits)
    qubits = range(sum(function.grid.bits))
    if not isinstance(function, SparseFunction) and 2 ** len(qubits) > max_amplitudes:
        return None
    program.write_to(circuit)
    try:
        state = engine.run(circuit, max_memory=AMPLITUDE_BYTES * max_amplitudes)
        if not isinstance(function, SparseFunction):
            return complex(np.vdot(function.amplitudes(), state.amplitudes(qubits)))
    except SimulationTooLargeError:
        return None
    return function.entries.overlap(state.nonzero_amplitudes(qubits))
