"""Exact sums of the state over cells of the grid, as the cells are halved level by level.

A split lists all lower halves and then all upper halves. Any of them may then be kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.pieces import Pieces
from qiskit_rank1.functions.sampled_function import SampledFunction, weighted_sums


class CellSums(NamedTuple):
    """Each cell's probability, overlap with the uniform state, and sum of squared amplitudes."""

    masses: Reals
    overlaps: Values
    squares: Values


class Pyramid:
    """The sums from all the values, for cells that decide ``qubits`` in this order."""

    def __init__(self, sampled: SampledFunction, qubits: list[int]) -> None:
        axes = [len(qubits) - 1 - qubit for qubit in reversed(qubits)]
        state = sampled.values.reshape([2] * len(axes)).transpose(axes).ravel()
        state = state / np.linalg.norm(state)
        self._levels = [CellSums(np.abs(state) ** 2, state, state**2)]
        for _ in qubits:
            masses, sums, squares = (part.reshape(2, -1).sum(axis=0) for part in self._levels[-1])
            self._levels.append(CellSums(masses, sums / np.sqrt(2), squares))
        self._prefixes = np.zeros(1, np.intp)

    def sums(self) -> CellSums:
        return CellSums(*(part[self._prefixes] for part in self._levels[-1]))

    def split(self, level: int) -> CellSums:
        self._levels.pop()
        self._prefixes = np.concatenate([self._prefixes, self._prefixes | 1 << level])
        return self.sums()

    def keep(self, kept: Integers) -> None:
        self._prefixes = self._prefixes[kept]


class Boxes:
    """The sums from the pieces of a fit. Each level halves one variable's cells of one size."""

    def __init__(self, fit: Piecewise, splits: list[tuple[int, int]]) -> None:
        self._pieces, self._splits, self._cell_bits = Pieces.of(fit), splits, sum(fit.bits)
        self._owners, self._count = np.zeros(len(fit), np.intp), 1

    def sums(self) -> CellSums:
        terms = self._pieces.coefficients
        shares = np.exp2((self._pieces.sizes.sum(axis=1) - self._cell_bits) / 2)
        masses, squares = (np.einsum("kp,kp->k", left, terms) for left in (terms.conj(), terms))
        parts = masses.real, shares * terms[:, 0], squares
        return CellSums(*(weighted_sums(self._owners, part, self._count) for part in parts))

    def split(self, level: int) -> CellSums:
        variable, size = self._splits[level]
        cut = np.flatnonzero(self._pieces.sizes[:, variable] == size)
        self._pieces = self._pieces.halved(cut, variable, size)
        sides = bit_at(self._pieces.starts[:, variable], size - 1)
        self._owners = np.concatenate([self._owners, self._owners[cut]]) + self._count * sides
        self._count, self._cell_bits = 2 * self._count, self._cell_bits - 1
        return self.sums()

    def keep(self, kept: Integers) -> None:
        position = np.full(self._count, -1)
        position[kept] = np.arange(len(kept))
        owners = position[self._owners]
        self._pieces, self._owners = self._pieces.take(owners >= 0), owners[owners >= 0]
        self._count = len(kept)


def bit_at(words: Indices, place: int) -> Integers:
    """One bit of each word."""
    return (words >> np.uint64(place) & np.uint64(1)).astype(np.intp)
