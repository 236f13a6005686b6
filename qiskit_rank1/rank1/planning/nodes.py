"""Stand in for the 2^n grid points with a few weighted values.

A step treats two points alike if the oracle gives them the same value. So its dynamics fit in one
amplitude for each distinct value, and Gauss quadrature of their distribution needs fewer still.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums


@dataclass(frozen=True, eq=False)
class Nodes:
    """An orthonormal basis in which the oracle's value is diagonal.

    Attributes:
        values: The oracle's value on each basis state.
        uniform: The coordinates of ``|+>``, which are the roots of the weights.
        target: The coordinates of the ideal state. Its norm falls short of 1 by what the oracle's
            values cannot express.
        dropped: What pruning takes away from the matrix of products of values.
    """

    values: Values
    uniform: Reals
    target: Values
    dropped: Reals | None = None

    def __len__(self) -> int:
        return len(self.values)

    def compressed(self, size: int) -> Nodes:
        """About ``size`` nodes with nearly the same dynamics, ignoring any pruning."""
        if np.iscomplexobj(self.values):
            # Values in a plane need many more nodes than values on a line.
            clusters = size**2 // 18
            return self if len(self) <= 3 * clusters else _clustered(self, clusters)
        return self if len(self) <= size else _gauss(self, size)


def group_points(sampled: SampledFunction, values: Values, words: Values) -> tuple[Nodes, Integers]:
    """One node for each distinct word of the quadrature sample, and a sample point for each node.

    The function's importance, if it has one, is the weight of each point in the ancillas' state.
    """
    weights = sampled.error_weights
    points = np.flatnonzero(weights)
    weights, ideal = weights[points], sampled.values[points]
    _, first, group = np.unique(words[points], return_index=True, return_inverse=True)
    uniform = np.sqrt(np.bincount(group, weights))
    target = weighted_sums(group, weights * ideal, len(first)) / uniform
    norm = np.sqrt(weights @ np.abs(ideal) ** 2)
    return Nodes(values[points[first]], uniform, target / norm), points[first]


def _gauss(nodes: Nodes, size: int) -> Nodes:
    """The Lanczos process on the values, whose eigenvectors are the Gauss nodes."""
    basis = np.zeros((size, len(nodes)))
    basis[0] = nodes.uniform
    diagonal, off_diagonal = [], []
    for k in range(size):
        vector = nodes.values * basis[k]
        diagonal.append(vector @ basis[k])
        for _ in range(2):
            vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
        length = np.linalg.norm(vector)
        if k + 1 == size or length < 1e-10:
            break
        off_diagonal.append(length)
        basis[k + 1] = vector / length
    values, vectors = eigh_tridiagonal(diagonal, off_diagonal)
    vectors *= np.where(vectors[0] < 0, -1, 1)
    return Nodes(values, vectors[0], (basis[: len(values)] @ nodes.target) @ vectors)


def _clustered(nodes: Nodes, count: int) -> Nodes:
    """Split complex values into clusters, and keep each as a triangle of the same covariance."""
    weights = nodes.uniform**2

    def spread(members: Integers) -> tuple[float, complex, Values, Values]:
        weight = weights[members].sum()
        centre = weights[members] @ nodes.values[members] / weight
        offsets = nodes.values[members] - centre
        plane = np.array([offsets.real, offsets.imag])
        variances, axes = np.linalg.eigh(plane * weights[members] @ plane.T / weight)
        return weight, centre, (axes[0] + 1j * axes[1]) * np.sqrt(np.abs(variances)), offsets

    clusters = [np.arange(len(nodes))]
    shapes = [spread(clusters[0])]
    while len(clusters) < count:
        widest = int(np.argmax([weight * abs(axes[1]) ** 3 for weight, _, axes, _ in shapes]))
        _, _, axes, offsets = shapes[widest]
        side = (offsets * np.conj(axes[1])).real > 0
        if side.all() or not side.any():
            break
        halves = [clusters[widest][side], clusters[widest][~side]]
        clusters[widest : widest + 1], shapes[widest : widest + 1] = halves, map(spread, halves)

    directions = 2 * np.pi * np.arange(3) / 3
    corners = np.sqrt(2) * np.array([np.cos(directions), np.sin(directions)])
    values = np.concatenate([centre + axes @ corners for _, centre, axes, _ in shapes])
    uniform = np.repeat([np.sqrt(shape[0] / 3) for shape in shapes], 3)
    # The oracle's error is taken to lie outside the span of the nodes.
    fidelity = abs(np.vdot(nodes.uniform * nodes.values, nodes.target)) ** 2
    return Nodes(
        values,
        uniform,
        uniform * values * np.sqrt(fidelity) / (weights @ np.abs(nodes.values) ** 2),
    )
