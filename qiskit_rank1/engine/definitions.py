"""Open any Qiskit operation by one level, into a circuit of simpler ones or else a matrix.

Usually that is its ``definition``. This module also covers the operations that have none, such as
annotated operations and Cliffords, and those whose definition is only approximate.
"""

import warnings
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
from scipy.sparse import SparseEfficiencyWarning

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.operations import IDLE, as_circuit, class_of, is_standard, number

_UNITARITY_TOLERANCE = 1e-8
"""How far a gate's matrix may be from unitary. Qiskit's own UnitaryGate allows the same."""

_MAX_MATRIX_QUBITS = 10
"""The most qubits for which a dense matrix is built here. At this size it takes seconds."""


def definition_of(operation: Operation) -> Any:
    """Return a circuit that equals an operation exactly or, failing that, its matrix.

    Raises:
        ValueError: If the operation is control flow, is opaque, or has a matrix that is not
            unitary.
    """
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
    """Return the exact exponential of a Pauli evolution gate, as a circuit or a matrix.

    The gate's definition is a product formula, which is exact only if the terms commute.
    """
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
    # Two Pauli strings commute if their symplectic product is even.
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
    """Open an annotated operation by carrying out its outermost modifier."""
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
    """Return the inverse of an operation, as a circuit or a matrix."""
    if isinstance(base, Gate):
        try:
            return as_circuit(base.inverse())  # A gate's own inverse can share its parts.
        except (AttributeError, CircuitError):
            pass
    inner = definition_of(base)
    if not isinstance(inner, QuantumCircuit):
        return inner.conj().T
    circuit = QuantumCircuit(inner.qubits, global_phase=-inner.global_phase)
    for step in reversed(inner.data):
        circuit.append(
            AnnotatedOperation(step.operation, InverseModifier()), step.qubits, copy=False
        )
    return circuit


def _controlled(base: Operation, modifier: ControlModifier) -> Any:
    """Return the controlled form of an operation, as a circuit or a matrix."""
    count = modifier.num_ctrl_qubits
    state = modifier.ctrl_state
    if not is_standard(class_of(base)):
        inner = definition_of(base)
        if isinstance(inner, QuantumCircuit):
            return _each_controlled(inner, modifier)
        if count + base.num_qubits <= _MAX_MATRIX_QUBITS:
            matrix: Amplitudes = np.eye(len(inner) << count, dtype=np.complex128)
            matrix[state :: 1 << count, state :: 1 << count] = inner
            return matrix
        base = library.UnitaryGate(inner)
    return as_circuit(base.control(count, ctrl_state=state, annotated=False))


def _each_controlled(inner: QuantumCircuit, modifier: ControlModifier) -> QuantumCircuit:
    """Control a circuit by controlling each of its gates, and its global phase."""
    controls = list(range(modifier.num_ctrl_qubits))
    circuit = QuantumCircuit(len(controls) + inner.num_qubits)
    for step in inner.data:
        targets = [len(controls) + inner.find_bit(qubit).index for qubit in step.qubits]
        circuit.append(AnnotatedOperation(step.operation, modifier), controls + targets, copy=False)
    if phase := number(inner.global_phase, "global_phase"):
        circuit.append(AnnotatedOperation(library.GlobalPhaseGate(phase), modifier), controls)
    return circuit


def _power(base: Operation, modifier: PowerModifier) -> Any:
    """Return a whole power as a circuit of repetitions, and any other power as a matrix."""
    if not float(modifier.power).is_integer():
        with warnings.catch_warnings():
            # Qiskit's matrix of a Pauli evolution makes SciPy warn about its own sparse format.
            warnings.simplefilter("ignore", SparseEfficiencyWarning)
            return Operator(base).power(modifier.power, assume_unitary=True).data
    factor = base if modifier.power >= 0 else AnnotatedOperation(base, InverseModifier())
    circuit = QuantumCircuit(base.num_qubits)
    for _ in range(abs(int(modifier.power))):
        circuit.append(factor, circuit.qubits, copy=False)
    return circuit
