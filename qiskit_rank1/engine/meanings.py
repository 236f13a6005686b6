"""What an operation stands for: a circuit of smaller ones or, failing that, a matrix."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlModifier,
    Gate,
    InverseModifier,
    Operation,
    PowerModifier,
    library,
)
from qiskit.circuit.exceptions import CircuitError
from qiskit.quantum_info import Clifford, Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import synth_permutation_basic

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.operations import IDLE, as_circuit, class_of, is_standard, number
from qiskit_rank1.engine.slices import Amplitudes

_UNITARITY_TOLERANCE = 1e-8  # the tolerance of Qiskit's own UnitaryGate
_MAX_MATRIX_QUBITS = 10  # a matrix that is built here takes seconds at this size


def meaning(operation: Operation) -> Any:
    """Return a circuit that an operation equals or, failing that, its matrix."""
    if isinstance(operation, ControlFlowOp):
        raise ValueError(
            f"The circuit has the control flow {operation.name!r}, which cannot be simulated "
            "exactly. Unroll it, use controlled gates, or run the circuit on Aer."
        )
    if isinstance(operation, AnnotatedOperation):
        return _without_last_modifier(operation)
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, library.PauliEvolutionGate):
        return _exact_evolution(operation)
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


def _exact_evolution(gate: library.PauliEvolutionGate) -> Any:
    """Its definition is a product formula, which is exact only if the terms commute."""
    time = number(gate.time, gate.name)
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    hamiltonian = SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in parts
        ]
    ).simplify(atol=0, rtol=0)
    overlaps = hamiltonian.paulis.x.astype(int) @ hamiltonian.paulis.z.T
    if not ((overlaps + overlaps.T) % 2).any():
        return library.PauliEvolutionGate(hamiltonian, time).definition
    if gate.num_qubits > _MAX_MATRIX_QUBITS:
        raise ValueError(
            f"A PauliEvolutionGate whose terms do not commute is simulated on up to "
            f"{_MAX_MATRIX_QUBITS} qubits, and this one has {gate.num_qubits}. To simulate its "
            'product formula instead, pass circuit.decompose("PauliEvolution").'
        )
    energies, states = np.linalg.eigh(hamiltonian.to_matrix())
    return states * np.exp(-1j * time * energies) @ states.conj().T


def _without_last_modifier(operation: AnnotatedOperation) -> Any:
    if not operation.modifiers:
        return as_circuit(operation.base_op)
    *earlier, modifier = operation.modifiers
    base = AnnotatedOperation(operation.base_op, earlier) if earlier else operation.base_op
    if class_of(base) in IDLE:
        return QuantumCircuit(operation.num_qubits)
    if base.num_clbits or base.name == "reset":
        raise ValueError(
            f"An annotated operation contains {base.name!r}, which is not unitary, and so has no "
            "inverse, power or controlled form."
        )
    if isinstance(modifier, InverseModifier):
        return _inverse(base)
    if isinstance(modifier, ControlModifier):
        return _controlled(base, modifier)
    return _power(base, modifier)


def _inverse(base: Operation) -> Any:
    if isinstance(base, Gate):
        try:
            return as_circuit(base.inverse())  # A gate's own inverse can share its parts.
        except (AttributeError, CircuitError):
            pass
    inner = meaning(base)
    if not isinstance(inner, QuantumCircuit):
        return inner.conj().T
    circuit = QuantumCircuit(inner.qubits, global_phase=-inner.global_phase)
    for step in reversed(inner.data):
        circuit.append(
            AnnotatedOperation(step.operation, InverseModifier()), step.qubits, copy=False
        )
    return circuit


def _controlled(base: Operation, modifier: ControlModifier) -> Any:
    count, state = modifier.num_ctrl_qubits, modifier.ctrl_state
    if not is_standard(class_of(base)):
        inner = meaning(base)
        if isinstance(inner, QuantumCircuit):
            return _each_controlled(inner, modifier)
        if count + base.num_qubits <= _MAX_MATRIX_QUBITS:
            matrix: Amplitudes = np.eye(len(inner) << count, dtype=np.complex128)
            matrix[state :: 1 << count, state :: 1 << count] = inner
            return matrix
        base = library.UnitaryGate(inner)
    return as_circuit(base.control(count, ctrl_state=state, annotated=False))


def _each_controlled(inner: QuantumCircuit, modifier: ControlModifier) -> QuantumCircuit:
    controls = list(range(modifier.num_ctrl_qubits))
    circuit = QuantumCircuit(len(controls) + inner.num_qubits)
    for step in inner.data:
        targets = [len(controls) + inner.find_bit(qubit).index for qubit in step.qubits]
        circuit.append(AnnotatedOperation(step.operation, modifier), controls + targets, copy=False)
    if phase := number(inner.global_phase, "global_phase"):
        circuit.append(AnnotatedOperation(library.GlobalPhaseGate(phase), modifier), controls)
    return circuit


def _power(base: Operation, modifier: PowerModifier) -> Any:
    if not float(modifier.power).is_integer():
        return Operator(base).power(modifier.power, assume_unitary=True).data
    factor = base if modifier.power >= 0 else AnnotatedOperation(base, InverseModifier())
    circuit = QuantumCircuit(base.num_qubits)
    for _ in range(abs(int(modifier.power))):
        circuit.append(factor, circuit.qubits, copy=False)
    return circuit
