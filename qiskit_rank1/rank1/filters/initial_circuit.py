"""Read the user's circuit that prepares the starting state of a filter or of a measurement.

A ``QuantumCircuit`` goes in, and an :class:`Initial` comes out: the same gates as a program, with
what the steps need to know about its qubits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qiskit.circuit import ControlFlowOp, Gate, Instruction, QuantumCircuit

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.layout import final_positions, warn_if_layout_is_lost
from qiskit_rank1.circuits.program import Operation, Program
from qiskit_rank1.circuits.registers import READOUT, is_named
from qiskit_rank1.circuits.standard import MEASURE, RESET, H
from qiskit_rank1.functions.grid import INDEX_BITS, Grid
from qiskit_rank1.preparation.phasing import RemovedPhase


@dataclass(frozen=True, eq=False)
class Initial:
    """A program whose first qubits hold a state, once all its measurements have read 0.

    Attributes:
        program: The gates, resets and measurements.
        num_state_qubits: How many of its first qubits hold the state.
        shaped: The state qubits that get anything but one Hadamard gate. The others are in ``|+>``,
            so the steps need not swap them unless the oracle reads them.
        clean: The ancillas that are sure to end at 0, and so can be used again.
    """

    program: Program
    num_state_qubits: int
    shaped: frozenset[int] = frozenset()
    clean: tuple[int, ...] = ()

    @classmethod
    def uniform(cls, num_state_qubits: int) -> Initial:
        """Return the start ``|+>``."""
        program = Program()
        program.apply_each(H, program.register(num_state_qubits))
        return cls(program, num_state_qubits)

    def without_phase(self, phase: RemovedPhase) -> Initial:
        """Return this state with f's phase undone, so that it overlaps the real function."""
        undoing = Program()
        index = undoing.register(self.num_state_qubits)
        undoing.apply(phase.gate.inverse(), index)
        program, places = self.followed_by(undoing)
        clean = tuple(dict.fromkeys([*self.clean, *places[len(index) :]]))
        return Initial(program, len(index), self.shaped | set(phase.encoding.read), clean)

    def followed_by(self, rest: Program) -> tuple[Program, list[int]]:
        """Append ``rest`` on the same state qubits, reusing the clean ancillas.

        Returns:
            The joined program, and the place in it of each qubit of ``rest``.
        """
        program = Program()
        program.include(self.program, program.register(self.program.num_qubits))
        qubits = [*range(self.num_state_qubits), *self.clean][: rest.num_qubits]
        qubits += program.register(rest.num_qubits - len(qubits))
        program.include(rest, qubits)
        return program, qubits


def read_initial(name: str, circuit: QuantumCircuit, grid: Grid) -> Initial:
    """Check a user's circuit and turn it into a program. Errors call the argument ``name``."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"{name} must be a QuantumCircuit, not {type(circuit).__name__}.")
    size = grid.num_qubits
    if size > sum(grid.bits):
        raise ValueError(f"With {name}, a variable may have at most {INDEX_BITS} qubits.")
    warn_if_layout_is_lost(name, circuit, "QPY keeps the layout.")
    order = list(final_positions(circuit).values())
    own = getattr(circuit, "num_state_qubits", len(order))
    # The extra qubits of a plain circuit are ancillas, but a preparation knows its own size.
    if own < size or (own > size and hasattr(circuit, "target_state")):
        raise ValueError(f"{name} has a state of {own} qubits, but num_state_qubits is {size}.")
    if circuit.parameters:
        raise ValueError(f"{name} has unbound parameters; assign them first.")
    if any(is_named(register.name, READOUT) for register in circuit.cregs):
        raise _is_measured(name)

    program = Program()
    history = defaultdict[int, list[Instruction]](list)  # What has acted on each qubit.
    places = dict(zip(order, program.register(size), strict=False))
    for operation, wires in _operations(name, circuit, range(circuit.num_qubits)):
        places.update({wire: program.register(1)[0] for wire in wires if wire not in places})
        qubits = tuple(places[wire] for wire in wires)
        # `initialize` begins with resets that do nothing, and that some samplers cannot run.
        if operation is not RESET or history[qubits[0]]:
            program.operations.append((operation, qubits))
            for place, qubit in enumerate(qubits):
                if history[qubit] != [H] or _acts_on(operation, place):
                    history[qubit].append(operation)
    if all(history[qubit][-1:] == [MEASURE] for qubit in range(size)):
        raise _is_measured(name)
    program.global_phase = float(circuit.global_phase)
    ancillas = range(size, program.num_qubits)
    return Initial(
        program,
        size,
        frozenset(qubit for qubit in range(size) if history[qubit] != [H]),
        tuple(qubit for qubit in ancillas if history[qubit][-1:] in ([], [RESET])),
    )


def _operations(name: str, circuit: QuantumCircuit, wires: Sequence[int]) -> Iterator[Operation]:
    """Yield the circuit's operations, opening any instruction that is not a unitary gate."""
    wire_of = dict(zip(circuit.qubits, wires, strict=True))
    for instruction in circuit.data:
        operation = instruction.operation
        qubits = tuple(wire_of[qubit] for qubit in instruction.qubits)
        if operation.name in ("measure", "reset"):
            yield MEASURE if operation.name == "measure" else RESET, qubits
        elif isinstance(operation, Gate) or not isinstance(operation, Instruction):
            yield operation, qubits
        elif operation.name in ("barrier", "delay"):
            continue
        elif isinstance(operation, ControlFlowOp) or operation.definition is None:
            raise ValueError(
                f"{name} contains {operation.name!r}; it may have only gates, resets, and "
                "measurements that are postselected on 0."
            )
        else:
            yield from _operations(name, operation.definition, qubits)


def _acts_on(operation: Instruction, place: int) -> bool:
    """Whether an operation touches its qubit at ``place``. An adder's low bits are often idle."""
    if not isinstance(operation, Block):
        return True
    return any(
        _acts_on(inner, qubits.index(place))
        for inner, qubits in operation._program.operations
        if place in qubits
    )


def _is_measured(name: str) -> ValueError:
    return ValueError(
        f"{name} measures its state. Remove the final measurements: any that stay are "
        "postselected on 0."
    )
