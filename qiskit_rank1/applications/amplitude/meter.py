"""Measure a mean by iterative amplitude estimation, after Grinko et al. (arXiv:1912.05559).

A qubit reads 1 with probability ``sin(angle)**2``, and after m calls of the payoff with probability
``sin(m * angle)**2``. Each round takes the largest m for which that is monotonic on the interval so
far, and gets a Clopper-Pearson interval from fresh shots. The rounds' risks sum to less than the
whole, and each interval is widened by its circuit's own error. Nothing here knows the payoff.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import bdtrc, betaincinv

MIN_BIAS = 2.1e-6
"""The least error of the angle that circuits are built for: a loader of infidelity 1e-12."""

_QUARTER = math.pi / 2

_SHOTS, _MOST_FINAL_SHOTS = 100, 400
"""Fewer shots in a round would take fewer calls in all, but of deeper circuits."""

_FINAL_RISK, _ROUND_RISK, _LEAST_RISK = 0.8, 0.2, 0.002
"""The parts of the remaining risk for a round that should be the last, and for those before."""

_AIM, _SHOT_GROWTH = 0.95, 1.1
"""The last round aims just inside the tolerance, so that it seldom has to be repeated."""

_BIAS_SHARE, _MOST_BIAS_SHARE = 0.15, 0.3
"""Circuits are built for the first part of the tolerance, and again once they pass the second."""

_NEXT_ROUND, _NEXT_ROUNDS = 1 / 16, 1 / 256
"""While the mean may be zero, so is its tolerance. Rounds then aim at these parts of the width."""

_MARGIN = 1 / 16
"""The payoff stays this far from probability 0 and 1, where the arcsine is steep and costly."""

_CHECK_SHOTS, _TELLING_CHANCE, _MISFIT_CHANCE = 24, 0.25, 1e-6
"""Noise reads 0 and 1 alike, so it shows in a few shots of a circuit that is nearly sure of one."""


class Scale(NamedTuple):
    """The values that the probabilities 0 and 1 stand for."""

    low: float
    high: float

    def angle(self, value: Any) -> Any:
        return np.arcsin(np.sqrt(np.clip((value - self.low) / (self.high - self.low), 0, 1)))

    def value(self, angle: float) -> float:
        return self.low + (self.high - self.low) * math.sin(min(max(angle, 0), _QUARTER)) ** 2


class Experiment(Protocol):
    """The circuits whose shots are read."""

    def compile(self, scale: Scale, bias: float) -> None:
        """Build circuits whose angle is within ``bias`` of that of the mean on this scale."""

    def count_ones(self, calls: int, shots: int) -> int:
        """Take shots of the circuit with this odd number of calls."""


class AmplitudeMeter:
    """Narrows an interval for the mean of a payoff that lies between ``least`` and ``most``."""

    def __init__(self, experiment: Experiment, least: float, most: float, risk: float) -> None:
        self._experiment, self._least, self._most, self._risk = experiment, least, most, risk
        self.low, self.value, self.high = least, least / 2 + most / 2, most
        self.scale, self._bias = self._fitting_scale(), math.inf
        self._calls, self._shots = 0, _SHOTS

    @property
    def error(self) -> float:
        return max(self.value - self.low, self.high - self.value)

    def can_reach(self, tolerance: float) -> bool:
        """Whether circuits can be precise enough for this error of the mean."""
        return _MOST_BIAS_SHARE * self._as_angle(tolerance, self._fitting_scale()) >= MIN_BIAS

    def tighten(self, tolerance: float) -> None:
        """Take one round of shots, towards an error of ``tolerance``."""
        width = self.high - self.low
        soon = max(tolerance, _NEXT_ROUND * width)
        if self._bias > max(_MOST_BIAS_SHARE * self._as_angle(soon, self.scale), MIN_BIAS):
            self.scale = self._fitting_scale()
            finest = self._as_angle(max(tolerance, _NEXT_ROUNDS * width), self.scale)
            self._bias = max(_BIAS_SHARE * finest, MIN_BIAS)
            self._experiment.compile(self.scale, self._bias)

        aim = max(_AIM * self._as_angle(tolerance, self.scale) - self._bias, self._bias)
        calls, shots, risk = self._next_round(aim)
        ones = self._experiment.count_ones(calls, shots)
        self._calls, self._shots, self._risk = calls, shots, self._risk - risk

        branch = int(calls * sum(self._angles()) / 2 / _QUARTER)
        phases = _phase_interval(ones, shots, risk)
        phases = _QUARTER - phases[::-1] if branch % 2 else phases
        angles = (branch * _QUARTER + phases) / calls + self._bias * np.array([-1, 0, 1])
        low, value, high = np.clip([*map(self.scale.value, angles)], self._least, self._most)
        if low <= self.high and self.low <= high:
            low, high = max(low, self.low), min(high, self.high)
        self.low, self.value, self.high = float(low), float(np.clip(value, low, high)), float(high)

    def confirm(self) -> None:
        """Refuse the interval if a circuit about as deep as the last one contradicts it."""
        low, high = self._angles()
        calls = np.arange(self._calls // 2 | 1, self._calls + 1, 2)
        nearest = np.round(calls * (low + high) / 2 / _QUARTER)
        distance = np.maximum(nearest * _QUARTER - calls * low, calls * high - nearest * _QUARTER)
        best = int(np.argmin(distance))
        if (chance := math.sin(min(distance[best], _QUARTER)) ** 2) > _TELLING_CHANCE:
            return
        ones = self._experiment.count_ones(int(calls[best]), _CHECK_SHOTS)
        surprises = _CHECK_SHOTS - ones if nearest[best] % 2 else ones
        if bdtrc(surprises - 1, _CHECK_SHOTS, chance) < _MISFIT_CHANCE:
            raise RuntimeError(
                "The shots do not fit the signal of amplitude amplification, so no estimate from "
                "them can be trusted. The sampler is probably too noisy for circuits of this depth."
            )

    def _next_round(self, aim: float) -> tuple[int, int, float]:
        """The calls, shots and risk of a round that leaves the error ``aim``, or gains most."""
        low, high = self._angles()
        risk = _FINAL_RISK * self._risk
        enough = _half_width(_QUARTER / 2, _SHOTS, risk) / aim
        calls = np.arange(1, max(min(_QUARTER / (high - low), enough), 1) + 1, 2)
        is_monotonic = np.ceil(calls * high / _QUARTER) - np.floor(calls * low / _QUARTER) <= 1
        deepest = int(calls[is_monotonic][-1])
        # Where no deeper circuit is monotonic, only more shots can narrow the interval.
        shots = least = _SHOTS if deepest > self._calls else 2 * self._shots
        phase = deepest * float(self.scale.angle(self.value)) % _QUARTER
        while shots <= max(_MOST_FINAL_SHOTS, least):
            if _half_width(phase, shots, risk) <= deepest * aim:
                return deepest, shots, risk
            shots = math.ceil(_SHOT_GROWTH * shots)
        return deepest, least, max(_ROUND_RISK * min(deepest / enough, 1), _LEAST_RISK) * self._risk

    def _angles(self) -> tuple[float, float]:
        """The interval for the angle of the circuit as it was built."""
        low, high = (float(self.scale.angle(end)) for end in (self.low, self.high))
        return max(low - self._bias, 0), min(high + self._bias, _QUARTER)

    def _as_angle(self, tolerance: float, scale: Scale) -> float:
        """How far the angle may be off for the value to be within ``tolerance``."""
        if self._least == self._most:
            return _QUARTER
        sides = [self.value + side * tolerance for side in (-1, 1)]
        changes = [abs(scale.angle(x) - scale.angle(self.value)) for x in sides]
        return float(
            min(
                (c for c, x in zip(changes, sides, strict=True) if scale.low < x < scale.high),
                default=max(changes),
            )
        )

    def _fitting_scale(self) -> Scale:
        """A margin in proportion to the mean's distance from each end costs few calls."""
        if self._least == self._most:
            return Scale(self._least - (abs(self._least) or 1), self._most + (abs(self._most) or 1))
        below, above = self.high - self._least, self._most - self.low
        return Scale(self._least - _MARGIN * below, self._most + _MARGIN * above)


def _phase_interval(ones: float, shots: int, risk: float) -> Any:
    """The lowest, likeliest and highest phase for the probability ``sin(phase)**2``."""
    low = betaincinv(ones, shots - ones + 1, risk / 2) if ones > 0 else 0.0
    high = betaincinv(ones + 1, shots - ones, 1 - risk / 2) if ones < shots else 1.0
    return np.arcsin(np.sqrt([low, ones / shots, high]))


def _half_width(phase: float, shots: int, risk: float) -> float:
    return float(np.diff(_phase_interval(round(shots * math.sin(phase) ** 2), shots, risk)).max())
