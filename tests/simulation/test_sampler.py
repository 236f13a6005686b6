"""The shots of ExactSampler, and its conformance to SamplerV2."""

import pickle

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix
from scipy.stats import chisquare

from qiskit_rank1.engine import sampling
from qiskit_rank1.simulation import ExactSampler
from tests.engine.circuits import random_gates


def data(circuit, shots, seed=1):
    return ExactSampler(seed=seed).run([circuit], shots=shots).result()[0].data


@pytest.mark.parametrize("shared_amplitudes", [2**14, 0])
@pytest.mark.parametrize("gates_between", [12, 40])
def test_mid_circuit_measurements_and_resets(monkeypatch, shared_amplitudes, gates_between):
    monkeypatch.setattr(sampling, "_MAX_SHARED_AMPLITUDES", shared_amplitudes)
    circuit, deferred = QuantumCircuit(3, 4), QuantumCircuit(6)
    for part in range(3):
        gates = random_gates(3, gates_between, part, names=["u", "cx"], resets=0.05)
        gates.ry(1.3, range(3))
        circuit.compose(gates, inplace=True)
        deferred.compose(gates, inplace=True)
        circuit.measure(part, part)
        deferred.cx(part, 3 + part)
    circuit.measure(0, 3)
    expected = DensityMatrix(deferred).probabilities([3, 4, 5, 0])
    shots = data(circuit, 200_000).c.array[:, 0]
    for part in (shots, shots[:50_000]):  # Any stretch of the shots is a fair sample.
        assert chisquare(np.bincount(part, minlength=16), len(part) * expected).pvalue > 1e-3


@pytest.mark.slow
def test_many_measurements_into_several_registers():
    history, last = ClassicalRegister(70, "history"), ClassicalRegister(1, "last")
    circuit = QuantumCircuit(QuantumRegister(2), history, last)
    for clbit in history:
        circuit.h(0)
        circuit.measure(0, clbit)
        circuit.cx(0, 1)
        circuit.reset(0)
    circuit.measure(0, last)
    circuit.measure(1, last)
    result = data(circuit, 8)
    assert len(result.history.get_counts()) == 8
    assert np.array_equal(result.history.bitcount() % 2, result.last.array[:, 0])


def test_unentangled_qubits_are_drawn_independently():
    circuit = QuantumCircuit(80)
    circuit.h(range(78))
    circuit.cx(0, 79)
    circuit.ry(1.0, 78)
    circuit.measure_all()
    bits = data(circuit, 10_000).meas.to_bool_array(order="little")
    assert np.array_equal(bits[:, 0], bits[:, 79])
    assert np.abs(bits.mean(axis=0) - [*[0.5] * 78, np.sin(0.5) ** 2, 0.5]).max() < 0.02
    assert np.abs(np.corrcoef(bits[:, :79].T) - np.eye(79)).max() < 0.05


def test_parameter_values():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("angle"), 0)
    circuit.measure_all()
    bits = data((circuit, [[0], [np.pi]]), 7).meas
    assert [bits.get_counts(i) for i in range(2)] == [{"0": 7}, {"1": 7}]


def test_a_seed_fixes_a_sequence_of_different_runs():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    circuit.measure_all()
    first, again = (
        [sampler.run([circuit]).result()[0].data.meas for _ in range(2)]
        for sampler in (ExactSampler(100, seed=5), ExactSampler(100, seed=5))
    )
    assert first == again
    assert first[0] != first[1]
    assert first[0].num_shots == 100


def test_bad_input():
    with pytest.raises(ValueError, match="default_shots"):
        ExactSampler(0)
    with pytest.warns(UserWarning, match="no classical register"):
        ExactSampler().run([QuantumCircuit(1)]).result()


def test_a_job_reports_its_end_and_can_be_pickled():
    circuit = QuantumCircuit(1)
    circuit.measure_all()
    job = pickle.loads(pickle.dumps(ExactSampler().run([circuit], shots=3)))
    assert job.result()[0].data.meas.get_counts() == {"0": 3}
    assert (job.done(), job.in_final_state(), job.running()) == (True, True, False)


def test_unconnected_registers_are_drawn_one_at_a_time():
    pairs, shots = 50, 2000
    circuit = QuantumCircuit(2 * pairs + 1)
    angles = np.linspace(0.5, 2.5, pairs)
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
        circuit.cx(qubit, pairs + qubit)
    circuit.x(2 * pairs)
    circuit.measure_all()
    first, again = (
        ExactSampler(seed=1, max_memory=2**22).run([circuit], shots=shots).result()[0].data.meas
        for _ in range(2)
    )
    assert first == again
    bits = first.to_bool_array(order="little")
    assert bits[:, -1].all()
    assert np.array_equal(bits[:, :pairs], bits[:, pairs:-1])
    assert bits[:, :pairs].mean(axis=0) == pytest.approx(np.sin(angles / 2) ** 2, abs=0.05)
    assert np.abs(np.corrcoef(bits[:, :pairs].T) - np.eye(pairs)).max() < 0.12


def test_registers_that_share_a_clbit_write_to_it_in_order():
    circuit = QuantumCircuit(6, 3)
    circuit.x([0, 4])
    circuit.cx([0, 2, 4], [1, 3, 5])
    circuit.measure([1, 3, 5], [0, 0, 2])
    assert ExactSampler().run([circuit], shots=5).result()[0].data.c.get_counts() == {"100": 5}
