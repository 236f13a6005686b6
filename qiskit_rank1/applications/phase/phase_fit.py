"""Fit the one nonzero eigenvalue of a rank-1 matrix to the readings of phase estimation.

A start of unknown overlap with the eigenvector reads the eigenphase that often, and otherwise
reads 0. The Hadamard test is the case of one phase qubit. Nothing here knows the function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, xlogy

from qiskit_rank1.core.types import Integers, Reals

_POINTS = 400
_MISFIT_CHANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Readings:
    """The shots of phase estimation on ``exp(i time H)``.

    Attributes:
        counts: How often each value of the phase register was read.
        distance: A bound on how far the circuit's final state is from the ideal one.
    """

    time: float
    counts: Integers
    distance: float


@dataclass(frozen=True)
class Fit:
    """The likeliest eigenvalue and overlap, and the range of eigenvalues that the shots allow."""

    value: float
    low: float
    high: float
    overlap: float
    is_plausible: bool


def reading_chances(phases: Reals, num_values: int) -> Reals:
    """For an eigenvector with each of these phases, the chance of each reading."""
    waves = np.exp(1j * np.outer(phases, np.arange(num_values)))
    chances: Reals = np.abs(np.fft.fft(waves) / num_values) ** 2
    return chances


def fit_eigenvalue(
    data: Sequence[Readings], low: float, high: float, sigmas: float, least_overlap: float = 0.0
) -> Fit:
    """The profile-likelihood interval within ``(low, high)``, widened by the circuits' own error.

    In units of the shot noise, a state that is off by ``d`` moves the counts of ``n`` shots by at
    most ``2 d sqrt(n)``. That is added to ``sigmas``.

    Args:
        least_overlap: The overlap is known to be at least this many times the eigenvalue.
    """
    bias = 2 * math.sqrt(sum(entry.counts.sum() * entry.distance**2 for entry in data))
    # Long evolutions make fringes, and the first grid must resolve them all.
    fringes = (high - low) * max(entry.time * len(entry.counts) for entry in data)
    values = np.union1d(
        np.geomspace(low, high, _POINTS), np.linspace(low, high, _POINTS + int(4 * fringes))
    )
    for _ in range(8):
        deviance, overlaps = _profile(data, values, least_overlap)
        best = int(np.argmin(deviance))
        inside = np.flatnonzero(deviance - deviance[best] <= (sigmas + bias) ** 2)
        low, high = values[max(inside[0] - 1, 0)], values[min(inside[-1] + 1, len(values) - 1)]
        value, overlap = float(values[best]), float(overlaps[best])
        if len(inside) > _POINTS // 4:
            break
        values = np.union1d(np.linspace(low, high, _POINTS), values[inside])
    freedom = sum(len(entry.counts) - 1 for entry in data)
    is_plausible = deviance[best] <= (math.sqrt(chdtri(freedom, _MISFIT_CHANCE)) + bias) ** 2
    return Fit(value, float(low), float(high), overlap, bool(is_plausible))


def _profile(data: Sequence[Readings], values: Reals, least_overlap: float) -> tuple[Reals, Reals]:
    """For each eigenvalue, the deviance at the likeliest overlap, and that overlap."""
    chances = [reading_chances(values * entry.time, len(entry.counts)) for entry in data]
    visible = np.array([1 - chance[:, 0] for chance in chances]).clip(0, 1 - 1e-12)
    zeros = np.array([entry.counts[0] for entry in data])
    nonzero = sum(entry.counts[1:].sum() for entry in data)
    # The likelihood is concave in the overlap, so bisect on its slope.
    low, high = np.minimum(least_overlap * values, 1), np.ones(len(values))
    for _ in range(36):
        middle = (low + high) / 2
        is_rising = nonzero > middle * (zeros @ (visible / (1 - middle * visible)))
        low, high = np.where(is_rising, middle, low), np.where(is_rising, high, middle)
    deviance = np.zeros(len(values))
    for entry, chance in zip(data, chances, strict=True):
        expected = high[:, None] * chance
        expected[:, 0] += 1 - high
        # A reading that only the circuit's own error explains must not rule an eigenvalue out.
        expected = np.maximum(expected, entry.distance**2 / len(entry.counts) + 1e-15)
        deviance += 2 * xlogy(entry.counts, entry.counts / entry.counts.sum() / expected).sum(
            axis=1
        )
    return deviance, high
