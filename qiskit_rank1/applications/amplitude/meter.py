"""Measure a real mean by climbing a ladder of depths, one stage for each job.

The meter says which circuits to build and to run, and turns their counts into an interval. It sees
only counts of ones, never the payoff. The *bias* bounds how far approximate gates move the angle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_rank1.applications.amplitude import ladder
from qiskit_rank1.applications.amplitude.ladder import Belief, LadderStage, Rung
from qiskit_rank1.applications.amplitude.noise import (
    ACCEPTED_ODDS,
    CERTAIN_ODDS,
    FINAL_ODDS,
    WARY_ODDS,
)
from qiskit_rank1.applications.amplitude.posterior import Posterior, StageOutcomes
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget

MIN_BIAS = 2.1e-6
"""The smallest bias that circuits are built for. It takes a loader of infidelity 1e-12."""

_MARGIN = 1 / 64
"""The relative margin that keeps the payoff from probability 0 and 1, where the arcsine is
steep."""

_ROUND_OFF = 1e-9
"""A payoff whose range is below this part of its size meets every tolerance as a constant."""

_FEW_OUTCOMES = 3
"""If the first job has fewer zeros or fewer ones than this, the qubit may be stuck."""

_FLIPPING_RUNGS = [Rung(calls, 3) for calls in range(3, 15, 2)]
"""The job that then follows. The margins make it give both outcomes, whatever the mean is."""

_MOST_WASTE = 1.05
"""Circuits are built again if their scale takes this many times the calls of the best one."""

_BIAS_SLACK = 1.6
"""They are also built again if their bias is this many times what new ones would have."""

_LEAST_DEVIATION = 3
"""Shots that come only by rounding up narrow the standard deviation to at most this many biases."""

_CLEARANCE = 8
"""The angle is kept this many half-widths from pi/4, where every depth reads 1 half of the time."""

_CLEARANCE_SLACK = 0.7
"""Circuits whose angle has this part of that distance are kept."""

_MOST_CLEARANCE = math.pi / 12
"""This distance is enough for any half-width, since at pi/6 a depth of 3 always reads 1."""

_LEAST_EVIDENCE = 1.0
"""No check aims to lower the log odds of harmful noise by less than this."""

_CHECK_SIZES = (1, 1, 2, 4, 6, 8)
"""The relative size of each check for noise. The second usually follows a near miss, and later ones
grow to save jobs. After the last, the estimate is either trusted or refused."""

_RETRY_STEP = 0.07
"""After k stages that fall short of one aim, the next aims lower by k**2 times this fraction."""


class AmplitudeMeter:
    """Narrows a confidence interval for the mean of a payoff between ``least`` and ``most``.

    ``build`` is called with a scale and a bias whenever new circuits are needed. ``is_wary`` asks
    for a thorough check for noise.

    Attributes:
        value: The best estimate of the mean so far.
        low, high: The interval, which misses the mean with a chance of at most ``risk``.
        scale: The scale for which the current circuits were built.
        is_trusted: Whether the shots have ruled out harmful noise.
    """

    def __init__(
        self,
        build: Callable[[PayoffScale, float], None],
        least: float,
        most: float,
        risk: float,
        is_wary: bool = False,
    ) -> None:
        self._build = build
        self._least, self._most = least, most
        self._is_constant = most - least <= _ROUND_OFF * max(abs(least), abs(most))
        self._risk = ladder.posterior_risk(risk)
        self._posterior = Posterior(least, most, self._risk)
        self._accepted_odds = WARY_ODDS if is_wary else ACCEPTED_ODDS
        self._checks = 0  # The checks for noise so far.
        self._unit = 1  # A sampler that rounds shots up is asked for multiples of this.
        self._aim = math.inf  # That of the last stage.
        self._retries = 0  # The stages in a row that had about the same aim as the one before.
        # The seed is fixed, so that the sampler's seed alone decides the result.
        self._rng = np.random.default_rng(0)
        self.low, self.high = least, most
        self.value = self.middle
        self.scale = self._fitting_scale()
        self._bias = math.inf  # No circuit is built yet.
        self._half_width = ladder.WIDEST
        self.is_trusted = False

    @property
    def middle(self) -> float:
        """The middle of the interval."""
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> float:
        """Half the width of the interval."""
        return self.high / 2 - self.low / 2

    def can_reach(self, tolerance: float) -> bool:
        """Whether circuits can be precise enough to measure the mean within ``tolerance``."""
        budget = self._angle_budget(tolerance, self._fitting_scale())
        return budget.part(shares.AMPLITUDE_ESTIMATION.most_bias) >= MIN_BIAS

    def plan(self, tolerance: float, is_blind: bool) -> list[Rung]:
        """The rungs of the next stage, towards a radius of ``tolerance``.

        ``is_blind`` says that the tolerance is only a guess, because the mean may be zero.
        """
        if len(self._posterior.stages) == 1 and self._posterior.rarer_outcomes() < _FEW_OUTCOMES:
            return _FLIPPING_RUNGS
        self._rebuild_if_needed(tolerance)
        if self._is_constant:
            return [Rung(1, 1)]
        posterior = self._posterior
        belief = Belief(posterior.angles(self.scale), posterior.weights, self._half_width)
        target = max(self._angle_budget(tolerance, self.scale) - self._bias, self._bias)
        if is_blind:
            target = min(target, self._half_width / ladder.LEAST_BLIND_CLIMB)
        # Near an end of the range, the angle that the tolerance stands for changes quickly.
        is_near_end = min(self.low - self._least, self._most - self.high) < self.radius
        aim = ladder.next_aim(self._half_width, target, is_blind or is_near_end)
        self._retries = self._retries + 1 if 2 * aim > self._aim else 0
        self._aim = aim
        is_wide = self.radius > tolerance or self._half_width > 2 * ladder.COARSEST
        must_climb = is_wide or self.is_trusted  # Otherwise only the check for noise is missing.
        tighter = aim / (1 + _RETRY_STEP * self._retries**2) if must_climb else aim
        stage = LadderStage(belief, tighter, self._unit, self._rng)
        is_last = (aim == target and not is_blind) or not must_climb
        if is_last and not self.is_trusted:
            # Before the first check, the odds say nothing about circuits as deep as these.
            odds = posterior.noise_odds if self._checks else 0.0
            evidence = max(odds - math.log(self._accepted_odds), _LEAST_EVIDENCE)
            stage.check_noise(evidence * _CHECK_SIZES[self._checks], posterior.deepest)
            self._checks += 1
        if must_climb:
            stage.climb(self._risk if is_last else min(self._risk, ladder.EARLY_RISK))
        return stage.rungs()

    def record(self, rungs: Sequence[Rung], tallies: Sequence[tuple[int, int]]) -> None:
        """Narrow the interval by the shots that came back for some rungs, and the ones in those.

        Raises:
            RuntimeError: If the counts show harmful noise.
        """
        if self._is_constant:
            self.is_trusted = True
            return
        posterior, scale = self._posterior, self.scale
        (calls, asked), (shots, ones) = np.transpose(rungs), np.transpose(tallies)
        unit = self._unit
        if (shots > asked).all() and (shots >= 2 * asked).any():
            self._unit = int(shots.min())
        outcomes = StageOutcomes(scale, self._bias, calls, shots, ones)
        # Extra shots that resolve the bias itself would contradict later circuits, so they count
        # for less.
        useful = 1 / (outcomes.information() * (_LEAST_DEVIATION * self._bias) ** 2)
        weight = np.clip(useful, np.minimum(asked / shots, 1) / unit, 1)
        posterior.add(outcomes._replace(shots=weight * shots, ones=weight * ones))
        self._judge_noise()
        angles = scale.angle(np.array(posterior.interval()))
        self._half_width = float(angles[2] - angles[0]) / 2
        angles += posterior.bias() * np.array([-1, 0, 1])
        low, value, high = np.clip([*map(scale.value, angles)], self._least, self._most)
        self.low, self.value, self.high = float(low), float(np.clip(value, low, high)), float(high)

    def _judge_noise(self) -> None:
        """Decide whether the shots are trusted, need another check, or are refused."""
        posterior = self._posterior
        is_suspect = posterior.noise_odds > math.log(self._accepted_odds)
        is_final = self._checks >= len(_CHECK_SIZES)
        is_misfit = posterior.misfit > math.log(FINAL_ODDS if is_final else CERTAIN_ODDS)
        is_stuck = len(posterior.stages) > 1 and not posterior.rarer_outcomes()
        if (is_suspect and is_misfit) or is_stuck:
            raise RuntimeError(
                "The shots do not fit the signal of amplitude amplification, so no estimate from "
                "them can be trusted. The sampler is probably too noisy for circuits of this "
                "depth. A larger rtol or atol takes shallower ones."
            )
        self.is_trusted = is_final or (self._checks > 0 and not is_suspect)

    def _rebuild_if_needed(self, tolerance: float) -> None:
        """Build new circuits if the current ones are too biased, or their scale is a poor one."""
        budget = self._angle_budget(tolerance, self.scale)
        scale = self._fitting_scale()
        is_poor = self._bias > _BIAS_SLACK * _bias_for(budget)
        if not self._checks:
            is_poor |= self._angle_budget(tolerance, scale) > _MOST_WASTE * budget
        if self._posterior.stages and ladder.next_aim(self._half_width, budget) == budget:
            clearance = min(_CLEARANCE * budget, _MOST_CLEARANCE)
            scale = _clear_of_one_half(scale, self.value, clearance)
            is_poor |= (
                abs(self.scale.angle(self.value) - math.pi / 4) < _CLEARANCE_SLACK * clearance
            )
        if is_poor:
            budget = self._angle_budget(tolerance, scale)
            ends = scale.angle(np.array([self.low, self.high]))
            if self._posterior.stages:
                self._half_width = float(ends[1] - ends[0]) / 2
            self.scale = scale
            self._bias = _bias_for(budget)
            self._build(scale, self._bias)

    def _angle_budget(self, tolerance: float, scale: PayoffScale) -> ErrorBudget:
        """The half-width in angle of an interval of radius ``tolerance`` around the estimate."""
        if self._most - self._least <= 2 * tolerance:
            return ErrorBudget(ladder.COARSEST)
        middle = min(max(self.value, self._least + tolerance), self._most - tolerance)
        width = scale.angle(middle + tolerance) - scale.angle(middle - tolerance)
        return ErrorBudget(min(width / 2, ladder.COARSEST))

    def _fitting_scale(self) -> PayoffScale:
        """The payoff's range, with a margin at each end.

        Each margin is in proportion to the mean's distance from that end, which costs few extra
        calls.
        """
        if self._is_constant:
            return PayoffScale(
                self._least - (abs(self._least) or 1), self._most + (abs(self._most) or 1)
            )
        below, above = self.high - self._least, self._most - self.low
        return PayoffScale(self._least - _MARGIN * below, self._most + _MARGIN * above)


def _bias_for(budget: ErrorBudget) -> float:
    """The bias that circuits are built for, if the angle may be off by ``budget``."""
    return max(budget.part(shares.AMPLITUDE_ESTIMATION.bias), MIN_BIAS)


def _clear_of_one_half(scale: PayoffScale, value: float, clearance: float) -> PayoffScale:
    """Stretch a scale, if need be, until the angle of ``value`` is ``clearance`` away from pi/4.

    At that angle a perfect sampler could not be told from one that returns only noise.
    """
    nearer = min(value - scale.low, scale.high - value)
    farther = nearer / math.tan(math.pi / 4 - clearance) ** 2
    if value - scale.low == nearer:
        return PayoffScale(scale.low, max(scale.high, value + farther))
    return PayoffScale(min(scale.low, value - farther), scale.high)
