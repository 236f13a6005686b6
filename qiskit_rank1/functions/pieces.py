"""A piecewise fit in orthonormal polynomials, where the mass of any box is a sum of squares."""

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


@dataclass(frozen=True, eq=False)
class Pieces:
    """Boxes laid out as in :class:`Piecewise`, each with its part of a state vector.

    That part is ``coefficients`` in a basis of products of polynomials, orthonormal on the box's
    grid points. The first is the constant.
    """

    starts: Indices
    sizes: Integers
    exponents: Integers
    coefficients: Values

    @classmethod
    def of(cls, fit: Piecewise) -> Pieces:
        """The normalised state that ``fit`` describes."""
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
        return int(self.exponents.max())

    def take(self, chosen: Any) -> Pieces:
        """The pieces at these positions."""
        columns = self.starts[chosen], self.sizes[chosen]
        return Pieces(*columns, self.exponents, self.coefficients[chosen])

    def halved(self, chosen: Integers, variable: int, size: int) -> Pieces:
        """Cut the chosen pieces, which have this ``size`` in ``variable``.

        Each lower half stays in its piece's place, and the upper halves follow at the end.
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
    """The infidelity of the function's fit, if it has one that counts beside ``infidelity``."""
    fit = function.analysis.fit
    if fit is None or fit.volumes @ fit.errors**2 < 1e-4 * infidelity:
        return 0.0
    fresh = resampled(function, seed=1)
    return fresh.infidelity(fit(fresh.indices))


def restrictions(degree: int, size: int) -> Reals:
    """The two matrices that take coefficients on ``2**size`` points to those on each half."""
    return _bases(degree)[1][size]


@cache
def _bases(degree: int) -> tuple[list[Reals], list[Reals]]:
    """For each size, the change from powers of t to the orthonormal basis, and its restrictions."""
    powers = range(degree + 1)
    shifts = [
        np.array([[comb(q, p) * side ** (p + q) / 2**q for q in powers] for p in powers])
        for side in (-1, 1)
    ]
    changes = [np.diag([1.0] + [0.0] * degree)]
    halves: list[Reals] = [np.empty(0)]
    for _ in range(INDEX_BITS):
        q, r = np.linalg.qr(np.concatenate([changes[-1] @ shift for shift in shifts]) / np.sqrt(2))
        signs = np.where(np.diag(r) < 0, -1, 1)
        changes.append(signs[:, None] * r)
        halves.append((q * signs).reshape(2, degree + 1, degree + 1))
    return changes, halves


def _along(matrix: Reals, exponents: Integers, variable: int) -> Reals:
    """A map of one variable's polynomials that raises no degree, as a map of all the terms."""
    others = np.delete(exponents, variable, axis=1)
    own = exponents[:, variable]
    lifted: Reals = matrix[np.ix_(own, own)] * (others[:, None] == others).all(axis=2)
    return lifted
