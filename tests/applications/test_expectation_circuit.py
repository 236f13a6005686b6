"""The circuit of an expectation: its gates against the grid's exact sum, and its habits."""

import copy
import io
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from scipy import stats

from qiskit_rank1 import (
    ExactSampler,
    FunctionOracle,
    OutOfReach,
    expectation,
    expectation_circuit,
    simulate,
)
from qiskit_rank1.applications.amplitude.moments import payoff_moments
from qiskit_rank1.applications.amplitude.scale import largest_angle
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.oracles.values import values_on
from tests.applications.contracts import only_by, result_of
from tests.reference import points

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")

PRICE, DOMAIN = stats.lognorm(0.2, scale=100), (50, 200)
WEIGHTS = np.array([3, 1, 0, 4, 2, 7, 1, 2])
SIGNED = np.array([-2.5, 0.3, 9, 1.7, -0.4, 0, 3.3, -1])


def call(x):
    return np.maximum(x - 105, 0)


def on_grid(payoff, n):
    x = points(n, *DOMAIN)
    return np.average(payoff(x), weights=PRICE.pdf(x))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("way", ["formula", "table", "rotation"])
@pytest.mark.parametrize("optimize", ["cx", slow("depth"), slow("t")])
def test_each_way_prices_a_call(way, optimize, monkeypatch):
    only_by(way, monkeypatch)
    circuit = expectation_circuit(call, PRICE, 4, domain=DOMAIN, atol=0.02, optimize=optimize)
    assert result_of(circuit) == pytest.approx(on_grid(call, 4), abs=0.02)
    assert optimize != "t" or circuit.resources().t > 0


@pytest.mark.parametrize("way", ["table", "rotation"])
@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (-1e-150, 0), (1e150, 0), (1, 1e6)])
def test_signed_payoffs_of_any_scale(way, factor, shift, monkeypatch):
    only_by(way, monkeypatch)
    payoff, atol = factor * SIGNED + shift, 1e-3 * abs(factor)
    found = result_of(expectation_circuit(payoff, WEIGHTS, 3, atol=atol))
    assert abs(found - np.average(payoff, weights=WEIGHTS)) <= atol


@pytest.mark.parametrize("payoff", [-2.5, [-2.5] * 8, lambda x: 0 * x - 2.5])
def test_a_constant_takes_no_gate(payoff):
    circuit = expectation_circuit(payoff, np.ones(8), 3, atol=1e-9)
    assert (result_of(circuit), circuit.resources().cx) == (-2.5, 0)


@pytest.mark.parametrize("way", ["its oracle", "rotation"])
@pytest.mark.parametrize("atol", [1e-3, 1.2])
def test_an_oracle_in_twos_complement(way, atol, monkeypatch):
    only_by(way, monkeypatch)
    identity = QuantumCircuit(6)
    identity.cx(range(3), range(3, 6))
    oracle = FunctionOracle.from_circuit(identity, 3, 3, scale=0.5, offset=1, signed=True)
    truth = np.average(1 + 0.5 * np.array([0, 1, 2, 3, -4, -3, -2, -1]), weights=WEIGHTS)
    assert abs(result_of(expectation_circuit(oracle, WEIGHTS, 3, atol=atol)) - truth) <= atol


def test_an_indicator_is_its_own_bit():
    uniform = QuantumCircuit(40)
    uniform.h(range(40))
    options = {"domain": (0, 1), "atol": 1e-9, "optimize": "t"}
    circuit = expectation_circuit(lambda x: x >= 0.75, uniform, 40, **options)
    assert circuit.metadata["value_range"] == [0, 1]
    assert circuit.resources().t <= 8
    assert result_of(circuit) == pytest.approx(0.25, abs=1e-12)


@pytest.mark.slow
def test_a_fine_grid_is_checked_by_its_gates():
    circuit = expectation_circuit(call, PRICE, 17, domain=DOMAIN, atol=0.05)
    assert result_of(circuit) == pytest.approx(on_grid(call, 17), abs=0.05)
    assert circuit.resources().cx < 600


@pytest.mark.parametrize("n", [5, 18])
@pytest.mark.parametrize("payoff", [call, lambda x: x > 163.3, lambda x: np.sin(x) - x])
def test_the_moments_are_bounds_and_are_tight(payoff, n):
    roots = read_function(PRICE, n, domain=DOMAIN, infidelity=1e-4)
    moments = payoff_moments(values_on(payoff, roots.grid), roots)
    mean = on_grid(payoff, n)
    deviation = on_grid(lambda x: (payoff(x) - mean) ** 2, n) ** 0.5
    assert moments.least_mean - 1e-12 <= mean <= moments.most_mean + 1e-12
    assert deviation - 1e-12 <= moments.deviation <= 1.2 * deviation


@pytest.mark.parametrize("chance", [1e-6, 0.01, 0.5])
def test_the_worst_loader_within_its_angle_just_meets_the_error(chance):
    angle = largest_angle(1e-3, (chance * (1 - chance)) ** 0.5, 1)
    moved = np.sin(np.arcsin(chance**0.5) + angle) ** 2 - chance
    assert 0.99e-3 < moved <= 1e-3


@pytest.fixture(scope="module", params=["rotation", "table"])
def small(request):
    """A circuit of few qubits, and its probability. The table's leaves its registers changed."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        only_by(request.param, monkeypatch)
        circuit = expectation_circuit([0, 1, 3, 2], [4, 3, 2, 1], 2, atol=0.01)
    chance = Statevector(circuit).probabilities([circuit.objective_qubit])[1]
    assert circuit.post_processing(chance) == pytest.approx(1.1, abs=0.01)
    return circuit, chance


# qiskit-algorithms builds its Grover operator from deprecated parts of Qiskit.
@pytest.mark.filterwarnings("ignore:.*(GroverOperator|mcx).* is deprecated:DeprecationWarning")
@pytest.mark.slow
def test_qiskit_algorithms_amplifies_it(small):
    circuit, chance = small
    problem = EstimationProblem(
        circuit, circuit.objective_qubit, post_processing=circuit.post_processing
    )
    amplified = Statevector(circuit).evolve(problem.grover_operator)
    assert amplified.probabilities([2])[1] == pytest.approx(np.sin(3 * np.arcsin(chance**0.5)) ** 2)
    theirs = IterativeAmplitudeEstimation(0.02, 0.01, sampler=ExactSampler(seed=1))
    low, high = theirs.estimate(problem).confidence_interval_processed
    assert low - 0.01 <= 1.1 <= high + 0.01 < 1.3


def test_copies_keep_its_members(small):
    circuit, chance = small
    for other in (circuit.copy(), copy.deepcopy(circuit), pickle.loads(pickle.dumps(circuit))):
        assert result_of(other) == pytest.approx(circuit.post_processing(chance))
        assert other.resources() == circuit.resources()
    undone = circuit.compose(circuit.inverse())
    assert simulate(undone).probabilities(range(circuit.num_qubits))[0] == pytest.approx(1)


@pytest.mark.slow
def test_it_survives_files_and_backends(small):
    circuit, chance = small
    qpy.dump(circuit, file := io.BytesIO())
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    assert loaded.metadata["value_range"] == [circuit.post_processing(p) for p in (0, 1)]
    others = [
        loaded,
        qasm2.loads(qasm2.dumps(circuit), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS),
        qasm3.loads(qasm3.dumps(circuit)),
        transpile(circuit, AerSimulator()),
        transpile(circuit, FakeGuadalupeV2(), seed_transpiler=1),
    ]
    for other in others:
        assert simulate(other).probabilities([2])[1] == pytest.approx(chance, abs=1e-5)


def test_an_estimate_holds_the_same_kind_of_circuit():
    estimate = expectation([0, 1], [1, 3], 1, rtol=0.2, seed=1)
    assert estimate.circuit.post_processing(0.3) == estimate.post_processing(0.3)
    assert result_of(estimate.circuit) == pytest.approx(0.75, rel=0.2)


def test_the_advised_atol_can_be_met():
    for payoff, atol in [(SIGNED, 1e-8), (SIGNED + 1e13, 0.1)]:
        with pytest.raises(OutOfReach, match="such as atol=") as caught:
            expectation_circuit(payoff, WEIGHTS, 3, atol=atol)
        advised = float(str(caught.value).split("=")[-1].rstrip("."))
        found = result_of(expectation_circuit(payoff, WEIGHTS, 3, atol=advised))
        assert abs(found - np.average(payoff, weights=WEIGHTS)) <= advised


@pytest.mark.parametrize(
    ("payoff", "options", "error", "message"),
    [
        (call, {"atol": 0}, ValueError, "atol must be positive"),
        (call, {"atol": "1"}, TypeError, "atol must be a real"),
        (call, {"optimize": "toffoli"}, ValueError, "optimize"),
        (lambda x: 1j * x, {}, ValueError, "payoff is complex.*real part"),
        (SIGNED * 1j, {}, ValueError, "payoff is complex"),
        (SIGNED, {"atol": 1e-300}, OutOfReach, "Give a larger atol"),
        ([1, 2, 3], {}, ValueError, "payoff has 3 samples"),
        (PRICE, {}, TypeError, "payoff is a distribution"),
        (QuantumCircuit(4), {}, TypeError, "FunctionOracle.from_circuit"),
    ],
)
def test_bad_input(payoff, options, error, message):
    with pytest.raises(error, match=message):
        expectation_circuit(payoff, WEIGHTS, 3, **{"atol": 0.1} | options)
