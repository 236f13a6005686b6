"""Estimate the mean of a real or complex function, to a relative or an absolute error.

The real and the imaginary part each get their own circuits and their own confidence interval.
They share their jobs, until both intervals together meet the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qiskit_rank1.applications.accuracy import meets_tolerance, rtol_out_of_reach
from qiskit_rank1.applications.amplitude.experiment import CircuitExperiment
from qiskit_rank1.applications.amplitude.grover import circuits_for
from qiskit_rank1.applications.amplitude.ladder import Rung
from qiskit_rank1.applications.amplitude.meter import (
    FEWEST_BITS,
    FEWEST_CALLS,
    MIN_BIAS,
    AmplitudeMeter,
)
from qiskit_rank1.applications.amplitude.moments import payoff_moments
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.loading import Distribution
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.oracles.values import FunctionValues

RunJob = Callable[[list[list[Rung]]], list[list[tuple[int, int]]]]
"""Runs the rungs of each meter in one job, and returns the shots and the ones of each rung."""

_ADVISED_ATOL = 0.01
"""A refusal advises this part of the payoff's spread, which takes about a thousand calls."""

_BLIND_SIZE = 1.3
"""A mean may still be zero while the interval's middle is within this many radii of zero."""

_EQUAL_SHOTS = 2
"""The shots of each pub on a sampler that needs them equal, and so gets some circuits several
times. Two halve the gates that are sent, for 2 % more calls. Three would cost 4 %."""

_PULLS = 8
"""The points between the median and the middle of an interval that are tried as the value."""


def estimate_mean(
    executor: Executor,
    payoff: FunctionValues,
    rtol: float,
    atol: float,
    confidence: float,
    distribution: Distribution | None = None,
    bounds: tuple[float, float] | None = None,
    may_compare: bool = False,
) -> Estimate[Any]:
    """Estimate the mean of ``payoff`` under a distribution, which by default is uniform.

    Args:
        bounds: The range of a real payoff. The default is found from its values.
        may_compare: Whether the gates of ``expectation_circuit`` suit the payoff. It must be real,
            and an oracle's values must be those of its register.
    """
    parts = [payoff.mapped(part) for part in ([np.real] if payoff.is_real else [np.real, np.imag])]
    distribution = distribution or Distribution.uniform(payoff.grid)
    _refuse_hopeless(parts, distribution, rtol, atol)
    circuits = [circuits_for(executor, part, distribution, may_compare) for part in parts]
    risk = (1 - confidence) / len(parts)
    unit = _EQUAL_SHOTS if executor.needs_equal_shots else 1
    is_slow_to_simulate = executor.is_sparse and payoff.grid.num_qubits > WHOLE_QUBITS
    precision = FEWEST_BITS if is_slow_to_simulate else FEWEST_CALLS
    meters = []
    for each in circuits:
        least, most = bounds or each.bounds()
        # The factor leaves room for the margins that the meter adds to the range.
        if not math.isfinite(4 * most - 4 * least):
            raise ValueError("The values are beyond the range of a double; rescale f or x.")
        meters.append(
            AmplitudeMeter(each.compile, least, most, risk, executor.is_noisy, unit, precision)
        )
    experiment = CircuitExperiment(executor, circuits)
    values = narrow(meters, experiment.run, rtol, atol)

    is_real = len(parts) == 1
    number: Any = float if is_real else complex
    return Estimate(
        number(*values),
        (number(*(meter.low for meter in meters)), number(*(meter.high for meter in meters))),
        confidence,
        executor.shots,
        experiment.oracle_calls,
        circuit=circuits[0].circuit() if is_real else None,
        objective_qubit=circuits[0].objective_qubit if is_real else None,
        value_range=(meters[0].scale.low, meters[0].scale.high) if is_real else None,
        deepest=experiment.deepest,
    )


def narrow(meters: Sequence[AmplitudeMeter], run: RunJob, rtol: float, atol: float) -> list[float]:
    """Run jobs until the meters together meet ``rtol`` or ``atol``, and return their values.

    There is one meter for a real mean and two for a complex one, whose errors add in squares.
    """
    while True:
        size = math.hypot(*(meter.middle for meter in meters))
        error = math.hypot(*(meter.radius for meter in meters))
        is_met = meets_tolerance(size, error, rtol, atol)
        if is_met and all(meter.is_trusted for meter in meters):
            return _best_values(meters, rtol, atol)
        loosest = max(atol, rtol * (size + error))
        widest = max(meters, key=lambda meter: meter.radius)
        if not (is_met or widest.can_reach(_part_of(loosest, widest, meters))):
            raise rtol_out_of_reach(0, size + error, rtol, 2 * error)
        tolerance = max(atol, rtol / (1 + rtol) * max(size, error))
        is_blind = size < _BLIND_SIZE * error and loosest > atol and not is_met
        job = []
        for meter in meters:
            part = max(_part_of(tolerance, meter, meters), meter.radius if is_met else 0)
            is_done = meter.is_trusted and (
                is_met or (meter is not widest and meter.radius <= part)
            )
            job.append([] if is_done else meter.plan(part, is_blind))
        for meter, rungs, tallies in zip(meters, job, run(job), strict=True):
            if rungs:
                meter.record(rungs, tallies)


def _refuse_hopeless(
    parts: Sequence[FunctionValues], distribution: Distribution, rtol: float, atol: float
) -> None:
    """Refuse at once a tolerance that the bias of the finest circuits would already exceed.

    That is the case for a mean of zero without ``atol``. The shots would show it too, but only
    those of very deep circuits. It is checked where all the values and probabilities are listed.
    """
    if distribution.roots is None or parts[0].oracle is not None or not parts[0].values.is_whole:
        return
    size = spread = 0.0
    for part in parts:
        moments = payoff_moments(part, distribution.roots)
        size = math.hypot(size, max(abs(moments.least_mean), abs(moments.most_mean)))
        spread = max(spread, moments.spread(PayoffScale(*part.values.extremes())))
    # An error of the angle moves the mean by twice the spread for each radian.
    if max(atol, rtol * size) < (least_error := MIN_BIAS * spread):
        raise rtol_out_of_reach(0, size + least_error, rtol, _ADVISED_ATOL * spread)


def _part_of(tolerance: float, meter: AmplitudeMeter, meters: Sequence[AmplitudeMeter]) -> float:
    """One meter's part of a tolerance: an equal one, or more if the other needs less."""
    if not tolerance:
        return 0.0
    taken = (min(other.radius / tolerance, 0.5**0.5) for other in meters if other is not meter)
    return tolerance * math.sqrt(1 - math.hypot(*taken) ** 2)


def _best_values(meters: Sequence[AmplitudeMeter], rtol: float, atol: float) -> list[float]:
    """The medians, moved towards the middles of their intervals as far as the tolerance needs."""
    for pull in np.linspace(0, 1, _PULLS, endpoint=False).tolist():
        values = [meter.value + pull * (meter.middle - meter.value) for meter in meters]
        errors = (max(v - m.low, m.high - v) for v, m in zip(values, meters, strict=True))
        if meets_tolerance(math.hypot(*values), math.hypot(*errors), rtol, atol):
            return values
    return [meter.middle for meter in meters]
