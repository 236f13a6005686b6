import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_hermitian
from scipy.linalg import expm

from qiskit_rank1.hardware import unitaries


def nearly(matrix):
    return matrix @ expm(1e-6j * random_hermitian(len(matrix), seed=1).data)


@pytest.mark.parametrize("always_split", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [
        nearly(np.eye(4)),
        nearly(np.eye(8)[[3, 1, 7, 0, 2, 6, 5, 4]]),
        np.diag(np.exp(1e-7j * np.arange(16) ** 2)),
    ],
)
def test_a_nearly_special_unitary_is_exact_in_plain_gates(matrix, always_split, monkeypatch):
    if always_split:
        monkeypatch.setattr(unitaries, "_ROUND_OFF", -1)
    circuit = QuantumCircuit(len(matrix).bit_length() - 1)
    circuit.unitary(matrix, circuit.qubits)
    result = unitaries.SynthesiseUnitariesExactly()(circuit)
    assert np.abs(Operator(result).data - matrix).max() <= 1e-11
    assert all(step.name == "cx" or len(step.qubits) == 1 for step in result.data)
