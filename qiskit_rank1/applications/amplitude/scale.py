"""Convert between a payoff's values and the objective qubit's probability of reading 1."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np

NARROW_MARGIN = 1 / 64
"""The margin of a scale with which an estimate takes few calls."""

WIDE_MARGIN = 1 / 16
"""The margin of a scale with which one call takes few gates."""


class PayoffScale(NamedTuple):
    """The linear map from the objective qubit's probability of reading 1 to a payoff value.

    Probability 0 stands for ``low``, and probability 1 for ``high``.
    """

    low: float
    high: float

    @classmethod
    def around(cls, least: float, most: float, below: float, above: float, margin: float) -> Self:
        """A payoff's range, widened to keep the payoff from the ends, where the arcsine is steep.

        ``below`` and ``above`` are the mean's distances from ``least`` and from ``most``. Each end
        moves out by ``margin`` times its distance, so an estimate takes few extra calls even if the
        mean is close to one end.

        >>> PayoffScale.around(0, 12, 4, 8, margin=0.25)
        PayoffScale(low=-1.0, high=14.0)
        """
        return cls(least - margin * below, most + margin * above)

    def including(self, other: PayoffScale) -> PayoffScale:
        """The narrowest scale that holds both."""
        return PayoffScale(min(self.low, other.low), max(self.high, other.high))

    @property
    def width(self) -> float:
        return self.high - self.low

    def angle(self, value: Any) -> Any:
        """The angle whose squared sine is the probability that stands for ``value``."""
        return np.arcsin(np.sqrt(np.clip((value - self.low) / self.width, 0, 1)))

    def value_at(self, probability: float) -> float:
        """The payoff value that a probability stands for."""
        return self.low + self.width * probability

    def value(self, angle: float) -> float:
        """The payoff value that the probability ``sin(angle)**2`` stands for."""
        return self.value_at(math.sin(min(max(angle, 0), math.pi / 2)) ** 2)


def largest_angle(error: float, deviation: float, width: float) -> float:
    """The angle by which a state may turn, if a mean is to move by at most ``error``.

    Take a quantity that spans ``width``, and has the standard deviation ``deviation`` in the state.
    By the Cauchy-Schwarz inequality, turning the state by the angle b moves its mean by at most
    ``2 * deviation * b + width * b**2``.

    >>> largest_angle(1.25, 1, 1)
    0.5
    """
    return error / (deviation + math.hypot(deviation, math.sqrt(width) * math.sqrt(error)))
