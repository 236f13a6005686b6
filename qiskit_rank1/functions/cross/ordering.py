"""Put the variables of f in a line, so that those that depend on each other are close.

A bond must carry every dependence that crosses it, so a good order keeps the bonds narrow. The
couplings are estimated from samples, and the order is found by spectral sequencing.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.encoding.sources import Source

_UNCOUPLED = 1e-12
"""A coupling below this fraction of the strongest one is round-off."""

_WORTHWHILE = 0.8
"""The variables keep their own order unless another cuts the total length to this fraction."""


def couplings(source: Source, samples: Indices) -> Reals:
    """Return a symmetric matrix of how entangled each two variables are, with the others fixed.

    Two samples span a rectangle in the plane of two variables. The values of f at its corners are a
    state of two qubits, whose determinant is zero if f factorises there. The squared determinants
    are summed over pairs of samples.
    """
    count = samples.shape[1]
    first, second = np.triu_indices(count, 1)
    alone = np.eye(count, dtype=bool)
    strengths = np.zeros((count, count))
    for here, there in zip(samples[::2], samples[1::2], strict=False):
        # Move one variable at a time from here to there, and then each pair of variables.
        sides = source(np.where(alone, there, here))
        far = source(np.where(alone[first] | alone[second], there, here))
        corners = np.array(
            np.broadcast_arrays(source(here[None]), sides[first], sides[second], far)
        )
        a, b, c, d = corners / np.maximum(np.abs(corners).max(axis=0), np.finfo(float).tiny)
        strengths[first, second] += np.abs(a * d - b * c) ** 2
    return strengths + strengths.T


def linear_order(strengths: Reals) -> list[int]:
    """Return an order of the variables in which strongly coupled ones are close.

    Each connected part of the graph of couplings is sorted by its Fiedler vector, the second
    eigenvector of its Laplacian.
    """
    from scipy.sparse.csgraph import connected_components, laplacian  # Slow to import.

    def length(order: list[int]) -> float:
        """Sum each coupling times the distance between its two variables."""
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
