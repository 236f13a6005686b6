"""The circuit of the paper's Lemma 1: ``exp(-i t H)`` for a 1-sparse H, without any error.

The oracles O_f and O_H go in, and each is called twice. :func:`evolve_one_sparse` writes the
circuit block by block, and :class:`OneSparseGate` is its public form.
"""

from __future__ import annotations

from qiskit_rank1.arithmetic.comparison import EqualityGate, GreaterThanGate
from qiskit_rank1.arithmetic.swaps import RegisterSwapGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.core.types import Matrix
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.oracles.angle_control import scaled_rotations
from qiskit_rank1.rank1.lemma.rotations import RegisterRXGate, RegisterRZGate
from qiskit_rank1.rank1.oracles.matrix import ColumnOracle, EntryOracle


class EvolutionBlock(CountedBlock):
    """A gate that :func:`evolve_one_sparse` wrote. Its power is the same gate for another time."""

    def _power(self, exponent: float) -> Block:
        if exponent == 0:
            return super()._power(exponent)
        operations = list(self._program.operations)
        # Time enters only the CRx and the CRz after it, and their angles are proportional to it.
        first = [gate.name for gate, _ in operations].index("register_rx")
        for step in (first, first + 1):
            rotation, qubits = operations[step]
            scaled = scaled_rotations(rotation._program, exponent)
            operations[step] = Block(rotation.name, scaled, rotation.label), qubits
        program = Program()
        program.register(self.num_qubits)
        program.operations = operations
        return self._as_power(program, exponent)


class OneSparseGate(EvolutionBlock, kind="OneSparseGate"):
    """``exp(-i time H)`` for a Hermitian ``H`` with at most one entry in each row.

    This is Lemma 1 of Rattew and Koczor (arXiv:2205.00519), with complex entries added. The system
    qubits come first. The others start and end at 0: the column, the comparison's flag, the entry's
    amplitude and phase, the equality's flag, and work qubits.

    ``power(k)`` is the gate for k times the time, at the same cost. The entries keep their
    rounding, whose effect grows with the time.

    Args:
        column_oracle: Finds each row's entry.
        entry_oracle: Gives its value.
        time: The evolution time, of either sign.

    Attributes:
        num_state_qubits: The number of system qubits.

    Raises:
        TypeError: If the oracles are of other classes.
        ValueError: If their sizes differ, or ``time`` is not finite.

    >>> gate = OneSparseGate.from_matrix([[0, 1], [1, 0]], time=0.5)
    >>> [instruction.label for instruction in gate.definition][:7]
    ['O_f', 'CMP', 'CSWAP', 'O_H', 'EQ', 'CRx', 'CRz']
    """

    def __init__(self, column_oracle: ColumnOracle, entry_oracle: EntryOracle, time: float) -> None:
        if not (isinstance(column_oracle, ColumnOracle) and isinstance(entry_oracle, EntryOracle)):
            raise TypeError(
                "OneSparseGate takes a ColumnOracle and an EntryOracle. For a matrix, use "
                "OneSparseGate.from_matrix."
            )
        if column_oracle.num_index_qubits != entry_oracle.num_index_qubits:
            raise ValueError(
                f"column_oracle has {column_oracle.num_index_qubits} index qubits and entry_oracle "
                f"has {entry_oracle.num_index_qubits}; they must describe the same matrix."
            )
        entry_oracle._warn_if_coarse(check_real("time", time))
        program = Program()
        system = program.register(column_oracle.num_index_qubits)
        evolve_one_sparse(program, system, column_oracle, entry_oracle, float(time))
        super().__init__("one_sparse", program, "exp(-iHt)")
        self.num_state_qubits = len(system)

    @classmethod
    def from_matrix(cls, H: Matrix, time: float, *, value_bits: int = 16) -> OneSparseGate:
        """The gate of a matrix, with both oracles as tables.

        Args:
            H: Dense or SciPy sparse.
            time: The evolution time, of either sign.
            value_bits: The precision of the entries.

        Returns:
            The gate.

        Raises:
            TypeError: If the matrix is not an array of numbers.
            ValueError: If it is not Hermitian and 1-sparse with 2**n rows, for n up to 20.
        """
        return cls(
            ColumnOracle.from_matrix(H), EntryOracle.from_matrix(H, value_bits=value_bits), time
        )


def evolve_one_sparse(
    program: Program,
    system: list[int],
    column_oracle: ColumnOracle,
    entry_oracle: EntryOracle,
    time: float,
    controls: list[int] | None = None,
) -> None:
    """Append ``exp(-i time H)`` on the ``system`` qubits, under any ``controls``.

    ``H`` pairs each row with one column, its partner, and mixes no other states. Sorting the pair
    leaves one flag qubit that says which of the two the system was in. On that flag ``H`` is a
    multiple of X, or of Z if the row is its own partner, so the evolution is one rotation.

    Only the rotations need the controls, because the scope undoes everything else.
    """
    bits = len(system)
    controls = controls or []
    amplitude, phase = entry_oracle._amplitude, entry_oracle._phase
    with program.scope():
        partner, is_larger, size, angle, is_diagonal = map(
            program.borrow, (bits, 1, len(amplitude), len(phase), 1)
        )
        program.compute(column_oracle, system, partner)  # O_f
        program.compute(GreaterThanGate(bits), system, partner, is_larger)  # CMP
        program.compute(RegisterSwapGate(bits), system, partner, is_larger)  # CSWAP
        program.compute(entry_oracle, system, partner, size, angle)  # O_H
        program.compute(EqualityGate(bits), system, partner, is_diagonal)  # EQ
        if angle:
            # Rotating the flag by the entry's phase makes the entry real.
            program.compute(RegisterRZGate(phase.weights, 0.5), angle, is_larger)
        # CRx acts where is_diagonal is 0, and CRz where it is 1.
        for rotation, state in ((RegisterRXGate, 0), (RegisterRZGate, 1)):
            gate = rotation(amplitude.weights, time, [1] * len(controls) + [state])
            program.apply(gate, controls, is_diagonal, size, is_larger)
