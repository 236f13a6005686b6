"""Recognise Qiskit's standard operations, and read their parameters and matrices.

A gate is recognised by its class and never by its name, because a custom gate may have any name.
"""

import math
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
from qiskit.quantum_info import Operator

from qiskit_rank1.engine import tape
from qiskit_rank1.engine.bit_slices import Amplitudes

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
"""The gates without parameters that a tape runs directly, with their codes."""

MULTI_CONTROLLED_X = (library.MCXGate, library.C3XGate, library.C4XGate)

IDLE = (Barrier, Delay, library.IGate)
"""The operations that leave the state as it is."""


def class_of(operation: Operation) -> Any:
    """Return an operation's exact class, or None if it has a control on 0.

    Such a gate does not act as its class suggests, so None sends it through its definition.
    """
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
    """Tell whether an operation is an instruction without a definition, and not a gate."""
    is_instruction = isinstance(operation, Instruction) and not isinstance(operation, Gate)
    return is_instruction and operation.definition is None


def is_standard(kind: Any) -> bool:
    """Tell whether a class is one of Qiskit's standard gates, and not a subclass of one."""
    return kind is not None and kind.__module__.startswith("qiskit.circuit.library.standard_gates")


def number(value: Any, owner: str) -> float:
    """Return a parameter as a finite float, or raise an error that names its ``owner``."""
    try:
        result = float(value)
    except (TypeError, RuntimeError):
        raise ValueError(
            f"{owner!r} has the unbound parameter {value}. Call assign_parameters first."
        ) from None
    if not math.isfinite(result):
        raise ValueError(f"{owner!r} has the parameter {result}. Give it a finite one.")
    return result


def standard_matrix(gate: Gate) -> Amplitudes:
    """Return the matrix of a standard gate on a few qubits.

    Gates that take any number of controls, such as ``MCPhaseGate``, have no ``to_matrix``. Their
    matrix is that of their definition.
    """
    for parameter in gate.params:
        number(parameter, gate.name)
    matrix = gate.to_matrix() if hasattr(gate, "__array__") else Operator(gate.definition).data
    return np.asarray(matrix, np.complex128)


def as_circuit(operation: Operation) -> QuantumCircuit:
    """Return a circuit of one operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit
