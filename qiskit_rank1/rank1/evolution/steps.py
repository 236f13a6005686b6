"""The evolution by the paper's low-rank steps, which needs no norm of f."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.rank1.evolution.evolution import Evolution
from qiskit_rank1.rank1.evolution.planner import SHORT_TIME, plan_evolution
from qiskit_rank1.rank1.planning.encoded import StepOptions
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.planning.search import MAX_STEPS
from qiskit_rank1.rank1.run import Runner

_PHASE_SHARE = 0.1
"""The part of the error norm for the phase of a complex function."""


def design_steps(
    function: GridFunction,
    time: float,
    infidelity: float,
    ancillas: str,
    steps: int | None,
    options: StepOptions,
) -> Evolution:
    """Plan the evolution under the function rescaled to mean square 1."""
    if not abs(time) <= MAX_STEPS["reset"]:
        raise ValueError(
            f"time * mean|f|**2 is {time:.3g}, which no number of steps within the limit of "
            f"{MAX_STEPS['reset']:,} can follow. Shorten time, scale f down, or use "
            'synthesis="projector".'
        )
    sampled, phase, phase_error = function.sampled, None, 0.0
    bits = sum(sampled.bits)
    if not (sampled.is_real or options.is_lemma):
        sampled, angle = split_phase(sampled)
        # An error in the phase moves the state in proportion to |exp(-i time) - 1|.
        sensitivity = max(min(abs(time), 2), SHORT_TIME)
        budget = infidelity * (_PHASE_SHARE / sensitivity) ** 2
        encoding = cheapest_angle(angle, budget, options.cost)
        phase = EncodedPhaseGate(encoding, bits, budget)
        phase_error = sensitivity * math.sqrt(encoding.error(angle))
    runner = Runner(bits, ancillas, options.is_lemma, is_uniform=False)
    budget = (math.sqrt(infidelity) - phase_error) ** 2
    plan = plan_evolution(
        sampled, time, ancillas, budget, steps, options, runner.count_step, function.oracle
    )
    return Evolution(
        partial(write_steps, plan, runner, phase),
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
    """Append the run. For a complex f, ``phase`` conjugates the evolution under ``|f|``."""
    with program.scope():
        if phase is not None:
            program.compute(phase.inverse(), index)
        replace(runner, num_controls=len(controls)).write(program, plan, index, controls)
