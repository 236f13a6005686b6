"""Design ``exp(-i t A / N)`` as a run of the paper's steps (Statement 1), all under one matrix.

A function and a time go in, and an :class:`Evolution` comes out. Unlike the evolution through a
preparation of f, this one does not need to know the norm of f.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.preparation.formula.draft import DraftOracle, OracleNeeds, draft_oracle
from qiskit_rank1.preparation.formula.subject import FormulaSubject
from qiskit_rank1.preparation.phasing import remove_phase
from qiskit_rank1.preparation.sampled_norms import GivenOracle
from qiskit_rank1.rank1.evolution.evolution import Evolution
from qiskit_rank1.rank1.evolution.planner import SHORT_TIME, oracle_allowance, plan_evolution
from qiskit_rank1.rank1.oracle_choice import with_best_oracle
from qiskit_rank1.rank1.planning.encoded import StepOptions
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.planning.search import MAX_STEPS
from qiskit_rank1.rank1.run import Runner


def design_steps(
    function: GridFunction,
    time: float,
    infidelity: float,
    ancillas: str,
    steps: int | None,
    options: StepOptions,
) -> Evolution:
    """Design the evolution for ``time`` under the function in its own units.

    ``infidelity`` bounds the squared distance from the exact result, unless ``steps`` is given.
    """
    # Worst cases can line up, so it is the distance that is split, and not its square.
    distance = ErrorBudget(math.sqrt(infidelity))

    def draft() -> DraftOracle:
        subject = FormulaSubject(function)
        phase = _checked_phase(time, subject.rough.scale)
        phase_error = None if options.is_lemma else _phase_allowance(distance, phase)
        error = oracle_allowance(distance, phase, ancillas)
        return draft_oracle(
            subject, OracleNeeds(error, phase_error, options.value_bits), options.cost
        )

    def build(given: GivenOracle | None, own: StepOptions) -> Evolution:
        analysis = function.analysis if given is None else given.analysis
        phase = _checked_phase(time, analysis.scale)
        evolution = _design_run(analysis.sampled, phase, distance, ancillas, steps, own, given)
        return evolution if given is None else replace(evolution, is_estimate=given.is_estimate)

    def count(evolution: Evolution) -> Resources:
        return count_resources(evolution.written(sum(function.grid.bits)))

    return with_best_oracle(function, ErrorBudget(infidelity), options, draft, build, count)


def _checked_phase(time: float, scale: float) -> float:
    """Return the time under f rescaled to mean square 1, given its root mean square."""
    time *= scale * scale
    if not abs(time) <= MAX_STEPS["reset"]:
        raise ValueError(
            f"time * mean|f|**2 is {time:.3g}, which no number of steps within the limit of "
            f"{MAX_STEPS['reset']:,} can follow. Shorten time, scale f down, or use "
            'synthesis="projector".'
        )
    return time


def _phase_sensitivity(time: float) -> float:
    """An error in the phase of f moves the state in proportion to ``|exp(-i time) - 1|``."""
    return max(min(abs(time), 2), SHORT_TIME)


def _phase_allowance(distance: ErrorBudget, time: float) -> float:
    """Return the mean squared error that the phase of a complex f may have."""
    return (distance.part(shares.EVOLUTION_BY_STEPS.phase) / _phase_sensitivity(time)) ** 2


def _design_run(
    sampled: SampledFunction,
    time: float,
    distance: ErrorBudget,
    ancillas: str,
    steps: int | None,
    options: StepOptions,
    given: GivenOracle | None,
) -> Evolution:
    """Plan the steps under a function of mean square 1, through any ``given`` oracle."""
    parts, phase = (None, None) if given is None else (given.parts, given.phase)
    if given is None and not (sampled.is_real or options.is_lemma):
        unlimited = options.cost.within(math.inf)
        phase = remove_phase(sampled, _phase_allowance(distance, time), unlimited)
    phase_gate = None
    phase_error = 0.0
    if phase is not None:
        sampled = phase.real
        phase_gate = phase.gate
        phase_error = _phase_sensitivity(time) * math.sqrt(phase.error)
    runner = Runner(sum(sampled.bits), ancillas, options.is_lemma, is_uniform=False)
    budget = ErrorBudget(distance.after("the phase", phase_error) ** 2)
    plan = plan_evolution(sampled, time, ancillas, budget, steps, options, runner.count_step, parts)
    return Evolution(
        partial(write_steps, plan, runner, phase_gate),
        min(1.0, (math.sqrt(plan.prediction.infidelity) + phase_error) ** 2),
        plan.prediction.success_probability,
        plan.schedule.steps,
        plan.encoded.encoding.oracle,
        plan.encoded.encoding.value_bits,
    )


def write_steps(
    plan: Plan,
    runner: Runner,
    phase: Block | None,
    program: Program,
    index: Sequence[int],
    controls: Sequence[int],
) -> None:
    """Append the planned run. For a complex f, ``phase`` is undone before it and applied after."""
    with program.scope():
        if phase is not None:
            program.compute(phase.inverse(), index)
        replace(runner, num_controls=len(controls)).write(program, plan, index, controls)
