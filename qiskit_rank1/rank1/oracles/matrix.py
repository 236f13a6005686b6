"""The lemma's two oracles for a matrix: where a row's entry is, and what it is."""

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
"""In radians. A phase that is off by this much can cost an infidelity of over 1e-3."""


@dataclass(frozen=True)
class LinearCode(Storable, kind="linear_code"):
    """A register that stands for the sum of the ``weights`` of its set bits."""

    weights: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.weights)

    def decode(self, code: int) -> float:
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
    _rounding = 0.0

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("Make an EntryOracle with its from_matrix or from_circuit.")

    @classmethod
    def _of(
        cls, program: Program, num_index_qubits: int, amplitude: LinearCode, phase: LinearCode
    ) -> EntryOracle:
        oracle: EntryOracle = cls.__new__(cls)
        Block.__init__(oracle, "entry_oracle", program, "O_H")
        oracle.num_index_qubits = num_index_qubits
        oracle.num_value_qubits = len(amplitude) + len(phase)
        oracle._amplitude, oracle._phase = amplitude, phase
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
        angles, phase = _quantise(turns * 2 * np.pi, math.ldexp(2 * np.pi, -value_bits - 3))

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
        if (drift := abs(time) * self._rounding) > _NOTABLE_DRIFT:
            warn(
                f"Over this time, the rounding of the entries shifts a phase by {drift:.2g} "
                "radians. Use more value_bits."
            )


def _row_lookup(words: Any) -> TreeLookupGate:
    bits = (len(words) - 1).bit_length()
    entries = [Entry(2**bits - 1, row, word) for row, word in enumerate(words.tolist())]
    return TreeLookupGate(entries, bits, bits)


def _quantise(values: Reals, unit: float) -> tuple[list[int], LinearCode]:
    """Round to multiples of ``unit``, in two's complement with no bit that is never needed."""
    codes = np.round(values / unit).astype(np.int64)
    if not codes.any():
        return codes.tolist(), LinearCode()
    common = int(np.gcd.reduce(codes))
    codes, unit = codes // common, unit * common
    weights = [unit * 2**bit for bit in range(int(np.maximum(codes, ~codes).max()).bit_length())]
    if codes.min() < 0:
        weights.append(-unit * 2 ** len(weights))
    return (codes % 2 ** len(weights)).tolist(), LinearCode(tuple(weights))
