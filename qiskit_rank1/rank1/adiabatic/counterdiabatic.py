"""Plan a run with our counterdiabatic schedule, which is not in the paper.

A real function and a request go in, and a :class:`Plan` comes out. The planner first finds the
fewest steps that suffice with an exact oracle. For each count, ``shape_fit.py`` fits the steps'
durations and the function g that stands in for f. The oracle of g then gets the error that the
steps have left.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.cost_model import Counts
from qiskit_rank1.core.validation import MIN_INFIDELITY, OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.search import ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh.truncation import with_correction
from qiskit_rank1.rank1.adiabatic.planner import FIXED_RUN_CHANGE, checked_peak, starting_function
from qiskit_rank1.rank1.adiabatic.request import AdiabaticRequest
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
"""The most steps with reflections or postselection. The most peaked f allowed needs under half."""

_MAX_TERMS = 2**13
"""A step rotates twice for each Walsh term. With more than these, arithmetic is cheaper."""


_WORTH_ANOTHER_STEP = 0.4
"""If the steps take over this fraction of the budget, one more and a coarser oracle may pay."""

_STEP_RESOLUTION = 12
"""The counts of steps that are tried grow by one part in this many, and by at least 1."""

_BASE_NODES = 14
"""The nodes of the model for a nearly flat function."""

_NODES_PER_PEAK = 2.5
"""It gets this many more for each unit of ``max|f|``, which is about the largest angle in a run."""

_AIM = 0.99
"""The oracle aims at this fraction of the error that the steps have left."""

_CLOSE_ENOUGH = 0.9
"""A Walsh series that uses less than this fraction of that error is planned again, coarser."""

_TRIES = 5
"""The most oracles that are tried for one number of steps."""

_MOST_GROWTH = 4
"""A retry allows at most this many times the error, since a far smaller error was only luck."""

_PATIENCE = 6
"""Give up once this many longer runs in a row have not lowered the error."""


def plan_counterdiabatic(
    sampled: SampledFunction,
    request: AdiabaticRequest,
    count_run: Callable[[Plan], Counts],
    given: ValueEncoding | None = None,
) -> Plan:
    """Plan the preparation of a real function, through the ``given`` oracle if there is one."""
    plan = _CounterdiabaticPlanner(sampled, request, count_run, given).cheapest_run()
    _logger.info("%s, with the %s oracle", plan.schedule, plan.encoded.encoding.oracle)
    return plan


def _more_than(steps: int) -> int:
    """Return the next number of steps to try."""
    return steps + 1 + steps // _STEP_RESOLUTION


class _CounterdiabaticPlanner:
    """The search for one request. Each number of steps is fitted only once."""

    def __init__(
        self,
        sampled: SampledFunction,
        request: AdiabaticRequest,
        count_run: Callable[[Plan], Counts],
        given: ValueEncoding | None,
    ) -> None:
        self._sampled = sampled
        self._request = request
        self._count_run = count_run
        self._given = given
        self._budget = sampled.spendable(request.budget)
        # The rounding of a given oracle cannot be made finer, so the steps are planned around it.
        loaded = sampled.values if given is None else given.values
        self._exact, _ = group_points(sampled, loaded, loaded)
        values = self._exact.values
        self._peak = math.sqrt(checked_peak(self._exact, self._budget))
        self._nodes = self._exact.compressed(_BASE_NODES + int(_NODES_PER_PEAK * self._peak))
        self._identity = Shape(float(values.min()), float(values.max()), np.zeros(1))
        time = request.total_time or ideal_time(self._exact)
        start = starting_function(sampled, request.schedule)
        self._outline = Schedule(request.schedule, request.ancillas, 0, time, start)
        self._fitted = cache(self._fit)

    def cheapest_run(self) -> Plan:
        """Plan the run of fewest steps, and a slightly longer one if that may be cheaper."""
        request = self._request
        if request.steps is not None:
            return self._run_of(request.steps)
        steps = self._fewest_steps()
        plans = [self._run_of(steps)]
        is_cramped = self._error(steps) > _WORTH_ANOTHER_STEP * self._budget
        is_tradable = steps > 0 and request.ancillas != "reset" and self._given is None
        if (is_cramped and is_tradable) or not self._passes(plans[0]):
            with suppress(OutOfReach):
                plans.append(self._run_of(_more_than(steps)))
        passing = list(filter(self._passes, plans))
        if not passing and request.step.value_bits:
            raise OutOfReach(
                f"With value_bits={request.step.value_bits} the run has infidelity "
                f"{plans[-1].prediction.infidelity:.1e}, and {request.budget:g} was asked for. "
                "Use more value bits, or leave value_bits out."
            )
        if len(passing) < 2:
            return (passing or plans)[0]
        return min(passing, key=lambda plan: request.step.cost.of(self._count_run(plan)))

    def _passes(self, plan: Plan) -> bool:
        """Whether the plan is within the budget, and succeeds often enough."""
        is_likely = plan.prediction.success_probability >= MIN_SUCCESS_PROBABILITY
        return is_likely and plan.prediction.infidelity <= self._budget

    def _fewest_steps(self) -> int:
        """Return the fewest steps that stay within their share, given an exact oracle."""
        request = self._request
        allowed = self._budget.part(shares.COUNTERDIABATIC_STEPS[request.ancillas].steps)
        if request.total_time is None and self._error(0) <= self._budget:
            return 0
        if request.ancillas == "reset":
            return least_steps(self._error, allowed, "reset", request.way_out)
        # The error falls slowly until there is about a step for each unit of the peak.
        steps = max(1, int(self._peak / 2))
        errors = []
        while (error := self._error(steps)) > allowed:
            errors.append(error)
            has_stalled = len(errors) > _PATIENCE and min(errors[:-_PATIENCE]) <= min(errors)
            if steps >= MAX_FITTED_STEPS or has_stalled:
                raise OutOfReach(
                    f"The counterdiabatic schedule reaches infidelity {min(errors):.1e} in up to "
                    f"{steps} steps, not {request.budget:g}. {request.way_out}"
                )
            steps = _more_than(steps)
        return steps

    def _error(self, steps: int) -> float:
        """Return the least infidelity with this many steps, or 1 if success is too rare."""
        prediction = self._fitted(steps)[2]
        is_likely = prediction.success_probability >= MIN_SUCCESS_PROBABILITY
        return prediction.infidelity if is_likely else 1.0

    def _fit(self, steps: int) -> tuple[Schedule, Shape, Prediction]:
        """Fit the best run of this many steps, and predict it with an exact oracle."""
        schedule = replace(self._outline, steps=steps)
        shape = self._identity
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
        """Plan a run of this many steps, with the cheapest oracle that they leave room for."""
        schedule, shape, ideal = self._fitted(steps)
        error = ideal.infidelity
        goal = float(self._budget)
        if self._request.is_fixed or error >= goal:
            goal = (1 + FIXED_RUN_CHANGE) * error + 1e-15
        options = self._request.step
        oracle_error = _AIM * (goal - error)
        plans = []
        for _ in range(_TRIES):
            encoding = self._encode(shape, schedule, oracle_error, options.oracles)
            encoded = Encoded.of(self._sampled, (encoding,), rescale=False)
            plans.append(Plan.unpruned(encoded, schedule))
            spent = (plans[-1].prediction.infidelity - error) / (goal - error)
            # A table or arithmetic changes in large jumps, so it is only ever made finer.
            is_tunable = encoding.loader is None and spent > 0 and not self._request.is_fixed
            least_spent = _CLOSE_ENOUGH if is_tunable else 0
            if options.value_bits or least_spent <= abs(spent) <= 1:
                break
            if spent > 1:
                # The steps' and the oracle's errors may add in amplitude, so each cut is deeper.
                oracle_error *= _AIM / spent / len(plans)
            else:
                oracle_error *= min(_AIM / abs(spent), _MOST_GROWTH)
            options = options if self._given else replace(options, oracle=encoding.oracle)
        passing = [plan for plan in plans if plan.prediction.infidelity <= goal]
        return max(passing, key=lambda plan: plan.prediction.infidelity, default=plans[-1])

    def _encode(
        self, shape: Shape, schedule: Schedule, max_error: float, oracles: tuple[str, ...]
    ) -> ValueEncoding:
        """Return the oracle of g that makes the run cheapest, within a mean squared error."""
        sampled, request = self._sampled, self._request
        if self._given is not None:
            return with_correction(self._given, sampled.error_weights, shape.correction, max_error)

        def count(encoding: ValueEncoding) -> Counts:
            encoded = Encoded.of(sampled, (encoding,), rescale=False)
            # A run of thousands of resets repeats one step, so a few stand for all.
            few = replace(schedule, steps=min(schedule.steps, MAX_FITTED_STEPS))
            few = replace(few, total_time=schedule.total_time * few.steps / max(schedule.steps, 1))
            return self._count_run(Plan(encoded, None, few, Prediction(self._budget)))

        is_exact = request.is_fixed and sum(sampled.bits) <= EXACT_BITS
        tolerance = MeanSquareError(
            sampled.mapped(shape), max_error, request.step.value_bits, is_exact
        )
        return ranked_encodings(
            tolerance, oracles, request.step.cost, count, _MAX_TERMS, in_cells=True
        )[0][1]
