"""Fit a comb to f from few of its values, by cross interpolation after Nouy (arXiv:1705.00880).

One pass goes up each tooth and along the spine. Each bond splits the bits into a *near* side, which
has been passed, and a *far* side. There f is evaluated on a *cross*: every combination of a few
interpolation points on the near side with the far sides of samples drawn from ``|f|**2``.

Each sample then gives a conditional state of the near side, and together they estimate its reduced
density matrix. So a bond is truncated by what that adds to the infidelity. The largest error, by
which cross interpolation usually goes, says little about the infidelity in many variables.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.cross.comb import FittedComb
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.numerics.tensor_networks.factorisations import truncated_svd

MAX_BOND = 64
"""The widest bond that a circuit may have. A site's gates grow as the square of its bond."""

MAX_FITTED_BOND = 2 * MAX_BOND
"""The widest bond of a fit. It needs more room, as it is far more accurate than the circuit."""

_MAX_COORDINATES = 2**20
"""The most coordinates of points that are passed to f at once, which bounds the memory."""


class RankTooHigh(Exception):
    """The fit needs too wide a bond, or more evaluations of f than are allowed."""


class _InterpolatedBasis(NamedTuple):
    """Orthonormal functions of some of the bits, known by their values at as many points.

    Attributes:
        points: The interpolation points. All their other bits are 0.
        values: An invertible matrix over (point, function), up to a common factor.
    """

    points: Indices
    values: Values


class Interpolation:
    """Fits combs to one function, in passes that share an allowance of evaluations.

    Args:
        source: Evaluates f at grid points.
        bits: The number of bits of each variable.
        order: The variables along the spine.
        infidelity: The most that a bond may lose when it is cut to :data:`MAX_BOND`.
        evaluations: The most values of f that all passes together may take.

    Attributes:
        rank: The widest bond so far.
    """

    def __init__(
        self,
        source: Source,
        bits: Sequence[int],
        order: Sequence[int],
        infidelity: float,
        evaluations: int,
    ) -> None:
        self._source = source
        self._bits = bits
        self._order = order
        self._infidelity = infidelity
        self._evaluations_left = evaluations
        self.rank = 1

    def comb(self, samples: Indices, weights: Reals, tolerance: float) -> FittedComb:
        """Fit a comb in one pass, in which each bond loses at most ``tolerance``.

        Args:
            samples: Grid points that follow ``|f|**2`` once they are given ``weights``.

        Raises:
            RankTooHigh: If a bond is too wide, or the evaluations run out.
        """
        self._samples = samples
        self._root_weights = np.sqrt(weights)
        self._tolerance = tolerance
        count = len(self._bits)
        nothing = _InterpolatedBasis(np.zeros((1, count), np.uint64), np.ones((1, 1)))
        teeth, spine = [], []
        before = nothing
        passed = np.zeros(count, np.uint64)  # The bits of the variables so far, as a mask.
        at_start = self._evaluations_left
        for place, variable in enumerate(progress(self._order, "interpolating f")):
            unit = np.eye(1, count, variable, np.uint64)
            tooth = []
            below = nothing
            for bit in range(self._bits[variable]):
                digit = _InterpolatedBasis(np.vstack([0 * unit, unit << np.uint64(bit)]), np.eye(2))
                near = unit[0] * low_mask(np.array(bit + 1))
                is_root = count == 1 and bit == self._bits[0] - 1
                core, below = self._join(below, digit, near, is_root)
                tooth.append(core)
            passed |= near
            core, before = self._join(before, below, passed, is_root=place == count - 1)
            teeth.append(tooth)
            spine.append(core)
            # Give up early if this pass is on course to leave too little for a better one.
            projected = (at_start - self._evaluations_left) * count / (place + 2)
            if projected > at_start / 2:
                raise RankTooHigh
        return FittedComb.canonical(self._order, teeth, spine, tolerance)

    def _join(
        self, first: _InterpolatedBasis, second: _InterpolatedBasis, near: Indices, is_root: bool
    ) -> tuple[Values, _InterpolatedBasis]:
        """Merge the bases of two sets of bits. Return the core that does so, and the new basis.

        Args:
            near: A mask of the bits of both sets, for each variable.
            is_root: Whether those are all the bits, so that the one basis function is f itself.
        """
        shape = len(first.points), len(second.points), -1
        points = (first.points[:, None] | second.points).reshape(-1, len(near))
        columns = slice(1 if is_root else None)
        values = self._cross(points, self._samples[columns] & ~near)
        # Interpolation turns each column's values into coefficients of the product basis.
        states = np.tensordot(np.linalg.inv(first.values), _unit_columns(values).reshape(shape), 1)
        states = _unit_columns((np.linalg.inv(second.values) @ states).reshape(len(points), -1))
        kept = truncated_svd(states * self._root_weights[columns], self._tolerance, MAX_FITTED_BOND)
        self.rank = max(self.rank, kept.rank)
        if kept.lost_beyond(MAX_BOND) > self._infidelity:
            raise RankTooHigh
        # At the root the one state has the phase of f, which its singular vector need not have.
        basis = states if is_root else kept.basis
        core = basis.reshape(shape)
        at_points = (second.values @ np.tensordot(first.values, core, 1)).reshape(len(points), -1)
        # Pivoted QR picks the points at which the new basis is best conditioned.
        pivots = scipy.linalg.qr(at_points.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        return core, _InterpolatedBasis(points[pivots], at_points[pivots] / np.abs(at_points).max())

    def _cross(self, rows: Indices, columns: Indices) -> Values:
        """Evaluate f at each point that has the bits of one row and those of one column."""
        self._evaluations_left -= len(rows) * len(columns)
        if self._evaluations_left < 0:
            raise RankTooHigh
        parts = np.array_split(
            rows, min(len(rows), 1 + len(rows) * columns.size // _MAX_COORDINATES)
        )
        # Each variable's indices are contiguous, which makes their points several times faster.
        crosses = (np.bitwise_or(p.T[..., None], columns.T[:, None], order="C") for p in parts)
        batches = (cross.reshape(len(cross), -1).T for cross in crosses)
        return np.concatenate(list(map(self._source, batches))).reshape(len(rows), -1)


def _unit_columns(columns: Values) -> Values:
    """Scale each column to norm 1, however small it is. A column of zeros stays zero."""
    columns = columns / np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
    scaled: Values = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).eps)
    return scaled
