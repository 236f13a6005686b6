"""The plugin for ``StatePreparation`` and ``initialize``."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, PowerModifier
from qiskit.circuit.library import StatePreparation, grover_operator
from qiskit.quantum_info import DensityMatrix, Operator, Statevector, partial_trace
from qiskit.transpiler import generate_preset_pass_manager

from qiskit_rank1 import StatePrep, simulate
from qiskit_rank1.plugins.qiskit_cost import least_cx_of_state
from tests.plugins.cases import (
    BASIS,
    assert_state,
    bell_curve,
    by_plugins,
    by_qiskit,
    config,
    cx,
    holding,
    noise,
    state_of,
)
from tests.reference import normalised, points

SPARSE = normalised([0, 1, 0, 0, 0, 0, -2j, 0])
"""Qiskit prepares this exactly with four CX, and we do with two, by another unitary."""

ZERO = np.eye(8)[0]


def initialising(*args, num_qubits, **options):
    circuit = QuantumCircuit(num_qubits)
    circuit.initialize(*args, **options)
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("level", range(4))
def test_initialize_gets_the_gates_of_state_prep(level):
    vector = bell_curve(6)
    flat = by_plugins(initialising(vector, num_qubits=6), level, infidelity=1e-4)
    assert_state(flat, vector, 1e-4)
    assert cx(flat) <= 16  # Qiskit takes 57.


@pytest.mark.slow
@pytest.mark.parametrize("level", range(4))
def test_a_smooth_vector_on_a_device(level):
    from qiskit_ibm_runtime.fake_provider import FakeFez

    vector = bell_curve(12)
    circuit = initialising(vector, num_qubits=12)
    manager = generate_preset_pass_manager(level, basis_gates=BASIS, hls_config=config(1e-6))
    assert cx(manager.run(circuit)) <= StatePrep(vector, 12, infidelity=1e-6).resources().cx
    assert_state(by_plugins(circuit, level, infidelity=1e-6, backend=FakeFez()), vector, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("vector", [bell_curve(8), noise(5), normalised(points(8) < 0.7)])
def test_without_options_every_amplitude_is_exact(vector):
    assert_state(by_plugins(holding(StatePreparation(vector))), vector)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("1-r", np.kron([0, 1], np.kron([1, -1], [1, 1j])) / 2),
        (6, np.eye(8)[6]),
        (Statevector(SPARSE), SPARSE),
        (list(5 * SPARSE), SPARSE),
    ],
)
def test_every_form_of_the_parameters(given, expected):
    assert_state(by_plugins(initialising(given, num_qubits=3, normalize=True), 2), expected)


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize(
    "vector",
    [
        [-1, 0],
        [0, 0, 1j, 0],
        np.exp(3 * points(4)),
        pytest.param(np.exp(points(3)) + 1e-7 * noise(3), marks=pytest.mark.slow),
        pytest.param(np.kron(noise(2), [1, 1]), marks=pytest.mark.slow),
        pytest.param(noise(2), marks=pytest.mark.slow),
        pytest.param(noise(3), marks=pytest.mark.slow),
    ],
)
def test_never_more_cx_than_qiskit(vector, level):
    circuit = holding(StatePreparation(normalised(vector)))
    flat = by_plugins(circuit, level)
    assert cx(flat) <= cx(by_qiskit(circuit, level))
    assert_state(flat, normalised(vector), 1e-12)  # Qiskit's own circuit is no closer than this.


@pytest.mark.parametrize(
    "vector", [noise(5), SPARSE, np.exp(points(5)), np.kron(noise(2), noise(3)), points(5) < 0.7]
)
def test_the_bound_on_qiskits_cx_holds(vector):
    vector = normalised(vector)
    assert least_cx_of_state(vector) <= cx(by_qiskit(holding(StatePreparation(vector)), 3))


def test_after_a_tie_the_gate_still_cancels_against_its_inverse():
    gate = StatePreparation(noise(2))
    circuit = holding(gate).compose(gate.inverse())
    assert cx(by_plugins(circuit, 2)) == 0


def test_the_bound_on_qiskits_cx_is_tight_for_noise():
    assert least_cx_of_state(noise(12)) == 4083


@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("level", [0, 2])
def test_under_a_control_the_global_phase_is_kept(annotated, level):
    circuit = QuantumCircuit(5)
    circuit.h(0)
    circuit.append(StatePreparation(SPARSE).control(annotated=annotated), range(4))
    flat = by_plugins(circuit, level)
    expected = normalised(np.kron(ZERO, [1, 0]) + np.kron(SPARSE, [0, 1]))
    assert_state(flat, np.kron([1, 0], expected))
    assert cx(flat) <= cx(by_qiskit(circuit, level))


@pytest.mark.slow
def test_an_approximate_state_under_a_control():
    circuit = QuantumCircuit(10)
    circuit.h(0)
    circuit.append(StatePreparation(bell_curve(9)).control(annotated=True), range(10))
    flat = by_plugins(circuit, 3, infidelity=1e-6, basis_gates=["cz", "rz", "sx"])
    expected = np.kron(np.eye(512)[0], [1, 0]) + np.kron(bell_curve(9), [0, 1])
    assert_state(flat, normalised(expected), 1e-6)
    assert cx(flat) < 502  # Qiskit takes this many without the control.


def nested(gate):
    return holding(holding(gate).to_gate()).to_gate()


def annotated(gate, *modifiers):
    return AnnotatedOperation(gate, list(modifiers))


GATE = StatePreparation(SPARSE)
UNITARY = Operator(GATE.definition).data
"""What the gate does to other inputs than 0 is defined by Qiskit's circuit alone."""


@pytest.mark.parametrize(
    ("gate", "power"),
    [
        (nested(GATE), 1),
        (GATE.inverse(), -1),
        (annotated(GATE, InverseModifier()), -1),
        (annotated(nested(GATE), InverseModifier(), InverseModifier()), 1),
        (annotated(nested(GATE), PowerModifier(3)), 3),
        (annotated(GATE, PowerModifier(-2)), -2),
        (GATE.repeat(2), 2),
        (holding(GATE).power(3).to_gate(), 3),
    ],
)
def test_inverses_and_powers(gate, power):
    assert_state(by_plugins(holding(gate)), np.linalg.matrix_power(UNITARY, power)[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("modifier", [InverseModifier(), PowerModifier(2)])
def test_a_controlled_inverse_or_power(modifier):
    circuit = QuantumCircuit(4)
    circuit.x(0)
    circuit.append(annotated(nested(annotated(GATE, modifier)), ControlModifier(1)), range(4))
    expected = np.linalg.matrix_power(UNITARY, getattr(modifier, "power", -1))[:, 0]
    assert_state(by_plugins(circuit), np.kron(expected, [0, 1]))


def test_qubits_that_are_not_at_zero_are_left_to_qiskit():
    circuit = QuantumCircuit(3)
    circuit.x(1)
    circuit.append(GATE, range(3))
    assert_state(by_plugins(circuit), UNITARY[:, 2])
    block = by_plugins(holding(GATE), qubits_initially_zero=False)
    np.testing.assert_allclose(Operator(block).data, UNITARY, atol=1e-9)
    assert cx(by_plugins(holding(GATE))) < cx(block)


def test_a_fidelity_kernel():
    circuit = holding(GATE)
    circuit.append(StatePreparation(noise(3)).inverse(), range(3))
    assert state_of(by_plugins(circuit, 2))[0] == pytest.approx(np.vdot(noise(3), SPARSE))


def test_a_grover_operator_reflects_about_the_same_state():
    oracle = QuantumCircuit(3)
    oracle.z(0)
    grover = grover_operator(oracle, state_preparation=holding(GATE))
    step = (2 * np.outer(SPARSE, SPARSE.conj()) - np.eye(8)) * np.tile([1, -1], 4)
    assert_state(by_plugins(holding(GATE).compose(grover.power(2)), 2), step @ step @ SPARSE)


def test_initialize_in_the_middle_of_entangled_qubits():
    circuit = QuantumCircuit(4)
    circuit.h(3)
    circuit.cx(3, 1)
    circuit.initialize(SPARSE, [0, 1, 2])
    flat = by_plugins(circuit, 2, qubits_initially_zero=False)
    expected = np.kron(np.eye(2) / 2, np.outer(SPARSE, SPARSE.conj()))
    np.testing.assert_allclose(DensityMatrix(flat).data, expected, atol=1e-9)
    assert cx(flat) == 1 + cx(by_plugins(holding(GATE), 2))
    assert partial_trace(DensityMatrix(flat), [3]).purity() == pytest.approx(1)


def test_in_control_flow_only_a_reset_shows_that_qubits_are_at_zero():
    circuit = QuantumCircuit(3, 1)
    with circuit.for_loop(range(2)):
        circuit.append(GATE, range(3))
    with circuit.if_test((0, 1)) as otherwise:
        circuit.initialize(SPARSE)
        circuit.reset(range(3))
    with otherwise:
        circuit.append(GATE, range(3))
    with circuit.for_loop(range(2)):
        circuit.initialize(SPARSE)
    flat = by_plugins(circuit, 0, basis_gates=[*BASIS, "for_loop", "if_else"])
    loop, _, other_branch, resetting = (each for op in flat.data for each in op.operation.blocks)
    for block in loop, other_branch:
        np.testing.assert_allclose(Operator(block).data, UNITARY, atol=1e-9)
    assert_state(resetting, SPARSE)
    assert cx(resetting) < cx(loop)


@pytest.mark.parametrize("level", range(4))
def test_small_gates_that_are_synthesised_after_routing(level):
    circuit = QuantumCircuit(3)
    circuit.prepare_state([0.6, 0, 0, 0.8j], [0, 2])
    circuit.prepare_state([0.8, -0.6], [1])
    expected = np.zeros(8, complex)
    expected[[0, 2, 5, 7]] = np.kron([0.6, 0.8j], [0.8, -0.6])
    line = [[0, 1], [1, 0], [1, 2], [2, 1]]
    assert_state(by_plugins(circuit, level, coupling_map=line, initial_layout=[0, 1, 2]), expected)


@pytest.mark.slow
def test_a_sparse_vector_borrows_only_qubits_at_zero():
    vector = normalised(noise(14) * (np.random.default_rng(0).random(2**14) < 0.006))
    circuit = QuantumCircuit(23)
    circuit.x(14)
    circuit.prepare_state(vector, range(14))
    flat = by_plugins(circuit)
    assert any(flat.qubits[15] in step.qubits for step in flat.data)
    flat.x(14)
    np.testing.assert_allclose(simulate(flat).statevector(range(14)).data, vector, atol=1e-8)
