"""The matrix factorisations of tensor networks: the truncated SVD, and a sweep of QR steps."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals, Values

ROUND_OFF_WEIGHT = 1e-28
"""A Schmidt vector with less weight than this is numerical noise."""

_ZERO_EXPONENT = -(2**40)
"""Stands for the binary exponent of 0. It is far below that of any product of doubles."""

_MAX_SHIFT = 2**12
"""Dividing by 2**this takes every double to 0. A larger shift may not fit a C integer."""

_MAX_QR_ITERATION_SIZE = 64
"""With more singular values than this, LAPACK's divide-and-conquer SVD is worth trying first."""


class Truncation(NamedTuple):
    """What a truncated SVD keeps of a matrix.

    Attributes:
        basis: The leading left singular vectors, as columns.
        weights: Their squared singular values, the largest first.
        lost: The sum of the squared singular values that were dropped.
    """

    basis: Values
    weights: Reals
    lost: float

    @property
    def rank(self) -> int:
        """The number of vectors that were kept."""
        return len(self.weights)

    def lost_beyond(self, rank: int) -> float:
        """Return the weight that would be lost if no more than ``rank`` vectors were kept."""
        return self.lost + float(self.weights[rank:].sum())


class OrthogonalCores(NamedTuple):
    """A chain of cores in left-canonical form. It equals ``norm * phase`` times the isometries.

    Attributes:
        isometries: Cores whose columns are orthonormal once the first two axes are merged.
        phase: A 1 by 1 matrix of modulus 1.
        norm: The norm of the chain. It is 0 or infinite if a float cannot hold it.
        is_zero: Whether the chain is exactly zero, so that it describes no state.
    """

    isometries: list[Values]
    phase: Values
    norm: float
    is_zero: bool

    @property
    def cores(self) -> list[Values]:
        """The cores of the normalised state: the isometries, with the phase in the last."""
        return [*self.isometries[:-1], self.isometries[-1] @ self.phase]


def tails(weights: Reals) -> Reals:
    """Return the weight that is lost by keeping only the first 0, 1, ..., all of ``weights``.

    >>> tails(np.array([4.0, 2.0, 1.0]))
    array([7., 3., 1., 0.])
    """
    lost = np.zeros(len(weights) + 1)
    lost[:-1] = weights[::-1].cumsum()[::-1]
    return lost


def condensed(rows: Values) -> Values:
    """Return a matrix with no more rows than columns, and the same Gram matrix of its columns."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


def left_singular(matrix: Values, *, complete: bool = True) -> tuple[Values, Reals]:
    """Return the left singular vectors of a matrix as columns, and its singular values.

    Args:
        complete: Whether to extend the vectors to a square unitary matrix.
    """
    # The right vectors are not needed, so a wide matrix is first reduced to a square one.
    matrix = condensed(matrix.T).T
    if matrix.shape[1] > _MAX_QR_ITERATION_SIZE:
        # Divide and conquer is faster, but now and then it fails to converge.
        with contextlib.suppress(np.linalg.LinAlgError):
            vectors, values, _ = np.linalg.svd(matrix, full_matrices=complete)
            return vectors, values
    vectors, values, _ = scipy.linalg.svd(
        matrix, full_matrices=complete, lapack_driver="gesvd", check_finite=False
    )
    return vectors, values


def truncated_svd(matrix: Values, tolerance: float, max_rank: int | None = None) -> Truncation:
    """Keep the fewest left singular vectors that lose at most ``tolerance`` of the squared norm.

    At least one vector is kept. At most ``max_rank`` are, even if that loses more.
    """
    vectors, values = left_singular(matrix, complete=False)
    weights = values**2
    lost = tails(weights)
    needed = max(1, int(np.count_nonzero(lost > tolerance)))
    rank = min(needed, max_rank or len(weights))
    return Truncation(vectors[:, :rank], weights[:rank], float(lost[rank]))


def mirrored(cores: Sequence[Values]) -> list[Values]:
    """Return the same chain of cores, read from its other end."""
    return [core.T for core in reversed(cores)]


def orthogonalise(cores: Sequence[Values]) -> OrthogonalCores:
    """Bring a chain of cores into left-canonical form, by one QR decomposition for each.

    Each core is an array over (bond before, site, bond after), and both outer bonds have size 1.
    The cores may have any scale, and the chain any length. The terms of a long chain can overflow,
    or grow apart by more than the range of a double and meet again. So each index of a bond keeps
    its own power of two aside, which adds no round-off.
    """
    isometries = []
    rest: Values = np.ones((1, 1))
    before = np.zeros(1, np.int64)
    for core in cores:
        after = (before[:, None] + _exponents(core, axis=1)).max(axis=0)
        scaled = _shifted(core, (before[:, None] - after)[:, None])
        block = np.dot(rest, scaled.reshape(len(core), -1)).reshape(-1, core.shape[2])
        isometry, rest = np.linalg.qr(block)
        isometries.append(isometry.reshape(-1, core.shape[1], isometry.shape[1]))
        shifts = _exponents(rest, axis=0)
        rest, before = _shifted(rest, -shifts), after + shifts
    size = abs(rest.item())
    with np.errstate(over="ignore"):
        norm = _shifted(np.array([size]), before).item()
    return OrthogonalCores(isometries, rest / size if size else np.ones((1, 1)), norm, not size)


def _exponents(array: Values, axis: int) -> NDArray[np.int64]:
    """Return the binary exponents of the largest entries along an axis."""
    fractions, exponents = np.frexp(np.abs(array).max(axis=axis))
    return np.where(fractions, exponents.astype(np.int64), _ZERO_EXPONENT)


def _shifted(array: Values, exponents: NDArray[np.int64]) -> Values:
    """Return ``array * 2**exponents``, even where the power alone is too large for a double."""
    shifts = exponents.clip(-_MAX_SHIFT, _MAX_SHIFT).astype(np.intc)
    with np.errstate(under="ignore"):
        real: Values = np.ldexp(array.real, shifts)
        return real + 1j * np.ldexp(array.imag, shifts) if np.iscomplexobj(array) else real
