"""Predict a run of any length quickly, and find its best total time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_rank1.functions.grid import Reals, Values
from qiskit_rank1.theory.model import Outcome, run_model
from qiskit_rank1.theory.nodes import Nodes
from qiskit_rank1.theory.schedule import Schedule

MIN_SUCCESS_PROBABILITY = 0.1
"""The planner accepts no postselected run that succeeds more seldom than this."""

_LINEAR_TIMES = (0.5, 18.0)
"""The linear path is symmetric about s = 1/2, so its adiabatic error has a zero in this range."""

_PROBE_MULTIPLES = (1, 1.5, 2.25, 3.5)


@dataclass(frozen=True)
class Prediction:
    """What the model expects of a run. ``phase`` is that of the overlap with the target."""

    infidelity: float
    success_probability: float = 1.0
    phase: float = 0.0


class Predictor:
    """The model for one set of nodes and one kind of schedule.

    With resets or postselection the final state is smooth in ``1 / steps`` and in the total time.
    So a few short runs, made once, give every long one by polynomial extrapolation.
    """

    def __init__(self, nodes: Nodes, schedule: Schedule) -> None:
        self._nodes, self._schedule = nodes, schedule
        self._last_best: float | None = None
        self._times = _LINEAR_TIMES
        if schedule.kind == "resonant":
            gap = nodes.uniform**2 @ np.abs((schedule.start + nodes.values) / 2) ** 2
            self._times = (0.6 * math.pi / gap, 1.4 * math.pi / gap)

    def predict(self, steps: int, time: float) -> Prediction:
        """The result of one run."""
        times = np.array([time])
        if self._is_long(steps, 24):
            outcome = _extrapolate(self._probe(times), self._probe_steps, steps)
        else:
            outcome = self._run(steps, times)
        overlap = outcome.state[0] @ self._nodes.target.conj() if outcome.state.ndim == 2 else 1
        return Prediction(
            float(outcome.infidelity(self._nodes)[0]),
            float(outcome.success_probability[0]),
            float(np.angle(overlap)),
        )

    def best_time(self, steps: int) -> tuple[float, float]:
        """The total time of least infidelity for this many steps, and that infidelity."""

        def score(times: Reals) -> Reals:
            if self._is_long(steps, 4):
                outcome = _extrapolate(self._interpolated(times), self._probe_steps, steps)
            else:
                outcome = self._run(steps, times)
            is_likely = outcome.success_probability >= MIN_SUCCESS_PROBABILITY
            return np.where(is_likely, outcome.infidelity(self._nodes), 1.0)

        low, high = self._times
        if steps > 64 and self._last_best is not None and not self._is_long(steps, 4):
            # Long runs are slow to model, and their best time moves little.
            near = np.clip(self._last_best * np.linspace(0.9, 1.1, 5), low, high)
            time, error = _minimise(score, near)
            if near[0] < time < near[-1]:
                self._last_best = time
                return time, error
        self._last_best, error = _minimise(score, np.linspace(low, high, 24))
        return self._last_best, error

    def _run(self, steps: int, times: Reals) -> Outcome:
        return run_model(self._nodes, replace(self._schedule, steps=steps), times)

    def _is_long(self, steps: int, multiple: int) -> bool:
        return self._schedule.ancillas != "reflect" and steps > multiple * self._probe_steps[0]

    @cached_property
    def _probe_steps(self) -> list[int]:
        largest_entry = float(np.abs(self._nodes.values).max()) ** 2
        shortest = max(96, 6 * largest_entry, 6 * self._schedule.total_time**2 / 8)
        return [round(shortest * multiple) for multiple in _PROBE_MULTIPLES]

    def _probe(self, times: Reals) -> list[Outcome]:
        return [self._run(steps, times) for steps in self._probe_steps]

    @cached_property
    def _series(self) -> list[tuple[Values, Reals]]:
        """Chebyshev series in the total time, for the state and success of each short run."""
        low, high = self._times
        x = chebyshev.chebpts1(24 if self._schedule.kind == "linear" else 14)
        to_series = np.linalg.inv(chebyshev.chebvander(x, len(x) - 1))
        return [
            (np.tensordot(to_series, run.state, 1), to_series @ np.log(run.success_probability))
            for run in self._probe(low + (high - low) * (x + 1) / 2)
        ]

    def _interpolated(self, times: Reals) -> list[Outcome]:
        low, high = self._times
        basis = chebyshev.chebvander(
            2 * (times - low) / (high - low) - 1, len(self._series[0][1]) - 1
        )
        return [
            Outcome(np.tensordot(basis, state, 1), np.exp(basis @ log_success))
            for state, log_success in self._series
        ]


def _extrapolate(runs: list[Outcome], lengths: list[int], steps: int) -> Outcome:
    weights = [
        math.prod(
            (1 / steps - 1 / other) / (1 / own - 1 / other) for other in lengths if other != own
        )
        for own in lengths
    ]
    state = np.tensordot(weights, [run.state for run in runs], 1)
    if state.ndim == 2:
        state /= np.linalg.norm(state, axis=1, keepdims=True)
    log_success = np.dot(weights, np.log([run.success_probability for run in runs]))
    return Outcome(state, np.minimum(np.exp(log_success), 1))


def _minimise(score: Callable[[Reals], Reals], points: Reals) -> tuple[float, float]:
    """Zoom in on the best of ``points`` until its neighbours are nearly as good."""
    scores = score(points)
    for _ in range(12):
        best = int(np.argmin(scores))
        if (
            best in (0, len(points) - 1)
            or max(scores[best - 1], scores[best + 1]) <= 1.1 * scores[best]
        ):
            break
        around, known = points[best - 1 : best + 2], scores[best - 1 : best + 2]
        curvature, slope, _ = np.polyfit(around - around[1], known, 2)
        vertex = around[1] - slope / (2 * curvature)
        reach = (around[2] - around[0]) / 12
        fresh = np.setdiff1d(
            np.clip(vertex + reach * np.arange(-1, 2), around[0], around[2]), around
        )
        if fresh.size == 0:
            break
        points, scores = np.append(around, fresh), np.append(known, score(fresh))
        order = np.argsort(points)
        points, scores = points[order], scores[order]
    best = int(np.argmin(scores))
    return float(points[best]), float(scores[best])
