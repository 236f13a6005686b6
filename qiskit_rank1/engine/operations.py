"""What the engine knows of Qiskit's operations. It goes by their class, never by their name."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    Operation,
    library,
)
from qiskit.quantum_info import Clifford
from qiskit.synthesis import synth_permutation_basic

from qiskit_rank1.engine import frames, tape
from qiskit_rank1.engine.slices import Amplitudes

TAPE_CODES = {
    library.XGate: tape.X,
    library.CXGate: tape.CX,
    library.CCXGate: tape.CCX,
    library.RCCXGate: tape.RCCX,
    library.SwapGate: tape.SWAP,
    library.CSwapGate: tape.CSWAP,
    library.ZGate: tape.Z,
    library.CZGate: tape.CZ,
    library.SGate: tape.S,
    library.SdgGate: tape.SDG,
    library.TGate: tape.T,
}
MULTI_CONTROLLED_X = (library.MCXGate, library.C3XGate, library.C4XGate)

_UNITARITY_TOLERANCE = 1e-8


def class_of(operation: Operation) -> Any:
    """Return an operation's exact class, or None if it has an open control."""
    kind = getattr(operation, "base_class", None)
    if (
        kind is not None
        and issubclass(kind, ControlledGate)
        and operation.ctrl_state != (1 << operation.num_ctrl_qubits) - 1
    ):
        return None
    return kind


def is_standard(kind: Any) -> bool:
    """Tell whether a class is one of Qiskit's standard gates, and not a subclass of one."""
    return kind is not None and kind.__module__.startswith("qiskit.circuit.library.standard_gates")


def number(value: Any, owner: str) -> float:
    """Return a parameter's value."""
    try:
        result = float(value)
    except (TypeError, RuntimeError):
        raise ValueError(
            f"{owner!r} has the unbound parameter {value}. Call assign_parameters first."
        ) from None
    if result - result != 0:
        raise ValueError(f"{owner!r} has the parameter {result}. Give it a finite one.")
    return result


def standard_matrix(gate: Gate) -> Amplitudes:
    """Return the matrix of a standard gate."""
    for parameter in gate.params:
        number(parameter, gate.name)
    return np.asarray(gate.to_matrix(), np.complex128)


def meaning(operation: Operation) -> Any:
    """Return a circuit that an operation stands for or, failing that, its matrix."""
    if isinstance(operation, ControlFlowOp):
        raise ValueError(
            f"The circuit has the control flow {operation.name!r}, which cannot be simulated "
            "exactly. Unroll it, use controlled gates, or run the circuit on Aer."
        )
    if isinstance(operation, AnnotatedOperation):
        return _without_annotations(operation)
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    # The definition of a UnitaryGate is an approximate synthesis of its matrix.
    if class_of(operation) is not library.UnitaryGate:
        definition = getattr(operation, "definition", None)
        if definition is not None:
            return definition
    if isinstance(operation, library.PermutationGate):
        return synth_permutation_basic(operation.pattern)
    if not hasattr(operation, "__array__"):
        raise ValueError(
            f"The operation {operation.name!r} has neither a definition nor a matrix, so it "
            "cannot be simulated. Give it a definition in standard gates."
        )
    matrix = np.asarray(operation, np.complex128)
    identity = np.eye(1 << operation.num_qubits)
    if matrix.shape != identity.shape or not np.allclose(
        matrix @ matrix.conj().T, identity, rtol=0, atol=_UNITARITY_TOLERANCE
    ):
        raise ValueError(f"The matrix of {operation.name!r} is not a unitary on its qubits.")
    return frames.cleaned(matrix)


def as_circuit(operation: Operation) -> QuantumCircuit:
    """Return a circuit of one operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


def _without_annotations(operation: AnnotatedOperation) -> QuantumCircuit:
    gate = operation.base_op
    while isinstance(gate, AnnotatedOperation | Clifford):
        gate = meaning(gate).to_gate()
    for modifier in operation.modifiers:
        if isinstance(modifier, InverseModifier):
            gate = gate.inverse()
        elif isinstance(modifier, ControlModifier):
            gate = gate.control(
                modifier.num_ctrl_qubits, ctrl_state=modifier.ctrl_state, annotated=False
            )
        elif float(modifier.power).is_integer():
            factor = as_circuit(gate if modifier.power >= 0 else gate.inverse())
            repeated = factor.copy_empty_like()
            for _ in range(abs(int(modifier.power))):
                repeated.append(factor.data[0], copy=False)
            gate = Gate("power", gate.num_qubits, [])
            gate.definition = repeated
        else:
            gate = Gate.power(gate, modifier.power)
    return as_circuit(gate)
