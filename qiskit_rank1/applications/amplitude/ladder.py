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

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, rel_entr

from qiskit_rank1.applications.amplitude.noise import MARGINAL, SLIGHT
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Reals

WIDEST = math.pi / 4
"""The half-width before any shot is taken."""

_LAST_CLIMB = 3
"""The last stage narrows the interval by this factor. A longer one would fit its rungs worse."""

_FITTED_CLIMB = 12
"""The last two stages narrow it by this factor together."""

_STRETCH = 1.5
"""A stage may be this much longer than planned, if that saves a job."""

_LONGEST_FITTED_CLIMB = 7
"""A stage that narrows the interval by more than this factor is a plain geometric ladder."""

_BLIND_CLIMBS = (6, 32)
"""The least and the most by which a stage narrows the interval while the target is uncertain."""

_FIRST_PHASE = 0.35
"""A geometric ladder starts at the depth that turns the half-width into this phase."""

_GROWTH = 0.17
"""Its depth grows with each shot by this fraction, over the square of the normal quantile."""

_JITTER = 0.3
"""Each depth is moved at random by up to this fraction, so that no angle resonates with all."""

_DEEPEST_PHASE = 0.5
"""No fitted rung turns the stage's aim into a larger phase. Deeper ones would save few calls."""

_CANDIDATES = 64
"""A fitted rung is the best of this many random depths."""

_POINTS = 72
"""The angles that stand for the posterior while rungs are fitted."""

_CHECK_CALLS = 2.5
"""A check for noise takes as many calls as this many shots of the deepest circuit."""

_RISK_RATIO = 0.6
"""The posterior's mass outside the interval, over the chance of a miss that the user allows."""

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


def plan_ladder(half_width: float, confidence: float = 0.95) -> list[Rung]:
    """The rungs of a typical estimate, with its check for noise. Nothing is run.

    The later rungs of a real estimate depend on the earlier shots. Here each stage is taken to
    leave a normal posterior of the width that it aimed at.

    Args:
        half_width: The error of the angle, the circuits' bias included. It bounds the errors of
            the amplitude and of the probability. At a probability p, an error e of the
            probability is an error ``e / (2 * sqrt(p * (1 - p)))`` of the angle.
        confidence: The chance that the interval holds the angle.

    >>> calls = sum(rung.calls * rung.shots for rung in plan_ladder(1e-3))
    >>> 2.5 < calls / 2 * 1e-3 < 5
    True
    """
    target = ErrorBudget(half_width).without(shares.AMPLITUDE_ESTIMATION.bias)
    risk, rng = posterior_risk(1 - confidence), np.random.default_rng(0)
    quantile = -ndtri(risk / 2)
    scores = np.linspace(-quantile - 3, quantile + 3, _POINTS)
    depths: list[int] = []
    width = WIDEST
    while width > target or not depths:
        # The angle of 1 radian is no special one.
        belief = Belief(1 + scores * width / quantile, np.exp(-(scores**2) / 2), width)
        width = next_aim(width, target)
        depths += climb(belief, width, risk, rng)
    return as_rungs(depths + noise_check(belief, max(depths), 1, rng))


def posterior_risk(risk: float) -> float:
    """The posterior's mass that an interval may leave out, to miss with at most this chance."""
    return _RISK_RATIO * risk


def as_rungs(depths: list[int]) -> list[Rung]:
    """Gather the depths of single shots into rungs, the shallowest first."""
    return [Rung(calls, shots) for calls, shots in sorted(Counter(depths).items())]


def next_aim(half_width: float, target: float, is_blind: bool = False) -> float:
    """The half-width that the next stage aims at, on the way from ``half_width`` to ``target``.

    ``is_blind`` says that the target rests on an estimate which may still change a lot.
    """
    if half_width <= _STRETCH * _LAST_CLIMB * target:
        return target
    if is_blind:
        least, most = _BLIND_CLIMBS
        return max(min(least * target, half_width / least), half_width / most, target)
    if half_width <= _STRETCH * _FITTED_CLIMB * target:
        return _LAST_CLIMB * target
    return min(_FITTED_CLIMB * target, half_width * _LAST_CLIMB / _FITTED_CLIMB)


def climb(belief: Belief, aim: float, risk: float, rng: np.random.Generator) -> list[int]:
    """The depth of each shot of a stage that should leave only ``risk`` beyond ``aim``."""
    if belief.half_width > _LONGEST_FITTED_CLIMB * aim:
        return _geometric_depths(belief.half_width, aim, risk, rng)
    return _fitted_depths(belief, aim, risk, rng)


def noise_check(belief: Belief, deepest: int, effort: float, rng: np.random.Generator) -> list[int]:
    """The depth of each shot of a check for noise, which is ``effort`` times the usual size.

    Noise shows best where the ideal result is nearly certain. Half the calls go to the depth that
    shows it best by reading 1, and half by reading 0, since noise may favour either outcome.
    """
    deepest = max(deepest, 5)
    depths = np.unique(rng.integers(deepest // 30, deepest + 1, 4 * _CANDIDATES) | 1)
    angles, weights = _thinned(belief, 1)
    ideal = np.sin(np.outer(depths, angles)) ** 2
    quiet, noisy = (model.chance(ideal, depths[:, None] / deepest) for model in (SLIGHT, MARGINAL))
    evidence = (rel_entr(quiet, noisy) + rel_entr(1 - quiet, 1 - noisy)) @ weights / depths
    reads_one = ideal @ weights > weights.sum() / 2
    ranked = np.argsort(-evidence)
    ranked = ranked[evidence[ranked] >= evidence.max() / 2]
    chosen = depths[ranked[np.unique(reads_one[ranked], return_index=True)[1]]].tolist()
    calls = effort * _CHECK_CALLS * deepest / len(chosen)
    return [depth for depth in chosen for _ in range(max(round(calls / depth), 1))]


def _geometric_depths(start: float, aim: float, risk: float, rng: np.random.Generator) -> list[int]:
    """A geometric ladder whose Fisher information narrows the half-width from ``start`` to ``aim``.

    A shot of depth m has the information ``4 * m**2``, whatever the angle.
    """
    squared_quantile = max(ndtri(risk / 2) ** 2, 4)
    missing = squared_quantile * (aim**-2 - start**-2)
    rung = max(_FIRST_PHASE / start, 1)
    depths = []
    while missing > 0:
        depths.append(int(rung * rng.uniform(1 - _JITTER, 1 + _JITTER)) | 1)
        missing -= 4 * depths[-1] ** 2
        rung *= 1 + _GROWTH / squared_quantile
    return depths


def _fitted_depths(belief: Belief, aim: float, risk: float, rng: np.random.Generator) -> list[int]:
    """Add the shots one by one that best separate the angles which no interval could hold together.

    The *overlap* of two angles is the root of the product of their weights, times the Bhattacharyya
    coefficient of the planned shots. For a normal posterior, the part of all overlap that is in
    pairs more than ``2 * aim`` apart equals the mass that will lie beyond ``aim``.
    """
    angles, roots = _thinned(belief, 0.5)
    overlaps = np.outer(roots, roots)
    is_far = np.abs(angles[:, None] - angles) > 2 * aim
    # Most candidates are deep. The squares leave a few shallow ones for distant aliases.
    fractions = 1 - rng.random(_CANDIDATES) ** 1.5
    candidates = np.unique((fractions * _DEEPEST_PHASE / aim).astype(int) | 1)
    phases = np.outer(candidates, angles)
    amplitudes = np.abs([np.cos(phases), np.sin(phases)])
    depths: list[int] = []
    while (far := overlaps * is_far).sum() > _FORECAST_SLACK * risk * overlaps.sum() * bool(depths):
        left = ((amplitudes @ far) * amplitudes).sum(axis=(0, 2)) / far.sum()
        # Dividing by the depth itself would be short-sighted: deep shots also help later ones.
        best = np.argmin(np.log(left) / np.sqrt(candidates))
        depths.append(int(candidates[best]))
        overlaps *= amplitudes[:, best].T @ amplitudes[:, best]
    return depths or [int(candidates[-1])]


def _thinned(belief: Belief, power: float) -> tuple[Reals, Reals]:
    """A few angles with weights, for sums over the posterior to this power. Tails are kept."""
    density = belief.weights ** (power / 3)
    ends = np.cumsum(density)
    drawn: NDArray[np.intp] = np.searchsorted(ends, (np.arange(_POINTS) + 0.5) * ends[-1] / _POINTS)
    chosen, counts = np.unique(drawn, return_counts=True)
    return belief.angles[chosen], counts * density[chosen] ** 2
