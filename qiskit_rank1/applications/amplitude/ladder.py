"""Choose the depths of the circuits of amplitude estimation, and their shots.

The objective qubit reads 1 with probability ``sin(angle)**2``, and after an odd number m of payoff
calls with probability ``sin(m * angle)**2``. A deep circuit measures the angle finely, but cannot
tell it from its *aliases*, the other angles with the same probability. So the depths form a
*ladder*, whose lower rungs rule out the aliases of the higher ones (Labib, arXiv:2609.02715).

The ladder is climbed in *stages* of one job each. A long stage is a geometric ladder with random
rungs. The last two are short and take most of the calls, so their rungs are fitted to what is
known of the angle by then. Every half-width here is that of an interval for the angle.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, rel_entr

from qiskit_rank1.applications.amplitude.noise import MARGINAL, SLIGHT
from qiskit_rank1.core.types import Reals

_LONGEST_FITTED_CLIMB = 7
"""A stage that narrows the interval by more than this factor is a plain geometric ladder."""

_FIRST_PHASE = 0.35
"""A geometric ladder starts at the depth that turns the half-width into this phase."""

_GROWTH = 0.17
"""Its depth grows with each shot by this fraction, over the square of the normal quantile."""

_LEAST_QUANTILE = 2
"""However large the risk is, the ladder is planned for at least this normal quantile."""

_MOST_GROWTH = 2
"""However many shots a rung has, the next one is at most this many times as deep."""

_JITTER = 0.3
"""Each depth is moved at random by up to this fraction, so that no angle resonates with all."""

_DEEPEST_PHASE = 0.5
"""No fitted rung turns the stage's aim into a larger phase. Deeper ones would save few calls."""

_LEAST_DEEPEST_PHASE = 0.2
"""However many shots a rung has, a smaller phase could be mistaken for harmless noise."""

_CANDIDATES = 64
"""A fitted rung is the best of this many random depths."""

_POINTS = 72
"""The angles that stand for the posterior while rungs are fitted."""

_MOST_FITTED = 1000
"""The most shots that are fitted in one stage, in case no candidate separates some angles."""

_LEAST_OVERLAP = 1e-200
"""It is added to each overlap, so that a depth can be chosen even if no pair is far apart."""

_CHECK_CANDIDATES = 256
"""A check for noise takes the best of this many random depths."""

_CHECK_DEPTH_RANGE = 30
"""They are at most this many times shallower than the deepest circuit."""

_CHECK_CALLS = 2.2
"""Each unit of evidence against noise takes the calls of this many shots of the deepest circuit."""

_CHECK_EXTRA_DEPTH = 3
"""A check is sized as if that circuit were this much deeper. Few shallow ones show noise well."""

_FORECAST_SLACK = 2.0
"""The forecast overrates aliases, so a stage ends once it is within this factor of the risk."""


class Rung(NamedTuple):
    """A circuit with this odd number of payoff calls, and the shots to take of it."""

    calls: int
    shots: int


class Belief(NamedTuple):
    """What is known of the angle: its posterior on a grid, and the half-width of its interval."""

    angles: Reals
    weights: Reals
    half_width: float


class LadderStage:
    """Collects the shots of one job, which should narrow a belief to the half-width ``aim``.

    Each rung gets a multiple of ``unit`` shots.
    """

    def __init__(self, belief: Belief, aim: float, unit: int, rng: np.random.Generator) -> None:
        self._belief = belief
        self._aim = aim
        self._unit = unit
        self._rng = rng
        self._shots: Counter[int] = Counter()
        # Many shots of one circuit reach the aim at a smaller depth.
        self._deepest = min(_DEEPEST_PHASE, max(unit**-0.5, _LEAST_DEEPEST_PHASE)) / aim

    def rungs(self) -> list[Rung]:
        """The rungs so far, the shallowest first."""
        return [Rung(calls, shots) for calls, shots in sorted(self._shots.items())]

    def climb(self, risk: float) -> None:
        """Add rungs until only ``risk`` of the posterior should be left beyond the aim."""
        if self._belief.half_width > _LONGEST_FITTED_CLIMB * self._aim:
            self._add_geometric(risk)
        else:
            self._add_fitted(risk)

    def check_noise(self, evidence: float, deepest: int = 0) -> None:
        """Add shots that should lower the log odds of harmful noise by ``evidence``.

        Noise shows best where the ideal result is nearly certain. It may favour either outcome, so
        the calls are shared between a depth that should read 0 and one that should read 1.
        ``deepest`` is the most calls in any earlier circuit.
        """
        deepest = max(deepest, int(self._deepest), 1)
        drawn = self._rng.integers(deepest // _CHECK_DEPTH_RANGE, deepest + 1, _CHECK_CANDIDATES)
        depths = np.unique(drawn | 1)
        angles, weights = _thinned(self._belief, 1)
        ideal = np.sin(np.outer(depths, angles)) ** 2
        quiet, noisy = (
            each.chance(ideal, depths[:, None] / deepest) for each in (SLIGHT, MARGINAL)
        )
        # A depth's gain is the evidence that it is expected to give for each call.
        gains = (rel_entr(quiet, noisy) + rel_entr(1 - quiet, 1 - noisy)) @ weights / depths
        reads_one = ideal @ weights > weights.sum() / 2
        best = [np.argmax(gains * is_kind) for is_kind in (reads_one, ~reads_one) if is_kind.any()]
        calls = evidence * _CHECK_CALLS * (deepest + _CHECK_EXTRA_DEPTH)
        for depth, gain in zip(depths[best].tolist(), gains[best], strict=True):
            shots = calls * gain / gains[best].sum() / depth
            self._shots[depth] += self._unit * max(round(shots / self._unit), 1)

    def _add_geometric(self, risk: float) -> None:
        """Add a geometric ladder with the Fisher information that the aim needs.

        A shot of depth m has the information ``4 * m**2``, whatever the angle.
        """
        start = self._belief.half_width
        squared_quantile = max(-ndtri(risk / 2), _LEAST_QUANTILE) ** 2
        growth = min((1 + _GROWTH / squared_quantile) ** self._unit, _MOST_GROWTH)
        missing = squared_quantile * (self._aim**-2 - start**-2)
        rung = max(_FIRST_PHASE / start, 1)
        while missing > 0:
            depth = int(rung * self._rng.uniform(1 - _JITTER, 1 + _JITTER)) | 1
            self._shots[depth] += self._unit
            missing -= 4 * self._unit * depth**2
            rung *= growth

    def _add_fitted(self, risk: float) -> None:
        """Add, one by one, the shots that best separate angles which no interval holds together.

        The *overlap* of two angles is the root of the product of their weights, times the
        Bhattacharyya coefficient of the planned shots. For a normal posterior, the part of all
        overlap that is in pairs over twice the aim apart is the mass that will lie beyond the aim.
        """
        angles, roots = _thinned(self._belief, 0.5)
        is_far = np.abs(angles[:, None] - angles) > 2 * self._aim
        overlaps = np.outer(roots, roots)
        for depth, shots in self._shots.items():
            overlaps *= _coefficients(depth * angles) ** shots
        depths = self._candidate_depths()
        phases = np.outer(depths, angles)
        amplitudes = _amplitudes(phases)
        for _ in range(_MOST_FITTED):
            far = overlaps * is_far + _LEAST_OVERLAP
            # For each depth, the part of the far pairs' overlap that one more shot would leave.
            left = ((amplitudes @ far) * amplitudes).sum(axis=(0, 2)) / far.sum()
            # Dividing by the depth itself would be short-sighted: deep shots also help later ones.
            best = np.argmin(np.log(left) / np.sqrt(depths))
            self._shots[int(depths[best])] += self._unit
            overlaps *= _coefficients(phases[best]) ** self._unit
            if overlaps[is_far].sum() <= _FORECAST_SLACK * risk * overlaps.sum():
                break

    def _candidate_depths(self) -> NDArray[np.int64]:
        """Random odd depths. Most are deep, and a few are shallow, for distant aliases."""
        fractions = 1 - self._rng.random(_CANDIDATES) ** 1.5
        return np.unique((fractions * self._deepest).astype(int) | 1)


def _amplitudes(phases: Reals) -> Reals:
    """The roots of the chances of 0 and of 1. With slight noise, no one shot excludes an angle."""
    ones = SLIGHT.chance(np.sin(phases) ** 2, 0)
    amplitudes: Reals = np.sqrt([1 - ones, ones])
    return amplitudes


def _coefficients(phases: Reals) -> Reals:
    """The Bhattacharyya coefficient of one shot, for each pair of phases."""
    amplitudes = _amplitudes(phases)
    coefficients: Reals = amplitudes.T @ amplitudes
    return coefficients


def _thinned(belief: Belief, power: float) -> tuple[Reals, Reals]:
    """A few angles with weights, for sums over the posterior to this power.

    The angles are spaced by the cube root of the summand, so that some fall in the tails. The
    weights make up for the other two thirds of the power.
    """
    density = belief.weights ** (power / 3)
    ends = np.cumsum(density)
    drawn: NDArray[np.intp] = np.searchsorted(ends, (np.arange(_POINTS) + 0.5) * ends[-1] / _POINTS)
    chosen, counts = np.unique(drawn, return_counts=True)
    return belief.angles[chosen], counts * density[chosen] ** 2
