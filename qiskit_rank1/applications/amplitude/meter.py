"""Measure a real mean by climbing a ladder of depths, one stage for each job.

The meter says which circuits to build and to run, and turns their counts into an interval. It sees
only counts of ones, never the payoff. The *bias* bounds how far approximate gates move the angle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.applications.amplitude import aims
from qiskit_rank1.applications.amplitude.ladder import Belief, LadderStage, Rung
from qiskit_rank1.applications.amplitude.noise import DECLARED, UNDECLARED
from qiskit_rank1.applications.amplitude.noise_checks import FLIPPING_RUNGS, NoiseChecks
from qiskit_rank1.applications.amplitude.posterior import Posterior, StageOutcomes, posterior_risk
from qiskit_rank1.applications.amplitude.scale import NARROW_MARGIN, WIDE_MARGIN, PayoffScale
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.types import Reals

MIN_BIAS = 2.1e-6
"""The smallest bias that circuits are built for. It takes a loader of infidelity 1e-12."""

_ROUND_OFF = 1e-9
"""A payoff whose range is below this part of its size meets every tolerance as a constant."""

_MOST_WASTE = 1.05
"""Circuits are built again if their scale takes this many times the calls of the best one."""

_LEAST_DISTANCE = 1 / 16
"""A margin follows the estimate's distance from its end, down to this part of the largest one."""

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

_SHORT_LADDER = 4
"""Within this many tolerances of an end of the range, no rung need flip the objective qubit."""

_WARY_UNIT = 16
"""The least shots of a rung on a noisy sampler. They halve the depth, and so the noise."""

_WARY_RISK = 1 / 3
"""On a noisy sampler the interval leaves out this part of the usual mass, as no model is exact."""

_RETRY_STEP = 0.07
"""After k stages that fall short of one aim, the next aims lower by k**2 times this fraction."""


Build = Callable[[PayoffScale, float, float], PayoffScale | None]
"""Builds circuits for a scale, within a bias. The third argument is the error of the mean that the
bias allows. If the payoff's gates have a scale of their own, it is included and returned."""


class CircuitPrecision(NamedTuple):
    """The bias that circuits may have, as a share of the tolerance, and their scale's margin."""

    bias: Share
    margin: float


FEWEST_CALLS = CircuitPrecision(shares.AMPLITUDE_ESTIMATION.bias, NARROW_MARGIN)
"""The default, since the cost of an estimate is counted in calls."""

FEWEST_BITS = CircuitPrecision(shares.AMPLITUDE_ESTIMATION.simulated_bias, WIDE_MARGIN)
"""These circuits read fewer low bits of a long variable, and take about a quarter more calls."""


class AmplitudeMeter:
    """Narrows a confidence interval for the mean of a payoff between ``least`` and ``most``.

    ``build`` is called whenever new circuits are needed. ``is_wary`` says
    that the sampler is known to be noisy. Each rung gets a multiple of ``unit`` shots, or of the
    number to which the sampler rounds them up.

    Attributes:
        value: The best estimate of the mean so far.
        low, high: The interval, which misses the mean with a chance of at most ``risk``.
        scale: The scale for which the current circuits were built.
    """

    def __init__(
        self,
        build: Build,
        least: float,
        most: float,
        risk: float,
        is_wary: bool = False,
        unit: int = 1,
        precision: CircuitPrecision = FEWEST_CALLS,
    ) -> None:
        self._build = build
        self._precision = precision
        self._least, self._most = least, most
        self._is_constant = most - least <= _ROUND_OFF * max(abs(least), abs(most))
        self._risk = posterior_risk(risk) * (_WARY_RISK if is_wary else 1)
        self._posterior = Posterior(least, most, self._risk, DECLARED if is_wary else UNDECLARED)
        self._checks = NoiseChecks(self._posterior, is_wary)
        self._unit = _WARY_UNIT if is_wary else unit
        self._aim = math.inf  # That of the last stage.
        self._retries = 0  # The stages in a row that had about the same aim as the one before.
        # The seed is fixed, so that the sampler's seed alone decides the result.
        self._rng = np.random.default_rng(0)
        self._own_scale: PayoffScale | None = None  # That of the payoff's gates.
        self.low, self.high = least, most
        self.value = self.middle
        self.scale = self._fitting_scale()
        self._bias = math.inf  # No circuit is built yet.
        self._half_width = aims.WIDEST  # That of the angle, without the bias.

    @property
    def is_trusted(self) -> bool:
        """Whether the shots have ruled out harmful noise."""
        return self._checks.is_passed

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
        to_end = min(self.value - self._least, self._most - self.value)
        if self._checks.may_be_stuck(to_end < _SHORT_LADDER * tolerance):
            return FLIPPING_RUNGS
        self._rebuild_if_needed(tolerance)
        if self._is_constant:
            return [Rung(1, 1)]
        aim, is_at_target = self._next_aim(tolerance, is_blind)
        is_wide = self.radius > tolerance or self._half_width > 2 * aims.COARSEST
        if not (is_wide or self.is_trusted):
            stage = self._stage(aim)  # Only the check for noise is missing.
            self._checks.add_to(stage)
            return stage.rungs()
        stage = self._stage(aim / (1 + _RETRY_STEP * self._retries**2))
        is_last = is_at_target and not is_blind
        if is_last and not self.is_trusted:
            self._checks.add_to(stage)
        stage.climb(self._risk if is_last else min(self._risk, aims.EARLY_RISK))
        return stage.rungs()

    def record(self, rungs: Sequence[Rung], tallies: Sequence[tuple[int, int]]) -> None:
        """Narrow the interval by the shots that came back for some rungs, and the ones in those.

        Raises:
            RuntimeError: If the counts show harmful noise.
        """
        if self._is_constant:
            self._checks.is_passed = True  # No noise can move the interval.
            return
        (calls, asked), (shots, ones) = np.transpose(rungs), np.transpose(tallies)
        outcomes = StageOutcomes(self.scale, self._bias, calls, shots, ones)
        self._posterior.add(_discounted(outcomes, np.minimum(asked / shots, 1) / self._unit))
        is_rounded_up = (shots > asked).all() and (shots >= 2 * asked).any()
        if is_rounded_up:
            self._unit = int(shots.min())
        self._checks.judge()
        self._read_interval()

    def _next_aim(self, tolerance: float, is_blind: bool) -> tuple[float, bool]:
        """The next stage's aim, and whether that is the target. A repeated aim is counted."""
        target = max(self._angle_budget(tolerance, self.scale) - self._bias, self._bias)
        if is_blind:
            target = min(target, self._half_width / aims.LEAST_BLIND_CLIMB)
        # Near an end of the range, the angle that the tolerance stands for changes quickly.
        is_near_end = min(self.low - self._least, self._most - self.high) < self.radius
        aim = aims.next_aim(self._half_width, target, is_blind or is_near_end)
        is_retry = 2 * aim > self._aim
        self._aim, self._retries = aim, self._retries + 1 if is_retry else 0
        return aim, aim == target

    def _stage(self, aim: float) -> LadderStage:
        """A stage without rungs yet, which starts from what is known of the angle."""
        posterior = self._posterior
        belief = Belief(posterior.angles(self.scale), posterior.weights, self._half_width)
        return LadderStage(belief, aim, self._unit, self._rng)

    def _read_interval(self) -> None:
        """Take the value and the interval from the posterior, and widen that by the bias."""
        angles = self.scale.angle(np.array(self._posterior.interval()))
        self._half_width = float(angles[2] - angles[0]) / 2
        angles += self._posterior.bias() * np.array([-1, 0, 1])
        low, value, high = np.clip([*map(self.scale.value, angles)], self._least, self._most)
        self.low, self.value, self.high = float(low), float(np.clip(value, low, high)), float(high)

    def _rebuild_if_needed(self, tolerance: float) -> None:
        """Build new circuits if the current ones are too biased, or their scale is a poor one."""
        budget, scale = self._angle_budget(tolerance, self.scale), self._fitting_scale()
        is_too_biased = self._bias > _BIAS_SLACK * self._bias_for(budget)
        # Once the checks have begun, few calls are left for a better scale to save.
        is_wasteful = (
            not self._checks.count and self._angle_budget(tolerance, scale) > _MOST_WASTE * budget
        )
        hides_noise = False
        is_last_stage = aims.next_aim(self._half_width, budget) == budget
        if self._posterior.stages and is_last_stage:
            clearance = min(_CLEARANCE * budget, _MOST_CLEARANCE)
            scale = _clear_of_one_half(scale, self.value, clearance)
            distance = abs(self.scale.angle(self.value) - math.pi / 4)
            hides_noise = distance < _CLEARANCE_SLACK * clearance
        if is_too_biased or is_wasteful or hides_noise:
            self._rebuild(scale, tolerance)

    def _rebuild(self, scale: PayoffScale, tolerance: float) -> None:
        """Build the circuits for a scale, as precisely as ``tolerance`` needs."""
        bias = self._bias = self._bias_for(self._angle_budget(tolerance, scale))
        # The mean is least sensitive to the angle at one of the interval's ends.
        below = self.low - scale.value(scale.angle(self.low) - bias)
        above = scale.value(scale.angle(self.high) + bias) - self.high
        self._own_scale = self._build(scale, bias, min(below, above))
        self.scale = scale.including(self._own_scale or scale)
        if self._posterior.stages:
            ends = self.scale.angle(np.array([self.low, self.high]))
            self._half_width = float(ends[1] - ends[0]) / 2

    def _angle_budget(self, tolerance: float, scale: PayoffScale) -> ErrorBudget:
        """The half-width in angle of an interval of radius ``tolerance`` around the estimate."""
        if self._most - self._least <= 2 * tolerance:
            return ErrorBudget(aims.COARSEST)
        middle = min(max(self.value, self._least + tolerance), self._most - tolerance)
        width = scale.angle(middle + tolerance) - scale.angle(middle - tolerance)
        return ErrorBudget(min(width / 2, aims.COARSEST))

    def _fitting_scale(self) -> PayoffScale:
        """The payoff's range, with margins that suit the interval so far."""
        if self._is_constant:
            return PayoffScale(
                self._least - (abs(self._least) or 1), self._most + (abs(self._most) or 1)
            )
        below, above = self.high - self._least, self._most - self.low
        if self._posterior.stages:
            below = max(self.value - self._least, _LEAST_DISTANCE * below)
            above = max(self._most - self.value, _LEAST_DISTANCE * above)
        scale = PayoffScale.around(self._least, self._most, below, above, self._precision.margin)
        return scale.including(self._own_scale or scale)

    def _bias_for(self, budget: ErrorBudget) -> float:
        """The bias that circuits are built for, if the angle may be off by ``budget``."""
        return max(budget.part(self._precision.bias), MIN_BIAS)


def _discounted(outcomes: StageOutcomes, least_weights: Reals) -> StageOutcomes:
    """Give less weight to the shots that a sampler adds by rounding up, if there are too many.

    Shots that resolve the bias itself would contradict those of later circuits. ``least_weights``
    is the part of each rung's shots that was needed.
    """
    useful = 1 / (outcomes.information() * (_LEAST_DEVIATION * outcomes.bias) ** 2)
    weights = np.clip(useful, least_weights, 1)
    return outcomes._replace(shots=weights * outcomes.shots, ones=weights * outcomes.ones)


def _clear_of_one_half(scale: PayoffScale, value: float, clearance: float) -> PayoffScale:
    """Stretch a scale, if need be, until the angle of ``value`` is ``clearance`` away from pi/4.

    At that angle a perfect sampler could not be told from one that returns only noise.
    """
    nearer = min(value - scale.low, scale.high - value)
    farther = nearer / math.tan(math.pi / 4 - clearance) ** 2
    if value - scale.low == nearer:
        return PayoffScale(scale.low, max(scale.high, value + farther))
    return PayoffScale(min(scale.low, value - farther), scale.high)
