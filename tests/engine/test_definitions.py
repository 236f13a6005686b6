import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    InverseModifier,
    PowerModifier,
    library,
)
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    random_clifford,
    random_unitary,
)
from scipy.linalg import expm

from qiskit_rank1.engine import run

NONCOMMUTING = SparsePauliOp(["XXI", "IZZ", "YIZ", "III"], [0.7, 1.1, -0.4, 0.3])
COMMUTING = SparsePauliOp(["XXI", "ZZI", "IIY", "III"], [0.7, 1.1, -0.4, 0.3])


def assert_acts_as(operation, matrix):
    circuit = QuantumCircuit(operation.num_qubits)
    for qubit in range(circuit.num_qubits):
        circuit.u(1 + qubit, 0.3 * qubit, 0.5, qubit)
    expected = matrix @ Operator(circuit).data[:, 0]
    circuit.append(operation, circuit.qubits)
    np.testing.assert_allclose(
        run(circuit).amplitudes(range(circuit.num_qubits)), expected, atol=1e-12
    )


@pytest.mark.parametrize("hamiltonian", [NONCOMMUTING, COMMUTING])
@pytest.mark.parametrize("form", [SparsePauliOp, list, SparseObservable])
def test_a_pauli_evolution_is_the_exact_exponential(hamiltonian, form):
    gate = library.PauliEvolutionGate(form(hamiltonian), 0.9)
    assert_acts_as(gate, expm(-0.9j * hamiltonian.to_matrix()))


def test_a_wide_pauli_evolution_runs_only_if_its_terms_commute():
    circuit = QuantumCircuit(30)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["X" * 30, "Z" * 30]), 0.4), range(30))
    assert run(circuit).probabilities([29])[1] == pytest.approx(np.sin(0.4) ** 2)
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["X" * 11, "Z" * 11])), range(11))
    with pytest.raises(ValueError, match="do not commute"):
        run(circuit)


def instruction():
    circuit = QuantumCircuit(3, global_phase=0.4)
    circuit.append(library.PermutationGate([1, 2, 0]), range(3))
    circuit.barrier()
    circuit.append(random_clifford(2, 1), [2, 0])
    circuit.unitary(random_unitary(4, 1), [1, 0])
    circuit.cry(0.3, 0, 2, ctrl_state=0)
    circuit.append(library.GlobalPhaseGate(0.2), [])
    return circuit.to_instruction()


@pytest.mark.parametrize(
    ("base", "matrix"),
    [
        *(
            (base, Operator(base).data)
            for base in [library.PermutationGate([1, 2, 0]), instruction()]
        ),
        (library.PauliEvolutionGate(NONCOMMUTING), expm(-1j * NONCOMMUTING.to_matrix())),
    ],
)
def test_any_unitary_operation_can_be_annotated(base, matrix):
    assert_acts_as(AnnotatedOperation(base, PowerModifier(-2)), np.linalg.inv(matrix @ matrix))
    chosen = np.diag([0, 0, 1, 0])
    controlled = np.kron(matrix.conj().T, chosen) + np.kron(np.eye(8), np.eye(4) - chosen)
    modifiers = [InverseModifier(), ControlModifier(2, ctrl_state=2)]
    assert_acts_as(AnnotatedOperation(base, modifiers), controlled)
    assert_acts_as(AnnotatedOperation(base, modifiers[::-1]), controlled)


def test_a_root_of_a_pauli_evolution():
    root = AnnotatedOperation(library.PauliEvolutionGate(NONCOMMUTING, 0.6), PowerModifier(0.5))
    assert_acts_as(root, expm(-0.3j * NONCOMMUTING.to_matrix()))


def test_an_annotated_reset_is_refused():
    circuit = QuantumCircuit(2)
    circuit.append(AnnotatedOperation(library.Initialize([0, 1]), ControlModifier(1)), [0, 1])
    with pytest.raises(ValueError, match="'reset', which is not unitary"):
        run(circuit)
