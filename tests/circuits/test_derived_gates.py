"""Powers and controlled forms of every public gate and circuit."""

import pickle
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping, phase_estimation
from qiskit.quantum_info import Operator, Statevector, random_statevector
from scipy.linalg import expm

import qiskit_rank1 as api
from qiskit_rank1 import arithmetic, simulate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.circuits.resources.t_count import FIXED_T_COUNTS
from qiskit_rank1.engine import map_basis_states
from tests.reference import matrix_on_clean_ancillas, points, swap_matrix
from tests.synthesis.clifford_t.counting import opened_t_count
from tests.test_qiskit_habits import JOURNEYS, MATRIX, built

SUBJECTS = {
    **{
        name: lambda name=name: built(name)
        for name in ("function oracle", "function rotation", "function phase", "column oracle")
    },
    "entry oracle": lambda: api.EntryOracle.from_matrix(MATRIX, value_bits=1),
    "one sparse": lambda: api.OneSparseGate.from_matrix([[0, 1], [1, 0]], 0.7, value_bits=1),
    "step": lambda: api.Rank1StepGate(api.EntryOracle.from_matrix(np.eye(2), value_bits=1), 0.3),
    "preparation": lambda: api.StatePrep([1, 2, 3, 5], 2),
    "adder": lambda: arithmetic.AdderGate(2),
    "subtractor": lambda: arithmetic.SubtractorGate(2),
    "equality": lambda: arithmetic.EqualityGate(2),
    "greater than": lambda: arithmetic.GreaterThanGate(2),
    "lookup": lambda: arithmetic.LookupGate([3, 0, 1, 2], 2),
    "swap": lambda: arithmetic.RegisterSwapGate(2),
    "multiplier": lambda: arithmetic.TruncatedMultiplierGate(2, 2, 2),
}


@cache
def subject(name):
    return SUBJECTS[name]()


def as_circuit(gate):
    return QuantumCircuit(gate.num_qubits).compose(gate)


def controlled(matrix, count, state=None):
    on = np.diag(np.arange(2**count) == (2**count - 1 if state is None else state))
    return np.kron(matrix, on) + np.kron(np.eye(len(matrix)), np.eye(2**count) - on)


def assert_acts_as(gate, matrix, atol):
    """On one random state, which shows any wrong entry or phase."""
    state = random_statevector(len(matrix), seed=0).data
    found = Statevector(state).evolve(as_circuit(gate)).data
    assert np.linalg.norm(found - matrix @ state) <= atol


def test_the_sweep_has_every_public_gate():
    public = [getattr(module, name) for module in (api, arithmetic) for name in module.__all__]
    gates = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Gate)}
    assert gates <= {type(subject(name)) for name in SUBJECTS}


@pytest.mark.sweep
@pytest.mark.parametrize("name", SUBJECTS)
def test_no_method_builds_a_matrix(name, monkeypatch):
    original, build_matrix = subject(name), Operator.__init__

    def only_for_one_qubit(self, data, *args, **kwargs):
        assert getattr(data, "num_qubits", 1) == 1, "a dense matrix was built"
        build_matrix(self, data, *args, **kwargs)

    monkeypatch.setattr(Operator, "__init__", only_for_one_qubit)
    forms = [original, original.inverse(), original.repeat(2), original.power(-2)]
    forms += [pickle.loads(pickle.dumps(original)), original.reverse_ops()]
    if isinstance(original, QuantumCircuit):
        forms += [form.to_gate() for form in (*forms, original.control())]
    for form in [*forms, original.control()]:
        powers = [form.power(exponent) for exponent in (0, 2.0, -1)]
        assert {power.num_qubits for power in powers} == {form.num_qubits}
        assert count_resources(powers[0]).cx == 0
        assert form.repeat(3).power(-1).num_qubits == form.inverse().num_qubits
        assert form == form.copy()
        if isinstance(form, Gate):
            assert form.soft_compare(form.copy())
            assert (form**2).num_qubits == form.num_qubits


@pytest.mark.parametrize("exponent", [0, 1, 3, -2, 16, 37, 2**40 + 3])
def test_a_power_is_repetition(exponent):
    gate = arithmetic.AdderGate(3).power(exponent)
    assert count_resources(gate).cx == abs(exponent) * arithmetic.AdderGate(3).resources().cx
    if exponent < 100:
        outputs, phases = map_basis_states(gate, range(64))
        assert outputs == [j % 8 + (j // 8 + exponent * j) % 8 * 8 for j in range(64)]
        np.testing.assert_allclose(phases, 1, atol=1e-9)


def test_the_powers_of_a_circuit():
    prep = subject("preparation")
    matrix = Operator(prep).data
    for form in (prep, prep.to_gate()):
        np.testing.assert_allclose(
            Operator(form.power(-2)), np.linalg.inv(matrix @ matrix), atol=1e-9
        )
        with pytest.raises(ValueError, match=r"0.5 is a fraction.*Operator\(...\).power"):
            form.power(0.5)
    root = Operator(prep.power(0.5, matrix_power=True)).data
    np.testing.assert_allclose(root @ root, matrix, atol=1e-9)
    with pytest.raises(api.NotUnitaryError):
        built("reset").power(-1)
    assert built("evolution").power(2).num_qubits == built("evolution").num_qubits


@pytest.mark.parametrize("exponent", [-0.4, 3])
def test_the_power_of_an_evolution_scales_its_time(exponent):
    for name, hamiltonian, time in [
        ("one sparse", np.array([[0, 1], [1, 0]]), 0.7),
        ("step", swap_matrix(np.eye(2)), 0.3),
    ]:
        gate = pickle.loads(pickle.dumps(subject(name))).power(exponent)
        found = matrix_on_clean_ancillas(gate, len(hamiltonian).bit_length() - 1)
        np.testing.assert_allclose(found, expm(-1j * exponent * time * hamiltonian), atol=1e-9)
        assert gate.resources() == subject(name).resources()


@pytest.mark.slow
def test_qiskits_phase_estimation_reads_a_phase_on_ten_qubits():
    def phase(x):
        return 3 * abs(x - 0.3)

    gate, index = api.FunctionPhase(phase, 10), 843
    circuit = QuantumCircuit(4 + gate.num_qubits)
    circuit.x([4 + bit for bit in range(10) if index >> bit & 1])
    circuit.compose(phase_estimation(4, gate), inplace=True)
    assert 16 * phase(points(10)[index]) / (2 * np.pi) == pytest.approx(4, abs=0.01)
    assert simulate(circuit).probabilities([3, 2, 1, 0])[4] > 0.99
    assert count_resources(circuit).cx < 20 * gate.resources().cx


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "count", "state"),
    [
        (1, 1, 0),
        (1, 3, 5),
        (2, 1, 1),
        (2, 2, 1),
        (3, 1, 1),
        pytest.param(4, 3, 6, marks=pytest.mark.slow),
    ],
)
def test_any_clifford_t_block_is_controlled_in_clifford_t(size, count, state):
    rng, standard = np.random.default_rng(size + count), get_standard_gate_name_mapping()
    gates = [standard[name] for name in FIXED_T_COUNTS if 0 < standard[name].num_qubits <= size]
    program = Program()
    program.register(size)
    program.global_phase = 0.3
    with program.scope():
        program.compute(gates[-1], range(gates[-1].num_qubits))
        if size > 1:
            program.compute(standard["ecr"], 0, 1)
        for choice in rng.permutation(len(gates)):
            program.apply(gates[choice], rng.permutation(size)[: gates[choice].num_qubits].tolist())
    block = Block("mixed", program)
    gate = block.control(count, ctrl_state=state)
    assert opened_t_count(as_circuit(gate)) == count_resources(gate).t
    assert_acts_as(gate, controlled(Operator(block).data, count, state), 1e-9)


def test_a_controlled_adder_is_exact_and_still_a_controlled_gate():
    adder = arithmetic.AdderGate(3)
    gate = adder.control(ctrl_state=0).control(2, ctrl_state="01")
    assert isinstance(gate, ControlledGate)
    assert (gate.num_qubits, gate.ctrl_state, gate.base_gate) == (3 + adder.num_qubits, 1, adder)
    assert opened_t_count(as_circuit(gate)) <= 434
    outputs, phases = map_basis_states(gate, range(512))
    assert outputs == [(j + (j % 8 == 1) * (j // 8 % 8) * 64) % 512 for j in range(512)]
    np.testing.assert_allclose(phases, 1, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3))])
def test_a_controlled_preparation_stays_clifford_t(size):
    prep = api.StatePrep(
        lambda x: (1 + x) * np.exp(2j * x**2 + 1j), size, optimize="t", infidelity=1e-2
    )
    matrix = Operator(prep).data
    for circuit, expected in [
        (prep.control(), controlled(matrix, 1)),
        (prep.inverse().control(2, ctrl_state=2), controlled(matrix.conj().T, 2, 2)),
    ]:
        assert opened_t_count(circuit) > 0
        assert_acts_as(circuit, expected, 1e-9)


@pytest.mark.parametrize(
    "journey",
    [
        "qpy",
        "qasm2",
        "pickle",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("qasm3", "transpile")),
    ],
)
def test_powers_and_controls_can_be_exported(journey):
    rotation, adder = subject("function rotation"), subject("adder")
    circuit = QuantumCircuit(1 + max(adder.num_qubits, rotation.num_qubits))
    circuit.h(range(4))
    for gate in (
        *(rotation.power(exponent).control(ctrl_state=0) for exponent in (0.5, 3)),
        rotation.inverse().control(),
        adder.power(-3).control(),
    ):
        circuit.append(gate, range(gate.num_qubits))
    travel = JOURNEYS.get(journey, lambda circuit: pickle.loads(pickle.dumps(circuit)))
    assert simulate(travel(circuit)).statevector().equiv(Statevector(circuit), atol=1e-7)
