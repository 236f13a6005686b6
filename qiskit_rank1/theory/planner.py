"""Choose the total time, steps, index bits and value bits of an adiabatic run."""

from __future__ import annotations

import cmath
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qiskit_rank1.functions.signal import Signal
from qiskit_rank1.theory.encoded import Encoded, StepCost, StepOptions, encode
from qiskit_rank1.theory.nodes import group_points
from qiskit_rank1.theory.prediction import Prediction, Predictor
from qiskit_rank1.theory.pruning import Pairs, all_pairs, fewest_pairs
from qiskit_rank1.theory.readout import Readout
from qiskit_rank1.theory.request import Request
from qiskit_rank1.theory.schedule import Schedule
from qiskit_rank1.theory.search import least_steps
from qiskit_rank1.validation import OutOfReach

MAX_PEAK = 4096
"""The most that ``|f|**2`` may exceed its mean where it matters. The steps grow in proportion."""

_ORACLE_SHARE = {"reset": 0.15, "postselect": 0.2, "reflect": 0.35}
"""The oracle's part of the budget. It is larger where halving the steps' error is cheap."""

_SEARCH_NODES, _FINAL_NODES = 10, 24
_EXACT_BITS = 6
"""A run that the user fixes reads a grid this small exactly."""

_MAX_EXACT_WORK = 2e6


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the compiler chose for a run, and what it expects of it."""

    encoded: Encoded
    pairs: Pairs
    schedule: Schedule
    prediction: Prediction


def plan_run(
    signal: Signal, request: Request, step_cost: StepCost, given: Readout | None = None
) -> Plan:
    """Plan the preparation of ``signal``, through the ``given`` oracle if there is one."""
    planner = _Planner(signal, request, step_cost, given)
    if request.steps is not None and request.total_time is not None:
        return planner.fixed_run(request.steps, request.total_time)
    return planner.cheapest_run()


class _Planner:
    def __init__(
        self, signal: Signal, request: Request, step_cost: StepCost, given: Readout | None
    ) -> None:
        self._signal, self._request, self._step_cost = signal, request, step_cost
        self._encode = partial(encode, signal, step_cost=step_cost, given=given)
        start = _starting_function(signal, request.schedule)
        self._outline = Schedule(
            request.schedule, request.ancillas, 0, request.total_time or 0, start
        )
        self._budget = signal.spendable(request.infidelity)

    def fixed_run(self, steps: int, time: float) -> Plan:
        """The run as given, with an oracle that changes its infidelity by well under 1 %."""
        signal, options = self._signal, self._request.step
        schedule = replace(self._outline, steps=steps, total_time=time)
        ideal_nodes, _ = group_points(signal, signal.values, signal.values)
        ideal = Predictor(ideal_nodes.compressed(_FINAL_NODES), schedule).predict(steps, time)
        is_exact = sum(signal.bits) <= _EXACT_BITS
        budget = max(2e-3 * ideal.infidelity, 1e-15)
        for _ in range(8):
            encoded = self._encode(budget, options, is_exact=is_exact)
            prediction = self._predict(encoded, schedule)
            change = abs(prediction.infidelity - ideal.infidelity)
            if options.value_bits or change <= 4e-3 * ideal.infidelity + 1e-14:
                break
            budget /= 6
        allowed = 0 if is_exact else 1e-3 * math.sqrt(prediction.infidelity)
        return Plan(encoded, self._harmless_pairs(encoded, allowed), schedule, prediction)

    def cheapest_run(self) -> Plan:
        """The fewest steps within the budget, and then the cheapest step that they allow."""
        request = self._request
        share = _ORACLE_SHARE[request.ancillas]
        encoded = self._encode(share * self._budget, request.step)
        if encoded.infidelity > 0.98 * self._budget:
            raise OutOfReach(
                f"With value_bits={request.step.value_bits} the oracle alone has infidelity "
                f"{encoded.infidelity:.1e}, and {request.infidelity:g} was asked for. Use more "
                "value bits, or leave value_bits out."
            )
        plan = self._find_schedule(encoded)
        steps_error = plan.prediction.infidelity - encoded.infidelity
        if plan.prediction.infidelity > self._budget and request.steps is not None:
            # The steps are fixed, so only a finer oracle can help.
            spare = max(self._budget - steps_error, 0.02 * self._budget) / 2
            return self._pruned(self._find_schedule(self._encode(spare, request.step)))
        rivals = [plan]
        spare = 0.9 * (self._budget - max(steps_error, 0))
        if spare > 1.15 * share * self._budget and plan.schedule.steps:
            # Whole steps overshoot the budget, and a coarser oracle can use what is left.
            with suppress(OutOfReach):
                same = replace(request.step, oracle=_kind(encoded, request.step))
                rivals.append(self._retimed(self._encode(spare, same), plan.schedule.steps))
        passing = [self._pruned(p) for p in rivals if p.prediction.infidelity <= self._budget]
        return min(passing, key=lambda p: self._step_cost(p.encoded, p.pairs))

    def _find_schedule(self, encoded: Encoded) -> Plan:
        request = self._request
        if request.steps is not None:
            return self._retimed(encoded, request.steps)
        if request.total_time is None:
            idle = self._plan(encoded, self._outline)
            if idle.prediction.infidelity <= self._budget:
                return idle
        predictor = Predictor(encoded.nodes.compressed(_SEARCH_NODES), self._outline)
        times: dict[int, float] = {}

        def error(steps: int) -> float:
            if request.total_time is not None:
                times[steps] = request.total_time
                return predictor.predict(steps, request.total_time).infidelity
            times[steps], infidelity = predictor.best_time(steps)
            return infidelity

        floor = 0.98 * encoded.infidelity
        aim, steps = self._budget - floor, self._fewest_conceivable_steps(encoded)
        while True:
            steps = least_steps(
                lambda r: max(error(r) - floor, 0), aim, request.ancillas, request.way_out, steps
            )
            plan = self._plan(encoded, replace(self._outline, steps=steps, total_time=times[steps]))
            if plan.prediction.infidelity <= self._budget:
                return plan
            # The search's few nodes were too hopeful.
            aim *= 0.99 * (self._budget - floor) / (plan.prediction.infidelity - floor)

    def _fewest_conceivable_steps(self, encoded: Encoded) -> int:
        """A step must turn the peak by less than a radian or so."""
        heights = np.abs(encoded.nodes.values) ** 2
        order = np.argsort(-heights)
        mass_above = np.cumsum((encoded.nodes.uniform**2 * heights)[order])
        peak = heights[order][np.searchsorted(mass_above, min(2 * self._budget, 0.5))]
        if peak > MAX_PEAK:
            raise OutOfReach(
                f"f is too peaked for the rank-1 method: |f|**2 reaches {peak:.3g} times its mean, "
                f"and the limit on this inverse filling ratio is {MAX_PEAK:,}. Narrow the domain, "
                "or use StatePrep."
            )
        return max(1, int(peak / 2))

    def _retimed(self, encoded: Encoded, steps: int) -> Plan:
        time = self._request.total_time
        if time is None:
            time, _ = Predictor(encoded.nodes.compressed(_SEARCH_NODES), self._outline).best_time(
                steps
            )
        return self._plan(encoded, replace(self._outline, steps=steps, total_time=time))

    def _plan(self, encoded: Encoded, schedule: Schedule) -> Plan:
        return Plan(encoded, all_pairs(encoded.readout), schedule, self._predict(encoded, schedule))

    def _predict(
        self, encoded: Encoded, schedule: Schedule, pairs: Pairs | None = None
    ) -> Prediction:
        nodes = (
            encoded.nodes.compressed(_FINAL_NODES) if pairs is None else encoded.pruned_nodes(pairs)
        )
        return Predictor(nodes, schedule).predict(schedule.steps, schedule.total_time)

    def _harmless_pairs(self, encoded: Encoded, allowed: float) -> Pairs:
        return encoded.harmless_pairs(0 if self._request.step.is_lemma else allowed)

    def _pruned(self, plan: Plan) -> Plan:
        """Drop pairs: by the model where it can hold every distinct value, else only harmless ones."""
        encoded, schedule = plan.encoded, plan.schedule
        size, error = len(encoded.nodes), plan.prediction.infidelity
        work = schedule.steps * (size**2 * (1 + size / 8 * (schedule.ancillas == "reset")) + 1000)
        if self._request.step.is_lemma or work > _MAX_EXACT_WORK or error > self._budget:
            ceiling = (self._budget + self._request.infidelity) / 2
            allowed = min(0.015 * math.sqrt(error), math.sqrt(ceiling) - math.sqrt(error))
            return replace(plan, pairs=self._harmless_pairs(encoded, allowed))
        predict = partial(self._predict, encoded, schedule)
        pairs = fewest_pairs(encoded.readout, lambda kept: predict(kept).infidelity <= self._budget)
        return Plan(encoded, pairs, schedule, predict(pairs))


def _kind(encoded: Encoded, options: StepOptions) -> str:
    return options.oracle if encoded.readout.oracle == "circuit" else encoded.readout.oracle


def _starting_function(signal: Signal, schedule: str) -> complex:
    """The constant ``f_0``, turned towards the mean of f so that the gap stays open."""
    mean = signal.mean(signal.values)
    if signal.is_real:
        return -1.0 if mean < -1e-12 else 1.0
    if schedule == "resonant":
        # A reflection exchanges two states only if their overlap is real.
        return cmath.exp(1j * cmath.phase(mean))
    return complex(math.copysign(1, mean.real), math.copysign(1, mean.imag)) / math.sqrt(2)
