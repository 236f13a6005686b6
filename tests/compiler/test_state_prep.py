import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RYGate
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, FunctionOracle, StatePrep, compare
from tests.reference import (
    assert_promise,
    gaussian,
    lognormal,
    normal,
    normalised,
    points,
    slater,
    transpiled_cx,
)


@pytest.mark.slow
@pytest.mark.parametrize("f", [normal, np.sqrt, lambda x: np.exp(9j * x) / (1 + x)])
def test_auto_is_the_cheapest_method(f):
    costs = compare(f, 8, infidelity=1e-3)
    assert set(costs) == {"adiabatic", "amplified", "grover_rudolph", "mps", "schmidt", "sparse"}
    assert all(prep.resources().cx == transpiled_cx(prep) for prep in costs.values())
    prep = StatePrep(f, 8, infidelity=1e-3)
    assert prep.resources().cx == min(other.resources().cx for other in costs.values())
    assert prep.resources() == costs[prep.method].resources()
    assert_promise(prep, f(points(8)), 1e-3)


def test_the_table_says_why_a_method_cannot():
    costs = compare(FunctionOracle.pseudo_random(20), 20, infidelity=1e-2)
    assert list(costs) == ["amplified", "adiabatic"]
    assert costs.refused["mps"] in str(costs)


@pytest.mark.parametrize("f", [normal, lognormal])
@pytest.mark.slow
def test_cost_at_a_millionth_is_low_and_flat_in_n(f):
    small, large = (StatePrep(f, n, infidelity=1e-6) for n in (16, 64))
    assert small.resources().cx == large.resources().cx <= 123
    assert_promise(small, f(points(16)), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.1, 0.03, 0.01, 0.001])
def test_amplification_takes_three_loads_at_any_width(sigma):
    f = gaussian(0.37, sigma)
    prep = StatePrep(f, 13, infidelity=1e-6, method="amplified")
    assert prep.steps == 3
    assert_promise(prep, f(points(13)), 1e-6)


@pytest.mark.slow
def test_amplification_takes_more_rounds_where_no_envelope_helps():
    def f(x):
        return 0.05 + gaussian(0.3, 1e-5)(x) * 30

    prep = StatePrep(f, 17, infidelity=1e-3, method="amplified")
    assert prep.steps > 3
    assert_promise(prep, f(points(17)), 1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # From inside qiskit-algorithms.
def test_a_european_call_by_amplitude_estimation():
    n, strike, spot = 3, 1.9, stats.lognorm(0.13, scale=2.0)
    loader = StatePrep(spot, n, domain=(1.2, 2.8), endpoint=True, infidelity=1e-8)
    prices = np.linspace(1.2, 2.8, 2**n)
    payoff = np.maximum(prices - strike, 0)
    exact = spot.pdf(prices) @ payoff / spot.pdf(prices).sum()

    circuit = QuantumCircuit(n + 1)
    loader.append_to(circuit, range(n))
    for index in np.flatnonzero(payoff).tolist():
        rotation = RYGate(2 * np.arcsin(np.sqrt(payoff[index] / payoff.max())))
        circuit.append(rotation.control(n, ctrl_state=index, annotated=True), range(n + 1))
    problem = EstimationProblem(circuit, n, post_processing=lambda a: a * payoff.max())
    estimator = IterativeAmplitudeEstimation(
        0.003,
        0.01,
        sampler=SamplerV2(seed=7),
        transpiler=generate_preset_pass_manager(1, basis_gates=["u", "cx"]),
    )
    low, high = estimator.estimate(problem).confidence_interval_processed
    assert low <= exact <= high < low + 0.01


def bond(x, y):
    return np.exp(-np.hypot(x - 1, y - 0.5)) - np.exp(-np.hypot(x + 1, y + 0.5))


SEVERAL = {
    "bond": bond,
    "ridge": lambda x, y: np.exp(-((x - y) ** 2) - (x + y) ** 2 / 30),
    "vortex": lambda x, y: np.exp(-(x * x + y * y) / 4 + 0.5j * x * y + 3j * y),
}


@pytest.mark.parametrize("name", SEVERAL)
@pytest.mark.slow
def test_naming_the_method_of_two_variables_gives_the_same_circuit(name):
    f, options = SEVERAL[name], {"domain": (-6, 6), "infidelity": 3e-3}
    prep = StatePrep(f, (9, 8), **options)
    x, y = np.meshgrid(points(9, -6, 6), points(8, -6, 6))
    assert_promise(prep, f(x, y).ravel(), 3e-3)
    assert prep == StatePrep(f, (9, 8), method=prep.method, **options)
    assert prep.resources().cx <= {"bond": 90, "ridge": 180, "vortex": 65}[name]


@pytest.mark.slow
def test_naming_the_methods_of_a_product_gives_the_same_circuit():
    def f(x, y):
        return normal(x) * slater(y)

    prep = StatePrep(f, (32, 32), infidelity=1e-6)
    assert prep.method == "mps+grover_rudolph"
    assert prep == StatePrep(f, (32, 32), infidelity=1e-6, method=prep.method)


def test_an_unused_precision_is_warned_of():
    with pytest.warns(UserWarning, match="value_bits=4 is ignored"):
        AdiabaticStatePrep([1, 2], 1, oracle="rotations", value_bits=4)
    with pytest.warns(UserWarning, match="infidelity=1e-06 is ignored"):
        AdiabaticStatePrep([1, 2], 1, steps=1, total_time=1, infidelity=1e-6)


@pytest.mark.slow
def test_cost_is_flat_in_n_for_two_variables():
    small, large = (StatePrep(bond, (n, n), domain=(-6, 6), infidelity=1e-2) for n in (10, 32))
    assert large.resources().cx <= 1.15 * small.resources().cx <= 75


@pytest.mark.slow
def test_an_orbital_in_three_variables_needs_no_oracle():
    def orbital(x, y, z):
        return np.exp(-np.sqrt(x * x + y * y + z * z))

    prep = StatePrep(orbital, (6, 6, 6), domain=(-8, 8), infidelity=1e-3, method="mps")
    assert_promise(prep, orbital(*prep.grid()), 1e-3)
    assert StatePrep(orbital, (16,) * 3, domain=(-8, 8), infidelity=1e-3).resources().cx <= 330


@pytest.mark.slow
def test_four_correlated_variables():
    basket = stats.multivariate_normal(np.zeros(4), 0.3 + 0.7 * np.eye(4))
    prep = StatePrep(basket, (6, 5, 5, 5), infidelity=1e-3, method="grover_rudolph")
    circuit = transpile(prep, basis_gates=["u", "cx"])
    circuit.save_statevector()
    state = AerSimulator().run(circuit).result().get_statevector().data
    target = normalised(np.sqrt(basket.pdf(np.column_stack(prep.grid()))))
    infidelity = 1 - abs(np.vdot(target, state)) ** 2
    assert prep.infidelity == pytest.approx(infidelity, rel=0.1)
    assert infidelity <= 1e-3


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(ValueError, match="grover_rudolph"):
        StatePrep(normal, 3, method="dense")
