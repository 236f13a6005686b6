"""Reading amplitudes, probabilities and infidelities from a simulation."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from qiskit_rank1.simulation import simulate
from tests.engine.circuits import random_gates


class Uniform(QuantumCircuit):
    """A preparation of |+>^n, with one ancilla."""

    def __init__(self, width):
        super().__init__(width + 1, 1)
        self.num_state_qubits = width
        self.h(range(width))

    def target_state(self):
        size = 2**self.num_state_qubits
        return Statevector(np.full(size, size**-0.5))


@pytest.mark.parametrize("seed", range(4))
def test_unselected_measurements_only_dephase(seed):
    circuit, dilated = QuantumCircuit(4, 1), QuantumCircuit(7)
    for part in range(3):
        gates = random_gates(4, 20, 3 * seed + part, names=["u", "cx", "ccx"], resets=0.1)
        circuit.compose(gates, inplace=True)
        dilated.compose(gates, inplace=True)
        circuit.measure(part, 0)
        dilated.cx(part, 4 + part)
    dilated.save_density_matrix([2, 0, 3])
    expected = AerSimulator(method="density_matrix").run(dilated).result().data()["density_matrix"]
    result = simulate(circuit, postselect=False)
    assert result.success_probability == 1
    assert np.abs(result.density_matrix([2, 0, 3]).data - expected.data).max() < 1e-12


def test_postselection_conditions_on_zeros():
    gates = random_gates(4, 40, seed=2)
    circuit = QuantumCircuit(4, 2).compose(gates)
    circuit.measure([2, 3], [0, 1])
    kept = Statevector(gates).data[:4]
    result = simulate(circuit)
    assert result.success_probability == pytest.approx(np.vdot(kept, kept).real, rel=1e-12)
    assert np.abs(result.statevector([0, 1]).data - kept / np.linalg.norm(kept)).max() < 1e-12


@pytest.mark.parametrize(("repeats", "chance"), [(1, 1e-30), (100, 0.5)])
def test_tiny_success_probabilities(repeats, chance):
    circuit = Uniform(2)
    for _ in range(repeats):
        circuit.x(2)
        circuit.ry(2 * np.arcsin(np.sqrt(chance)), 2)
        circuit.measure(2, 0)
    result = simulate(circuit)
    assert result.success_probability / chance**repeats == pytest.approx(1, rel=1e-12)
    assert result.infidelity < 1e-14


def test_an_ordinary_readout_is_not_postselected_in_silence():
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with pytest.warns(UserWarning, match="postselect=False"):
        assert simulate(circuit).success_probability == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore:The final measurement")
def test_impossible_postselection():
    circuit = Uniform(1)
    circuit.z(0)
    circuit.h(0)
    circuit.measure(0, 0)
    with pytest.raises(ValueError, match="postselect=False"):
        simulate(circuit)


def test_measure_all_only_dephases():
    circuit = QuantumCircuit(60)
    circuit.h(range(60))
    circuit.measure_all()
    result = simulate(circuit)
    assert result.success_probability == 1
    assert np.allclose(result.density_matrix([3, 50]).data, np.eye(4) / 4)
    assert result.infidelity_to(Statevector.from_label("+")) == pytest.approx(0.5)


@pytest.mark.parametrize("width", [2, 20])
def test_infidelity_keeps_its_digits(width):
    circuit = Uniform(width)
    for _ in range(2000):
        circuit.h(0)  # Round-off raises the norm with each gate.
    circuit.cz(0, width)
    circuit.rz(2e-6, 1)
    assert simulate(circuit).infidelity == pytest.approx(1e-12, abs=1e-14)


def test_a_dirty_ancilla_counts_only_in_a_unitary_circuit():
    circuit = Uniform(2)
    circuit.ry(0.6, 2)
    result = simulate(circuit)
    assert result.infidelity == pytest.approx(np.sin(0.3) ** 2)
    assert result.infidelity_to(circuit, [0, 1]) < 1e-14
    assert np.allclose(result.statevector().data, np.cos(0.3) / 2)
    circuit.reset(2)
    circuit.x(2)
    assert simulate(circuit).infidelity < 1e-14


def test_only_a_pure_state_has_a_statevector():
    circuit = Uniform(2)
    circuit.cx(0, 2)
    mixed = circuit.copy()
    mixed.reset(2)
    assert simulate(mixed).infidelity == pytest.approx(0.5)
    with pytest.raises(ValueError, match="mixed"):
        simulate(mixed).statevector()
    circuit.cx(0, 2)
    circuit.h(2)
    circuit.cz([2, 2], 0)
    circuit.reset(2)
    assert simulate(circuit).statevector().equiv(circuit.target_state())


def test_qubits_are_followed_through_a_layout():
    low, high = QuantumRegister(2, "low"), QuantumRegister(3, "high")
    circuit = QuantumCircuit(low, high).compose(random_gates(5, 25, seed=4))
    expected = Statevector(circuit)
    routed = transpile(
        circuit,
        basis_gates=["cz", "rz", "sx", "x"],
        coupling_map=CouplingMap.from_grid(12, 13),
        initial_layout=[40, 2, 17, 43, 29],
        optimization_level=1,
        seed_transpiler=1,
    )
    result = simulate(routed)
    assert result.infidelity_to(expected) < 1e-13
    assert np.abs(result.statevector().data - expected.data).max() < 1e-11
    for qubits, indices in [(high, [2, 3, 4]), ([high[1], 0], [3, 0]), (np.int64(4), [4])]:
        assert np.allclose(result.probabilities(qubits), expected.probabilities(indices))


def test_bad_requests():
    result = simulate(QuantumCircuit(QuantumRegister(20), ClassicalRegister(1)))
    with pytest.raises(ValueError, match="infidelity_to"):
        _ = result.infidelity
    with pytest.raises(ValueError, match=r"20 qubits.*max_memory"):
        result.density_matrix()
    for qubits in ([0, 0], [20], QuantumRegister(1, "other")):
        with pytest.raises(ValueError, match="qubits has"):
            result.probabilities(qubits)
    with pytest.raises(TypeError, match="integers"):
        result.probabilities([0.5])
    with pytest.raises(ValueError, match="norm"):
        result.infidelity_to([1, 1])
    with pytest.raises(ValueError, match="as many qubits"):
        result.infidelity_to([1, 0], [0, 1])
    with pytest.raises(TypeError, match="QuantumCircuit"):
        simulate("circuit")
