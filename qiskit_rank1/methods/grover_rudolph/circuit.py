"""The method ``"grover_rudolph"``: one multiplexed RY for each qubit, pruned to the error budget.

A function that is listed or fitted goes in, and a :class:`Candidate` without ancillas comes out.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.grover_rudolph.multi_controlled import multi_controlled_ry
from qiskit_rank1.methods.grover_rudolph.planner import RotationPlan, RotationPlanner
from qiskit_rank1.numerics.snapping import share_tolerance, snapping_loss, transpiler_tolerance
from qiskit_rank1.numerics.walsh import WalshSeries
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.synthesis.parity import apply_phases, apply_rotation

_GENERIC_ANGLE = 1.0
"""An angle whose quarter is far from every special angle, so the transpiler does not round it."""


def build_grover_rudolph(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Divide the amplitude between the halves of each cell, from the highest qubit down.

    The search for terms is greedy. A multi-controlled rotation that looks best at the time can keep
    out a few Walsh terms that together would do its work for less. So a search that added one is
    repeated without them, and the cheaper circuit is kept.

    Raises:
        OutOfReach: If a qubit needs too many rotations, or the cost is sure to pass its limit.
    """
    planner = RotationPlanner(function, budget)

    def build(cost: CostModel, allows_multi_controlled: bool) -> Candidate:
        return _write(planner.choose(cost, allows_multi_controlled), function, budget, cost)

    try:
        mixed = build(cost, allows_multi_controlled=True)
    except OutOfReach:
        if not planner.has_tried_multi_controlled:
            raise
        mixed = None  # Leaving this block frees the failed search, which may be large.
    if mixed is None:
        return build(cost, allows_multi_controlled=False)
    if planner.has_tried_multi_controlled:
        to_beat = cost.of(mixed.resources)
        with suppress(OutOfReach):
            plain = build(cost.within(min(cost.limit, to_beat)), allows_multi_controlled=False)
            if cost.of(plain.resources) < to_beat:
                return plain
    return mixed


def _write(
    plan: RotationPlan, function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> Candidate:
    """Write the planned rotations and the final phases as a program."""
    slack = ErrorBudget(transpiler_tolerance(plan.infidelity, budget))
    for_cells = cost.transpiler_tolerance(slack.part(shares.GROVER_RUDOLPH.multi_controlled))
    # A rotation from 0 starts by turning its qubit to |+>, so its constant term is pi/2 less.
    angles = [each.coefficients - math.pi / 2 * (each.masks == 0) for each in plan.angles]
    phases = plan.phases
    *tolerances, for_phases = share_tolerance([*angles, 2 * phases.coefficients], slack)
    program = Program()
    index = program.register(sum(function.grid.bits))

    def controls(series: WalshSeries) -> list[int]:
        return [plan.qubits[level] for level in series.controls]

    for target, series, own, tolerance in zip(
        plan.qubits, plan.angles, angles, tolerances, strict=True
    ):
        apply_rotation(
            program, series.masks, own, controls(series), target, tolerance, "RY(x)", True
        )
        _rotate_cells(program, series, controls(series), target, for_cells)
    program.apply_each(H, sorted(set(index) - set(plan.qubits)))
    program.global_phase += float(phases.coefficients[0])
    apply_phases(program, controls(phases), phases.masks, phases.coefficients, for_phases)
    candidate = Candidate(program, "grover_rudolph", plan.infidelity, losses=plan.losses)
    # A fit makes every prediction an estimate, and an array does so only if its cells were sampled.
    is_sampled_array = plan.is_sampled and function.analysis.fit is None
    return replace(candidate, is_estimate=True) if is_sampled_array else candidate


def _rotate_cells(
    program: Program, series: WalshSeries, controls: list[int], target: int, tolerance: float
) -> None:
    """Append the multi-controlled rotations of a series.

    One to which the transpiler could add more than ``tolerance`` is split into two generic ones.
    """
    for value, angle in series.multi_controlled.items():
        # It is made of four rotations by a quarter of the angle, whose errors add in amplitude.
        is_fragile = 4**2 * snapping_loss(angle / 4) > tolerance
        for part in (angle + _GENERIC_ANGLE, -_GENERIC_ANGLE) if is_fragile else (angle,):
            program.apply(multi_controlled_ry(len(controls), value, part), controls, target)
