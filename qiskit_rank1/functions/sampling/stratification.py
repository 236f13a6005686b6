"""Build the quadrature sample of a fitted function, by stratified antithetic sampling.

A piecewise fit goes in. Points and weights come out, on which every mean over the grid is taken.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.scanning import random_integers

_ROUNDING_SLACK = 0.01
"""A share that passes a power of two by less than this, in bits, earns no further halving."""


def quadrature_sample(fit: Piecewise, level: int, seed: int) -> tuple[Indices, Reals]:
    """Points and weights for means over the grid.

    The segments of the fit are cut into small boxes, and each box gets a random point and its
    mirror image, which cancels the linear error. A segment's part of ``2**level`` boxes follows its
    volume, its probability or an even share, whichever is largest. So tails, peaks and singular
    points are all well sampled.
    """
    magnitude = np.abs(fit.coefficients).sum(axis=1)
    mass = fit.volumes * (magnitude / magnitude.max()) ** 2
    share = np.maximum(np.maximum(fit.volumes, mass / mass.sum()), 0.5 / len(fit))
    halvings = np.ceil(np.log2(share) + level - _ROUNDING_SLACK).astype(int)
    starts, sizes = fit.starts, fit.sizes
    # A segment is as long in each variable as f allows, so the boxes keep its shape.
    cuts = np.zeros_like(sizes)
    while (chosen := np.flatnonzero((halvings > 0) & sizes.any(axis=1))).size:
        variable = np.where(sizes[chosen] > 0, cuts[chosen], np.iinfo(np.intp).max).argmin(axis=1)
        starts = np.concatenate([starts, starts[chosen]])
        sizes, cuts, halvings = (np.concatenate([a, a[chosen]]) for a in (sizes, cuts, halvings))
        upper = len(starts) - len(chosen) + np.arange(len(chosen))
        for half in (chosen, upper):
            sizes[half, variable] -= 1
            cuts[half, variable] += 1
            halvings[half] -= 1
        starts[upper, variable] |= np.uint64(1) << sizes[upper, variable].astype(np.uint64)
    inside = low_mask(sizes)
    offsets = random_integers(np.random.default_rng(seed), starts.shape) & inside
    indices = np.concatenate([starts | offsets, starts | (offsets ^ inside)])
    return indices, np.tile(np.ldexp(0.5, sizes.sum(axis=1) - sum(fit.bits)), 2)
