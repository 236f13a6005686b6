"""Measure a mean by iterative amplitude estimation, after Grinko et al. (arXiv:1912.05559).

The objective qubit reads 1 with probability ``sin(angle)**2``, and after m calls of the payoff with
probability ``sin(m * angle)**2``. Each round takes the largest m for which that probability is
monotonic on the current interval of the angle. A Clopper-Pearson interval from fresh shots then
gives a narrower interval of the angle.

A round's *risk* is the chance that its interval misses the true value. The risks of all rounds add
up to less than ``1 - confidence``. The *bias* bounds how far approximate gates move the angle, and
each interval is widened by it. This module sees only counts of ones, never the payoff.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from scipy.special import bdtrc

from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.binomial import clopper_pearson
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget

MIN_BIAS = 2.1e-6
"""The smallest bias that circuits are built for. It takes a loader of infidelity 1e-12."""

_HALF_PI = math.pi / 2
"""The length of each branch on which ``sin(angle)**2`` is monotonic."""

_SHOTS = 100
"""The shots of an ordinary round. Fewer would take fewer calls in all, but deeper circuits."""

_MOST_FINAL_SHOTS = 400
"""A round may take up to this many shots if that makes it the last one."""

_FINAL_RISK = 0.8
"""The fraction of the remaining risk that a round takes if it is expected to be the last."""

_ROUND_RISK = 0.2
"""The largest fraction that an earlier round takes. Shallow rounds are cheap, so they take less."""

_LEAST_RISK = 0.002
"""The smallest fraction that any round takes, so that its interval still narrows."""

_AIM = 0.95
"""The last round aims at this fraction of the tolerance, so that it seldom has to be repeated."""

_SHOT_GROWTH = 1.1
"""The factor between the numbers of shots that are tried when the last round is planned."""


_NEXT_ROUND = 1 / 16
"""The fraction of the interval's width that one more round may reach. It stands in for a relative
tolerance, which is zero while the mean may be zero."""

_NEXT_TWO_ROUNDS = _NEXT_ROUND**2
"""New circuits are precise enough for two rounds, so that they are not rebuilt in every round."""

_MARGIN = 1 / 16
"""The relative margin that keeps the payoff from probability 0 and 1, where the arcsine is
steep."""

_CHECK_SHOTS = 24
"""The shots of the final check for noise. Few suffice, as the ideal result is nearly certain."""

_MOST_SURPRISE_CHANCE = 0.25
"""The check is skipped if even an ideal circuit may give the other result more often than this."""

_MISFIT_CHANCE = 1e-6
"""The estimate is refused if an ideal circuit would give the check's shots less often than this."""


class AmplitudeExperiment(Protocol):
    """What the meter needs of the circuits: to build them, and to count their ones."""

    def compile(self, scale: PayoffScale, bias: float) -> None:
        """Build circuits whose angle is within ``bias`` of that of the mean on this scale."""

    def count_ones(self, calls: int, shots: int) -> int:
        """Count the ones in shots of the circuit with this odd number of payoff calls."""


class AmplitudeMeter:
    """Narrows a confidence interval for the mean of a payoff between ``least`` and ``most``.

    Attributes:
        value: The best estimate of the mean so far.
        low, high: The interval, which misses the mean with a chance of at most ``risk``.
        scale: The scale for which the current circuits were built.
    """

    def __init__(
        self, experiment: AmplitudeExperiment, least: float, most: float, risk: float
    ) -> None:
        self._experiment = experiment
        self._least, self._most = least, most
        self._risk = risk  # What later rounds may still take.
        self.low, self.high = least, most
        self.value = least / 2 + most / 2
        self.scale = self._fitting_scale()
        self._bias = math.inf  # No circuit is built yet.
        self._calls, self._shots = 0, _SHOTS  # Those of the last round.

    @property
    def error(self) -> float:
        """The distance from the estimate to the farther end of the interval."""
        return max(self.value - self.low, self.high - self.value)

    def can_reach(self, tolerance: float) -> bool:
        """Whether circuits can be precise enough to measure the mean within ``tolerance``."""
        budget = self._angle_budget(tolerance, self._fitting_scale())
        return budget.part(shares.AMPLITUDE_ESTIMATION.most_bias) >= MIN_BIAS

    def tighten(self, tolerance: float) -> None:
        """Take one round of shots, towards an error of ``tolerance``."""
        self._rebuild_if_too_biased(tolerance)

        aim = max(_AIM * self._angle_budget(tolerance, self.scale) - self._bias, self._bias)
        calls, shots, risk = self._next_round(aim)
        ones = self._experiment.count_ones(calls, shots)
        self._calls, self._shots = calls, shots
        self._risk -= risk

        # Invert sin(calls * angle)**2 on the branch that holds the interval. Odd branches fall.
        branch = int(calls * sum(self._angles()) / 2 / _HALF_PI)
        phases = _phase_interval(ones, shots, risk)
        phases = _HALF_PI - phases[::-1] if branch % 2 else phases
        angles = (branch * _HALF_PI + phases) / calls + self._bias * np.array([-1, 0, 1])
        low, value, high = np.clip([*map(self.scale.value, angles)], self._least, self._most)
        if low <= self.high and self.low <= high:
            low, high = max(low, self.low), min(high, self.high)
        self.low, self.value, self.high = float(low), float(np.clip(value, low, high)), float(high)

    def confirm(self) -> None:
        """Raise a ``RuntimeError`` if a few more shots contradict the interval, as noise would.

        Among circuits about as deep as the last, this runs the one whose result the interval
        predicts most surely. Noise pushes the probability towards one half, so it shows as too many
        other results.
        """
        low, high = self._angles()
        calls = np.arange(self._calls // 2 | 1, self._calls + 1, 2)
        nearest = np.round(calls * (low + high) / 2 / _HALF_PI)
        distance = np.maximum(nearest * _HALF_PI - calls * low, calls * high - nearest * _HALF_PI)
        best = int(np.argmin(distance))
        if (chance := math.sin(min(distance[best], _HALF_PI)) ** 2) > _MOST_SURPRISE_CHANCE:
            return
        ones = self._experiment.count_ones(int(calls[best]), _CHECK_SHOTS)
        surprises = _CHECK_SHOTS - ones if nearest[best] % 2 else ones
        if bdtrc(surprises - 1, _CHECK_SHOTS, chance) < _MISFIT_CHANCE:
            raise RuntimeError(
                "The shots do not fit the signal of amplitude amplification, so no estimate from "
                "them can be trusted. The sampler is probably too noisy for circuits of this depth."
            )

    def _rebuild_if_too_biased(self, tolerance: float) -> None:
        """Build more precise circuits if the bias of the current ones would limit this round."""
        width = self.high - self.low
        this_round = self._angle_budget(max(tolerance, _NEXT_ROUND * width), self.scale)
        if self._bias > max(this_round.part(shares.AMPLITUDE_ESTIMATION.most_bias), MIN_BIAS):
            self.scale = self._fitting_scale()
            finest = self._angle_budget(max(tolerance, _NEXT_TWO_ROUNDS * width), self.scale)
            self._bias = max(finest.part(shares.AMPLITUDE_ESTIMATION.bias), MIN_BIAS)
            self._experiment.compile(self.scale, self._bias)

    def _next_round(self, aim: float) -> tuple[int, int, float]:
        """Choose the payoff calls, the shots and the risk of the next round.

        If one round can bring the angle's error down to ``aim``, it is planned as the last.
        Otherwise the round uses the deepest circuit that is still unambiguous, and little of the
        risk.
        """
        low, high = self._angles()
        risk = _FINAL_RISK * self._risk
        enough = _half_width(_HALF_PI / 2, _SHOTS, risk) / aim
        calls = np.arange(1, max(min(_HALF_PI / (high - low), enough), 1) + 1, 2)
        is_monotonic = np.ceil(calls * high / _HALF_PI) - np.floor(calls * low / _HALF_PI) <= 1
        deepest = int(calls[is_monotonic][-1])
        # Where no deeper circuit is monotonic, only more shots can narrow the interval.
        shots = least = _SHOTS if deepest > self._calls else 2 * self._shots
        phase = deepest * float(self.scale.angle(self.value)) % _HALF_PI
        while shots <= max(_MOST_FINAL_SHOTS, least):
            if _half_width(phase, shots, risk) <= deepest * aim:
                return deepest, shots, risk
            shots = math.ceil(_SHOT_GROWTH * shots)
        return deepest, least, max(_ROUND_RISK * min(deepest / enough, 1), _LEAST_RISK) * self._risk

    def _angles(self) -> tuple[float, float]:
        """The interval for the angle of the circuits as they were built, their bias included."""
        low, high = (float(self.scale.angle(end)) for end in (self.low, self.high))
        return max(low - self._bias, 0), min(high + self._bias, _HALF_PI)

    def _angle_budget(self, tolerance: float, scale: PayoffScale) -> ErrorBudget:
        """How far the angle may be off for the value to be within ``tolerance``."""
        if self._least == self._most:
            return ErrorBudget(_HALF_PI)
        ends = self.value - tolerance, self.value + tolerance
        changes = {end: abs(scale.angle(end) - scale.angle(self.value)) for end in ends}
        # The mean cannot lie beyond the scale, so an end out there sets no limit.
        limits = [change for end, change in changes.items() if scale.low < end < scale.high]
        return ErrorBudget(min(limits, default=max(changes.values())))

    def _fitting_scale(self) -> PayoffScale:
        """The payoff's range, with a margin at each end.

        Each margin is in proportion to the mean's distance from that end, which costs few extra
        calls.
        """
        if self._least == self._most:
            return PayoffScale(
                self._least - (abs(self._least) or 1), self._most + (abs(self._most) or 1)
            )
        below, above = self.high - self._least, self._most - self.low
        return PayoffScale(self._least - _MARGIN * below, self._most + _MARGIN * above)


def _phase_interval(ones: int, shots: int, risk: float) -> Any:
    """The Clopper-Pearson interval of ``sin(phase)**2``, as the lowest, best and highest phase."""
    low, high = clopper_pearson(ones, shots, risk)
    return np.arcsin(np.sqrt([low, ones / shots, high]))


def _half_width(phase: float, shots: int, risk: float) -> float:
    """The expected error of ``phase`` after a round with these shots and this risk."""
    return float(np.diff(_phase_interval(round(shots * math.sin(phase) ** 2), shots, risk)).max())
