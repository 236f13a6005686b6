"""The plugin for ``DiagonalGate``."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, PowerModifier
from qiskit.circuit.library import Diagonal, DiagonalGate
from qiskit.quantum_info import Operator
from scipy.linalg import hadamard

from qiskit_rank1.plugins.qiskit_cost import optimised_cx_of_diagonal
from tests.plugins.cases import by_plugins, by_qiskit, cx, holding, noise, state_of
from tests.reference import points

CHIRP = np.exp(1j + 40j * points(4) ** 2)

MARKED = np.where(np.arange(64) == 37, -1, 1)
"""A phase oracle, which is far cheaper with ancillas."""


def on_uniform(gate, num_qubits=None):
    circuit = QuantumCircuit(num_qubits or gate.num_qubits)
    circuit.h(range(gate.num_qubits))
    circuit.append(gate, range(gate.num_qubits))
    return circuit


def phase_error(flat, entries):
    return np.abs(state_of(flat)[: len(entries)] * len(entries) ** 0.5 - entries).max()


@pytest.mark.parametrize("level", range(4))
def test_each_phase_is_within_max_error(level):
    entries = np.exp(1j * np.sin(5 * points(7)))
    flat = by_plugins(on_uniform(DiagonalGate(entries)), level, max_error=1e-2)
    assert 1e-4 < phase_error(flat, entries) <= 1e-2
    assert cx(flat) < 63  # Qiskit takes 126.


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 3])
def test_a_smooth_phase_on_a_device(level):
    from qiskit_ibm_runtime.fake_provider import FakeFez

    entries = np.exp(20j * np.sin(5 * points(11)))
    flat = by_plugins(on_uniform(DiagonalGate(entries)), level, max_error=1e-3, backend=FakeFez())
    assert phase_error(flat, entries) <= 1e-3


def test_the_diagonal_circuit_is_exact_on_every_input():
    with pytest.warns(DeprecationWarning, match="Diagonal"):
        circuit = Diagonal(CHIRP)
    flat = by_plugins(circuit, 2, qubits_initially_zero=False)
    np.testing.assert_allclose(Operator(flat).data, np.diag(CHIRP), atol=1e-10)
    assert cx(flat) < 14


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize(
    "phases",
    [[1, 2], [0, 0, 0, np.pi], np.zeros(8), 9 * points(3), np.angle(noise(3)), np.sin(points(6))],
)
def test_never_more_cx_than_qiskit(phases, level):
    entries = np.exp(1j * np.array(phases))
    circuit = on_uniform(DiagonalGate(entries))
    flat, rival = by_plugins(circuit, level), by_qiskit(circuit, level)
    assert cx(flat) <= cx(rival)
    assert phase_error(flat, entries) <= max(phase_error(rival, entries), 1e-10)


def test_a_tie_leaves_the_routed_circuit_as_it_was():
    circuit = on_uniform(DiagonalGate(np.exp(1j * np.angle(noise(4)))))
    line = {"coupling_map": [[0, 1], [1, 2], [2, 3]]}
    assert by_plugins(circuit, 2, **line) == by_qiskit(circuit, 2, **line)


@pytest.mark.parametrize("phases", [np.sin(points(8)), points(8) ** 2, np.angle(noise(6))])
def test_qiskits_optimised_cx_are_predicted(phases):
    entries = np.exp(1j * phases)
    counted = cx(by_qiskit(holding(DiagonalGate(entries)), 2))
    assert 0.9 * counted <= optimised_cx_of_diagonal(entries) <= counted


@pytest.mark.slow
def test_qiskits_circuit_is_no_rival_where_dropped_rotations_spoil_it():
    entries = np.exp(3j / (1 + 300 * (points(12) - 0.4) ** 2))
    circuit = on_uniform(DiagonalGate(entries))
    assert phase_error(by_qiskit(circuit, 2), entries) > 1e-4
    flat = by_plugins(circuit, 2, max_error=1e-4)
    assert phase_error(flat, entries) <= 1e-4
    assert cx(flat) <= 4094


def test_it_warns_if_it_declines_and_qiskit_may_miss_the_accuracy():
    angles = np.random.default_rng(0).choice([1e-2, 5e-5, 2e-6], 2**9)
    with pytest.warns(UserWarning, match="left to Qiskit"):
        by_plugins(holding(DiagonalGate(np.exp(0.5j * hadamard(2**9) @ angles))), 2, max_error=1e-4)


def test_a_large_gate_is_compared_without_building_qiskits_circuit():
    gate = DiagonalGate(np.exp(1j * points(16) ** 2))
    assert cx(by_plugins(holding(gate), 2, max_error=1e-3)) < 200


@pytest.mark.parametrize(
    ("modifier", "expected"),
    [
        (InverseModifier(), CHIRP.conj()),
        (PowerModifier(9), CHIRP**9),
        (PowerModifier(0.5), CHIRP**0.5),
        (ControlModifier(1), np.ravel([np.ones(16), CHIRP], order="F")),
    ],
)
def test_an_annotated_gate_is_exact_since_a_power_would_multiply_its_error(modifier, expected):
    circuit = holding(AnnotatedOperation(DiagonalGate(CHIRP), modifier))
    flat = by_plugins(circuit, max_error=0.5)
    np.testing.assert_allclose(Operator(flat).data, np.diag(expected), atol=1e-8)
    assert cx(flat) <= cx(by_qiskit(circuit))


def test_it_borrows_only_qubits_at_zero_and_returns_them():
    circuit = QuantumCircuit(11)
    circuit.x(6)
    circuit.compose(on_uniform(DiagonalGate(MARKED)), range(6), inplace=True)
    flat = by_plugins(circuit, 2)
    np.testing.assert_allclose(state_of(flat), np.kron(np.eye(32)[1], MARKED / 8), atol=1e-9)
    assert cx(flat) < 40
    assert cx(by_plugins(circuit, 2, qubits_initially_zero=False)) == 62


def test_it_borrows_no_more_than_are_offered():
    assert phase_error(by_plugins(on_uniform(DiagonalGate(MARKED), 7)), MARKED) < 1e-9


def test_an_annotated_gate_borrows_nothing():
    gate = AnnotatedOperation(DiagonalGate(MARKED), InverseModifier())
    flat = by_plugins(on_uniform(gate, 10))
    assert phase_error(flat, MARKED) < 1e-9
    assert all(flat.find_bit(qubit).index < 6 for step in flat.data for qubit in step.qubits)
