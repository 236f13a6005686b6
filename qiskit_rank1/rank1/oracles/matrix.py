"""The oracles O_f and O_H of the paper's Lemma 1: where a row's entry is, and what it is.

Each is made from a matrix, as a table lookup, or from a circuit that the user brings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit

from qiskit_rank1.arithmetic.lookup import Entry, TreeLookupGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Matrix, Reals
from qiskit_rank1.core.validation import check_integer, check_real, check_value_bits
from qiskit_rank1.oracles.user_circuit import standard_program
from qiskit_rank1.rank1.oracles.hermitian import partner_columns, read_hermitian
from qiskit_rank1.stored import Storable

_NOTABLE_DRIFT = 0.05
"""Warn if rounding shifts a phase by this many radians, which can cost over 1e-3 in fidelity."""

_EXTRA_PHASE_BITS = 3
"""A phase spans 2 pi, so it needs this many more bits to be as precise as an amplitude."""


@dataclass(frozen=True)
class LinearCode(Storable, kind="linear_code"):
    """How a register encodes a real number: as the sum of the ``weights`` of its set bits."""

    weights: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.weights)

    def decode(self, code: int) -> float:
        """Return the number that the register stands for when it holds the integer ``code``."""
        return sum(w for bit, w in enumerate(self.weights) if code >> bit & 1)


class ColumnOracle(CountedBlock, kind="ColumnOracle"):
    """The lemma's O_f: maps ``|x>|0>`` to ``|x>|column of the entry in row x>``.

    An empty row gives its own index. Make one with :meth:`from_matrix` or :meth:`from_circuit`.

    Attributes:
        num_index_qubits: The size of each of the two registers.

    Raises:
        TypeError: If the class itself is called.

    >>> ColumnOracle.from_matrix([[0, 1], [1, 0]]).num_index_qubits
    1
    """

    _is_oracle = True

    num_index_qubits: int

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("Make a ColumnOracle with its from_matrix or from_circuit.")

    @classmethod
    def _of(cls, program: Program, num_index_qubits: int) -> ColumnOracle:
        """Wrap a program on the row, the column and any work qubits."""
        oracle: ColumnOracle = cls.__new__(cls)
        Block.__init__(oracle, "column_oracle", program, "O_f")
        oracle.num_index_qubits = num_index_qubits
        return oracle

    @classmethod
    def from_matrix(cls, matrix: Matrix) -> ColumnOracle:
        """Look the columns up in a table.

        Args:
            matrix: Dense or SciPy sparse.

        Returns:
            The oracle.

        Raises:
            TypeError: If the matrix is not an array of numbers.
            ValueError: If it is not Hermitian and 1-sparse with 2**n rows, for n up to 20.
        """
        columns = partner_columns(read_hermitian(matrix))
        bits = (len(columns) - 1).bit_length()
        program = Program()
        row, column = program.registers(bits, bits)
        # Storing row XOR column makes diagonal and empty rows free.
        program.apply_each(CX, row, column)
        program.apply(_row_lookup(columns ^ np.arange(len(columns))), row, column)
        return cls._of(program, bits)

    @classmethod
    def from_circuit(cls, circuit: QuantumCircuit | Gate, num_index_qubits: int) -> ColumnOracle:
        """Use your own circuit.

        Args:
            circuit: Acts on a row register, a column register and any work qubits.
            num_index_qubits: The size of each register.

        Returns:
            The oracle, in standard gates.

        Raises:
            TypeError: If ``circuit`` is neither a circuit nor a gate.
            ValueError: If it is too narrow, not unitary, or has unbound parameters.
        """
        bits = check_integer("num_index_qubits", num_index_qubits)
        return cls._of(standard_program(circuit, 2 * bits), bits)


class EntryOracle(CountedBlock, kind="EntryOracle"):
    """The lemma's O_H: maps ``|x>|y>|0>`` to ``|x>|y>|H[x, y]>``.

    The entry is a real amplitude times ``exp(i * phase)``. The amplitude's qubits come first, and a
    real matrix has none for the phase. Make one with :meth:`from_matrix` or :meth:`from_circuit`.

    Attributes:
        num_index_qubits: The size of the row register, and of the column register.
        num_value_qubits: The size of the amplitude and the phase together.

    Raises:
        TypeError: If the class itself is called.

    >>> EntryOracle.from_matrix([[0, 0.5], [0.5, 0]]).decode(1)
    0.5
    """

    _is_oracle = True

    num_index_qubits: int
    num_value_qubits: int
    _amplitude: LinearCode
    _phase: LinearCode
    _rounding = 0.0  # The largest error of an amplitude, where it is known.

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("Make an EntryOracle with its from_matrix or from_circuit.")

    @classmethod
    def _of(
        cls, program: Program, num_index_qubits: int, amplitude: LinearCode, phase: LinearCode
    ) -> EntryOracle:
        """Wrap a program on the row, the column, the amplitude, the phase and any work qubits."""
        oracle: EntryOracle = cls.__new__(cls)
        Block.__init__(oracle, "entry_oracle", program, "O_H")
        oracle.num_index_qubits = num_index_qubits
        oracle.num_value_qubits = len(amplitude) + len(phase)
        oracle._amplitude = amplitude
        oracle._phase = phase
        return oracle

    @classmethod
    def from_matrix(cls, matrix: Matrix, *, value_bits: int = 16) -> EntryOracle:
        """Look the entries up in a table.

        Args:
            matrix: Dense or SciPy sparse.
            value_bits: Each entry is right to ``2**(1 - value_bits)`` of the largest. Real entries
                that fit in this many binary digits are exact.

        Returns:
            The oracle.

        Raises:
            TypeError: If the matrix is not an array of numbers.
            ValueError: If it is not Hermitian with 2**n rows, for n up to 20.
        """
        value_bits = check_value_bits(value_bits)
        entries = read_hermitian(matrix)
        bits = (entries.shape[0] - 1).bit_length()
        is_real = entries.data.imag == 0
        amplitudes = np.where(is_real, entries.data.real, np.abs(entries.data))
        turns = np.where(is_real, 0, np.angle(entries.data) / (2 * np.pi))
        _, exponent = math.frexp(np.abs(amplitudes).max(initial=0))
        unit = math.ldexp(1, exponent - value_bits)
        sizes, amplitude = _quantise(amplitudes, unit)
        angles, phase = _quantise(
            turns * 2 * np.pi, math.ldexp(2 * np.pi, -value_bits - _EXTRA_PHASE_BITS)
        )

        # Columns are counted from each row's first entry, so a sparse matrix has a small tree.
        first = np.zeros(2**bits, np.int64)
        first[entries.row[::-1]] = entries.col[::-1]
        keys = entries.row.astype(np.int64) | (entries.col ^ first[entries.row]) << bits
        table = [
            Entry(4**bits - 1, key, size | angle << len(amplitude))
            for key, size, angle in zip(keys.tolist(), sizes, angles, strict=True)
        ]
        program = Program()
        row, column, value = program.registers(bits, bits, len(amplitude) + len(phase))
        with program.scope():
            program.compute(_row_lookup(first), row, column)
            program.apply(TreeLookupGate(table, 2 * bits, len(value)), row, column, value)
        oracle = cls._of(program, bits, amplitude, phase)
        oracle._rounding = float(
            np.abs(amplitudes - unit * np.round(amplitudes / unit)).max(initial=0)
        )
        return oracle

    @classmethod
    def from_circuit(
        cls,
        circuit: QuantumCircuit | Gate,
        num_index_qubits: int,
        weights: Sequence[float],
        phase_weights: Sequence[float] = (),
    ) -> EntryOracle:
        """Use your own circuit.

        Args:
            circuit: Acts on row, column, amplitude, phase and work qubits.
            num_index_qubits: The size of the row register, and of the column register.
            weights: The amplitude is the sum of those of its set bits.
            phase_weights: The same for the phase, in radians.

        Returns:
            The oracle, in standard gates.

        Raises:
            TypeError: If ``circuit`` is neither a circuit nor a gate.
            ValueError: If it is too narrow, not unitary, or has unbound parameters.
        """
        bits = check_integer("num_index_qubits", num_index_qubits)
        amplitude, phase = (
            LinearCode(tuple(check_real("each weight", weight) for weight in part))
            for part in (weights, phase_weights)
        )
        program = standard_program(circuit, 2 * bits + len(amplitude) + len(phase))
        return cls._of(program, bits, amplitude, phase)

    def decode(self, value: int) -> float | complex:
        """The entry that the value register stands for.

        Args:
            value: The register as an unsigned integer, its first qubit lowest.

        Returns:
            A float, or a complex number if the matrix is complex.

        Raises:
            ValueError: If the register cannot hold ``value``.
        """
        code = check_integer("value", value, 0, 2**self.num_value_qubits - 1)
        amplitude = self._amplitude.decode(code)
        if not self._phase:
            return amplitude
        return amplitude * complex(np.exp(1j * self._phase.decode(code >> len(self._amplitude))))

    def _warn_if_coarse(self, time: float) -> None:
        """Warn if the rounding of the entries matters in an evolution for this long."""
        if (drift := abs(time) * self._rounding) > _NOTABLE_DRIFT:
            warn(
                f"Over this time, the rounding of the entries shifts a phase by {drift:.2g} "
                "radians. Use more value_bits."
            )


def _row_lookup(columns: Any) -> TreeLookupGate:
    """Build the gate that maps ``|row>|y>`` to ``|row>|y XOR columns[row]>``."""
    bits = (len(columns) - 1).bit_length()
    entries = [Entry(2**bits - 1, row, column) for row, column in enumerate(columns.tolist())]
    return TreeLookupGate(entries, bits, bits)


def _quantise(values: Reals, unit: float) -> tuple[list[int], LinearCode]:
    """Round to multiples of ``unit``, and return each value's bits and what the bits stand for.

    The code is two's complement, without any high bit, low bit or sign that no value needs.
    """
    codes = np.round(values / unit).astype(np.int64)
    if not codes.any():
        return codes.tolist(), LinearCode()
    common = int(np.gcd.reduce(codes))
    codes //= common
    unit *= common
    weights = [unit * 2**bit for bit in range(int(np.maximum(codes, ~codes).max()).bit_length())]
    if codes.min() < 0:
        weights.append(-unit * 2 ** len(weights))
    return (codes % 2 ** len(weights)).tolist(), LinearCode(tuple(weights))
