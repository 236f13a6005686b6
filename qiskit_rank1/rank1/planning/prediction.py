"""Predict the infidelity of a run from the model, and find the total time that minimises it.

The error oscillates with the total time, so the search scans a grid of times and then refines the
best one by Brent's method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.rank1.planning.model import FinalStates, run_model
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.schedule import Schedule

MIN_SUCCESS_PROBABILITY = 0.1
"""The planner accepts no postselected run that succeeds more seldom than this."""

_LINEAR_TIMES = np.linspace(0.5, 18.0, 24)
"""The times to scan. The linear path is symmetric, so its adiabatic error has a zero among them."""

_RESONANT_FACTORS = np.linspace(0.6, 1.4, 21)
"""The times to scan in a resonant run, as multiples of the exact evolution's ``pi / gap``."""

_COUNTERDIABATIC_FACTORS = np.linspace(0.5, 1.3, 9)
"""The times to scan in a counterdiabatic run, as multiples of the exact evolution's time."""

_NEARBY_FACTORS = np.linspace(0.92, 1.08, 5)
"""The times to scan first in a long run, as multiples of the best time of the last search."""

ROUGH_STAGES = 48
"""The number of stages in which a long run is modelled during a search."""

FINE_STAGES = 192
"""The number of stages for the prediction that is reported."""

_TIME_OF_STAGES = 10
"""Those numbers suit a total time up to this. A longer run gets more stages in proportion."""

_TIME_PRECISION = 1e-4
"""The absolute precision to which the best time is refined."""

_FLAT_RATIO = 1.1
"""A minimum is not worth refining if the errors next to it are within this factor."""

_SETTLED_ERROR = 0.1
"""The best time of a run with a larger error says little about that of a longer run."""

_SETTLED_STEPS = 48
"""Beyond this many steps the best time moves little, so the search looks near the last one."""


@dataclass(frozen=True)
class Prediction:
    """What the model expects of a run.

    Attributes:
        infidelity: The final state's infidelity with the target.
        success_probability: The chance that every postselection succeeds.
        phase: The phase of the state's overlap with the target, which the circuit must cancel.
    """

    infidelity: float
    success_probability: float = 1.0
    phase: float = 0.0


class Predictor:
    """Predicts runs of any length and time, for one set of nodes and one kind of schedule.

    If ``schedule`` was already planned for similar nodes, the search for the best time starts from
    its total time.
    """

    def __init__(self, nodes: Nodes, schedule: Schedule, stages: int = FINE_STAGES) -> None:
        self._nodes = nodes
        self._schedule = schedule
        self._stages = stages
        self._last_best = schedule.total_time if schedule.steps > _SETTLED_STEPS else None
        self._times = _LINEAR_TIMES
        if schedule.kind == "resonant":
            gap = nodes.uniform**2 @ np.abs((schedule.start + nodes.values) / 2) ** 2
            self._times = math.pi / gap * _RESONANT_FACTORS
        elif schedule.kind == "counterdiabatic":
            self._times = schedule.total_time * _COUNTERDIABATIC_FACTORS

    def predict(self, steps: int, time: float) -> Prediction:
        """Predict the run with this many steps and this total time."""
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
        """Return the total time of least infidelity for this many steps, and that infidelity."""

        def score(times: Reals) -> Reals:
            outcome = self._run(steps, times)
            is_likely = outcome.success_probability >= MIN_SUCCESS_PROBABILITY
            return np.where(is_likely, outcome.infidelity(self._nodes), 1.0)

        if self._last_best is not None and steps > _SETTLED_STEPS:
            near = self._last_best * _NEARBY_FACTORS
            time, error = _minimise(score, near)
            if near[0] < time < near[-1]:
                self._last_best = time
                return time, error
        time, error = _minimise(score, self._times)
        self._last_best = time if steps > _SETTLED_STEPS and error < _SETTLED_ERROR else None
        return time, error

    def _run(self, steps: int, times: Reals) -> FinalStates:
        stages = math.ceil(self._stages * max(1, times.max() / _TIME_OF_STAGES))
        return run_model(
            self._nodes, replace(self._schedule, steps=steps), times, most_stages=stages
        )


def _minimise(score: Callable[[Reals], Reals], points: Reals) -> tuple[float, float]:
    """Return the point of least score and that score, refined between the nearest ``points``."""
    scores = score(points)
    best = int(np.argmin(scores))
    coarse = float(points[best]), float(scores[best])
    is_at_end = best in (0, len(points) - 1)
    if is_at_end or scores[[best - 1, best + 1]].max() <= _FLAT_RATIO * scores[best]:
        return coarse
    # This module is slow to import, and an ordinary StatePrep does not need it.
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda point: score(np.array([point]))[0],
        bounds=(points[best - 1], points[best + 1]),
        options={"xatol": _TIME_PRECISION},
    )
    refined = float(found.x), float(found.fun)
    return min(refined, coarse, key=lambda pair: pair[1])
