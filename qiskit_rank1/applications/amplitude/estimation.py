"""Estimate the mean of a real or complex function, to a relative or an absolute error.

The real and the imaginary part each get their own circuits and their own confidence interval.
Rounds of shots go to whichever interval is wider, until both together meet the tolerance.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qiskit_rank1.applications.accuracy import meets_tolerance
from qiskit_rank1.applications.amplitude.circuits import AmplitudeCircuits, LoaderBuilder
from qiskit_rank1.applications.amplitude.experiment import CircuitExperiment
from qiskit_rank1.applications.amplitude.meter import AmplitudeMeter
from qiskit_rank1.applications.amplitude.payoff_range import payoff_range
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.oracles.values import FunctionValues


def estimate_mean(
    executor: Executor,
    payoff: FunctionValues,
    rtol: float,
    atol: float,
    confidence: float,
    load: LoaderBuilder | None = None,
    bounds: tuple[float, float] | None = None,
) -> Estimate[Any]:
    """Estimate the mean of ``payoff`` under the distribution that ``load`` prepares.

    Without ``load`` the distribution is uniform.

    Args:
        bounds: The range of a real payoff. The default is found from its values.
    """
    parts = [payoff.mapped(part) for part in ([np.real] if payoff.is_real else [np.real, np.imag])]
    circuits = [AmplitudeCircuits(executor, part, load) for part in parts]
    experiments = [CircuitExperiment(executor, each) for each in circuits]
    meters = []
    for part, experiment in zip(parts, experiments, strict=True):
        least, most = bounds or payoff_range(part.values)
        # The factor leaves room for the margins that the meter adds to the range.
        if not math.isfinite(4 * most - 4 * least):
            raise ValueError("The values are beyond the range of a double; rescale f or x.")
        meters.append(AmplitudeMeter(experiment, least, most, (1 - confidence) / len(parts)))
    narrow(meters, rtol, atol)

    def joined(name: str) -> Any:
        """One attribute of the meters, as a real or a complex number."""
        numbers = [getattr(meter, name) for meter in meters]
        return numbers[0] if len(numbers) == 1 else complex(*numbers)

    is_real = len(parts) == 1
    return Estimate(
        joined("value"),
        (joined("low"), joined("high")),
        confidence,
        executor.shots,
        sum(each.oracle_calls for each in experiments),
        circuit=circuits[0].circuit() if is_real else None,
        objective_qubit=circuits[0].objective_qubit if is_real else None,
        value_range=(meters[0].scale.low, meters[0].scale.high) if is_real else None,
        deepest=max(
            (each.deepest for each in experiments if each.deepest), key=lambda cost: cost.cx
        ),
    )


def narrow(meters: list[AmplitudeMeter], rtol: float, atol: float) -> None:
    """Take rounds of shots until the meters together meet ``rtol`` or ``atol``.

    There is one meter for a real mean and two for a complex one, whose errors add in squares.
    """
    pending = meters
    per_meter = len(meters) ** -0.5
    size = math.hypot(*(meter.value for meter in meters))
    while True:
        for meter in pending:
            meter.tighten(per_meter * max(atol, rtol / (1 + rtol) * size))
        size = math.hypot(*(meter.value for meter in meters))
        error = math.hypot(*(meter.error for meter in meters))
        if meets_tolerance(size, error, rtol, atol):
            break
        pending = [max(meters, key=lambda meter: meter.error)]
        if not pending[0].can_reach(per_meter * max(atol, rtol * (size + error))):
            raise RuntimeError(
                f"The result is at most {size + error:.1e} in size, so rtol={rtol:g} is out of "
                "reach: no circuit is built that precisely. Give a larger rtol, or a larger atol."
            )
    for meter in meters:
        meter.confirm()
