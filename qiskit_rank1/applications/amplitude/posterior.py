"""The posterior of a mean, from the likelihood of all the shots of amplitude estimation.

The mean is written as ``least + (most - least) * sin(u)**2``, and the prior is flat in u. The
likelihood is evaluated on cells of u. As deeper shots come in, the cells that they rule out are
dropped and the others are split, so the work grows only as the logarithm of the depth.

What is proven: averaged over the prior and over the harmless models of noise, an interval misses
with the chance that its posterior leaves out. That holds however the depths were chosen from
earlier shots, and whenever the estimate stopped. An alias is left out only as part of that mass.

What is calibrated: the chance at each single mean. It varies about that average, so the posterior
is allowed less than the user's risk (see :func:`posterior_risk`). ``benchmarks/estimation.py``
measures the worst mean. The circuits' bias is allowed for exactly if all of them have the same, and
otherwise to first order. A bound proven at every mean, by Ville's inequality, would need intervals
about 1.5 times as wide.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.applications.amplitude.noise import NOISELESS, NoiseModel, NoisePrior
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.core.types import Reals

_FIRST_CELLS = 128
"""The cells with which the grid starts."""

_CELLS_PER_DEVIATION = 3
"""The cells in one standard deviation. The interval is then under 1 % wider than an exact one."""

_DEPTH_STEP = 4
"""The depth of the shots that are taken into account grows by this factor between two splits."""

_NEGLIGIBLE = 1e-4
"""A cell is dropped once its likelihood, over the highest, is below this part of the risk."""

_LEAST_CHANCE = 1e-300
"""It is added to each chance, so that an impossible outcome has a finite logarithm."""

_RISK_RATIO = 0.6
"""The posterior's mass outside the interval, over the chance of a miss that the user allows. At
0.75 the worst amplitudes miss about as often as is allowed."""

_MOST_RISK = 0.2
"""No interval leaves out more. Narrower ones rest on so few shots that they cover unevenly."""

_USUAL_RISK = 0.05
"""``_RISK_RATIO`` holds down to this chance of a miss."""

_TAIL_EXPONENT = 0.1
"""Below it the ratio falls as this power of the chance, since the amplitudes differ more there."""


def posterior_risk(risk: float) -> float:
    """The posterior's mass that an interval may leave out, to miss with at most this chance."""
    ratio = _RISK_RATIO * math.pow(min(risk / _USUAL_RISK, 1), _TAIL_EXPONENT)
    return min(ratio * risk, _MOST_RISK)


class StageOutcomes(NamedTuple):
    """The outcomes of one stage: for each rung its calls, its shots, and the ones among those."""

    scale: PayoffScale
    bias: float
    calls: NDArray[np.int64]
    shots: Reals
    ones: Reals

    def information(self, deepest: float = math.inf) -> float:
        """The Fisher information on the angle in the shots up to a depth."""
        return float(
            4 * (self.shots * (self.calls <= deepest)) @ np.square(self.calls, dtype=float)
        )


class Posterior:
    """The posterior of a mean between ``least`` and ``most``. Its interval leaves out ``risk``.

    Attributes:
        stages: All the shots so far.
        deepest: The most calls in any of them.
        weights: The posterior's mass in each cell.
        noise_odds: The logarithm of how much likelier the shots are under harmful noise than under
            the harmless models.
        misfit: The same, against the model without any noise.
    """

    def __init__(self, least: float, most: float, risk: float, noise: NoisePrior) -> None:
        self._least, self._most = least, most
        self._noise = noise
        self._risk = risk
        self._width = math.pi / 2 / _FIRST_CELLS
        self._centres = (np.arange(_FIRST_CELLS) + 0.5) * self._width
        self.stages: list[StageOutcomes] = []
        self.deepest = 0
        self.weights = np.full(_FIRST_CELLS, 1 / _FIRST_CELLS)
        self.noise_odds = self.misfit = 0.0

    def angles(self, scale: PayoffScale) -> Reals:
        """The angle of each cell, in circuits built for this scale."""
        angles: Reals = scale.angle(self._mean(self._centres))
        return angles

    def add(self, counts: StageOutcomes) -> None:
        """Take the shots of one more stage into account."""
        self.stages.append(counts)
        depth = max(self.deepest, _DEPTH_STEP)
        self.deepest = max(self.deepest, int(counts.calls.max()))
        while True:
            depth *= _DEPTH_STEP
            self._split_cells(sum(stage.information(depth) for stage in self.stages))
            logs = self._log_likelihood(self._noise.harmless, depth)
            is_kept = logs > logs.max() + math.log(_NEGLIGIBLE * self._risk)
            self._centres, logs = self._centres[is_kept], logs[is_kept]
            if depth >= self.deepest:
                break
        total = np.logaddexp.reduce(logs)
        self.weights = np.exp(logs - total)
        harmful, noiseless = (
            np.logaddexp.reduce(self._log_likelihood(models, depth))
            for models in (self._noise.harmful, [NOISELESS])
        )
        self.noise_odds, self.misfit = float(harmful - total), float(harmful - noiseless)

    def interval(self) -> tuple[float, float, float]:
        """The lower end, the median and the upper end, without the circuits' bias.

        Each end is found under a prior that leans its way, by the factors that turn Jeffreys'
        binomial interval into Clopper and Pearson's. That matters near the ends of the range.
        """
        centres, weights, lean = self._centres, self.weights, np.tan(self._centres)
        low = self._quantile(centres, weights / lean, self._risk / 2)
        high = -self._quantile(-centres[::-1], (weights * lean)[::-1], self._risk / 2)
        # No finite number of shots separates an end of the range from the cell beside it.
        return (
            self._least if low < self._width else float(self._mean(low)),
            float(self._mean(self._quantile(centres, weights, 0.5))),
            self._most if high > math.pi / 2 - self._width else float(self._mean(high)),
        )

    def rarer_outcomes(self) -> float:
        """The number of zeros or of ones in all the shots, whichever is smaller."""
        shots, ones = np.sum([(stage.shots.sum(), stage.ones.sum()) for stage in self.stages], 0)
        return float(min(ones, shots - ones))

    def bias(self) -> float:
        """How far the circuits' errors may move the angle. Each stage counts by its information."""
        biases = [stage.bias for stage in self.stages]
        return float(np.average(biases, weights=[stage.information() for stage in self.stages]))

    def _mean(self, u: Reals | float) -> Reals:
        mean: Reals = self._least + (self._most - self._least) * np.sin(u) ** 2
        return mean

    def _quantile(self, centres: Reals, weights: Reals, fraction: float) -> float:
        """The point below which this fraction of the weights lies, spread evenly over the cells."""
        below = np.cumsum(weights)
        cell = np.searchsorted(below, fraction * below[-1])
        excess = (below[cell] - fraction * below[-1]) / weights[cell]
        return float(centres[cell] + self._width * (0.5 - excess))

    def _split_cells(self, information: float) -> None:
        """Split the cells until they resolve a posterior with this Fisher information."""
        parts = max(math.ceil(self._width * _CELLS_PER_DEVIATION * math.sqrt(information)), 1)
        self._width /= parts
        offsets = (np.arange(parts) - (parts - 1) / 2) * self._width
        self._centres = (self._centres[:, None] + offsets).ravel()

    def _log_likelihood(self, models: Sequence[NoiseModel], deepest: int) -> Reals:
        """For each cell, that of the shots up to a depth, averaged over some models of noise."""
        ideals, rows = [], []
        for stage in self.stages:
            tallies = np.array([stage.shots - stage.ones, stage.ones])
            outcomes, rungs = np.nonzero(tallies * (stage.calls <= deepest))
            calls = stage.calls[rungs]
            phases = np.outer(calls, self.angles(stage.scale)) - outcomes[:, None] * math.pi / 2
            ideals.append(np.cos(phases) ** 2)
            rows.append([calls, outcomes, tallies[outcomes, rungs]])
        ideal, (calls, outcomes, repeats) = np.vstack(ideals), np.hstack(rows)
        depths = calls[:, None] / self.deepest
        chances = (model.chance(ideal, depths, outcomes[:, None]) for model in models)
        logs = np.array([repeats @ np.log(chance + _LEAST_CHANCE) for chance in chances])
        mixed: Reals = np.logaddexp.reduce(logs + np.log([[model.weight] for model in models]))
        return mixed
