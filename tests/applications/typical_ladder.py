"""The depths and shots of a typical estimate, for contracts that are too large to run."""

import math
from collections import Counter

import numpy as np
from scipy.special import ndtri

from qiskit_rank1.applications.amplitude.aims import COARSEST, EARLY_RISK, WIDEST, next_aim
from qiskit_rank1.applications.amplitude.ladder import _POINTS, Belief, LadderStage, Rung
from qiskit_rank1.applications.amplitude.noise_checks import ACCEPTED_ODDS
from qiskit_rank1.applications.amplitude.posterior import posterior_risk
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget


def plan_ladder(half_width, confidence=0.95):
    """The rungs of a typical estimate, with its check for noise. Nothing is run.

    The later rungs of a real estimate depend on the earlier shots. Here each stage is taken to
    leave a normal posterior of the width that it aimed at. A real stage sometimes falls short and
    is followed by another, so real estimates take up to 15 % more calls on average.

    Args:
        half_width: The error of the angle, the circuits' bias included. It bounds the errors of
            the amplitude and of the probability. At a probability p, an error e of the
            probability is an error ``e / (2 * sqrt(p * (1 - p)))`` of the angle.
        confidence: The chance that the interval holds the angle.

    >>> calls = sum(rung.calls * rung.shots for rung in plan_ladder(1e-3))
    >>> 2.5 < calls / 2 * 1e-3 < 5
    True
    """
    target = ErrorBudget(min(half_width, COARSEST)).without(shares.AMPLITUDE_ESTIMATION.bias)
    risk, rng = posterior_risk(1 - confidence), np.random.default_rng(0)
    quantile = -ndtri(risk / 2)
    shots = Counter()
    width = WIDEST
    while width > target:
        # The angle of 1 radian is no special one.
        angles = np.linspace(max(1 - 2 * width, 0), min(1 + 2 * width, math.pi / 2), _POINTS)
        belief = Belief(angles, np.exp(-(((angles - 1) * quantile / width) ** 2) / 2), width)
        width = next_aim(width, target)
        stage = LadderStage(belief, width, 1, rng)
        if width == target:
            stage.check_noise(-math.log(ACCEPTED_ODDS))
        stage.climb(risk if width == target else min(risk, EARLY_RISK))
        shots.update(dict(stage.rungs()))
    return [Rung(*rung) for rung in sorted(shots.items())]
