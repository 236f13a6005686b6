"""Sum the normalised state exactly over cells of the grid, as they are halved level by level.

A *cell* is the set of grid points that share their top bits. The sums come from the list of all
values, or on a large grid from the piecewise polynomial fit of f.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.pieces import Pieces
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums

MAX_COMPLETE_LEVELS = 22
"""A listed function keeps all its cells if it has at most this many levels. They take 1 GB."""


class CellSums(NamedTuple):
    """Three sums over each cell.

    Attributes:
        masses: The probability of the cell, the sum of ``|amplitude|**2``.
        overlaps: The inner product of the state with the normalised uniform state on the cell.
        squares: The sum of ``amplitude**2``. Half of its phase is the state's phase, up to a sign.
    """

    masses: Reals
    overlaps: Values
    squares: Values


class CellSource(Protocol):
    """Holds a list of cells, which starts as the whole grid, and sums the state over each."""

    def sums(self) -> CellSums:
        """The sums over the current cells."""

    def split(self, level: int) -> CellSums:
        """Halve each cell at this level's qubit, and return the sums over the halves.

        All lower halves are listed first, and then all upper halves.
        """

    def keep(self, kept: Integers) -> None:
        """Keep only the cells at these positions, in this order."""


class ListedCells:
    """A :class:`CellSource` for a function whose values are all listed.

    Level ``k`` splits on ``qubits[k]``. The sums of the first :data:`MAX_COMPLETE_LEVELS` levels
    are computed at once, from the finest. Later levels sum only the cells that were kept.
    """

    def __init__(self, sampled: SampledFunction, qubits: list[int]) -> None:
        axes = [len(qubits) - 1 - qubit for qubit in reversed(qubits)]
        state = sampled.values.reshape([2] * len(axes)).transpose(axes).ravel()
        self._state = state / np.linalg.norm(state)
        whole = min(len(qubits), MAX_COMPLETE_LEVELS)
        self._levels = [_column_sums(self._state.reshape(-1, 2**whole))]
        for _ in range(whole):
            masses, sums, squares = (part.reshape(2, -1).sum(axis=0) for part in self._levels[-1])
            self._levels.append(CellSums(masses, sums / np.sqrt(2), squares))
        self._prefixes = np.zeros(1, np.intp)

    def sums(self) -> CellSums:
        if not self._levels:
            return _column_sums(self._state[:, self._prefixes])
        return CellSums(*(part[self._prefixes] for part in self._levels[-1]))

    def split(self, level: int) -> CellSums:
        self._prefixes = np.concatenate([self._prefixes, self._prefixes | 1 << level])
        self._state = self._state.reshape(-1, 2 << level)
        del self._levels[-1:]
        return self.sums()

    def keep(self, kept: Integers) -> None:
        self._prefixes = self._prefixes[kept]


class FittedCells:
    """A :class:`CellSource` for a function that is known by its piecewise polynomial fit.

    ``splits[k]`` is the variable that level ``k`` halves, and the number of its bits that are still
    undecided. A piece that spans both halves is split with its cell.
    """

    def __init__(self, fit: Piecewise, splits: list[tuple[int, int]]) -> None:
        self._pieces = Pieces.of(fit)
        self._splits = splits
        self._cell_bits = sum(fit.bits)
        self._owners = np.zeros(len(fit), np.intp)  # The cell in which each piece lies.
        self._count = 1

    def sums(self) -> CellSums:
        # The coefficients are in an orthonormal basis whose first polynomial is the constant.
        terms = self._pieces.coefficients
        scales = np.exp2((self._pieces.sizes.sum(axis=1) - self._cell_bits) / 2)
        masses, squares = (np.einsum("kp,kp->k", left, terms) for left in (terms.conj(), terms))
        parts = masses.real, scales * terms[:, 0], squares
        return CellSums(*(weighted_sums(self._owners, part, self._count) for part in parts))

    def split(self, level: int) -> CellSums:
        variable, size = self._splits[level]
        cut = np.flatnonzero(self._pieces.sizes[:, variable] == size)
        self._pieces = self._pieces.halved(cut, variable, size)
        sides = bit_at(self._pieces.starts[:, variable], size - 1)
        self._owners = np.concatenate([self._owners, self._owners[cut]]) + self._count * sides
        self._count *= 2
        self._cell_bits -= 1
        return self.sums()

    def keep(self, kept: Integers) -> None:
        position = np.full(self._count, -1)
        position[kept] = np.arange(len(kept))
        owners = position[self._owners]
        self._pieces = self._pieces.take(owners >= 0)
        self._owners = owners[owners >= 0]
        self._count = len(kept)


def _column_sums(cells: Values) -> CellSums:
    """The sums over cells whose amplitudes are the columns of a matrix."""
    overlaps = cells.sum(axis=0) / np.sqrt(len(cells))
    return CellSums((np.abs(cells) ** 2).sum(axis=0), overlaps, (cells**2).sum(axis=0))


def bit_at(indices: Indices, place: int) -> Integers:
    """Extract bit number ``place`` of each index."""
    return (indices >> np.uint64(place) & np.uint64(1)).astype(np.intp)
