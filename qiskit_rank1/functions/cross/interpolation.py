"""Build a comb in one pass from the teeth to the end of the spine, after Nouy (arXiv:1705.00880).

At each bond, f is evaluated on a *cross*: a few interpolation points on the near side, joined to
the far side of sample points that follow ``|f|**2``. Each column is then a conditional state, and
together they estimate the reduced density matrix. So bonds are cut by what they add to the
infidelity, and not by the largest error, which in many variables says little about it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.cross.comb import Comb, canonical_comb, leading, tails
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask

MAX_BOND = 64
"""The widest bond of a circuit. A fit may have twice as many, as it is far more accurate."""

_BATCH = 2**20
"""So many coordinates are evaluated at once, which bounds the memory."""


class RankTooHigh(Exception):
    """A bond passes the limit, or the evaluations would."""


class _Basis(NamedTuple):
    """Orthonormal functions of some bits: as many points, and their values there up to a factor."""

    points: Indices
    values: Values


class Interpolation:
    """Makes ever better combs of one function.

    Args:
        evaluations: The most that all passes together may take.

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
        self._source, self._bits, self._order = source, bits, order
        self._infidelity, self._left, self.rank = infidelity, evaluations, 1

    def comb(self, samples: Indices, weights: Reals, tolerance: float) -> Comb:
        """One pass, in which each bond loses at most ``tolerance`` of the weighted samples."""
        self._samples, self._roots, self._tolerance = samples, np.sqrt(weights), tolerance
        count = len(self._bits)
        nothing = _Basis(np.zeros((1, count), np.uint64), np.ones((1, 1)))
        teeth, spine, before = [], [], nothing
        passed, at_start = np.zeros(count, np.uint64), self._left
        for place, variable in enumerate(progress(self._order, "interpolating f")):
            unit = np.eye(1, count, variable, np.uint64)
            tooth, below = [], nothing
            for bit in range(self._bits[variable]):
                digit = _Basis(np.vstack([0 * unit, unit << np.uint64(bit)]), np.eye(2))
                near = unit[0] * low_mask(np.array(bit + 1))
                core, below = self._join(below, digit, near, count == 1 and self._is_top(bit))
                tooth.append(core)
            passed |= near
            core, before = self._join(before, below, passed, place == count - 1)
            teeth.append(tooth)
            spine.append(core)
            # A pass that cannot end with evaluations to spare for a better one is given up early.
            if (at_start - self._left) * count / (place + 2) > at_start / 2:
                raise RankTooHigh
        return canonical_comb(self._order, teeth, spine, tolerance)

    def _is_top(self, bit: int) -> bool:
        return bit == self._bits[0] - 1

    def _join(
        self, first: _Basis, second: _Basis, near: Indices, is_root: bool
    ) -> tuple[Values, _Basis]:
        """The basis of the bits in ``near``, in terms of the products of two bases."""
        shape = len(first.points), len(second.points), -1
        points = (first.points[:, None] | second.points).reshape(-1, len(near))
        columns = slice(1 if is_root else None)
        values = self._cross(points, self._samples[columns] & ~near)
        states = np.tensordot(np.linalg.inv(first.values), _unit(values).reshape(shape), 1)
        states = _unit((np.linalg.inv(second.values) @ states).reshape(len(points), -1))
        basis, weights, lost = leading(states * self._roots[columns], self._tolerance, 2 * MAX_BOND)
        self.rank = max(self.rank, len(weights))
        if tails(weights)[min(MAX_BOND, len(weights))] + lost > self._infidelity:
            raise RankTooHigh
        if is_root:
            basis = states  # It has the phase of f, which a singular vector need not.
        core = basis.reshape(shape)
        at_points = (second.values @ np.tensordot(first.values, core, 1)).reshape(len(points), -1)
        pivots = scipy.linalg.qr(at_points.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        return core, _Basis(points[pivots], at_points[pivots] / np.abs(at_points).max())

    def _cross(self, rows: Indices, columns: Indices) -> Values:
        self._left -= len(rows) * len(columns)
        if self._left < 0:
            raise RankTooHigh
        parts = np.array_split(rows, min(len(rows), 1 + len(rows) * columns.size // _BATCH))
        # Each variable's indices are contiguous, which makes their points several times faster.
        crosses = (np.bitwise_or(p.T[..., None], columns.T[:, None], order="C") for p in parts)
        batches = (cross.reshape(len(cross), -1).T for cross in crosses)
        return np.concatenate(list(map(self._source, batches))).reshape(len(rows), -1)


def _unit(columns: Values) -> Values:
    """Each column with norm 1, however small it was, unless it is zero."""
    columns = columns / np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
    scaled: Values = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).eps)
    return scaled
