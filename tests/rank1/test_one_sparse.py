import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy import sparse
from scipy.linalg import expm

from qiskit_rank1 import ColumnOracle, EntryOracle, OneSparseGate, Rank1StepGate
from qiskit_rank1.rank1.lemma.rotations import RegisterRXGate, RegisterRZGate
from tests.reference import matrix_on_clean_ancillas, swap_matrix


def random_one_sparse(n, rng):
    """Pairs with real or complex entries, diagonal entries and empty rows."""
    matrix = np.zeros((2**n, 2**n), complex)
    rows = rng.permutation(2**n).tolist()
    while rows:
        row, kind = rows.pop(), rng.integers(4)
        if kind >= 2 and rows:
            column = rows.pop()
            matrix[row, column] = rng.normal() + 1j * rng.normal() * (kind == 3)
            matrix[column, row] = matrix[row, column].conjugate()
        elif kind == 1:
            matrix[row, row] = rng.normal()
    return matrix


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(12))
def test_gate_equals_the_exponential(seed):
    rng = np.random.default_rng(seed)
    n, time = 1 + seed % 4, rng.uniform(-3, 3)
    matrix = random_one_sparse(n, rng)
    gate = OneSparseGate.from_matrix(
        sparse.csc_array(matrix) if seed % 2 else matrix, time, value_bits=36
    )
    np.testing.assert_allclose(
        matrix_on_clean_ancillas(gate, n), expm(-1j * time * matrix), atol=1e-9
    )


@pytest.mark.parametrize(
    "matrix", [np.zeros((2, 2)), -np.eye(2), [[0, -0.375], [-0.375, 0]], [[3, 0], [0, -1]]]
)
def test_short_binary_entries_are_exact_by_qiskits_own_operator(matrix):
    gate = OneSparseGate.from_matrix(matrix, 0.7, value_bits=3)
    np.testing.assert_allclose(
        Operator(gate).data[:2, :2], expm(-0.7j * np.array(matrix)), atol=1e-12
    )


def test_the_lemmas_blocks_are_visible():
    gate = OneSparseGate.from_matrix([[0, 1j], [-1j, 0]], 1.0)
    forward = ["O_f", "CMP", "CSWAP", "O_H", "EQ", "CRz"]
    undone = [f"{label}†" for label in reversed(forward)]
    assert [item.label for item in gate.definition] == [*forward, "CRx", "CRz", *undone]
    assert gate.resources().oracle_calls == 4


def test_oracles_from_circuits():
    column = QuantumCircuit(4)
    column.cx([0, 1], [2, 3])
    column.x(2)
    entry = QuantumCircuit(6)
    entry.x(4)
    entry.cx(1, 5)
    gate = OneSparseGate(
        ColumnOracle.from_circuit(column, 2), EntryOracle.from_circuit(entry, 2, [0.3, -1]), 2
    )
    matrix = np.kron(np.diag([0.3, -0.7]), [[0, 1], [1, 0]])
    np.testing.assert_allclose(matrix_on_clean_ancillas(gate, 2), expm(-2j * matrix), atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "pauli"), [(RegisterRXGate, [[0, 1], [1, 0]]), (RegisterRZGate, [[1, 0], [0, -1]])]
)
def test_register_rotations(kind, pauli):
    gate = kind([0.5, -2], 0.3, control_states=[0])
    register = np.kron(np.diag([0, 0.5, -2, -1.5]), np.diag([1, 0]))
    np.testing.assert_allclose(
        Operator(gate).data, expm(-0.3j * np.kron(pauli, register)), atol=1e-12
    )


def test_step_of_a_complex_matrix_of_rank_two():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(4, 2)) + 1j * rng.normal(size=(4, 2))
    matrix = factors * [1, -1] @ factors.conj().T
    gate = Rank1StepGate(EntryOracle.from_matrix(matrix, value_bits=36), 0.4)
    np.testing.assert_allclose(
        matrix_on_clean_ancillas(gate, 4), expm(-0.4j * swap_matrix(matrix)), atol=1e-9
    )


def test_rounding_that_spoils_the_evolution_is_warned_of():
    with pytest.warns(UserWarning, match="value_bits"):
        OneSparseGate.from_matrix(np.diag([1e6, 1, 2, -1]), 1)
    with pytest.warns(UserWarning, match="value_bits"):
        Rank1StepGate(EntryOracle.from_matrix(np.diag([1e6, 1])), 1)


@pytest.mark.parametrize("kind", [ColumnOracle, EntryOracle])
def test_a_matrix_oracle_names_its_constructors(kind):
    with pytest.raises(TypeError, match="from_matrix"):
        kind(np.eye(2))
