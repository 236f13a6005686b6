"""Predict a run of any length quickly, and find its best total time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from qiskit_rank1.core.types import Reals
from qiskit_rank1.rank1.planning.model import Outcome, run_model
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.schedule import Schedule

MIN_SUCCESS_PROBABILITY = 0.1
"""The planner accepts no postselected run that succeeds more seldom than this."""

_LINEAR_TIMES = (0.5, 18.0)
"""The linear path is symmetric about s = 1/2, so its adiabatic error has a zero in this range."""

ROUGH_STAGES, FINE_STAGES = 48, 192
"""How finely a long run is modelled: while searching, and for the prediction that is reported."""

_TIME_PRECISION, _FLAT = 1e-4, 1.1
"""The best time is refined to the first, unless its neighbours' errors are within the second."""

_SETTLED_STEPS = 48
"""Beyond this many steps the best time moves little, so the search looks near the last one."""


@dataclass(frozen=True)
class Prediction:
    """What the model expects of a run. ``phase`` is that of the overlap with the target."""

    infidelity: float
    success_probability: float = 1.0
    phase: float = 0.0


class Predictor:
    """The model for one set of nodes and one kind of schedule.

    If ``schedule`` is a finished one for similar nodes, the search for the best time starts there.
    """

    def __init__(self, nodes: Nodes, schedule: Schedule, stages: int = FINE_STAGES) -> None:
        self._nodes, self._schedule, self._stages = nodes, schedule, stages
        self._last_best = schedule.total_time if schedule.steps > _SETTLED_STEPS else None
        self._times = np.linspace(*_LINEAR_TIMES, 24)
        if schedule.kind == "resonant":
            gap = nodes.uniform**2 @ np.abs((schedule.start + nodes.values) / 2) ** 2
            self._times = math.pi / gap * np.linspace(0.6, 1.4, 21)
        elif schedule.kind == "counterdiabatic":
            self._times = schedule.total_time * np.linspace(0.5, 1.3, 9)

    def predict(self, steps: int, time: float) -> Prediction:
        """The result of one run."""
        outcome = self._run(steps, np.array([time]))
        # A mixed state has no phase. With no steps, a circuit is unitary whatever its ancillas.
        state = outcome.state[0] if outcome.state.ndim == 2 else self._nodes.uniform
        overlap = state @ self._nodes.target.conj()
        return Prediction(
            float(outcome.infidelity(self._nodes)[0]),
            float(outcome.success_probability[0]),
            float(np.angle(overlap)),
        )

    def best_time(self, steps: int) -> tuple[float, float]:
        """The total time of least infidelity for this many steps, and that infidelity."""

        def score(times: Reals) -> Reals:
            outcome = self._run(steps, times)
            is_likely = outcome.success_probability >= MIN_SUCCESS_PROBABILITY
            return np.where(is_likely, outcome.infidelity(self._nodes), 1.0)

        if self._last_best is not None and steps > _SETTLED_STEPS:
            near = self._last_best * np.linspace(0.92, 1.08, 5)
            time, error = _minimise(score, near)
            if near[0] < time < near[-1]:
                self._last_best = time
                return time, error
        time, error = _minimise(score, self._times)
        self._last_best = time if steps > _SETTLED_STEPS and error < 0.1 else None
        return time, error

    def _run(self, steps: int, times: Reals) -> Outcome:
        stages = math.ceil(self._stages * max(1, times.max() / 10))
        return run_model(
            self._nodes, replace(self._schedule, steps=steps), times, most_stages=stages
        )


def _minimise(score: Callable[[Reals], Reals], points: Reals) -> tuple[float, float]:
    """The best of ``points``, refined between its neighbours."""
    scores = score(points)
    best = int(np.argmin(scores))
    if not 0 < best < len(points) - 1 or scores[[best - 1, best + 1]].max() <= _FLAT * scores[best]:
        return float(points[best]), float(scores[best])
    found = minimize_scalar(
        lambda point: score(np.array([point]))[0],
        bounds=(points[best - 1], points[best + 1]),
        options={"xatol": _TIME_PRECISION},
    )
    refined, coarse = (float(found.x), float(found.fun)), (float(points[best]), float(scores[best]))
    return min(refined, coarse, key=lambda pair: pair[1])
