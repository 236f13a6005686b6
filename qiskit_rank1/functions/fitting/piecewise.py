"""A piecewise polynomial on the boxes of a binary tree over the grid, and its evaluation."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.grid import INDEX_BITS, low_mask

_CHUNK = 2**14
"""The monomials of this many points stay in the processor's cache."""

_INVERSE_POWERS = 0.5 ** np.arange(INDEX_BITS + 1)
"""The values of ``2**-size``. Looking them up is several times quicker than ``np.ldexp``."""


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Polynomials on *segments*: boxes of grid points that share their top bits.

    Segment ``k`` holds ``2**sizes[k, v]`` indices of variable ``v`` from ``starts[k, v]`` on. There
    its value is the sum over terms ``p`` of ``coefficients[k, p] * prod(t ** exponents[p])``, where
    ``t = (2 * (index - start) + 1) / 2**size - 1`` lies between -1 and 1.

    Attributes:
        errors: The largest error seen in each segment.
        tree: One row for each node, holding the variable and the bit that it tests, and the row
            of its first child. The second child is in the next row. A leaf has the variable -1,
            and the number of its segment in place of a child.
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
    """Evaluate at each point the polynomial of its segment.

    ``pieces`` is anything with the ``starts``, ``sizes``, ``exponents`` and ``coefficients`` of a
    :class:`Piecewise`.
    """
    values = np.empty(len(indices), pieces.coefficients.dtype)
    for at in range(0, len(indices), _CHUNK):
        part = slice(at, at + _CHUNK)
        here = segments[part]
        if indices.shape[1] == 1:
            values[part] = _by_horner(pieces, indices[part, 0], here)
        else:
            t = local_coordinates(indices[part] - pieces.starts[here], pieces.sizes[here])
            terms = monomials(t, pieces.exponents)
            values[part] = np.einsum("pk,kp->k", terms, pieces.coefficients[here])
    return values


def _by_horner(pieces: Any, index: Indices, segments: Integers) -> Values:
    """The polynomials of one variable by Horner's rule, which needs no table of monomials."""
    # The scan's points are sorted, so a whole chunk of them often lies in one segment.
    here = segments[:1] if (segments == segments[0]).all() else segments
    t = local_coordinates(index - pieces.starts[:, 0][here], pieces.sizes[:, 0][here])
    values = np.zeros(len(index), pieces.coefficients.dtype)
    for coefficients in pieces.coefficients.T[::-1]:
        values *= t
        values += coefficients[here]
    return values


def local_coordinates(offsets: Indices, sizes: Integers) -> Reals:
    """The coordinates ``t`` of points that lie ``offsets`` into their segments."""
    fractions: Reals = (2 * offsets.astype(float) + 1) * _INVERSE_POWERS[sizes]
    return fractions - 1


def monomials(t: Reals, exponents: Integers) -> Reals:
    """The monomials at the points ``t``, with a row for each term and a column for each point."""
    rows = np.ones((len(exponents), len(t)))
    for term, (parent, variable) in enumerate(term_parents(exponents), start=1):
        np.multiply(rows[parent], t[:, variable], out=rows[term])
    return rows


def exponents_up_to(degree: int, dimension: int) -> Integers:
    """The exponents of all terms of at most this total degree, one row each, by rising degree."""
    products = (
        factors
        for order in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(dimension), order)
    )
    return np.array([[factors.count(v) for v in range(dimension)] for factors in products])


def term_parents(exponents: Integers) -> list[tuple[int, int]]:
    """For each term after the constant, an earlier term and a variable whose product it is."""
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
