"""What the tests of the plugins share: vectors, a way to transpile, and the state that results."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler.passes import HLSConfig

from qiskit_rank1.plugins import DiagonalPlugin, StatePreparationPlugin
from tests.reference import gaussian, normalised, points

BASIS = ["cx", "rz", "sx", "x"]


def bell_curve(n):
    """A smooth vector with a global phase."""
    return np.exp(0.7j) * normalised(gaussian(0.4, 0.15)(points(n)))


def noise(n, seed=0):
    return normalised(np.random.default_rng(seed).normal(size=(2**n, 2)) @ [1, 1j])


def holding(gate, num_qubits=None):
    """A circuit with ``gate`` on its first qubits."""
    circuit = QuantumCircuit(num_qubits or gate.num_qubits)
    circuit.append(gate, range(gate.num_qubits))
    return circuit


def config(infidelity=None, max_error=None):
    state = {} if infidelity is None else {"infidelity": infidelity}
    diagonal = {} if max_error is None else {"max_error": max_error}
    return HLSConfig(
        state_preparation=[(StatePreparationPlugin(), state)],
        diagonal=[(DiagonalPlugin(), diagonal)],
    )


def by_qiskit(circuit, level=1, **options):
    if "backend" not in options:
        options.setdefault("basis_gates", BASIS)
    return transpile(circuit, optimization_level=level, seed_transpiler=0, **options)


def by_plugins(circuit, level=1, infidelity=None, max_error=None, **options):
    return by_qiskit(circuit, level, hls_config=config(infidelity, max_error), **options)


def cx(circuit):
    return sum(circuit.count_ops().get(name, 0) for name in ("cx", "cz", "ecr"))


def state_of(circuit):
    """The amplitudes, with a routed circuit's qubits back in order and the others checked at 0."""
    qubits = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
    touched = {circuit.find_bit(qubit).index for step in circuit.data for qubit in step.qubits}
    order = [*qubits, *sorted(touched - set(qubits))]
    narrow = QuantumCircuit(len(order), global_phase=circuit.global_phase)
    for step in circuit.data:
        narrow.append(step.operation, [order.index(circuit.find_bit(q).index) for q in step.qubits])
    state = Statevector(narrow).data
    assert np.linalg.norm(state[2 ** len(qubits) :]) < 1e-9
    return state[: 2 ** len(qubits)]


def assert_state(circuit, expected, infidelity=1e-16):
    """The circuit's state is within ``infidelity``, with its global phase."""
    assert np.linalg.norm(state_of(circuit) - expected) ** 2 <= 1.001 * infidelity
