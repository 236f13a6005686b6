"""Open one level of a circuit, a program or a gate, as a list of operations with their wires."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from qiskit import transpile
from qiskit.circuit import (
    CONTROL_FLOW_OP_NAMES,
    ControlFlowOp,
    ForLoopOp,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.program import Program

WiredOperations = Sequence[tuple[Operation, Sequence[int]]]
"""Operations, each with its wires. The qubits are numbered first, and then the clbits."""

STANDARD_NAMES = frozenset(get_standard_gate_name_mapping())

_CX_BASIS = ["cx", "rz", "sx", "x"]


class Body(NamedTuple):
    """A snapshot of the top level of a circuit, which later changes to the circuit do not affect.

    Attributes:
        steps: The operations with their wires.
        num_wires: The number of qubits and clbits.
        transpiled: The same circuit in the CX basis, if it had to be transpiled to be counted.
    """

    steps: WiredOperations
    num_wires: int
    transpiled: WiredOperations | None = None


def body_of(source: QuantumCircuit | Program | Operation) -> Body:
    """Return the top level of a circuit or program, or one operation on its own wires."""
    if isinstance(source, Program):
        return Body(source.operations.copy(), source.num_qubits)
    width = source.num_qubits + source.num_clbits
    if not isinstance(source, QuantumCircuit):
        return Body([(source, range(width))], width)
    wire = {bit: index for index, bit in enumerate((*source.qubits, *source.clbits))}.__getitem__
    steps = [(step.operation, tuple(map(wire, step.qubits + step.clbits))) for step in source.data]
    return Body(steps, width)


def steps_of(block: Block) -> WiredOperations:
    """Return a block's operations.

    A lazy block that has not been written stays unwritten, or a long run would fill the memory.
    """
    if isinstance(block, LazyBlock) and "_program" not in vars(block):
        return block._write().operations
    return block._program.operations


def is_synthesised(operation: Operation) -> bool:
    """Say whether the transpiler builds an operation by an algorithm, not from its definition."""
    if not isinstance(operation, Instruction):
        return True
    return operation.name not in STANDARD_NAMES and operation.name in _synthesised_names()


def definition_of(operation: Operation) -> QuantumCircuit | None:
    """Return the definition or, failing that, what the transpiler builds. None if it is opaque."""
    definition = getattr(operation, "definition", None)
    return (
        synthesis_of(operation) if definition is None and is_synthesised(operation) else definition
    )


def synthesis_of(operation: Operation) -> QuantumCircuit:
    """Transpile one operation to the CX basis, for any input state."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return in_cx_basis(circuit, qubits_initially_zero=False)


def in_cx_basis(circuit: QuantumCircuit, *, qubits_initially_zero: bool = True) -> QuantumCircuit:
    """Transpile without optimisation to the basis in which CX gates are counted."""
    return transpile(
        circuit,
        basis_gates=[*_CX_BASIS, *CONTROL_FLOW_OP_NAMES],
        optimization_level=0,
        qubits_initially_zero=qubits_initially_zero,
    )


def repetitions(operation: ControlFlowOp) -> int:
    """Return how often a body of control flow counts: a ``for`` loop's iterations, or else once."""
    return len(operation.params[0]) if isinstance(operation, ForLoopOp) else 1


def is_rotation(operation: Operation) -> bool:
    """Say whether this is a one-qubit gate that takes an angle."""
    return operation.num_qubits == 1 and isinstance(operation, Gate) and bool(operation.params)


@cache
def _synthesised_names() -> frozenset[str]:
    return frozenset([*HighLevelSynthesisPluginManager().op_names(), "unitary"])
