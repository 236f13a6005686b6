"""Fit the one nonzero eigenvalue of a rank-1 matrix to the readings of phase estimation.

Counts at one or more times go in. The maximum-likelihood eigenvalue comes out, with an interval
from the profile likelihood. The start's overlap with the eigenvector is unknown, and is fitted too:
that fraction of the shots sees the eigenphase, and the rest read 0. The Hadamard test is the case
of one phase qubit. Nothing here knows the function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, xlogy

from qiskit_rank1.core.types import Integers, Reals

_POINTS = 400
"""The number of eigenvalues on each grid at which the likelihood is evaluated."""

_POINTS_PER_RADIAN = 4
"""The first grid has this many more for each radian that the fastest phase turns across it."""

_MAX_ZOOMS = 8
"""The most grids, each of which spans only the interval that the last one found."""

_RESOLVED_POINTS = 100
"""The interval is resolved once it holds more points of the grid than this."""

_BISECTIONS = 36
"""The halvings in the search for the likeliest overlap, which find it to about 1e-11."""

_MISFIT_CHANCE = 1e-9
"""Shots from a faultless sampler are called implausible with at most this chance."""


@dataclass(frozen=True, eq=False)
class Readings:
    """The shots of phase estimation on ``exp(i time H)``.

    Attributes:
        time: The evolution time of the shortest controlled run.
        counts: How often each value of the phase register was read.
        distance: A bound on how far the circuit's final state is from the ideal one.
    """

    time: float
    counts: Integers
    distance: float


@dataclass(frozen=True)
class EigenvalueFit:
    """What the shots say about the eigenvalue.

    Attributes:
        value: The likeliest eigenvalue.
        low, high: The range of eigenvalues that the shots allow.
        overlap: The likeliest fidelity of the start with the eigenvector.
        is_plausible: Whether the shots fit a rank-1 evolution at all, by a chi-squared test.
    """

    value: float
    low: float
    high: float
    overlap: float
    is_plausible: bool


def reading_chances(phases: Reals, num_values: int) -> Reals:
    """Return the chance of each reading, for an eigenvector with each of these phases."""
    waves = np.exp(1j * np.outer(phases, np.arange(num_values)))
    chances: Reals = np.abs(np.fft.fft(waves) / num_values) ** 2
    return chances


def fit_eigenvalue(
    data: Sequence[Readings], low: float, high: float, sigmas: float, least_overlap: float = 0.0
) -> EigenvalueFit:
    """Fit the eigenvalue within ``(low, high)``, with an interval of ``sigmas`` standard errors.

    The interval is widened by the circuits' own error. A state that is off by the distance ``d``
    moves the counts of ``n`` shots by at most ``2 d sqrt(n)`` standard errors.

    Args:
        least_overlap: The overlap is known to be at least this many times the eigenvalue.
    """
    bias = 2 * math.sqrt(sum(entry.counts.sum() * entry.distance**2 for entry in data))
    # Long evolutions make fringes, and the first grid must resolve them all.
    fringes = (high - low) * max(entry.time * len(entry.counts) for entry in data)
    values = np.union1d(
        np.geomspace(low, high, _POINTS),
        np.linspace(low, high, _POINTS + int(_POINTS_PER_RADIAN * fringes)),
    )
    for _ in range(_MAX_ZOOMS):
        deviance, overlaps = _profile(data, values, least_overlap)
        best = int(np.argmin(deviance))
        inside = np.flatnonzero(deviance - deviance[best] <= (sigmas + bias) ** 2)
        low = values[max(inside[0] - 1, 0)]
        high = values[min(inside[-1] + 1, len(values) - 1)]
        value, overlap = float(values[best]), float(overlaps[best])
        if len(inside) > _RESOLVED_POINTS:
            break
        values = np.union1d(np.linspace(low, high, _POINTS), values[inside])
    freedom = sum(len(entry.counts) - 1 for entry in data)
    is_plausible = deviance[best] <= (math.sqrt(chdtri(freedom, _MISFIT_CHANCE)) + bias) ** 2
    return EigenvalueFit(value, float(low), float(high), overlap, bool(is_plausible))


def _profile(data: Sequence[Readings], values: Reals, least_overlap: float) -> tuple[Reals, Reals]:
    """Return the deviance at each eigenvalue's likeliest overlap, and that overlap.

    The deviance is twice the log-likelihood that is lost against a perfect fit.
    """
    chances = [reading_chances(values * entry.time, len(entry.counts)) for entry in data]
    visible = np.array([1 - chance[:, 0] for chance in chances]).clip(0, 1 - 1e-12)
    zeros = np.array([entry.counts[0] for entry in data])
    nonzero = sum(entry.counts[1:].sum() for entry in data)
    # The likelihood is concave in the overlap, so bisect on its slope.
    low, high = np.minimum(least_overlap * values, 1), np.ones(len(values))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_rising = nonzero > middle * (zeros @ (visible / (1 - middle * visible)))
        low, high = np.where(is_rising, middle, low), np.where(is_rising, high, middle)
    deviance = np.zeros(len(values))
    for entry, chance in zip(data, chances, strict=True):
        expected = high[:, None] * chance
        expected[:, 0] += 1 - high
        # A reading that only the circuit's own error explains must not rule an eigenvalue out.
        expected = np.maximum(expected, entry.distance**2 / len(entry.counts) + 1e-15)
        frequencies = entry.counts / entry.counts.sum()
        deviance += 2 * xlogy(entry.counts, frequencies / expected).sum(axis=1)
    return deviance, high
