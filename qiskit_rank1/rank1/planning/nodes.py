"""Replace the 2^n grid points by a few weighted values of f, the *nodes* of the model.

A step treats two points alike if the oracle gives them the same value. So a run can be modelled
with one amplitude for each distinct value. Gauss quadrature of the values' distribution, found by
the Lanczos process (Golub and Welsch, 1969), needs fewer still.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums

_CORNERS = 3
"""A cluster of complex values becomes a triangle, the fewest points that match its covariance."""

_SQUARED_SIZE_PER_CLUSTER = 18
"""Values in a plane need many more nodes than values on a line: ``size**2 / this`` clusters."""

_LANCZOS_BREAKDOWN = 1e-10
"""A Lanczos vector shorter than this is round-off, so the nodes found so far are exact."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """The basis of the model: orthonormal states, on each of which the oracle has one value.

    Attributes:
        values: The oracle's value on each basis state.
        uniform: The coordinates of ``|+>``. Their squares are the nodes' weights.
        target: The coordinates of the ideal state. Its norm is below 1 if f varies among points to
            which the oracle gives the same value.
        dropped: What pruning subtracts from the matrix ``f_j f_k``, if anything.
    """

    values: Values
    uniform: Reals
    target: Values
    dropped: Reals | None = None

    def __len__(self) -> int:
        return len(self.values)

    def compressed(self, size: int) -> Nodes:
        """Return about ``size`` nodes on which a run does nearly the same. Pruning is ignored."""
        if np.iscomplexobj(self.values):
            clusters = size**2 // _SQUARED_SIZE_PER_CLUSTER
            return self if len(self) <= _CORNERS * clusters else _clustered(self, clusters)
        return self if len(self) <= size else _gauss(self, size)

    def with_single_points(self, values: Values) -> Nodes:
        """Add a node of weight zero for each value. It stands for a state on one grid point."""
        extra = (0, len(values))
        return Nodes(
            np.append(self.values, values), np.pad(self.uniform, extra), np.pad(self.target, extra)
        )


def group_points(sampled: SampledFunction, values: Values, keys: Values) -> tuple[Nodes, Integers]:
    """Make one node of all the sample points that have the same key.

    A node's weight is that of its points in the ancillas' starting state, which is uniform unless
    ``sampled`` has an importance.

    Args:
        sampled: The ideal function, which gives the target.
        values: The oracle's value at each sample point.
        keys: Equal for points with the same value, such as the contents of the value register.

    Returns:
        The nodes, and the position of one sample point of each.
    """
    weights = sampled.error_weights
    points = np.flatnonzero(weights)
    weights = weights[points]
    ideal = sampled.values[points]
    _, first, group = np.unique(keys[points], return_index=True, return_inverse=True)
    uniform = np.sqrt(np.bincount(group, weights))
    target = weighted_sums(group, weights * ideal, len(first)) / uniform
    norm = np.sqrt(weights @ np.abs(ideal) ** 2)
    return Nodes(values[points[first]], uniform, target / norm), points[first]


def _gauss(nodes: Nodes, size: int) -> Nodes:
    """Return the Gauss quadrature of real values with ``size`` nodes, by the Lanczos process."""
    basis = np.zeros((size, len(nodes)))
    basis[0] = nodes.uniform
    diagonal, off_diagonal = [], []
    for k in range(size):
        vector = nodes.values * basis[k]
        diagonal.append(vector @ basis[k])
        for _ in range(2):  # The second pass removes the round-off of the first.
            vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
        length = np.linalg.norm(vector)
        if k + 1 == size or length < _LANCZOS_BREAKDOWN:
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
        """Return a cluster's weight, centre and principal axes, and its members' offsets."""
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
        clusters[widest : widest + 1] = halves
        shapes[widest : widest + 1] = map(spread, halves)

    directions = 2 * np.pi * np.arange(_CORNERS) / _CORNERS
    corners = np.sqrt(2) * np.array([np.cos(directions), np.sin(directions)])
    values = np.concatenate([centre + axes @ corners for _, centre, axes, _ in shapes])
    uniform = np.repeat([np.sqrt(shape[0] / _CORNERS) for shape in shapes], _CORNERS)
    # The oracle's error is taken to lie outside the span of the nodes.
    fidelity = abs(np.vdot(nodes.uniform * nodes.values, nodes.target)) ** 2
    return Nodes(
        values,
        uniform,
        uniform * values * np.sqrt(fidelity) / (weights @ np.abs(nodes.values) ** 2),
    )
