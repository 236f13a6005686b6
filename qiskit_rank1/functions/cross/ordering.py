"""Put variables in a line, so that those that depend on each other are close."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.encoding.sources import Source

_UNCOUPLED = 1e-12
"""A coupling below this part of the strongest is round-off."""

_WORTHWHILE = 0.8
"""The variables keep their own order unless another shortens the couplings to this part."""


def couplings(source: Source, samples: Indices) -> Reals:
    """For each two variables, how entangled they are while all the others are fixed.

    That is the squared concurrence of f on the corners of a rectangle between two samples.
    """
    count = samples.shape[1]
    first, second = np.triu_indices(count, 1)
    alone, strengths = np.eye(count, dtype=bool), np.zeros((count, count))
    for here, there in zip(samples[::2], samples[1::2], strict=False):
        sides = source(np.where(alone, there, here))
        far = source(np.where(alone[first] | alone[second], there, here))
        corners = np.array(
            np.broadcast_arrays(source(here[None]), sides[first], sides[second], far)
        )
        a, b, c, d = corners / np.maximum(np.abs(corners).max(axis=0), np.finfo(float).tiny)
        strengths[first, second] += np.abs(a * d - b * c) ** 2
    return strengths + strengths.T


def linear_order(strengths: Reals) -> list[int]:
    """An order in which strong couplings are short: each connected part by its Fiedler vector."""
    from scipy.sparse.csgraph import connected_components, laplacian  # Slow to import.

    def length(order: list[int]) -> float:
        places = np.argsort(order)
        return float((strengths * np.abs(places[:, None] - places)).sum())

    count, labels = connected_components(strengths > _UNCOUPLED * strengths.max())
    order: list[int] = []
    for label in range(count):
        part = np.flatnonzero(labels == label)
        vectors = np.linalg.eigh(laplacian(strengths[np.ix_(part, part)]))[1]
        order += part[np.argsort(vectors[:, min(1, len(part) - 1)], kind="stable")].tolist()
    own = list(range(len(strengths)))
    return order if length(order) < _WORTHWHILE * length(own) else own
