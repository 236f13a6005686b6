"""What the filters share: they postselect on the one nonzero eigenphase of the evolution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import MEASURE, X
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import root_mean_square
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.rank1.filters.initial import Initial, read_initial
from qiskit_rank1.rank1.filters.initial_state import learn_start, on_sample
from qiskit_rank1.rank1.filters.model import Mixture, state_of
from qiskit_rank1.rank1.filters.phase_circuit import controlled_step_counter, write_phase_estimation
from qiskit_rank1.rank1.filters.planner import ControlledRuns, FilterTask, plan_filter, step_options
from qiskit_rank1.rank1.planning.encoded import StepOptions

MIN_OVERLAP = 1e-6
"""A start of lower fidelity with the target counts as orthogonal to it."""

_DETOUR_GAIN = 2.0
"""A first stage about doubles the cost of a shot, so it must at least double the successes."""

_DETOUR_INFIDELITY = 0.02
"""The second stage removes the first one's error, which only costs a few successes."""

_PHASE_SHARE = 0.05
"""The phase of a complex f is cheap beside the steps, so it gets little of the budget."""


class Filter(Preparation):
    """Phase estimation with ``num_controls`` phase qubits, postselected on the target's phase.

    Attributes:
        infidelity_is_bound: Whether ``initial`` is too large to simulate, so that ``infidelity``
            is the worst case for a start of its predicted fidelity.
    """

    _unitary_alternative = "A filter always measures; StatePrep is unitary."

    def __init__(
        self,
        method: str,
        function: GridFunction,
        infidelity: float,
        circuit: QuantumCircuit | None,
        num_controls: int,
        oracle: str,
    ) -> None:
        StepOptions(oracle).check_against(function.oracle)
        self.infidelity_is_bound = False
        unseen = function.analysis.check_unseen_mass(infidelity / 2) if function.oracle else 0.0
        infidelity -= unseen

        def task_of(part: GridFunction, allowed: float) -> FilterTask:
            start, target = Mixture.uniform(part.sampled), state_of(part.sampled)
            return FilterTask(part.sampled, part.oracle, start, target, allowed, num_controls)

        if circuit is None:
            candidate = by_register(
                function, ErrorBudget(infidelity), lambda *x: _build(task_of(*x), None, oracle)
            )
        else:
            initial = read_initial("initial", circuit, function.grid)
            sampled, start = learn_start(circuit, initial, function.sampled)
            given = function.oracle and on_sample(function.oracle, sampled)
            task = FilterTask(sampled, given, start, state_of(sampled), infidelity, num_controls)
            _require_overlap(start.fidelity(task.target), "initial")
            candidate, self.infidelity_is_bound = _build(task, initial, oracle), start.stray > 0
        super().__init__(
            f"{method}_state_prep",
            function,
            replace(candidate, method=method).after_losing("rare values", unseen),
        )


def _build(whole: FilterTask, initial: Initial | None, oracle: str) -> Candidate:
    sampled, state, target, phase = whole.sampled, whole.start, whole.target, None
    program = Program()
    index = program.register(sum(sampled.bits))

    # A complex f is filtered as a real one, in a frame that rotates with its phase.
    if not sampled.is_real:
        sampled, angle = split_phase(sampled)
        budget = _PHASE_SHARE * whole.infidelity
        encoding = cheapest_angle(angle, budget)
        phase, dephasing = (
            EncodedPhaseGate(encoding, len(index), budget),
            np.exp(-1j * encoding.values),
        )
        target = target * dephasing
        if initial is not None:
            initial = initial.dephased(encoding, budget)
            state = replace(state, factor=dephasing[:, None] * state.factor)

    initial = initial or Initial.uniform(len(index))
    plans, shaped = [], set(initial.shaped)
    last = replace(whole, sampled=sampled, start=state, target=target)
    for task in [*_detour(last), last]:
        _require_overlap(state.fidelity(task.target), "The start")
        plan, state = plan_filter(
            replace(task, start=state),
            step_options(sampled, oracle),
            controlled_step_counter(shaped),
        )
        _write_stage(program, plan, shaped)
        shaped |= set(plan.encoded.encoding.read)
        plans.append(plan)
    if phase is not None:
        program.apply(phase, index)
    return Candidate(
        initial.followed_by(program)[0],
        method="filter",
        infidelity=state.infidelity(target),
        success_probability=min(state.trace, 1.0),
        steps=sum(plan.steps for plan in plans),
        total_time=sum(run.total_time for plan in plans for run in plan.runs),
        value_bits=plans[-1].encoded.encoding.value_bits,
        oracle=plans[-1].encoded.encoding.oracle,
    )


def _write_stage(program: Program, plan: ControlledRuns, shaped: set[int]) -> None:
    phase, ancillas = write_phase_estimation(program, plan, shaped)
    # The eigenvector reads 1. Measuring the ancillas as well discards what leaked into them.
    program.apply(X, phase[0])
    program.apply_each(MEASURE, phase + ancillas)


def _detour(task: FilterTask) -> list[FilterTask]:
    """A first stage that goes to one sign's part of f, if the start overlaps f itself poorly."""
    sampled = task.sampled
    best, most = [], _DETOUR_GAIN * task.start.fidelity(task.target)
    for sign in (1, -1) if sampled.values.min() < 0 < sampled.values.max() else ():
        part, given = _one_sided(sampled, task.given, sign)
        middle = state_of(part)
        success = task.start.fidelity(middle) * abs(np.vdot(middle, task.target)) ** 2
        if success > most:
            first = replace(
                task, sampled=part, given=given, target=middle, infidelity=_DETOUR_INFIDELITY
            )
            best, most = [first], success
    return best


def _one_sided(
    sampled: SampledFunction, given: ValueEncoding | None, sign: int
) -> tuple[SampledFunction, ValueEncoding | None]:
    """The part of f with this sign. A user's oracle cannot be clipped, so it is shifted instead."""
    if given is None:
        part = sampled.mapped(lambda values: np.maximum(sign * values, 0))
    else:
        part = sampled.mapped(lambda values: values + sign)
        given = replace(given, constant=given.constant + sign, values=given.values + sign)
    scale = root_mean_square(part)
    return part.mapped(lambda values: values / scale), given


def _require_overlap(overlap: float, subject: str) -> None:
    if overlap < MIN_OVERLAP:
        raise ValueError(
            f"{subject} is orthogonal to the target, or nearly so: their fidelity is "
            f"{max(overlap, 0):.1e}, below the limit of {MIN_OVERLAP:g}, and a filter succeeds no "
            "more often than that. Start closer to f, as a short AdiabaticStatePrep does."
        )
