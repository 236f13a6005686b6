"""What the engine knows of Qiskit's operations. It knows a gate by its class, not by its name."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    Barrier,
    ControlledGate,
    Delay,
    Gate,
    Instruction,
    Measure,
    Operation,
    Reset,
    library,
)

from qiskit_rank1.engine import tape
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

IDLE = (Barrier, Delay, library.IGate)


def class_of(operation: Operation) -> Any:
    """Return an operation's exact class, or None if it has an open control."""
    kind = getattr(operation, "base_class", None)
    if operation.name.startswith(("measure_", "reset_")) and _is_opaque_instruction(operation):
        # IBM's variants, such as measure_2, differ only in calibration, and go by these names.
        shape = operation.name.partition("_")[0], operation.num_qubits, operation.num_clbits
        return {("measure", 1, 1): Measure, ("reset", 1, 0): Reset}.get(shape, kind)
    if (
        kind is not None
        and issubclass(kind, ControlledGate)
        and operation.ctrl_state != (1 << operation.num_ctrl_qubits) - 1
    ):
        return None
    return kind


def _is_opaque_instruction(operation: Operation) -> bool:
    is_instruction = isinstance(operation, Instruction) and not isinstance(operation, Gate)
    return is_instruction and operation.definition is None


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


def as_circuit(operation: Operation) -> QuantumCircuit:
    """Return a circuit of one operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit
