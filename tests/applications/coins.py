"""Amplitude estimation without circuits: each shot is the toss of a coin with the right chance."""

import numpy as np

from qiskit_rank1.applications.amplitude.estimation import narrow
from qiskit_rank1.applications.amplitude.meter import AmplitudeMeter

NO_RTOL = 1e-12
"""A relative error so small that ``atol`` decides."""


class Coin:
    """Stands in for the circuits of a payoff between 0 and 1, and keeps all its tosses.

    Each build has the full bias, in the direction ``lean`` or else in a random one. ``noise`` maps
    the ideal chances and the calls to the real chances. Shots come in multiples of ``unit``.
    """

    def __init__(self, mean, rng, lean=None, noise=None, unit=1):
        self.mean, self.rng, self.lean, self.noise, self.unit = mean, rng, lean, noise, unit
        self.jobs = []
        self.calls = 0

    def build(self, scale, bias, _):
        self.circuits = scale.low, scale.high, bias * (self.lean or self.rng.choice([-1, 1]))

    def run(self, job):
        calls, shots = np.transpose(job[0])
        shots = -(-shots // self.unit) * self.unit
        chances = ideal_chances(self.mean, calls, *self.circuits)
        ones = self.rng.binomial(shots, self.noise(chances, calls) if self.noise else chances)
        self.jobs.append((self.circuits, calls, shots, ones))
        self.calls += calls @ shots
        return [list(zip(shots, ones, strict=True))]

    def estimate(self, rtol=NO_RTOL, atol=0.0, confidence=0.95, **options):
        """Return the lower end, the value and the upper end."""
        meter = AmplitudeMeter(self.build, 0.0, 1.0, 1 - confidence, **options)
        (value,) = narrow([meter], self.run, rtol, atol)
        return meter.low, value, meter.high

    def likelihoods(self, means):
        """The chance of all the tosses at each of these means, up to a factor."""
        logs = 0
        for circuits, calls, shots, ones in self.jobs:
            chances = np.clip(ideal_chances(means, calls[:, None], *circuits), 1e-300, 1 - 1e-16)
            logs += ones @ np.log(chances) + (shots - ones) @ np.log1p(-chances)
        return np.exp(logs - logs.max())


def ideal_chances(mean, calls, low, high, bias):
    return np.sin(calls * (np.arcsin(np.sqrt((mean - low) / (high - low))) + bias)) ** 2


def miss_chances(angles, draws, seed=0, **options):
    """For each angle, an unbiased estimate of the chance that the interval misses its mean.

    The draws go round the angles. Each draw counts for every angle, in proportion to that angle's
    likelihood. So a few hundred draws show even a chance of 1e-6, at all the angles at once.
    """
    means, rng = np.sin(angles) ** 2, np.random.default_rng(seed)
    misses = np.zeros(len(means))
    for draw in range(draws):
        coin = Coin(means[int((draw + rng.random()) * len(means) / draws)], rng, lean=1)
        low, _, high = coin.estimate(**options)
        weights = coin.likelihoods(means)
        misses += weights / weights.mean() * ((means < low) | (high < means))
    return misses / draws


NOISES = {
    "depolarising": lambda rate: lambda p, calls: 0.5 + (p - 0.5) * (1 - rate) ** calls,
    "damping": lambda rate: lambda p, calls: p * (1 - rate) ** calls,
    "readout": lambda rate: lambda p, _: 0.5 + (p - 0.5) * (1 - rate),
}
"""Three kinds of noise, each by its strength from 0 to 1. The first two act in every call."""


def under_noise(means, noise, seed=0, **options):
    """The fractions of estimates that are refused, and that come with an interval that misses."""
    rng = np.random.default_rng(seed)
    refused = missed = 0
    for mean in means:
        try:
            low, _, high = Coin(mean, rng, noise=noise).estimate(**options)
            missed += not low <= mean <= high
        except RuntimeError:
            refused += 1
    return refused / len(means), missed / len(means)
