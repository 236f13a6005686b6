"""Convert between a payoff's values and the objective qubit's probability of reading 1."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np


class PayoffScale(NamedTuple):
    """The linear map from the objective qubit's probability of reading 1 to a payoff value.

    Probability 0 stands for ``low``, and probability 1 for ``high``.
    """

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def angle(self, value: Any) -> Any:
        """The angle whose squared sine is the probability that stands for ``value``."""
        return np.arcsin(np.sqrt(np.clip((value - self.low) / (self.high - self.low), 0, 1)))

    def value(self, angle: float) -> float:
        """The payoff value that the probability ``sin(angle)**2`` stands for."""
        return self.low + (self.high - self.low) * math.sin(min(max(angle, 0), math.pi / 2)) ** 2


def largest_angle(error: float, deviation: float, width: float) -> float:
    """The angle by which a state may turn, if a mean is to move by at most ``error``.

    Take a quantity that spans ``width``, and has the standard deviation ``deviation`` in the state.
    By the Cauchy-Schwarz inequality, turning the state by the angle b moves its mean by at most
    ``2 * deviation * b + width * b**2``.

    >>> largest_angle(1.25, 1, 1)
    0.5
    """
    return error / (deviation + math.hypot(deviation, math.sqrt(width) * math.sqrt(error)))
