"""Amplitudes that are read from a circuit's matrix product state, against Qiskit's."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

from qiskit_rank1 import SimulationTooLargeError
from qiskit_rank1.engine import chain_state
from qiskit_rank1.simulation.matrix_product import SimulatedChain


@pytest.mark.parametrize("seed", range(2))
def test_gates_that_only_permute_are_applied_to_the_states_that_are_read(seed):
    circuit = random_circuit(5, 4, max_operands=2, seed=seed)
    _ = circuit.cx(0, 3), circuit.rz(0.3, 3), circuit.swap(1, 3), circuit.y(1), circuit.iswap(4, 1)
    _ = circuit.dcx(2, 0), circuit.swap(0, 1), circuit.cp(0.7, 2, 4)
    order = np.random.default_rng(seed).permutation(5).tolist()
    bits = np.arange(32) >> np.c_[order] & 1 > 0
    made = np.exp(SimulatedChain(circuit, order, 1e6).evaluate(bits)[0])
    expected = Statevector(circuit).data
    np.testing.assert_allclose(made * np.vdot(made, expected), expected, atol=1e-12)


def test_a_bond_that_passes_the_limit_only_in_mid_circuit_is_never_cut(monkeypatch):
    monkeypatch.setattr(chain_state, "MAX_BOND", 4)
    circuit = QuantumCircuit(16)
    for qubits in (range(8), range(7, -1, -1)):
        circuit.h(range(8))
        circuit.cx(range(7), range(1, 8))
        circuit.cx(qubits, [8 + qubit for qubit in qubits])
    circuit.compose(circuit.inverse(), inplace=True)
    with pytest.raises(SimulationTooLargeError, match="bonds beyond the limit of 4"):
        SimulatedChain(circuit, range(16), 1e9)
