import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace, random_statevector

from qiskit_rank1.engine import run
from tests.engine.circuits import random_gates


@pytest.mark.sweep
@pytest.mark.parametrize("max_qubits", [2, 4])
@pytest.mark.parametrize("seed", range(8))
def test_amplitudes_match_qiskit(seed, max_qubits):
    circuit = random_gates(6, 90, seed, max_qubits=max_qubits)
    if max_qubits == 2:
        circuit.data = [instruction for instruction in circuit.data if instruction.qubits]
    expected = Statevector(circuit)
    state = run(circuit)
    assert np.abs(state.amplitudes(range(6)) - expected.data).max() < 1e-12
    assert np.abs(state.amplitudes([0, 1]) - expected.data[:4]).max() < 1e-12
    assert np.abs(state.probabilities([4, 1]) - expected.probabilities([4, 1])).max() < 1e-12


@pytest.mark.sweep
@pytest.mark.parametrize("max_qubits", [2, 4])
@pytest.mark.parametrize("seed", range(8))
def test_resets_match_qiskit(seed, max_qubits):
    circuit = random_gates(5, 80, seed, max_qubits=max_qubits, resets=0.15)
    circuit.data = [instruction for instruction in circuit.data if instruction.qubits]
    expected = partial_trace(DensityMatrix(circuit), [1, 3]).data
    state = run(circuit)
    factor = state.factor([0, 2, 4])
    assert np.abs(factor @ factor.conj().T - expected).max() < 1e-12
    target = random_statevector(8, seed=seed).data
    assert state.infidelity(target, [0, 2, 4], others_zero=False) == pytest.approx(
        1 - np.vdot(target, expected @ target).real, abs=1e-13
    )


def test_repeated_resets_keep_the_factor_at_its_rank():
    circuit = QuantumCircuit(4)
    for _ in range(100):
        circuit.h([2, 3])
        circuit.cry(0.3, [2, 3], [0, 1])
        circuit.ccz(0, 1, 2)
        circuit.reset([2, 3])
    state = run(circuit, max_memory=10**6)
    factor = state.factor(range(4))
    assert factor.shape == (16, 4)
    assert np.abs(factor @ factor.conj().T - DensityMatrix(circuit).data).max() < 1e-12


def test_unentangled_qubits_take_no_rows():
    circuit = QuantumCircuit(70)
    circuit.h(range(69))
    circuit.cx(0, 69)
    state = run(circuit)
    assert state.peak_rows == 2
    assert np.allclose(state.probabilities([0, 69, 30]), [0.25, 0, 0, 0.25] * 2)


def test_refuses_what_does_not_fit():
    circuit = QuantumCircuit(40)
    circuit.h(range(40))
    with pytest.raises(ValueError, match=r"2\*\*40.*max_memory"):
        run(circuit).probabilities(range(40))
    circuit.ccx(range(38), range(1, 39), range(2, 40))
    with pytest.raises(ValueError, match=r"\d+ basis states.*max_memory"):
        run(circuit, max_memory=10**6)
    with pytest.raises(ValueError, match="max_memory must be"):
        run(circuit, max_memory=float("nan"))
