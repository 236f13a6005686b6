"""Open circuits, programs and gates one level at a time, all into one form."""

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

Steps = Sequence[tuple[Operation, Sequence[int]]]
"""Operations with their wires, which number the qubits and then the clbits."""

STANDARD_NAMES = frozenset(get_standard_gate_name_mapping())

_CX_BASIS = ["cx", "rz", "sx", "x"]


class Body(NamedTuple):
    """The operations of a circuit as they stood, and in the CX basis if that had to be found."""

    steps: Steps
    num_wires: int
    transpiled: Steps | None = None


def body_of(source: QuantumCircuit | Program | Operation) -> Body:
    """The top level of a circuit or program, or one operation on its own wires."""
    if isinstance(source, Program):
        return Body(source.operations.copy(), source.num_qubits)
    width = source.num_qubits + source.num_clbits
    if not isinstance(source, QuantumCircuit):
        return Body([(source, range(width))], width)
    wire = {bit: index for index, bit in enumerate((*source.qubits, *source.clbits))}.__getitem__
    steps = [(step.operation, tuple(map(wire, step.qubits + step.clbits))) for step in source.data]
    return Body(steps, width)


def steps_of(block: Block) -> Steps:
    """A block's operations. One that was unwritten stays so, or a long run would fill memory."""
    if isinstance(block, LazyBlock) and "_program" not in vars(block):
        return block._write().operations
    return block._program.operations


def is_synthesised(operation: Operation) -> bool:
    """Whether the transpiler builds an operation by an algorithm, and not from its definition."""
    if not isinstance(operation, Instruction):
        return True
    return operation.name not in STANDARD_NAMES and operation.name in _synthesised_names()


def definition_of(operation: Operation) -> QuantumCircuit | None:
    """The definition or, failing that, what the transpiler builds. None for an opaque operation."""
    definition = getattr(operation, "definition", None)
    return (
        synthesis_of(operation) if definition is None and is_synthesised(operation) else definition
    )


def synthesis_of(operation: Operation) -> QuantumCircuit:
    """One operation in the CX basis."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return in_cx_basis(circuit, qubits_initially_zero=False)


def in_cx_basis(circuit: QuantumCircuit, *, qubits_initially_zero: bool = True) -> QuantumCircuit:
    """The circuit whose CX gates are counted."""
    return transpile(
        circuit,
        basis_gates=[*_CX_BASIS, *CONTROL_FLOW_OP_NAMES],
        optimization_level=0,
        qubits_initially_zero=qubits_initially_zero,
    )


def repetitions(operation: ControlFlowOp) -> int:
    """How often a body of control flow is counted. That of a ``while`` loop is not known."""
    return len(operation.params[0]) if isinstance(operation, ForLoopOp) else 1


def is_rotation(operation: Operation) -> bool:
    """Whether this is a one-qubit gate that takes an angle."""
    return operation.num_qubits == 1 and isinstance(operation, Gate) and bool(operation.params)


@cache
def _synthesised_names() -> frozenset[str]:
    return frozenset([*HighLevelSynthesisPluginManager().op_names(), "unitary"])
