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
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.preparation.phasing import remove_phase
from qiskit_rank1.rank1.evolution.evolution import Evolution
from qiskit_rank1.rank1.evolution.planner import SHORT_TIME, plan_evolution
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
    """Design the evolution for ``time`` under the function rescaled to mean square 1.

    ``infidelity`` bounds the squared distance from the exact result, unless ``steps`` is given.
    """
    if not abs(time) <= MAX_STEPS["reset"]:
        raise ValueError(
            f"time * mean|f|**2 is {time:.3g}, which no number of steps within the limit of "
            f"{MAX_STEPS['reset']:,} can follow. Shorten time, scale f down, or use "
            'synthesis="projector".'
        )
    sampled = function.sampled
    # Worst cases can line up, so it is the distance that is split, and not its square.
    distance = ErrorBudget(math.sqrt(infidelity))
    phase_gate = None
    phase_error = 0.0
    if not (sampled.is_real or options.is_lemma):
        # An error in the phase moves the state in proportion to |exp(-i time) - 1|.
        sensitivity = max(min(abs(time), 2), SHORT_TIME)
        angle_error = distance.part(shares.EVOLUTION_BY_STEPS.phase) / sensitivity
        phase = remove_phase(sampled, angle_error**2, options.cost)
        sampled = phase.real
        phase_gate = phase.gate
        phase_error = sensitivity * math.sqrt(phase.error)
    runner = Runner(sum(sampled.bits), ancillas, options.is_lemma, is_uniform=False)
    budget = ErrorBudget(distance.after("the phase", phase_error) ** 2)
    plan = plan_evolution(
        sampled, time, ancillas, budget, steps, options, runner.count_step, function.oracle
    )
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
