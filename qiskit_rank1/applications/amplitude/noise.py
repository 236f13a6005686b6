"""The chance that a shot reads 1, without noise and under a few simple models of noise.

A circuit with m calls of the payoff ideally reads 1 with probability ``sin(m * angle)**2``. Noise
pulls that towards a constant, and more so in a deep circuit. The estimator fits all the models of a
prior to its shots. Its interval allows for the harmless ones, and it is only returned if the shots
speak against the harmful ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals


class NoiseModel(NamedTuple):
    """A sampler that gives the ideal result with some chance, and otherwise tosses a coin.

    Attributes:
        weight: The factor by which its likelihood counts, among the models of its kind.
        visibility: The chance of the ideal result in the shallowest circuit, as readout leaves it.
        decay: That chance falls exponentially with the depth, by this exponent at the deepest.
        coin: The probability that the coin reads 1.
    """

    weight: float
    visibility: float = 1.0
    decay: float = 0.0
    coin: float = 0.5

    def chance(self, ideal: Any, depth: Any, outcome: Any = 1) -> Reals:
        """The chance of an outcome, from its ideal chance and the depth over the deepest one's."""
        kept = self.visibility * np.exp(-self.decay * depth)
        noisy: Reals = kept * ideal + (1 - kept) * np.where(outcome, self.coin, 1 - self.coin)
        return noisy


class NoisePrior(NamedTuple):
    """The noise that an interval allows for, and the noise for which an estimate is refused.

    The weights of the harmless models are their prior, and add up to 1.
    """

    harmless: Sequence[NoiseModel]
    harmful: Sequence[NoiseModel]


NOISELESS = NoiseModel(0.8)

SLIGHT = NoiseModel(0.06, visibility=0.97, decay=0.1)
"""Noise that a check should let pass, with readout errors of 1.5 %."""

MARGINAL = NoiseModel(0.6, decay=1)
"""The harmful noise that is hardest to detect."""

_SWAMPED = (
    NoiseModel(0.5, decay=4),
    # Pure noise is easy to rule out, so it can be held to a stricter test.
    NoiseModel(10, visibility=0),
    # A qubit that is stuck looks like a mean at the end of the range, which must not be refused.
    NoiseModel(1e-5, visibility=0.02, coin=0),
    NoiseModel(1e-5, visibility=0.02, coin=1),
)
"""Noise that leaves next to no signal in the deepest circuit."""

UNDECLARED = NoisePrior(
    harmless=(
        NOISELESS,
        SLIGHT,
        NoiseModel(0.05, visibility=0.87),
        NoiseModel(0.05, visibility=0.98, decay=0.45),
        NoiseModel(0.025, decay=0.3, coin=0),
        NoiseModel(0.015, decay=0.9, coin=0),
    ),
    harmful=(
        MARGINAL,
        NoiseModel(0.2, visibility=0.8),
        NoiseModel(0.2, visibility=0.6),
        NoiseModel(0.02, visibility=0.98, decay=3, coin=0),
        *_SWAMPED,
    ),
)
"""For a sampler that shows no noise. The interval allows for what is too weak to detect cheaply."""

_DEVICES = [
    *product((0.99, 0.9, 0.78), (0, 0.3, 0.7, 1.3, 2.2), (0, 0.5)),
    *product((0.99, 0.9), (0.3, 1), [1]),
]
"""The visibility, decay and coin of devices that leave a usable signal."""

DECLARED = NoisePrior(
    harmless=[NoiseModel(1 / len(_DEVICES), *device) for device in _DEVICES],
    harmful=(
        NoiseModel(0.4, visibility=0.55),
        NoiseModel(0.3, visibility=0.98, decay=3.5, coin=0),
        NoiseModel(0.1, visibility=0.98, decay=8, coin=0),
        *_SWAMPED,
    ),
)
"""For a sampler that is known to be noisy. Its interval allows for far more, and costs more."""
