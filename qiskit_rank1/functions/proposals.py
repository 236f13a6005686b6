"""Draw grid points that follow a function, with known odds, whichever way it was fitted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.grid import join_index, low_mask
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.scanning import random_words, uniform_points

_SAMPLE = 2**14
"""So many points give a mean square to about a percent."""


class Proposal(Protocol):
    """A distribution for importance sampling."""

    def draw(self, count: int, rng: np.random.Generator) -> Indices: ...

    def log_density(self, indices: Indices) -> Reals:
        """The log of each point's chance, over the uniform chance."""


def proposal_for(function: GridFunction) -> Proposal:
    """A distribution that is close to ``|f|**2``, as far as f is known."""
    if function.factors:
        return _Independent(list(map(proposal_for, function.factors)))
    if function.without_carrier is not None:
        return proposal_for(function.without_carrier)
    if function.comb is not None:
        return function.comb
    sampled, fit = function.sampled, function.analysis.fit
    masses = sampled.weights * np.abs(sampled.values) ** 2
    if sampled.is_whole:
        return _Listed(sampled, masses / masses.sum())
    if fit is None:
        return _Uniform(sampled.bits)
    # The segments are shortest where f is hardest to follow, so each gets a share besides.
    odds = np.bincount(fit.locate(sampled.indices), masses, len(fit)) + 1 / len(fit)
    return _Segments(fit, odds / odds.sum())


def any_sample(function: GridFunction) -> SampledFunction:
    """The function's quadrature sample, or a random one if it needs no fit on boxes."""
    if function.fits.has_all_values or not (
        function.factors or function.without_carrier or function.comb
    ):
        return function.sampled
    proposal = proposal_for(function)
    indices = proposal.draw(_SAMPLE, np.random.default_rng(1))
    weights, values = np.exp(-proposal.log_density(indices)) / _SAMPLE, function.source(indices)
    peak = np.abs(values).max()
    scale = peak * math.sqrt(weights @ np.abs(values / peak) ** 2)
    return SampledFunction(
        function.grid.bits,
        lambda at: function.source(at) / scale,
        indices,
        weights,
        values / scale,
        is_whole=False,
    )


@dataclass(frozen=True)
class _Uniform:
    bits: Sequence[int]

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        return uniform_points(self.bits, count, rng)

    def log_density(self, indices: Indices) -> Reals:
        return np.zeros(len(indices))


@dataclass(frozen=True, eq=False)
class _Listed:
    whole: SampledFunction
    odds: Reals

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        return self.whole.indices[rng.choice(len(self.odds), count, p=self.odds)]

    def log_density(self, indices: Indices) -> Reals:
        with np.errstate(divide="ignore"):
            logs: Reals = np.log(self.odds[join_index(indices, self.whole.bits)] * len(self.odds))
        return logs


@dataclass(frozen=True, eq=False)
class _Segments:
    fit: Piecewise
    odds: Reals

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        chosen = rng.choice(len(self.odds), count, p=self.odds)
        starts = self.fit.starts[chosen]
        return starts | random_words(rng, starts.shape) & low_mask(self.fit.sizes[chosen])

    def log_density(self, indices: Indices) -> Reals:
        logs: Reals = np.log(self.odds / self.fit.volumes)[self.fit.locate(indices)]
        return logs


@dataclass(frozen=True)
class _Independent:
    parts: Sequence[Proposal]

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        return np.hstack([part.draw(count, rng) for part in self.parts])

    def log_density(self, indices: Indices) -> Reals:
        logs: Reals = np.sum([p.log_density(indices[:, [v]]) for v, p in enumerate(self.parts)], 0)
        return logs
