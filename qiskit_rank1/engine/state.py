"""A pure or mixed state of any number of qubits, stored as its nonzero amplitudes."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.engine import bit_slices
from qiskit_rank1.engine.bit_slices import Amplitudes, RowNumbers
from qiskit_rank1.engine.memory import AMPLITUDE_BYTES, require

CANCELLATION = 1e-12
"""A sum that is smaller than its terms by this factor is taken for round-off, and so for 0."""

AMPLITUDE_FLOOR = 1e-20
"""A row with a smaller amplitude than this is dropped, however it came about."""


_NORM_TOLERANCE = 1e-7
"""How far the final squared norm may be from 1. It is above the round-off of a billion gates."""

_MAX_PENDING_ANGLES = 512
"""The most phases that wait to be applied. Each holds a slice, so this bounds their memory."""

_WORKING_COPIES = 3
"""A gate holds the amplitudes three times: the old rows, the gathered block and the new rows."""

_ROW_OVERHEAD_BYTES = 112
"""The memory of each row for sort keys, labels and one batch of unpacked slices."""

_PHASE_TABLE_ENTRIES = 2**21
"""So many bits, or 16 MB of doubles, are unpacked at a time when phases are applied."""

_MAX_LAYOUT_BYTES = 2**27
"""About the most memory that remembered layouts take."""

_LAYOUT_OVERHEAD_ROWS = 128
"""The Python objects of one layout take the memory of this many more rows."""

_Layout = tuple[list[int], int, RowNumbers]
"""The slices of some groups of rows, their number, and each row's place in the dense block."""


def row_weights(amplitudes: Amplitudes) -> NDArray[np.float64]:
    """Return the squared norms along the last axis."""
    weights: NDArray[np.float64]
    if amplitudes.shape[-1] == 1:  # einsum is slow on so short an axis.
        weights = np.abs(amplitudes[..., 0]) ** 2
    else:
        parts = np.ascontiguousarray(amplitudes).view(np.float64)
        weights = np.einsum("...i,...i->...", parts, parts)
    return weights


class SparseState:
    """A table of distinct basis states, its *rows*, and a matrix L with rho = L L^dagger.

    L has one line for each row. A pure state has one column, which holds its amplitudes. Phase
    gates are only noted at first, and are multiplied into L together when it is next read.

    Attributes:
        bits: The slice of each qubit. Slices beyond the circuit's qubits belong to its environment.
        ones: The slice that is 1 in every row.
        angles: Pending phases, by slice. The rows in which the slice is 1 gain its angle.
        eighths: Pending multiples of pi/4, as the three slices of a counter, the lowest bit first.
        phase: A pending factor for all the rows.
        peak_rows: The most rows that the state has had.
        layouts: How `gather` grouped the rows before, or None if that is not remembered. A gate
            that is repeated meets the same rows each time, and sorting them is most of its work.
    """

    def __init__(self, bits: list[int], rows: int, max_memory: float) -> None:
        self.max_memory = max_memory
        self.angles: dict[int, float] = {}
        self.eighths = (0, 0, 0)
        self.phase = 1 + 0j
        self.peak_rows: int = rows
        self.layouts: dict[tuple[int, ...], _Layout] | None = None
        self.replace(bits, np.ones((rows, 1), np.complex128))

    def replace(self, bits: list[int], amplitudes: Amplitudes) -> None:
        """Replace all rows by ones computed from `amplitudes`, so that no phase is pending."""
        self.bits = bits
        self._amplitudes = amplitudes
        self.rows: int = amplitudes.shape[0]
        self.columns: int = amplitudes.shape[1]
        self.ones: int = (1 << self.rows) - 1
        self.peak_rows = max(self.peak_rows, self.rows)

    def copy(self) -> "SparseState":
        """Return an independent state."""
        other = copy.copy(self)
        other.angles = self.angles.copy()
        other.replace(self.bits.copy(), self._amplitudes.copy())
        return other

    @property
    def amplitudes(self) -> Amplitudes:
        """The matrix L, with every phase applied."""
        self.apply_phases()
        return self._amplitudes

    def add_phase(self, mask: int, angle: float) -> None:
        """Give a phase to the rows in which a slice is 1."""
        if angle == math.pi:
            self.eighths = (*self.eighths[:2], self.eighths[2] ^ mask)
        elif mask and angle:
            self.angles[mask] = self.angles.get(mask, 0.0) + angle
            if len(self.angles) > _MAX_PENDING_ANGLES:
                self.apply_phases()

    def apply_phases(self) -> None:
        """Multiply the pending phases into the amplitudes."""
        if self.angles or any(self.eighths):
            masks = [*self.eighths, *self.angles]
            angles = np.array([np.pi / 4, np.pi / 2, np.pi, *self.angles.values()])
            batch = max(1, _PHASE_TABLE_ENTRIES // self.rows)
            total = sum(
                angles[i : i + batch] @ bit_slices.unpack(masks[i : i + batch], self.rows)
                for i in range(0, len(masks), batch)
            )
            self._amplitudes *= (self.phase * np.exp(1j * np.asarray(total)))[:, None]
            self.angles.clear()
        elif self.phase != 1:
            self._amplitudes *= self.phase
        self.eighths = (0, 0, 0)
        self.phase = 1 + 0j

    def weights(self) -> NDArray[np.float64]:
        """Return the probability of each row."""
        return row_weights(self._amplitudes)

    def check_norm(self) -> None:
        """Raise a ``ValueError`` if the norm differs from 1 by more than round-off."""
        norm = self.weights().sum()
        if not abs(norm - 1) < _NORM_TOLERANCE:
            raise ValueError(f"The final norm is {norm}, not 1. Check that each gate is unitary.")

    def split(self, qubits: Sequence[int]) -> tuple[list[int], list[int]]:
        """Return the slices of some qubits, and the list of all slices with those set to 0."""
        rest = self.bits.copy()
        for qubit in qubits:
            rest[qubit] = 0
        return [self.bits[qubit] for qubit in qubits], rest

    def is_constant(self, qubit: int) -> bool:
        """Tell whether a qubit has the same value in every row, and so is not entangled."""
        return self.bits[qubit] in (0, self.ones)

    def reserve(self, rows: int, columns: int) -> None:
        """Raise ``SimulationTooLargeError`` if a state of this size would not fit in memory."""
        row_bytes = _WORKING_COPIES * AMPLITUDE_BYTES * columns + len(self.bits) // 4
        require(
            rows * (row_bytes + _ROW_OVERHEAD_BYTES),
            self.max_memory,
            f"A state of {rows} basis states by {columns} mixture components",
            "simulate a circuit that puts fewer qubits in superposition",
        )

    def keep(self, chosen: RowNumbers) -> None:
        """Drop all rows but the chosen ones."""
        amplitudes = self.amplitudes.take(chosen, axis=0)
        self.replace(bit_slices.select(self.bits, self.rows, chosen), amplitudes)

    def condition(self, chosen: RowNumbers) -> float:
        """Keep the chosen rows, scaled up to the former norm, and return their probability."""
        if len(chosen) == self.rows:
            return 1.0
        weights = self.weights()
        probability = float(weights[chosen].sum() / weights.sum())
        self.keep(chosen)
        self._amplitudes /= np.sqrt(probability)
        return probability

    def gather(self, qubits: Sequence[int]) -> tuple[list[int], Amplitudes]:
        """Lay the state out densely on some qubits, without changing it.

        Returns the slices of the groups of rows that agree on all other qubits, and an array
        indexed by the value of ``qubits``, the group and the column.
        """
        if self.layouts is None:
            rest, groups, places = self._layout(qubits)
        else:
            key = (self.rows, len(qubits), *qubits, *self.bits)
            rest, groups, places = layout = self.layouts.get(key) or self._layout(qubits)
            size = (self.rows + _LAYOUT_OVERHEAD_ROWS) * (8 + len(self.bits) // 4)
            if (len(self.layouts) + 1) * size < min(_MAX_LAYOUT_BYTES, self.max_memory / 4):
                self.layouts[key] = layout
        size = 1 << len(qubits)
        self.reserve(size * groups, self.columns)
        block = np.zeros((size * groups, self.columns), np.complex128)
        block[places] = self.amplitudes
        return rest.copy(), block.reshape(size, groups, self.columns)

    def _layout(self, qubits: Sequence[int]) -> _Layout:
        """Group the rows for `gather`."""
        inside, rest = self.split(qubits)
        half = self.rows // 2
        low = (1 << half) - 1
        if all(self.is_constant(qubit) for qubit in qubits):
            labels, groups = np.arange(self.rows), self.rows
        elif self.rows == 2 * half and all(s >> half == s & low for s in rest) and len(qubits) == 1:
            # `scatter` leaves the two rows of each group half the table apart, so no sort is due.
            labels, groups = np.arange(self.rows) % half, half
            rest = [s & low for s in rest]
        else:
            labels, members = bit_slices.group(rest, self.rows)
            groups = len(members)
            rest = bit_slices.select(rest, self.rows, members)
        return rest, groups, bit_slices.values(inside, self.rows) * groups + labels

    def scatter(
        self, qubits: Sequence[int], rest: list[int], block: Amplitudes, keep: NDArray[np.bool_]
    ) -> None:
        """Undo `gather`: take the rows from ``block``, but only those that ``keep`` marks."""
        size, groups, columns = block.shape
        amplitudes = block.reshape(size * groups, columns)
        if size == 2 and keep.all():
            # Every group keeps both its rows, so the table is doubled.
            bits = [s | s << groups for s in rest]
            bits[qubits[0]] = ((1 << groups) - 1) << groups
        elif size == 2 and (keep[0] ^ keep[1]).all():
            # Every group keeps exactly one row, so only this qubit's slice changes.
            bits = rest
            (bits[qubits[0]],) = bit_slices.pack(keep[1:].view(np.uint8))
            amplitudes = amplitudes.take(np.arange(groups) + groups * keep[1], axis=0)
        else:
            chosen = np.flatnonzero(keep)
            value, labels = np.divmod(chosen, groups)
            bits = bit_slices.select(rest, groups, labels)
            for place, qubit in enumerate(qubits):
                (bits[qubit],) = bit_slices.pack((value >> place & 1).astype(np.uint8)[None])
            if len(chosen) < len(amplitudes):
                amplitudes = amplitudes.take(chosen, axis=0)
        self.replace(bits, amplitudes)

    def apply_matrix(self, matrix: Amplitudes, qubits: Sequence[int], noise: float = 0.0) -> None:
        """Apply a small unitary, merging rows and dropping those that cancel.

        ``noise`` is the error in the matrix's entries, where it is above their own round-off.
        """
        rest, block = self.gather(qubits)
        terms = (np.abs(matrix) * CANCELLATION + noise) @ np.sqrt(row_weights(block))
        block = (matrix @ block.reshape(len(block), -1)).reshape(block.shape)
        self.scatter(qubits, rest, block, row_weights(block) > (terms + AMPLITUDE_FLOOR) ** 2)
