from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit.transpiler import CouplingMap
from scipy import stats
from scipy.linalg import expm

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, fit_to_backend

ENTANGLERS = ["cz", "cx", "ecr"]


@cache
def line(size, entangler):
    coupling = CouplingMap.from_line(size, bidirectional=entangler != "ecr")
    return GenericBackendV2(size, ["rz", "sx", "x", entangler], coupling_map=coupling, seed=0)


def infidelity(isa, target):
    """By Qiskit's statevector, with every other qubit required at 0."""
    ideal = np.zeros(2**isa.num_qubits, complex)
    index = np.arange(len(target))
    wires = isa.layout.final_index_layout()[: len(target).bit_length() - 1]
    ideal[sum((index >> bit & 1) << wire for bit, wire in enumerate(wires))] = target
    state = Statevector(isa).data
    return np.linalg.norm(state - np.vdot(ideal, state) * ideal) ** 2


def nearly_special(rng):
    """Random gates whose angles are close to, but not at, multiples of pi/2."""
    circuit = QuantumCircuit(4)
    names = ["rz", "rx", "ry", "p", "cp", "cry", "rzz", "rxx", "cx", "cx", "cz", "h", "x", "swap"]
    for name in rng.choice(names, 60):
        gate = library.get_standard_gate_name_mapping()[name]
        angles = [rng.integers(-2, 3) * np.pi / 2 + 10 ** rng.uniform(-8, -3) for _ in gate.params]
        qubits = rng.permutation(rng.integers(2, 5))[: gate.num_qubits].tolist()
        circuit.append(gate.base_class(*angles), qubits)
    nested, generator = QuantumCircuit(2), random_unitary(4, rng).data
    for base in np.eye(4), library.CXGate().to_matrix():
        nested.unitary(base @ expm(1e-5j * (generator + generator.conj().T)), [0, 1])
    circuit.append(nested.to_gate(), [3, 1])
    generator = random_unitary(8, rng).data
    circuit.unitary(expm(1e-6j * (generator + generator.conj().T)), [2, 0, 3])
    return circuit


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_any_circuit_keeps_its_unitary(seed, level):
    circuit = nearly_special(np.random.default_rng([seed, level]))
    isa, _ = fit_to_backend(circuit, line(4, ENTANGLERS[seed]), optimization_level=level)
    assert np.abs(Operator.from_circuit(isa).data - Operator(circuit).data).max() < 1e-10


@pytest.mark.parametrize(("seed", "level"), list(enumerate([2, 2, 3, 3, 2, 2, 3, 3])))
@pytest.mark.slow
def test_a_preparation_keeps_its_promise(seed, level):
    rng = np.random.default_rng(seed)
    n, shift, promise = int(rng.integers(4, 7)), rng.uniform(1, 3), [1e-10, 1e-12][seed // 4]
    method = ["grover_rudolph", "mps"][seed % 2]
    with pytest.warns(UserWarning, match="is below 1e-08"):
        prep = StatePrep(lambda x: 1 / (shift + x), n, method=method, infidelity=promise)
    isa, _ = fit_to_backend(prep, line(n, ENTANGLERS[seed % 3]), optimization_level=level)
    values = 1 / (shift + np.arange(2**n) / 2**n)
    assert infidelity(isa, values / np.linalg.norm(values)) <= promise


@pytest.mark.slow
def test_a_long_run_of_small_rotations_keeps_its_promise():
    def f(x):
        return np.exp(-4 * (x - 0.4) ** 2)

    prep = AdiabaticStatePrep(f, 3, ancillas="reflect", schedule="resonant", infidelity=1e-8)
    isa, _ = fit_to_backend(prep, line(7, "cz"))
    values = f(np.arange(8) / 8)
    assert infidelity(isa, values / np.linalg.norm(values)) <= 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mps", "grover_rudolph", "amplified"])
def test_ordinary_circuits_cost_no_more_than_by_transpile(method):
    prep = StatePrep(stats.norm(), 5, method=method)
    backend = line(prep.num_qubits, "cz")
    plain = transpile(prep, backend, optimization_level=2, seed_transpiler=0)
    assert fit_to_backend(prep, backend)[1].two_qubit_gates <= plain.count_ops()["cz"]


def test_gates_cancel_across_those_that_they_commute_with():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.rz(1e-6, 0)
    circuit.cx(2, 1)
    circuit.cx(0, 1)
    isa, report = fit_to_backend(circuit, line(3, "cx"))
    assert report.two_qubit_gates == 1
    assert np.abs(Operator.from_circuit(isa).data - Operator(circuit).data).max() < 1e-12
