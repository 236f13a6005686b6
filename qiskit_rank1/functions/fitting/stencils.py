"""The nodes at which a box of the grid is sampled, and the least-squares fit to them.

The sizes of a box and a degree go in. A :class:`Stencil` comes out: a product of Chebyshev-Lobatto
nodes, rounded to grid points, with the pseudo-inverse that turns the values there into polynomial
coefficients. A stencil does not depend on f, so stencils are cached.
"""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.piecewise import exponents_up_to, local_coordinates, monomials
from qiskit_rank1.functions.grid import outer_weights

MAX_CACHED_BYTES = 2**25
"""The cache is bounded by memory, since one stencil may take from 3 kB to over 100 MB."""

_MAX_STENCIL_ENTRIES = 2**24
"""The limit on nodes times terms for one box. Both grow steeply with the number of variables."""

_MAX_SVD_ENTRIES = 2**22
"""The SVD of a larger stencil takes seconds, so the normal equations are solved if that is safe."""

_WELL_CONDITIONED_DEGREE = 3
"""Up to this degree, the normal equations on equally weighted nodes lose only a few digits."""

_EXACT_WEIGHTS_BITS = 8
"""On a side of fewer bits, rounding moves the nodes too far for an interpolatory quadrature."""

_LEAST_WEIGHT = 1e-6
"""No quadrature weight is smaller, so that every node counts in the least-squares fit."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """The nodes of one shape of box, and the matrices that fit a polynomial to them.

    Attributes:
        shape: The number of nodes along each variable.
        offsets: Each node's indices, counted from the lowest corner of the box.
        weights: The quadrature weight of each node. They sum to 1.
        basis: The monomials at the nodes, so that ``coefficients @ basis`` are the fitted values.
        solver: The pseudo-inverse, so that ``values @ solver`` are the fitted coefficients.
    """

    shape: tuple[int, ...]
    offsets: Indices
    weights: Reals
    basis: Reals
    solver: Reals

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return sum(array.nbytes for array in (self.offsets, self.weights, self.basis, self.solver))


class StencilCache:
    """Makes stencils, and keeps the most recently used ones up to a total of ``max_bytes``."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._stencils: OrderedDict[tuple[tuple[int, ...], int, bool], Stencil] = OrderedDict()
        self._lock = threading.Lock()
        self.nbytes = 0

    def __call__(self, sizes: tuple[int, ...], degree: int, minimax: bool) -> Stencil:
        """The stencil of a box with ``2**sizes`` points along its sides.

        With ``minimax`` the fit aims at the least maximum error, and otherwise at the least mean
        squared error.
        """
        key = (sizes, degree, minimax)
        with self._lock:
            if key in self._stencils:
                self._stencils.move_to_end(key)
                return self._stencils[key]
        stencil = _make_stencil(*key)
        with self._lock:
            if key not in self._stencils and stencil.nbytes <= self._max_bytes:
                self._stencils[key] = stencil
                self.nbytes += stencil.nbytes
            while self.nbytes > self._max_bytes:
                _, oldest = self._stencils.popitem(last=False)
                self.nbytes -= oldest.nbytes
        return stencil


stencil_for = StencilCache(MAX_CACHED_BYTES)


def count_nodes(sizes: tuple[int, ...], degree: int) -> int:
    """The number of nodes in a box's stencil, found without making it.

    Raises:
        OutOfReach: If the stencil would be too large to make.
    """
    nodes = math.prod(map(len, _node_lines(sizes, degree)))
    terms = math.comb(len(sizes) + degree, degree)
    if nodes * (len(sizes) + terms) > _MAX_STENCIL_ENTRIES:
        raise OutOfReach(
            f"A fit of degree {degree} in {len(sizes)} variables takes {nodes:,} values for one "
            'segment, which is beyond the limit. Use fewer variables, or method="mps" of StatePrep.'
        )
    return nodes


def _make_stencil(sizes: tuple[int, ...], degree: int, minimax: bool) -> Stencil:
    lines = _node_lines(sizes, degree)
    offsets = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(sizes))
    weights = outer_weights(map(_quadrature_weights, lines, sizes))
    exponents = exponents_up_to(degree, len(sizes))
    basis = monomials(local_coordinates(offsets, np.array(sizes)), exponents)
    # Equal weights on Chebyshev nodes come close to the least maximum error.
    root = np.ones(len(weights)) if minimax else np.sqrt(weights)
    # A side with k nodes determines only the powers below k.
    is_determined = (exponents < [len(line) for line in lines]).all(axis=1)
    solver = np.zeros(basis.T.shape)
    weighted = basis[is_determined] * root
    if minimax and degree <= _WELL_CONDITIONED_DEGREE and weighted.size > _MAX_SVD_ENTRIES:
        inverse = weighted.T @ np.linalg.inv(weighted @ weighted.T)
    else:
        inverse = np.linalg.pinv(weighted)
    solver[:, is_determined] = root[:, None] * inverse
    return Stencil(tuple(map(len, lines)), offsets, weights, basis, solver)


def _node_lines(sizes: tuple[int, ...], degree: int) -> list[Indices]:
    """The nodes along each variable.

    There are more than the degree needs, so that the residual shows the error. The surplus shrinks
    with the number of variables, as the nodes of the box are the product of these.
    """
    count = 2 * degree + 5 if len(sizes) == 1 else degree + (3 if len(sizes) < 4 else 2)
    return [_chebyshev_offsets(size, count) for size in sizes]


def _chebyshev_offsets(size: int, count: int) -> Indices:
    """``count`` Chebyshev-Lobatto nodes among ``2**size`` indices, or all of a short side."""
    last = 2**size - 1
    if last < count + 2:
        return np.arange(last + 1, dtype=np.uint64)
    fractions = (1 - np.cos(np.linspace(0, np.pi, count)[1:-1])) / 2
    return np.unique(np.array([0, *(round(x * last) for x in fractions), last], np.uint64))


def _quadrature_weights(offsets: Indices, size: int) -> Reals:
    """Weights for a mean along one side: exact for polynomials, or on a short side cell widths."""
    t = local_coordinates(offsets, np.array(size))
    if size < _EXACT_WEIGHTS_BITS:
        return np.diff(np.concatenate([[-1], (t[1:] + t[:-1]) / 2, [1]])) / 2
    moments = np.eye(len(t))[0]
    weights: Reals = np.linalg.solve(np.polynomial.legendre.legvander(t, len(t) - 1).T, moments)
    return np.maximum(weights, _LEAST_WEIGHT)
