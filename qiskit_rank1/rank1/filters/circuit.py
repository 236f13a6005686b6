"""Build a filter: phase estimation on the rank-1 evolution, postselected on the phase of f.

A function and an optional starting circuit go in, and a preparation with measurements comes out.
This is the paper's Appendix D, and with one phase qubit its Appendix E. A first stage for a start
that overlaps f poorly is our addition.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import MEASURE, X
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import root_mean_square
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.formula.draft import OracleNeeds, draft_oracle
from qiskit_rank1.preparation.formula.subject import FormulaSubject
from qiskit_rank1.preparation.phasing import RemovedPhase, remove_phase
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.preparation.sampled_norms import GivenOracle
from qiskit_rank1.rank1.filters.initial_circuit import Initial, read_initial
from qiskit_rank1.rank1.filters.initial_state import learn_start
from qiskit_rank1.rank1.filters.phase_circuit import controlled_step_counter, write_phase_estimation
from qiskit_rank1.rank1.filters.planner import ControlledRuns, FilterTask, plan_filter, step_options
from qiskit_rank1.rank1.filters.prediction import Mixture, state_of
from qiskit_rank1.rank1.oracle_choice import with_best_oracle
from qiskit_rank1.rank1.planning.encoded import StepOptions

MIN_OVERLAP = 1e-6
"""A start of lower fidelity with the target counts as orthogonal to it."""

_FIRST_STAGE_GAIN = 2.0
"""A first stage about doubles the cost of a shot, so it must raise the successes by this factor."""

_FIRST_STAGE_BUDGET = ErrorBudget(0.02)
"""The first stage may be rough, since the second removes its error at the cost of a few successes.
"""


class Filter(Preparation):
    """The base of both filters, which differ only in their number of phase qubits.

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
        options = StepOptions(oracle)
        options.check_against(function.oracle)
        self.infidelity_is_bound = False
        initial = None if circuit is None else read_initial("initial", circuit, function.grid)

        def start_of(sampled: SampledFunction) -> tuple[SampledFunction, Mixture]:
            if initial is None:
                return sampled, Mixture.uniform(sampled)
            sampled, start = learn_start(circuit, initial, sampled)
            _require_overlap(start.fidelity(state_of(sampled)), "initial")
            self.infidelity_is_bound = start.stray > 0
            return sampled, start

        def build(
            part: GridFunction, budget: ErrorBudget, given: GivenOracle | None, own: StepOptions
        ) -> Candidate:
            if given is None:
                sampled, start = start_of(part.sampled)
                task = FilterTask(sampled, None, start, state_of(sampled), budget, num_controls)
                return _build(task, initial, own, None)
            unseen = given.analysis.check_unseen_mass(budget.part(shares.UNSEEN.rare_values))
            left = budget.after("rare values", unseen + given.reserve)
            sampled, start = start_of(given.sampled)
            moved = given.on(sampled)
            task = FilterTask(sampled, moved.encoding, start, state_of(sampled), left, num_controls)
            candidate = _build(task, initial, own, moved.phase)
            return given.finish(candidate.after_losing("rare values", unseen))

        def filtered(part: GridFunction, budget: ErrorBudget) -> Candidate:
            allowed = budget.part(shares.FILTER_ORACLE[0].oracle)
            needs = OracleNeeds(allowed, budget.part(shares.FILTER.phase))
            draft = partial(draft_oracle, FormulaSubject(part), needs, options.cost)
            return with_best_oracle(
                part, budget, options, draft, partial(build, part, budget), lambda c: c.resources
            )

        if initial is None and options.may_split(function):
            candidate = by_register(function, ErrorBudget(infidelity), filtered)
        else:
            candidate = filtered(function, ErrorBudget(infidelity))
        super().__init__(f"{method}_state_prep", function, replace(candidate, method=method))


def _build(
    whole: FilterTask, initial: Initial | None, options: StepOptions, phase: RemovedPhase | None
) -> Candidate:
    """Plan and write the one or two stages of a filter, after ``initial`` or else after ``|+>``.

    The ``phase`` of a complex f comes with a given oracle, and is otherwise fitted here.
    """
    sampled, state, target = whole.sampled, whole.start, whole.target
    program = Program()
    index = program.register(sum(sampled.bits))

    # A complex f is filtered as a real one. Its phase is taken off any starting circuit first, and
    # is put back at the end.
    if phase is None and not sampled.is_real:
        phase = remove_phase(sampled, whole.budget.part(shares.FILTER.phase))
    if phase is not None:
        sampled = phase.real
        target = target * phase.factors.conj()
        if initial is not None:
            initial = initial.without_phase(phase)
            state = replace(state, factor=phase.factors.conj()[:, None] * state.factor)

    initial = initial or Initial.uniform(len(index))
    plans = []
    shaped = set(initial.shaped)
    last = replace(whole, sampled=sampled, start=state, target=target)
    for task in [*_first_stage(last), last]:
        _require_overlap(state.fidelity(task.target), "The start")
        plan, state = plan_filter(
            replace(task, start=state),
            replace(step_options(sampled, options.oracle), cost=options.cost),
            controlled_step_counter(shaped),
        )
        _write_stage(program, plan, shaped)
        shaped |= set(plan.encoded.encoding.read)
        plans.append(plan)
    if phase is not None:
        program.apply(phase.gate, index)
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
    """Append phase estimation and its measurements, which all read 0 on success."""
    phase, ancillas = write_phase_estimation(program, plan, shaped)
    # The eigenvector reads 1. Measuring the ancillas as well discards what leaked into them.
    program.apply(X, phase[0])
    program.apply_each(MEASURE, phase + ancillas)


def _first_stage(task: FilterTask) -> list[FilterTask]:
    """Return the task of a first stage, or nothing if none would pay.

    If f has both signs, its overlap with the start may nearly cancel. The part of f with one sign
    overlaps both, so filtering that out first can succeed far more often.
    """
    sampled = task.sampled
    if not sampled.values.min() < 0 < sampled.values.max():
        return []
    best = []
    most = _FIRST_STAGE_GAIN * task.start.fidelity(task.target)
    for sign in (1, -1):
        part, given = _one_sided(sampled, task.given, sign)
        middle = state_of(part)
        success = task.start.fidelity(middle) * abs(np.vdot(middle, task.target)) ** 2
        if success > most:
            first = replace(
                task, sampled=part, given=given, target=middle, budget=_FIRST_STAGE_BUDGET
            )
            best, most = [first], success
    return best


def _one_sided(
    sampled: SampledFunction, given: ValueEncoding | None, sign: int
) -> tuple[SampledFunction, ValueEncoding | None]:
    """Return the part of f with this sign, rescaled, and its oracle if one is given.

    A given oracle cannot be clipped at zero, so a constant of that sign is added to it instead.
    """
    if given is None:
        part = sampled.mapped(lambda values: np.maximum(sign * values, 0))
    else:
        part = sampled.mapped(lambda values: values + sign)
        given = replace(given, constant=given.constant + sign, values=given.values + sign)
    scale = root_mean_square(part)
    return part.mapped(lambda values: values / scale), given


def _require_overlap(overlap: float, subject: str) -> None:
    """Refuse a start whose fidelity with the target is too low for a filter ever to succeed."""
    if overlap < MIN_OVERLAP:
        raise ValueError(
            f"{subject} is orthogonal to the target, or nearly so: their fidelity is "
            f"{max(overlap, 0):.1e}, below the limit of {MIN_OVERLAP:g}, and a filter succeeds no "
            "more often than that. Start closer to f, as a short AdiabaticStatePrep does."
        )
