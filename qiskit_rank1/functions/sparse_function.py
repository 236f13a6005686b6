"""A function that is given by its nonzero entries, on a grid too large to list for so few."""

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
from qiskit_rank1.functions.encoding.sources import Samples
from qiskit_rank1.functions.fits import Fits
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Axis, Grid, join_index
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.analysis import analyse_samples
from qiskit_rank1.functions.sampling.budget import WHOLE_QUBITS

Bits = NDArray[np.bool_]
"""Basis states: one row a state, one column a qubit, the lowest first."""

_MOST_ZEROS = 32
"""With no more zeros than this for each entry, listing them too costs little."""

_PRODUCT_TOLERANCE = 1e-9
"""Entries this close to a product, relative to their norm, differ from it only by round-off."""


@dataclass(frozen=True)
class ExactAxis(Axis, kind="exact_axis"):
    """An axis whose indices are Python integers, so that none of its qubits is left uniform."""

    @property
    def bits(self) -> int:
        return self.num_qubits


@dataclass(frozen=True, eq=False)
class Entries:
    """The nonzero amplitudes on variables of these sizes, by the numbers of their basis states."""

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
        """The entries of each variable, if these are their product up to a positive number."""
        places: list[list[int]] = []
        for start, size in zip(itertools.accumulate((0, *self.sizes)), self.sizes, strict=False):
            places.append(sorted({state >> start & 2**size - 1 for state in self.states}))
            if math.prod(map(len, places)) > len(self.states):
                return []
        # Every combination of places is an entry, so each variable's are evenly spaced in the list.
        peak = int(np.argmax(np.abs(self.values)))
        values, stride, lines = self.values / self.values[peak], 1, []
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
        """That of the normalised entries with a state, of which these amplitudes are a part."""
        target = self.values / np.abs(self.values).max()
        overlap = np.vdot(target, [amplitudes.get(state, 0) for state in self.states])
        return complex(overlap / np.linalg.norm(target))

    def infidelity(self, amplitudes: Mapping[int, complex]) -> float:
        """The infidelity of such a state, if it is normalised."""
        return max(0.0, 1 - abs(self.overlap(amplitudes)) ** 2)

    def __call__(self, indices: Indices) -> Values:
        values: Values = self.listed[join_index(indices, self.sizes)]
        return values


@dataclass(frozen=True, eq=False)
class SparseFunction(GridFunction):
    """Its zeros are listed only for a use that needs them, which is refused beyond 24 qubits."""

    entries: Entries = field(kw_only=True)

    @classmethod
    def of(cls, entries: Entries, grid: Grid, infidelity: float, encoding: str) -> SparseFunction:
        """The function with these entries. A copy of them stands for what the user gave."""
        exact = Grid(tuple(ExactAxis(**vars(axis)) for axis in grid.axes))
        values = entries.values
        if encoding == "integral":
            values = (values / values.max()) ** 2
        given = dict(zip(entries.states, values.tolist(), strict=True))
        return cls(exact, entries, infidelity, encoding=encoding, given=given, entries=entries)

    @cached_property
    def is_known_whole(self) -> bool:
        return True

    @cached_property
    def factors(self) -> tuple[GridFunction, ...]:
        """The factors of a product of variables that are each short enough to list."""
        if len(self.grid.axes) == 1 or max(self.entries.sizes) > WHOLE_QUBITS:
            return ()
        infidelity = self.infidelity / len(self.grid.axes)
        return tuple(
            _with_zeros(part, Grid((axis,)), infidelity)
            for axis, part in zip(self.grid.axes, self.entries.factors(), strict=False)
        )

    def with_zeros(self) -> GridFunction:
        """The function of the equal array."""
        return _with_zeros(self.entries, self.grid, self.infidelity)

    @property
    def comb(self) -> None:
        return None

    @cached_property
    def carrier(self) -> None:
        return None

    @cached_property
    def fits(self) -> Fits:
        return self.with_zeros().fits


def _with_zeros(entries: Entries, grid: Grid, infidelity: float) -> GridFunction:
    known = analyse_samples(entries.sizes, entries.listed)
    return GridFunction(grid, Samples(entries.sizes, entries.listed), infidelity, known=known)


def bits_of(states: Sequence[int], num_qubits: int) -> Bits:
    """The binary digits of these numbers."""
    length = (num_qubits + 7) // 8
    octets = np.frombuffer(b"".join(state.to_bytes(length, "little") for state in states), np.uint8)
    return np.unpackbits(octets.reshape(-1, length), 1, num_qubits, "little").astype(bool)


def states_of(bits: Bits) -> list[int]:
    """The numbers with these binary digits."""
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(bits, 1, "little")]
