import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_unitary

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.methods.mps.shannon import ShannonWriter

NEARLY_TRIVIAL = np.diag(np.exp(1e-6j * np.arange(8) ** 2))
PERMUTATION = np.eye(8)[[3, 1, 7, 0, 2, 6, 5, 4]]


@pytest.mark.parametrize(
    "matrix",
    [*(random_unitary(2**n, seed=n).data for n in (1, 2, 4)), NEARLY_TRIVIAL, PERMUTATION],
)
def test_unitary_from_cx_between_neighbours(matrix):
    program = Program()
    qubits = program.register(len(matrix).bit_length() - 1)
    ShannonWriter(program, tolerance=1e-16).unitary(matrix, qubits[::-1])
    circuit = QuantumCircuit(len(qubits))
    program.write_to(circuit)
    np.testing.assert_allclose(Operator(circuit).data, matrix, atol=1e-11)
    assert all(max(places) - min(places) <= 1 for _, places in program.operations)
