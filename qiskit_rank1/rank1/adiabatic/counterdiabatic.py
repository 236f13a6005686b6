"""Choose the steps, their durations, the shape g and its oracle for a counterdiabatic run."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from qiskit_rank1.core.cost_model import Counts
from qiskit_rank1.core.validation import MIN_INFIDELITY, OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.search import ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh_encoding import with_correction
from qiskit_rank1.rank1.adiabatic.planner import FIXED_RUN_CHANGE, checked_peak, starting_function
from qiskit_rank1.rank1.adiabatic.request import Request
from qiskit_rank1.rank1.adiabatic.shape_fit import Shape, fit_run, ideal_time
from qiskit_rank1.rank1.planning.encoded import EXACT_BITS, Encoded
from qiskit_rank1.rank1.planning.nodes import group_points
from qiskit_rank1.rank1.planning.plan import Plan, predict_settled
from qiskit_rank1.rank1.planning.prediction import (
    MIN_SUCCESS_PROBABILITY,
    ROUGH_STAGES,
    Prediction,
    Predictor,
)
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.planning.search import least_steps

_logger = logging.getLogger(__name__)

MAX_FITTED_STEPS = 200
"""The most steps with reflections or postselection. The most peaked f allowed takes under half."""

_MAX_TERMS = 2**13
"""A step rotates twice for each Walsh term. With more than these, arithmetic is cheaper."""

_STEP_SHARE = {"reset": 0.9, "postselect": 0.8, "reflect": 0.8}
"""The most of the budget that the steps may take. The oracle gets what they leave."""

_WORTH_ANOTHER_STEP = 0.4
"""If the steps take more of the budget, one more step and a coarser oracle may cost less."""

_NODES, _NODES_A_PEAK = 14, 2.5
"""The model needs more nodes as ``max|f|`` grows, which is about the largest angle in a run."""

_AIM, _CLOSE_ENOUGH, _TRIES = 0.99, 0.9, 5
"""The oracle's budget is corrected until the run has spent most of its own."""

_MOST_GROWTH = 4
"""An oracle that was far better than it had to be was so by luck."""

_PATIENCE = 6
"""An error that so many more steps do not lower is not the steps' fault."""


def plan_counterdiabatic(
    sampled: SampledFunction,
    request: Request,
    count_run: Callable[[Plan], Counts],
    given: ValueEncoding | None = None,
) -> Plan:
    """Plan the preparation of a real function, through the ``given`` oracle if there is one."""
    plan = _Planner(sampled, request, count_run, given).cheapest_run()
    _logger.info("%s, with the %s oracle", plan.schedule, plan.encoded.encoding.oracle)
    return plan


class _Planner:
    def __init__(
        self,
        sampled: SampledFunction,
        request: Request,
        count_run: Callable[[Plan], Counts],
        given: ValueEncoding | None,
    ) -> None:
        self._sampled, self._request, self._count_run = sampled, request, count_run
        self._given, self._budget = given, sampled.spendable(request.infidelity)
        self._exact, _ = group_points(sampled, sampled.values, sampled.values)
        values = self._exact.values
        self._peak = math.sqrt(checked_peak(self._exact, self._budget))
        self._nodes = self._exact.compressed(_NODES + int(_NODES_A_PEAK * self._peak))
        self._identity = Shape(float(values.min()), float(values.max()), np.zeros(1))
        time = request.total_time or ideal_time(self._exact)
        start = starting_function(sampled, request.schedule)
        self._outline = Schedule(request.schedule, request.ancillas, 0, time, start)
        self._fitted = cache(self._fit)

    def cheapest_run(self) -> Plan:
        request = self._request
        if request.steps is not None:
            return self._run_of(request.steps)
        steps = self._fewest_steps()
        plans = [self._run_of(steps)]
        is_cramped = self._error(steps) > _WORTH_ANOTHER_STEP * self._budget
        is_tradable = steps > 0 and request.ancillas != "reset" and self._given is None
        if (is_cramped and is_tradable) or not self._passes(plans[0]):
            with suppress(OutOfReach):
                plans.append(self._run_of(steps + 1 + steps // 12))
        passing = list(filter(self._passes, plans))
        if not passing and request.step.value_bits:
            raise OutOfReach(
                f"With value_bits={request.step.value_bits} the run has infidelity "
                f"{plans[-1].prediction.infidelity:.1e}, and {request.infidelity:g} was asked for. "
                "Use more value bits, or leave value_bits out."
            )
        if len(passing) < 2:
            return (passing or plans)[0]
        return min(passing, key=lambda plan: request.step.cost.of(self._count_run(plan)))

    def _passes(self, plan: Plan) -> bool:
        is_likely = plan.prediction.success_probability >= MIN_SUCCESS_PROBABILITY
        return is_likely and plan.prediction.infidelity <= self._budget

    def _fewest_steps(self) -> int:
        request = self._request
        allowed = _STEP_SHARE[request.ancillas] * self._budget
        if request.total_time is None and self._error(0) <= self._budget:
            return 0
        if request.ancillas == "reset":
            return least_steps(self._error, allowed, "reset", request.way_out)
        # The error falls slowly until there is about a step for each unit of the peak.
        steps, errors = max(1, int(self._peak / 2)), []
        while (error := self._error(steps)) > allowed:
            errors.append(error)
            has_stalled = len(errors) > _PATIENCE and min(errors[:-_PATIENCE]) <= min(errors)
            if steps >= MAX_FITTED_STEPS or has_stalled:
                raise OutOfReach(
                    f"The counterdiabatic schedule reaches infidelity {min(errors):.1e} in up to "
                    f"{steps} steps, not {request.infidelity:g}. {request.way_out}"
                )
            steps += 1 + steps // 12
        return steps

    def _error(self, steps: int) -> float:
        """The infidelity of the best run of this many steps, or 1 if it too seldom succeeds."""
        prediction = self._fitted(steps)[2]
        is_likely = prediction.success_probability >= MIN_SUCCESS_PROBABILITY
        return prediction.infidelity if is_likely else 1.0

    def _fit(self, steps: int) -> tuple[Schedule, Shape, Prediction]:
        """The best run of this many steps, and what it does with an exact oracle."""
        schedule, shape = replace(self._outline, steps=steps), self._identity
        is_time_fixed = self._request.total_time is not None
        if steps == 0:
            schedule = replace(schedule, total_time=0.0)
        elif schedule.ancillas != "reset":
            goal = MIN_INFIDELITY if self._request.is_fixed else self._budget
            schedule, shape = fit_run(self._nodes, schedule, shape, goal, is_time_fixed)
        elif not is_time_fixed:
            # What resets lose is incoherent, and no shape or spacing wins it back.
            time, _ = Predictor(self._nodes, schedule, ROUGH_STAGES).best_time(steps)
            schedule = replace(schedule, total_time=time)
        shaped = replace(self._exact, values=shape(self._exact.values))
        return schedule, shape, predict_settled(shaped, schedule)

    def _run_of(self, steps: int) -> Plan:
        """These steps, with the cheapest oracle that they leave room for."""
        schedule, shape, ideal = self._fitted(steps)
        error, goal = ideal.infidelity, float(self._budget)
        if self._request.is_fixed or error >= goal:
            goal = (1 + FIXED_RUN_CHANGE) * error + 1e-15
        options, budget, plans = self._request.step, _AIM * (goal - error), []
        for _ in range(_TRIES):
            encoding = self._encode(shape, schedule, budget, options.oracles)
            encoded = Encoded.of(self._sampled, (encoding,), rescale=False)
            plans.append(Plan.unpruned(encoded, schedule))
            spent = (plans[-1].prediction.infidelity - error) / (goal - error)
            # A table or arithmetic changes in large jumps, so it is only ever made finer.
            is_tunable = encoding.loader is None and spent > 0 and not self._request.is_fixed
            if options.value_bits or _CLOSE_ENOUGH * is_tunable <= abs(spent) <= 1:
                break
            # Errors of the steps and of the oracle may add in amplitude, so each retry cuts deeper.
            budget *= (
                _AIM / spent / len(plans) if spent > 1 else min(_AIM / abs(spent), _MOST_GROWTH)
            )
            options = options if self._given else replace(options, oracle=encoding.oracle)
        passing = [plan for plan in plans if plan.prediction.infidelity <= goal]
        return max(passing, key=lambda plan: plan.prediction.infidelity, default=plans[-1])

    def _encode(
        self, shape: Shape, schedule: Schedule, budget: float, oracles: tuple[str, ...]
    ) -> ValueEncoding:
        sampled, request = self._sampled, self._request
        if self._given is not None:
            return with_correction(self._given, sampled.error_weights, shape.correction, budget)

        def count(encoding: ValueEncoding) -> Counts:
            encoded = Encoded.of(sampled, (encoding,), rescale=False)
            # A run of thousands of resets repeats one step, so a few stand for all.
            few = replace(schedule, steps=min(schedule.steps, MAX_FITTED_STEPS))
            few = replace(few, total_time=schedule.total_time * few.steps / max(schedule.steps, 1))
            return self._count_run(Plan(encoded, None, few, Prediction(self._budget)))

        is_exact = request.is_fixed and sum(sampled.bits) <= EXACT_BITS
        tolerance = MeanSquareError(
            sampled.mapped(shape), budget, request.step.value_bits, is_exact
        )
        return ranked_encodings(
            tolerance, oracles, request.step.cost, count, _MAX_TERMS, in_cells=True
        )[0][1]
