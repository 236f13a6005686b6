"""Write a circuit like a program: with registers, borrowed scratch and automatic uncomputation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from qiskit.circuit import CircuitInstruction, Instruction, QuantumCircuit

from qiskit_rank1.circuits.standard import MEASURE, X, inverse_of
from qiskit_rank1.core.qiskit_private import unchecked_append
from qiskit_rank1.stored import Storable

Register = list[int]
"""The numbers of some qubits, the least significant first."""
Operand = int | Sequence[int]
"""One qubit, or a register."""
Operation = tuple[Instruction, tuple[int, ...]]
"""A gate or other instruction, with the qubits that it acts on."""


class Program(Storable, kind="program"):
    """A list of operations on numbered qubits. It gains qubits as they are asked for.

    When a :meth:`scope` ends, everything done in it by :meth:`compute` is undone in reverse order,
    and every qubit borrowed in it is returned. Here a Toffoli acts through a scratch qubit:

    >>> from qiskit_rank1.circuits.standard import CX, RCCX
    >>> program = Program()
    >>> controls, target = program.registers(2, 1)
    >>> with program.scope():
    ...     both = program.borrow(1)
    ...     program.compute(RCCX, controls, both)
    ...     program.apply(CX, both, target)
    >>> [(gate.name, qubits) for gate, qubits in program.operations]
    [('rccx', (0, 1, 3)), ('cx', (3, 2)), ('rccx', (0, 1, 3))]
    """

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.num_qubits = 0
        self.global_phase = 0.0
        self._free: Register = []
        self._borrowed: Register = []
        self._computed: list[Operation] = []

    @classmethod
    def of_circuit(cls, circuit: QuantumCircuit) -> Program:
        """Convert a circuit without measurements, keeping its global phase. No gate is opened."""
        program = cls()
        place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        program.register(circuit.num_qubits)
        program.global_phase = float(circuit.global_phase)
        for step in circuit.data:
            program.apply(step.operation, [place[qubit] for qubit in step.qubits])
        return program

    def register(self, size: int) -> Register:
        """Add ``size`` new qubits, which stay allocated, and return them."""
        self.num_qubits += size
        return list(range(self.num_qubits - size, self.num_qubits))

    def registers(self, *sizes: int) -> list[Register]:
        """Add one new register of each size, and return them."""
        return [self.register(size) for size in sizes]

    def borrow(self, size: int) -> Register:
        """Return ``size`` qubits in the state 0, which must be back at 0 when the scope ends."""
        qubits = self._scratch(size)
        del self._free[:size]
        self._borrowed += qubits
        return qubits

    def apply(self, operation: Instruction, *operands: Operand) -> None:
        """Append an operation on the qubits of ``operands``, in order.

        If the operation has more qubits than that, the rest are its work qubits. The program lends
        it free ones.
        """
        qubits: Register = []
        for operand in operands:
            qubits += [operand] if isinstance(operand, int) else operand
        if missing := operation.num_qubits - len(qubits):
            assert missing > 0, f"{operation.name} was given too many qubits"
            qubits += self._scratch(missing)
        self.operations.append((operation, tuple(qubits)))

    def compute(self, operation: Instruction, *operands: Operand) -> None:
        """Like :meth:`apply`, and undo it when the scope ends."""
        self.apply(operation, *operands)
        self._computed.append(self.operations[-1])

    def apply_each(self, operation: Instruction, *registers: Iterable[int]) -> None:
        """Apply an operation to the first qubit of each register, then the second, and so on."""
        self.operations += [(operation, qubits) for qubits in zip(*registers, strict=True)]

    def compute_each(self, operation: Instruction, *registers: Iterable[int]) -> None:
        """Like :meth:`apply_each`, and undo it when the scope ends."""
        start = len(self.operations)
        self.apply_each(operation, *registers)
        self._computed += self.operations[start:]

    def constant(self, value: int, size: int) -> Register:
        """Borrow a register that holds ``value`` modulo ``2**size`` until the scope ends."""
        qubits = self.borrow(size)
        self.compute_each(X, select(qubits, value % 2**size))
        return qubits

    @contextmanager
    def scope(self) -> Iterator[None]:
        """On leaving, uncompute what was computed inside and return what was borrowed."""
        computed = len(self._computed)
        borrowed = len(self._borrowed)
        yield
        self.operations += inverted(self._computed[computed:])
        self._free = sorted(self._free + self._borrowed[borrowed:])
        del self._computed[computed:], self._borrowed[borrowed:]

    def include(self, other: Program, qubits: Sequence[int]) -> None:
        """Append another program, whose qubit ``k`` is ``qubits[k]`` here."""
        if list(qubits) == list(range(other.num_qubits)):
            self.operations += other.operations
        else:
            moved = {old: tuple(qubits[q] for q in old) for old in {q for _, q in other.operations}}
            self.operations += [(operation, moved[old]) for operation, old in other.operations]
        self.global_phase += other.global_phase

    @property
    def num_measurements(self) -> int:
        """The number of measurements, and so of the clbits that :meth:`write_to` needs."""
        return sum(operation is MEASURE for operation, _ in self.operations)

    def write_to(self, circuit: QuantumCircuit) -> None:
        """Append the operations to an empty circuit of the right size.

        Each measurement writes to the circuit's next clbit.
        """
        qubits = circuit.qubits
        clbits = iter(circuit.clbits)
        append = unchecked_append(circuit)
        # Making an instruction is slow, so one that recurs on the same qubits is made once.
        made: dict[tuple[int, tuple[int, ...]], CircuitInstruction] = {}
        for operation, positions in self.operations:
            instruction = made.get((id(operation), positions))
            if instruction is None:
                instruction = CircuitInstruction(operation, [qubits[q] for q in positions])
                made[id(operation), positions] = instruction
            if operation is MEASURE:
                instruction = instruction.replace(clbits=[next(clbits)])
            append(instruction)
        circuit.global_phase = self.global_phase

    def _scratch(self, size: int) -> Register:
        """Return ``size`` free qubits without reserving them, adding new ones as needed."""
        self._free += self.register(max(0, size - len(self._free)))
        return self._free[:size]


def inverted(operations: Sequence[Operation]) -> list[Operation]:
    """Return the operations that undo these: their inverses, in reverse order."""
    # Long lists share their entries, so each distinct entry is inverted once.
    distinct = dict(zip(map(id, operations), operations, strict=True))
    undone = {key: (inverse_of(operation), qubits) for key, (operation, qubits) in distinct.items()}
    return [undone[key] for key in map(id, reversed(operations))]


def select(qubits: Sequence[int], mask: int) -> Register:
    """Return the qubits at the set bits of ``mask``."""
    return [qubit for bit, qubit in enumerate(qubits) if mask >> bit & 1]
