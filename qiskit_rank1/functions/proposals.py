"""Importance sampling of a function: draw grid points that follow ``|f|**2``, with known odds.

A ``GridFunction`` goes in, and a :class:`Proposal` comes out. It is built from whatever is known of
f: its factors, its comb, its fit on boxes, or all its values.
"""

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
from qiskit_rank1.functions.sampling.scanning import random_integers, uniform_points

_SAMPLE_SIZE = 2**14
"""A random sample of this many points gives a mean square to about a percent."""


class Proposal(Protocol):
    """A distribution over the grid that can be sampled, and whose probabilities are known."""

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """``count`` independent random points."""

    def log_density(self, indices: Indices) -> Reals:
        """The log of each point's probability divided by the uniform probability."""


def proposal_for(function: GridFunction) -> Proposal:
    """A distribution that is close to ``|f|**2``, as far as f is known."""
    if function.factors:
        return product_proposal(function.factors)
    if function.without_carrier is not None:
        return proposal_for(function.without_carrier)
    if function.comb is not None:
        return function.comb
    sampled, fit = function.sampled, function.analysis.fit
    masses = sampled.weights * np.abs(sampled.values) ** 2
    if sampled.is_whole:
        return _ListedProposal(sampled, masses / masses.sum())
    if fit is None:
        return UniformProposal(sampled.bits)
    # The segments are shortest where f is hardest to follow, so each gets a share besides.
    odds = np.bincount(fit.locate(sampled.indices), masses, len(fit)) + 1 / len(fit)
    return _SegmentProposal(fit, odds / odds.sum())


def product_proposal(factors: Sequence[GridFunction]) -> Proposal:
    """A distribution that is close to the squared modulus of the product of these functions."""
    starts = np.cumsum([0, *(len(factor.grid.axes) for factor in factors)])
    return _ProductProposal(list(map(proposal_for, factors)), starts.tolist())


def any_sample(function: GridFunction) -> SampledFunction:
    """A weighted sample of the function, without making a fit on boxes that nothing else needs.

    It is the quadrature sample if f is known whole or has only that fit, and otherwise an
    importance sample.
    """
    if function.fits.has_all_values or not (
        function.factors or function.without_carrier or function.comb
    ):
        return function.sampled
    proposal = proposal_for(function)
    indices = proposal.draw(_SAMPLE_SIZE, np.random.default_rng(1))
    weights = np.exp(-proposal.log_density(indices)) / _SAMPLE_SIZE
    values = function.source(indices)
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
class UniformProposal:
    """Draws every point with the same probability."""

    bits: Sequence[int]

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        return uniform_points(self.bits, count, rng)

    def log_density(self, indices: Indices) -> Reals:
        return np.zeros(len(indices))


@dataclass(frozen=True, eq=False)
class _ListedProposal:
    """Draws each point of a grid that is known whole with its own probability, from ``odds``."""

    whole: SampledFunction
    odds: Reals

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        return self.whole.indices[rng.choice(len(self.odds), count, p=self.odds)]

    def log_density(self, indices: Indices) -> Reals:
        with np.errstate(divide="ignore"):
            logs: Reals = np.log(self.odds[join_index(indices, self.whole.bits)] * len(self.odds))
        return logs


@dataclass(frozen=True, eq=False)
class _SegmentProposal:
    """Draws a segment of a fit by its ``odds``, and then a uniform point in it."""

    fit: Piecewise
    odds: Reals

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        chosen = rng.choice(len(self.odds), count, p=self.odds)
        starts = self.fit.starts[chosen]
        return starts | random_integers(rng, starts.shape) & low_mask(self.fit.sizes[chosen])

    def log_density(self, indices: Indices) -> Reals:
        logs: Reals = np.log(self.odds / self.fit.volumes)[self.fit.locate(indices)]
        return logs


@dataclass(frozen=True)
class _ProductProposal:
    """Draws groups of variables independently. Part k has those from ``starts[k]`` to the next."""

    parts: Sequence[Proposal]
    starts: Sequence[int]

    @property
    def order(self) -> list[int]:
        """The variables in an order that keeps correlated ones together, as a comb's does."""
        return [
            start + variable
            for part, start, stop in zip(self.parts, self.starts, self.starts[1:], strict=False)
            for variable in getattr(part, "order", range(stop - start))
        ]

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        return np.hstack([part.draw(count, rng) for part in self.parts])

    def log_density(self, indices: Indices) -> Reals:
        groups = zip(self.parts, np.hsplit(indices, self.starts[1:-1]), strict=True)
        logs: Reals = np.sum([part.log_density(own) for part, own in groups], axis=0)
        return logs
