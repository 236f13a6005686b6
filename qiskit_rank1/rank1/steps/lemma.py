"""The step as the paper builds it: Lemma 1 applied to ``S_A`` (Statement 1, Appendix B 2).

The entry oracle of a dense matrix A goes in. From it come both oracles of the 1-sparse matrix
``S_A``, which acts on two registers, and so the gate ``exp(-i t S_A)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CX, H
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.lemma.one_sparse import EvolutionBlock, evolve_one_sparse
from qiskit_rank1.rank1.oracles.difference import difference_oracle
from qiskit_rank1.rank1.oracles.matrix import ColumnOracle, EntryOracle
from qiskit_rank1.rank1.oracles.outer_product import Layout, OuterProduct
from qiskit_rank1.stored import Storable


class Rank1StepGate(EvolutionBlock, kind="Rank1StepGate"):
    """``exp(-i time S_A)``, where ``S_A |k>|j> = A[j, k] |j>|k>``, for any Hermitian ``A``.

    The qubits are the main register ``k``, the ancilla register ``j`` and work qubits. Start the
    ancillas in ``|+>`` and discard them afterwards: the main register has then evolved by
    ``exp(-i time A / N)``, up to an error of order ``(time * max|A|)**2``. That is useful when
    ``A`` has low rank, so that ``A / N`` is not small.

    ``power(k)`` is the gate for k times the time, at the same cost.

    Args:
        entry_oracle: Gives the entries of ``A``.
        time: The length of the step, of either sign.

    Raises:
        TypeError: If ``entry_oracle`` is of another class.
        ValueError: If ``time`` is not finite.

    >>> Rank1StepGate(EntryOracle.from_matrix([[1, 2], [2, 4]]), 0.1).resources().oracle_calls
    4
    """

    def __init__(self, entry_oracle: EntryOracle, time: float) -> None:
        if not isinstance(entry_oracle, EntryOracle):
            raise TypeError("entry_oracle must be an EntryOracle; see EntryOracle.from_matrix.")
        entry_oracle._warn_if_coarse(check_real("time", time))
        program = Program()
        both = program.register(2 * entry_oracle.num_index_qubits)
        evolve_one_sparse(program, both, *_swap_oracles(entry_oracle), float(time))
        super().__init__("rank1_step", program, "exp(-iS_A t)")


def _swap_oracles(entry_oracle: EntryOracle) -> tuple[ColumnOracle, EntryOracle]:
    """Build O_f and O_H of ``S_A`` from the entry oracle of ``A``."""
    bits = entry_oracle.num_index_qubits
    # The partner of the row |j>|k> is the column |k>|j>.
    exchange = Program()
    row, column = exchange.registers(2 * bits, 2 * bits)
    exchange.apply_each(CX, row, column[bits:] + column[:bits])
    # A row and its partner column have the two indices of A in their main halves.
    lifted = Program()
    row, column, value = lifted.registers(2 * bits, 2 * bits, entry_oracle.num_value_qubits)
    work = lifted.register(entry_oracle.num_qubits - 2 * bits - len(value))
    lifted.include(entry_oracle._program, row[:bits] + column[:bits] + value + work)
    codes = entry_oracle._amplitude, entry_oracle._phase
    return ColumnOracle._of(exchange, 2 * bits), EntryOracle._of(lifted, 2 * bits, *codes)


class LemmaSteps(Storable, kind="lemma_steps"):
    """Makes the lemma's steps under ``A(s)`` for one run. It is a ``run.StepFactory``.

    A step acts on the controls, the whole index register and as many ancillas.
    """

    ancilla_value_qubits = 0

    def __init__(self, matrix: OuterProduct, index_bits: int, num_controls: int) -> None:
        self._matrix = matrix
        self._num_controls = num_controls
        self.swapped: Sequence[int] = range(index_bits)

    @cached_property
    def _widths(self) -> dict[Layout, int]:
        """The number of qubits of a step, for each layout that has been written once."""
        return {}

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """Return no qubits, since no value is kept from one step to the next."""
        return []

    def step(self, s: float, duration: float) -> Block:
        """Return the step at ``s``. Its gates are written only when they are needed."""
        layout = self._matrix.layout(s)
        if layout not in self._widths:
            self._widths[layout] = self.write(s, duration).num_qubits
        return _LemmaStep(self, s, duration, layout, self._widths[layout])

    def write(self, s: float, duration: float) -> Program:
        """Write the gates of the step at ``s``."""
        return _write_step(self._matrix.oracle(s), duration, self._num_controls)


class CounterdiabaticLemmaSteps:
    """Makes the lemma's steps under the counterdiabatic matrix, which does not depend on ``s``."""

    ancilla_value_qubits = 0

    def __init__(self, encoding: ValueEncoding, index_bits: int) -> None:
        self._oracle = difference_oracle(encoding, index_bits)
        self.swapped: Sequence[int] = range(index_bits)

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """Return no qubits, since no value is kept from one step to the next."""
        return []

    def step(self, s: float, duration: float) -> Block:
        """Return the step of this duration."""
        return Block("rank1_step", _write_step(self._oracle, duration, 0), "step")


def _write_step(entries: EntryOracle, duration: float, num_controls: int) -> Program:
    """Write ``exp(+i duration S_A)``, between Hadamard gates on the ancillas.

    The sign is positive because the Hamiltonian is ``-A / N``, whose ground state is f.
    """
    program = Program()
    controls, main, ancillas = program.registers(num_controls, *[entries.num_index_qubits] * 2)
    with program.scope():
        program.compute_each(H, ancillas)
        evolve_one_sparse(program, main + ancillas, *_swap_oracles(entries), -duration, controls)
    return program


class _LemmaStep(LazyBlock, kind="lemma_step"):
    """A step that is written on demand. All steps of one layout are counted as one."""

    def __init__(
        self, steps: LemmaSteps, s: float, duration: float, layout: Layout, width: int
    ) -> None:
        super().__init__("rank1_step", width, "step")
        self._steps = steps
        self._s = s
        self._length = duration
        self._shape = steps, *layout

    def _write(self) -> Program:
        return self._steps.write(self._s, self._length)
