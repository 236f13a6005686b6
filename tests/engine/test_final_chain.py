"""What is read from a matrix product state, against Qiskit's state vector."""

import numpy as np
import pytest
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_statevector

from qiskit_rank1 import SimulationTooLargeError
from qiskit_rank1.engine.chain_state import final_cores
from qiskit_rank1.engine.final_chain import FinalChain
from qiskit_rank1.engine.fusion import flatten


@pytest.mark.parametrize("qubits", [[], [3], [5, 0, 2], [1, 4], [4, 2, 0, 1, 3, 5]])
def test_every_result_on_any_qubits(qubits):
    circuit, order = random_circuit(6, 6, max_operands=2, seed=1), [2, 0, 1, 4, 5, 3]
    chain = FinalChain(final_cores(flatten(circuit), order, 1e6), order, 1e6)
    others = [qubit for qubit in range(6) if qubit not in qubits]
    tensor = Statevector(circuit).data.reshape([2] * 6, order="F").transpose(qubits + others)
    rows = tensor.reshape(2 ** len(qubits), -1, order="F")
    factor, target = chain.factor(qubits), random_statevector(2**6, seed=0).data[: len(rows)]
    np.testing.assert_allclose(factor @ factor.conj().T, rows @ rows.conj().T, atol=1e-12)
    np.testing.assert_allclose(chain.probabilities(qubits), (abs(rows) ** 2).sum(1), atol=1e-12)
    np.testing.assert_allclose(chain.amplitudes(qubits), rows[:, 0], atol=1e-12)
    weights = abs(target.conj() @ rows / np.linalg.norm(target)) ** 2
    for others_zero, fidelity in [(True, weights[0]), (False, weights.sum())]:
        found = chain.infidelity(target, qubits, others_zero=others_zero)
        assert found == pytest.approx(1 - fidelity, abs=1e-12)


def test_a_result_that_is_too_large_is_refused():
    chain = FinalChain(final_cores([], range(200), 1e6), list(range(200)), 1e9)
    with pytest.raises(SimulationTooLargeError, match=r"200 qubits.*max_memory"):
        chain.probabilities(range(200))
