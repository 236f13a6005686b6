"""A function that is given by its nonzero entries, on a grid with too many zeros to list.

A dictionary or a SciPy sparse vector is read into :class:`Entries`. A :class:`SparseFunction`
presents those as a ``GridFunction``, of any number of qubits.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fits import Fits
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid, join_index
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.functions.unlisted_function import UnlistedFunction, array_function, exact_grid

Bits = NDArray[np.bool_]
"""Basis states: one row a state, one column a qubit, the lowest first."""

_MOST_ZEROS = 32
"""A vector that is at most this many times as long as its list of entries is cheap to list."""

_PRODUCT_TOLERANCE = 1e-9
"""Entries this close to a product, relative to their norm, differ from it only by round-off."""


@dataclass(frozen=True, eq=False)
class Entries:
    """The nonzero amplitudes of a vector.

    Attributes:
        sizes: The number of qubits of each variable.
        states: The numbers of the basis states that have an amplitude, in rising order.
        values: Their amplitudes, which need not be normalised.
    """

    sizes: tuple[int, ...]
    states: Sequence[int]
    values: Values

    @property
    def is_worth_listing(self) -> bool:
        """Whether the whole vector is short, or not much longer than its entries."""
        size = sum(self.sizes)
        is_full = size <= MAX_DENSE_QUBITS and 2**size <= _MOST_ZEROS * len(self.states)
        return size <= WHOLE_QUBITS or is_full

    @cached_property
    def listed(self) -> Values:
        """All the amplitudes, in the order of the basis states."""
        if (size := sum(self.sizes)) > MAX_DENSE_QUBITS:
            raise OutOfReach(
                f"f is a sparse vector on {size} qubits, and the limit for listing it is "
                f"{MAX_DENSE_QUBITS}. Use fewer qubits, or StatePrep, which needs only its entries."
            )
        samples = np.zeros(2**size, self.values.dtype)
        samples[list(self.states)] = self.values
        return samples

    def factors(self) -> list[Entries]:
        """One set of entries for each variable if the vector is their product, and otherwise none.

        The product equals the vector up to a positive factor.
        """
        places: list[list[int]] = []
        for start, size in zip(itertools.accumulate((0, *self.sizes)), self.sizes, strict=False):
            places.append(sorted({state >> start & 2**size - 1 for state in self.states}))
            if math.prod(map(len, places)) > len(self.states):
                return []
        # Every combination of places is an entry, so each variable's are evenly spaced in the list.
        peak = int(np.argmax(np.abs(self.values)))
        values = self.values / self.values[peak]
        stride = 1
        lines = []
        for count in map(len, places):
            lines.append(values[peak + (np.arange(count) - peak // stride % count) * stride])
            stride *= count
        residual = reduce(np.kron, lines[::-1]) - values
        if np.linalg.norm(residual) > _PRODUCT_TOLERANCE * np.linalg.norm(values):
            return []
        lines[0] = lines[0] * np.sign(self.values[peak])
        parts = zip(self.sizes, places, lines, strict=True)
        return [Entries((size,), states, line) for size, states, line in parts]

    def overlap(self, amplitudes: Mapping[int, complex]) -> complex:
        """The overlap of the normalised vector with a state, given by its ``amplitudes`` by index.

        Only the amplitudes at :attr:`states` are needed.
        """
        target = self.values / np.abs(self.values).max()
        overlap = np.vdot(target, [amplitudes.get(state, 0) for state in self.states])
        return complex(overlap / np.linalg.norm(target))

    def infidelity(self, amplitudes: Mapping[int, complex]) -> float:
        """The infidelity to a normalised state, which is given as for :meth:`overlap`."""
        return max(0.0, 1 - abs(self.overlap(amplitudes)) ** 2)

    def __call__(self, indices: Indices) -> Values:
        values: Values = self.listed[join_index(indices, self.sizes)]
        return values


@dataclass(frozen=True, eq=False)
class SparseFunction(UnlistedFunction):
    """A ``GridFunction`` that keeps only its nonzero entries."""

    entries: Entries = field(kw_only=True)

    @classmethod
    def of(cls, entries: Entries, grid: Grid, infidelity: float, encoding: str) -> SparseFunction:
        """The function with these entries. Its ``given`` is an equivalent dictionary."""
        exact = exact_grid(grid)
        values = entries.values
        if encoding == "integral":
            values = (values / values.max()) ** 2
        given = dict(zip(entries.states, values.tolist(), strict=True))
        return cls(exact, entries, infidelity, encoding=encoding, given=given, entries=entries)

    @cached_property
    def factors(self) -> tuple[GridFunction, ...]:
        """The factors of a product of variables that are each short enough to list."""
        if len(self.grid.axes) == 1 or max(self.entries.sizes) > WHOLE_QUBITS:
            return ()
        infidelity = self.infidelity / len(self.grid.axes)
        return tuple(
            array_function(part.listed, Grid((axis,)), infidelity)
            for axis, part in zip(self.grid.axes, self.entries.factors(), strict=False)
        )

    def with_zeros(self) -> GridFunction:
        """The same function as an ordinary array, with all its zeros listed."""
        return array_function(self.entries.listed, self.grid, self.infidelity)

    @cached_property
    def fits(self) -> Fits:
        return self.with_zeros().fits


def bits_of(states: Sequence[int], num_qubits: int) -> Bits:
    """The binary digits of basis-state numbers, one row each, with the lowest qubit first."""
    length = (num_qubits + 7) // 8
    octets = np.frombuffer(b"".join(state.to_bytes(length, "little") for state in states), np.uint8)
    return np.unpackbits(octets.reshape(-1, length), 1, num_qubits, "little").astype(bool)


def states_of(bits: Bits) -> list[int]:
    """The basis-state numbers with these binary digits: the inverse of :func:`bits_of`."""
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(bits, 1, "little")]
