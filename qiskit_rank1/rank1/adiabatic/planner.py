"""Plan an adiabatic run with the linear or the resonant schedule.

A sampled function and a request go in. A :class:`Plan` comes out, with the oracle, the number of
steps and the total time. The paper takes these from its bounds (Theorem 2). We search for the
cheapest on the numerical model of ``planning/``.
"""

from __future__ import annotations

import cmath
import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.adiabatic.request import AdiabaticRequest
from qiskit_rank1.rank1.planning.encoded import (
    EXACT_BITS,
    Encoded,
    GivenParts,
    StepCounter,
    encode,
    rival_encodings,
)
from qiskit_rank1.rank1.planning.nodes import Nodes, group_points
from qiskit_rank1.rank1.planning.plan import Plan, predict_settled, prune
from qiskit_rank1.rank1.planning.prediction import ROUGH_STAGES, Predictor
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.planning.search import least_steps

_logger = logging.getLogger(__name__)

MAX_PEAK = 4096
"""The largest ratio of ``|f|**2`` to its mean that is accepted. The steps grow in proportion."""


_SEARCH_NODES = 10
"""The number of nodes while searching. The plan that is found is then predicted on more."""

FIXED_RUN_CHANGE = 4e-3
"""The fraction by which the oracle may change the infidelity of a run that the user fixed."""

_FIXED_RUN_TRIES = 8
"""The most oracles that are tried for such a run."""

_FIXED_RUN_TIGHTENING = 6
"""Each is allowed this many times less error than the one before."""

_FIXED_RUN_PRUNING = 1e-3
"""Pruning may move the state of such a run by this fraction of its error norm."""

_HOPELESS_ORACLE = 0.98
"""An oracle that takes over this fraction of the budget leaves too little for any steps."""

_ERROR_FLOOR = 0.98
"""More steps bring the error down to about this fraction of the oracle's own, and no further."""

_AIM = 0.99
"""The search aims at this fraction of the error allowed, as its small model may be hopeful."""

_SPARE_FOR_ORACLE = 0.9
"""A second oracle may take this fraction of the error that the steps have left."""

_LEAST_FOR_ORACLE = 0.01
"""It gets at least this fraction of the budget, even if the steps have left nothing."""

_RETRY_GAIN = 1.15
"""A coarser oracle is worth planning if it may have this many times the error of the first."""

_LARGE_TABLE = 2**13
"""An oracle of more segments takes seconds to build, so it is planned only once."""


def plan_run(
    sampled: SampledFunction,
    request: AdiabaticRequest,
    count_step: StepCounter,
    given: GivenParts | None = None,
) -> Plan:
    """Plan the preparation of ``sampled``, through the ``given`` oracle if there is one."""
    planner = _AdiabaticPlanner(sampled, request, count_step, given)
    if request.steps and request.total_time:
        return planner.fixed_run(request.steps, request.total_time)
    plan = planner.cheapest_run()
    _logger.info("%s, with the %s oracle", plan.schedule, plan.encoded.encoding.oracle)
    return plan


class _AdiabaticPlanner:
    """The search for one request. Each oracle's search starts from the last one's schedule."""

    def __init__(
        self,
        sampled: SampledFunction,
        request: AdiabaticRequest,
        count_step: StepCounter,
        given: GivenParts | None,
    ) -> None:
        self._sampled = sampled
        self._request = request
        self._count_step = count_step
        self._given = given
        self._encode = partial(encode, sampled, count_step=count_step, given=given)
        start = starting_function(sampled, request.schedule)
        self._outline = Schedule(
            request.schedule, request.ancillas, 0, request.total_time or 0, start
        )
        self._budget = sampled.spendable(request.budget)

    def fixed_run(self, steps: int, time: float) -> Plan:
        """Plan exactly this run, with an oracle that changes its infidelity by well under 1 %."""
        sampled, options = self._sampled, self._request.step
        schedule = replace(self._outline, steps=steps, total_time=time)
        ideal_nodes, _ = group_points(sampled, sampled.values, sampled.values)
        ideal = predict_settled(ideal_nodes, schedule)
        is_exact = sum(sampled.bits) <= EXACT_BITS
        oracle_error = max(FIXED_RUN_CHANGE / 2 * ideal.infidelity, 1e-15)
        for _ in range(_FIXED_RUN_TRIES):
            plan = Plan.unpruned(self._encode(oracle_error, options, is_exact=is_exact), schedule)
            change = abs(plan.prediction.infidelity - ideal.infidelity)
            is_settled = options.value_bits or self._given is not None
            if is_settled or change <= FIXED_RUN_CHANGE * ideal.infidelity + 1e-14:
                break
            oracle_error /= _FIXED_RUN_TIGHTENING
        allowed = (
            0 if is_exact or options.is_lemma else _FIXED_RUN_PRUNING * math.sqrt(ideal.infidelity)
        )
        return replace(plan, pairs=plan.encoded.harmless_pairs(allowed))

    def cheapest_run(self) -> Plan:
        """Plan a run for each oracle that may win, and return the cheapest within the budget."""
        request = self._request
        oracle_error = self._budget.part(shares.RUN_ORACLE[request.ancillas].oracle)
        rivals = rival_encodings(
            self._sampled, oracle_error, request.step, self._count_step, given=self._given
        )
        plans = [self._run_with(next(rivals), oracle_error)]
        for encoded in rivals:
            with suppress(OutOfReach):
                plans.append(self._run_with(encoded, oracle_error))
        return self._cheapest(plans)

    def _run_with(self, encoded: Encoded, oracle_error: float) -> Plan:
        """Find the fewest steps for this oracle, and then the cheapest step that they allow."""
        request = self._request
        if encoded.infidelity > _HOPELESS_ORACLE * self._budget:
            raise OutOfReach(
                f"With value_bits={request.step.value_bits} the oracle alone has infidelity "
                f"{encoded.infidelity:.1e}, and {request.budget:g} was asked for. Use more "
                "value bits, or leave value_bits out."
            )
        plans = [self._find_schedule(encoded)]
        # Whole steps overshoot the budget, so a coarser oracle may do. If the user fixed the
        # steps, a finer one may be needed.
        error = plans[0].prediction.infidelity
        steps = plans[0].schedule.steps
        spare = _SPARE_FOR_ORACLE * (self._budget - max(error - encoded.infidelity, 0))
        if error > self._budget:
            spare = max(spare / 2, _LEAST_FOR_ORACLE * self._budget)
        is_worthwhile = spare > _RETRY_GAIN * oracle_error and not _is_large(encoded.encoding)
        if (error > self._budget or is_worthwhile) and steps and self._given is None:
            with suppress(OutOfReach):
                same = replace(request.step, oracle=encoded.encoding.oracle)
                plans.append(self._retimed(self._encode(spare, same), steps))
        if not request.step.is_lemma:
            plans = [prune(plan, self._budget, request.budget) for plan in plans]
        return self._cheapest(plans)

    def _cheapest(self, plans: list[Plan]) -> Plan:
        """Return the cheapest plan within the budget, or else the most accurate."""
        passing = [plan for plan in plans if plan.prediction.infidelity <= self._budget]
        if len(passing) < 2:
            return min(plans, key=lambda plan: plan.prediction.infidelity)
        cost = self._request.step.cost
        return min(
            passing, key=lambda p: p.schedule.steps * cost.of(self._count_step(p.encoded, p.pairs))
        )

    def _find_schedule(self, encoded: Encoded) -> Plan:
        """Choose whichever of the steps and the total time the user has left open."""
        request = self._request
        if request.steps is not None:
            return self._retimed(encoded, request.steps)
        if request.total_time is None and self._outline.steps == 0:
            idle = Plan.unpruned(encoded, self._outline)
            if idle.prediction.infidelity <= self._budget:
                return idle
        predictor = self._rough_predictor(encoded)
        times: dict[int, float] = {}

        def error(steps: int) -> float:
            if request.total_time is not None:
                times[steps] = request.total_time
                return predictor.predict(steps, request.total_time).infidelity
            times[steps], infidelity = predictor.best_time(steps)
            return infidelity

        floor = _ERROR_FLOOR * encoded.infidelity
        aim = _AIM * (self._budget - floor)
        # A step must rotate the peak by less than a radian or so.
        steps = self._outline.steps or max(1, int(checked_peak(encoded.nodes, self._budget) / 2))
        while True:
            steps = least_steps(
                lambda r: max(error(r) - floor, 0), aim, request.ancillas, request.way_out, steps
            )
            plan = Plan.unpruned(
                encoded, replace(self._outline, steps=steps, total_time=times[steps])
            )
            if plan.prediction.infidelity <= self._budget:
                self._outline = plan.schedule  # The next oracle's search starts from here.
                return plan
            # The search's few nodes were too hopeful.
            aim *= _AIM * (self._budget - floor) / (plan.prediction.infidelity - floor)

    def _retimed(self, encoded: Encoded, steps: int) -> Plan:
        """Plan a run of this many steps, at its best total time unless the user gave one."""
        time = self._request.total_time
        if time is None:
            time, _ = self._rough_predictor(encoded).best_time(steps)
        return Plan.unpruned(encoded, replace(self._outline, steps=steps, total_time=time))

    def _rough_predictor(self, encoded: Encoded) -> Predictor:
        return Predictor(encoded.nodes.compressed(_SEARCH_NODES), self._outline, ROUGH_STAGES)


def checked_peak(nodes: Nodes, max_error: float) -> float:
    """Return the largest ``|f|**2``, ignoring values with too little probability to matter.

    Raises:
        OutOfReach: If that is above ``MAX_PEAK``.
    """
    heights = np.abs(nodes.values) ** 2
    order = np.argsort(-heights)
    mass_above = np.cumsum((nodes.uniform**2 * heights)[order])
    peak = float(heights[order][np.searchsorted(mass_above, min(2 * max_error, 0.5))])
    if peak > MAX_PEAK:
        raise OutOfReach(
            f"f is too peaked for the rank-1 method: |f|**2 reaches {peak:.3g} times its mean, "
            f"and the limit on this inverse filling ratio is {MAX_PEAK:,}. Narrow the domain, "
            "or use StatePrep."
        )
    return peak


def _is_large(encoding: ValueEncoding) -> bool:
    """Whether the oracle takes seconds to build."""
    return isinstance(encoding.loader, FixedPointFit) and len(encoding.loader.fit) > _LARGE_TABLE


def starting_function(sampled: SampledFunction, schedule: str) -> complex:
    """Return the constant ``f_0``, with a phase near that of f's mean to keep the gap open.

    For a complex f on the linear schedule this is the paper's choice, ``(±1 ± i) / sqrt(2)``.
    """
    mean = sampled.error_weights @ sampled.values
    if sampled.is_real:
        return -1.0 if mean < -1e-12 else 1.0
    if schedule == "resonant":
        # A reflection exchanges two states only if their overlap is real.
        return cmath.exp(1j * cmath.phase(mean))
    return complex(math.copysign(1, mean.real), math.copysign(1, mean.imag)) / math.sqrt(2)
