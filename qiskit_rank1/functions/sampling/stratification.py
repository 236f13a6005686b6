"""The quadrature sample of a fitted function, on which every mean over its grid is taken."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.scanning import random_words


def quadrature_sample(fit: Piecewise, level: int, seed: int) -> tuple[Indices, Reals]:
    """Points and weights for means over the grid: a mirrored random pair in each small box.

    About ``2**level`` boxes each are shared out by volume, by probability and by segment, so that
    peaks, tails and singular points are all well sampled. Mirroring cancels the linear error.
    """
    magnitude = np.abs(fit.coefficients).sum(axis=1)
    mass = fit.volumes * (magnitude / magnitude.max()) ** 2
    share = np.maximum(np.maximum(fit.volumes, mass / mass.sum()), 0.5 / len(fit))
    halvings = np.ceil(np.log2(share) + level - 0.01).astype(int)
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
    offsets = random_words(np.random.default_rng(seed), starts.shape) & inside
    indices = np.concatenate([starts | offsets, starts | (offsets ^ inside)])
    return indices, np.tile(np.ldexp(0.5, sizes.sum(axis=1) - sum(fit.bits)), 2)
