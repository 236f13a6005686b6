"""A polynomial on each box of a binary tree over the grid."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.grid import low_mask

_CHUNK = 2**14
"""The monomials of so many points stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Polynomials on *segments*: boxes of grid points that share their top bits.

    Segment ``k`` holds ``2**sizes[k, v]`` indices of variable ``v`` from ``starts[k, v]`` on. There
    its value is the sum over terms ``p`` of ``coefficients[k, p] * prod(t ** exponents[p])``, where
    ``t = (2 * (index - start) + 1) / 2**size - 1`` lies between -1 and 1.

    Attributes:
        errors: The largest error seen in each segment.
        tree: One row a node: the variable and bit that it tests, and its first child. The second
            child follows the first. A leaf has variable -1, and its segment in place of a child.
    """

    bits: tuple[int, ...]
    starts: Indices
    sizes: Integers
    exponents: Integers
    coefficients: Values
    errors: Reals
    tree: Integers

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def volumes(self) -> Reals:
        """The fraction of the grid in each segment."""
        return volumes(self.sizes, self.bits)

    @property
    def corners(self) -> Indices:
        """The lowest and the highest point of each segment."""
        return np.concatenate([self.starts, self.starts | low_mask(self.sizes)])

    def locate(self, indices: Indices) -> Integers:
        """The segment of each point."""
        if len(self.bits) == 1:
            order = np.argsort(self.starts[:, 0])
            return order[np.searchsorted(self.starts[order, 0], indices[:, 0], "right") - 1]
        variable, bit, child = self.tree.T
        node = np.zeros(len(indices), np.intp)
        active = np.arange(len(indices))
        while (active := active[variable[node[active]] >= 0]).size:
            here = node[active]
            tested = indices[active, variable[here]] >> bit[here].astype(np.uint64)
            node[active] = child[here] + (tested & 1).astype(np.intp)
        segments: Integers = child[node]
        return segments

    def __call__(self, indices: Indices, segments: Integers | None = None) -> Values:
        """The values at ``indices``, whose ``segments`` may be known already."""
        if segments is None:
            segments = self.locate(indices)
        return evaluate_segments(self, indices, segments)


def evaluate_segments(pieces: Any, indices: Indices, segments: Integers) -> Values:
    """The polynomials of ``pieces``, laid out as in :class:`Piecewise`, at ``indices``."""
    values = np.empty(len(indices), pieces.coefficients.dtype)
    for at in range(0, len(indices), _CHUNK):
        part = slice(at, at + _CHUNK)
        here = segments[part]
        t = local_coordinates(indices[part] - pieces.starts[here], pieces.sizes[here])
        values[part] = np.einsum(
            "pk,kp->k", monomials(t, pieces.exponents), pieces.coefficients[here]
        )
    return values


def local_coordinates(offsets: Indices, sizes: Integers) -> Reals:
    """The coordinates ``t`` of points that lie ``offsets`` into their segments."""
    fractions: Reals = np.ldexp(2 * offsets.astype(float) + 1, -sizes)
    return fractions - 1


def monomials(t: Reals, exponents: Integers) -> Reals:
    """One row for each term, one column for each point."""
    rows = np.ones((len(exponents), len(t)))
    for term, (parent, variable) in enumerate(term_parents(exponents), start=1):
        np.multiply(rows[parent], t[:, variable], out=rows[term])
    return rows


def exponents_up_to(degree: int, dimension: int) -> Integers:
    """All terms of at most this total degree, the constant first and lower degrees earlier."""
    products = (
        factors
        for order in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(dimension), order)
    )
    return np.array([[factors.count(v) for v in range(dimension)] for factors in products])


def term_parents(exponents: Integers) -> list[tuple[int, int]]:
    """For each term after the constant, the earlier term and the variable whose product it is."""
    terms = exponents.tolist()
    parents = []
    for term in terms[1:]:
        variable = max(v for v, power in enumerate(term) if power)
        lowered = [power - (v == variable) for v, power in enumerate(term)]
        parents.append((terms.index(lowered), variable))
    return parents


def volumes(sizes: Integers, bits: tuple[int, ...]) -> Reals:
    """The fraction of the grid in boxes of these sizes."""
    fractions: Reals = np.ldexp(1.0, sizes.sum(axis=1) - sum(bits))
    return fractions
