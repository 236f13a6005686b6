"""Random points that reach the sectors of a conservation law, with known probabilities.

If f conserves a particle number or a parity, it is zero one step from wherever it has weight, and
nearly all uniform points lie in a few sectors. Two other kinds of points find the rest. Some are
spread evenly over the Hamming weights. Others are drawn site by site from a known state, with
*slips*: at a few sites a uniform value takes the place of the one that the state would give.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals

_SLIP_PATTERNS = ((1.0, 0.0), (4.0, 0.0), (1.0, 0.6), (2.0, 0.8))
"""Each point follows one of these pairs of (mean number of runs of slips, chance that a run goes on
to the next site). Scattered slips find pairs of sites at any distance, and runs find the exchanges
of a local Hamiltonian."""

_MOST_SLIP_CHANCE = 0.5
"""The chance that a run starts is capped, so that on a short chain the state decides most sites."""


def points_by_weight(bits: Sequence[int], count: int, rng: np.random.Generator) -> Indices:
    """Random points whose number of set bits is uniform, from none to all."""
    points = np.zeros((len(bits), count), np.uint64)
    fillings = rng.random(count)
    for index, size in zip(points, bits, strict=True):
        for bit in range(size):
            index |= (rng.random(count) < fillings).astype(np.uint64) << np.uint64(bit)
    return points.T


def log_density_by_weight(bits: Sequence[int], indices: Indices) -> Reals:
    """The log of each point's probability in :func:`points_by_weight`, over the uniform one."""
    total = sum(bits)
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, total + 2))))
    ones = np.bitwise_count(indices).sum(axis=1, dtype=np.intp)
    logs: Reals = log_factorials[ones] + log_factorials[total - ones] - log_factorials[-1]
    return logs + total * math.log(2)


def draw_slips(sites: int, count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Choose at random where ``count`` points slip, as a mask with the axes (site, point)."""
    starts, stays = _slip_chances(sites)[:, rng.integers(len(_SLIP_PATTERNS), size=count)]
    slips = np.zeros((sites + 1, count), bool)
    for site in range(sites):
        slips[site + 1] = rng.random(count) < np.where(slips[site], stays, starts)
    return slips[1:]


def log_density_with_slips(conditionals: Reals) -> Reals:
    """The log of each point's probability when drawn with slips, divided by the uniform one.

    The sum over where it may have slipped is the forward algorithm of a hidden Markov model.

    Args:
        conditionals: With the axes (site, point), the state's probability of the site's value given
            the sites before it, divided by the uniform probability.
    """
    starts, stays = _slip_chances(len(conditionals))[..., None]
    slipped = np.zeros((len(_SLIP_PATTERNS), conditionals.shape[1]))
    logs = np.full_like(slipped, -math.log(len(_SLIP_PATTERNS)))
    for conditional in conditionals:
        slips = starts + (stays - starts) * slipped
        total = slips + (1 - slips) * conditional
        slipped = slips / total
        logs += np.log(total)
    mixed: Reals = np.logaddexp.reduce(logs)
    return mixed


def _slip_chances(sites: int) -> Reals:
    """Two rows over the patterns: the chance of a slip after a normal site, and after a slip."""
    runs, stays = np.transpose(_SLIP_PATTERNS)
    starts = np.minimum(runs / sites, _MOST_SLIP_CHANCE)
    return np.array([starts, np.maximum(stays, starts)])
