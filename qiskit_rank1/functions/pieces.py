"""Rewrite a piecewise polynomial fit in polynomials that are orthonormal on each piece.

The probability of a piece is then the sum of its squared coefficients, and halving a piece is a
small matrix product. So states of any number of qubits can be handled without listing amplitudes.
The polynomials are the discrete Chebyshev, or Gram, polynomials.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from math import comb
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.grid import INDEX_BITS
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.resampling import resampled

_NEGLIGIBLE_FIT_ERROR = 1e-4
"""A fit whose error is bounded by this fraction of the infidelity is not worth measuring."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """A state vector as a polynomial on each of some boxes, laid out as in :class:`Piecewise`.

    Attributes:
        starts: The first index of each box, over (piece, variable).
        sizes: The base-2 logarithm of each box's length, over (piece, variable).
        exponents: The degree of each term in each variable. The first term is the constant.
        coefficients: An array over (piece, term). The terms are products of one polynomial in each
            variable, and are orthonormal on the box's grid points.
    """

    starts: Indices
    sizes: Integers
    exponents: Integers
    coefficients: Values

    @classmethod
    def of(cls, fit: Piecewise) -> Pieces:
        """Return the normalised state that ``fit`` describes."""
        changes, _ = _bases(int(fit.exponents.max()))
        coefficients = fit.coefficients * np.sqrt(fit.volumes)[:, None]
        for variable, sizes in enumerate(fit.sizes.T):
            for size in np.unique(sizes):
                change = _along(changes[size], fit.exponents, variable)
                coefficients[sizes == size] = coefficients[sizes == size] @ change.T
        coefficients /= np.linalg.norm(coefficients)
        return cls(fit.starts, fit.sizes, fit.exponents, coefficients)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def degree(self) -> int:
        """The highest degree in any one variable."""
        return int(self.exponents.max())

    def take(self, chosen: Any) -> Pieces:
        """Return the pieces that an index array or a mask selects."""
        return Pieces(
            self.starts[chosen], self.sizes[chosen], self.exponents, self.coefficients[chosen]
        )

    def halved(self, chosen: Integers, variable: int, size: int) -> Pieces:
        """Cut the chosen pieces in two along ``variable``, in which they all have this ``size``.

        Each lower half stays in its piece's place, and the upper halves are added at the end.
        """
        halves = restrictions(self.degree, size)
        lower, upper = (_along(half, self.exponents, variable) for half in halves)
        whole = self.coefficients[chosen]
        coefficients = np.concatenate([self.coefficients, whole @ upper.T])
        coefficients[chosen] = whole @ lower.T
        starts = np.concatenate([self.starts, self.starts[chosen]])
        starts[len(self) :, variable] |= np.uint64(1 << size - 1)
        sizes = np.concatenate([self.sizes, self.sizes[chosen]])
        sizes[chosen, variable] = sizes[len(self) :, variable] = size - 1
        return replace(self, starts=starts, sizes=sizes, coefficients=coefficients)


def fit_error(function: GridFunction, infidelity: float) -> float:
    """Measure the infidelity of the function's piecewise fit, on a fresh sample.

    The result is 0 if there is no fit, or if its error is negligible beside ``infidelity``.
    """
    fit = function.analysis.fit
    if fit is None or fit.volumes @ fit.errors**2 < _NEGLIGIBLE_FIT_ERROR * infidelity:
        return 0.0
    fresh = resampled(function, seed=1)
    return fresh.infidelity(fit(fresh.indices))


def restrictions(degree: int, size: int) -> Reals:
    """Return the two matrices that take coefficients on ``2**size`` points to each half's."""
    return _bases(degree)[1][size]


@cache
def _bases(degree: int) -> tuple[list[Reals], list[Reals]]:
    """Return two lists by size: the changes of basis, and the matrices of :func:`restrictions`.

    A change of basis takes the coefficients of powers of t, which runs from -1 to 1 across a block,
    to those of the block's orthonormal polynomials.
    """
    powers = range(degree + 1)
    # These take powers of t on a block to powers of t on its lower half and on its upper half.
    shifts = [
        np.array([[comb(q, p) * side ** (p + q) / 2**q for q in powers] for p in powers])
        for side in (-1, 1)
    ]
    # On a single point only the constant is left. Each larger size follows from its two halves.
    changes = [np.diag([1.0] + [0.0] * degree)]
    halves: list[Reals] = [np.empty(0)]
    for _ in range(INDEX_BITS):
        q, r = np.linalg.qr(np.concatenate([changes[-1] @ shift for shift in shifts]) / np.sqrt(2))
        signs = np.where(np.diag(r) < 0, -1, 1)
        changes.append(signs[:, None] * r)
        halves.append((q * signs).reshape(2, degree + 1, degree + 1))
    return changes, halves


def _along(matrix: Reals, exponents: Integers, variable: int) -> Reals:
    """Extend a matrix on one variable's polynomials to all the terms. It must raise no degree."""
    others = np.delete(exponents, variable, axis=1)
    own = exponents[:, variable]
    lifted: Reals = matrix[np.ix_(own, own)] * (others[:, None] == others).all(axis=2)
    return lifted
