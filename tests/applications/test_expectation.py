"""Expectations by amplitude estimation: their intervals, circuits, costs and errors."""

import math
import pickle
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation
from scipy import stats

from qiskit_rank1 import (
    Estimate,
    ExactSampler,
    FunctionOracle,
    estimate_norm,
    expectation,
    integrate,
    simulate,
)
from qiskit_rank1.applications.amplitude.grover import AmplitudeCircuits
from qiskit_rank1.applications.loading import read_distribution
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.reading.intake import grid_options
from tests.applications.cases import assert_covers, bump, chirp, wave, zero_mean_oracle
from tests.reference import points

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")

PRICE, DOMAIN = stats.lognorm(0.2, scale=100), (50, 200)


def call(x):
    return np.maximum(x - 105, 0)


def on_grid(payoff, n):
    x = points(n, *DOMAIN)
    return np.average(payoff(x), weights=PRICE.pdf(x))


def assert_holds(estimate, truth, rtol=0.02):
    low, high = estimate.interval
    assert low <= truth <= high
    assert all(abs(estimate.value - end) <= rtol * abs(end) for end in (low, high))


@pytest.mark.slow
def test_coverage_by_simulated_gates():
    weights, payoff = [1, 4, 2, 3], [-1, 0.5, 0, 3]
    truth = np.average(payoff, weights=weights)
    assert_covers(lambda seed: expectation(payoff, weights, 2, rtol=0.1, seed=seed), truth)


@pytest.mark.slow
def test_the_circuits_are_as_precise_as_the_interval_assumes(monkeypatch):
    compile_circuits, seen = AmplitudeCircuits.compile, []

    def checked(self, scale, bias, max_error):
        compile_circuits(self, scale, bias, max_error)
        chance = simulate(self.circuit()).probabilities([self.objective_qubit])[1]
        seen.append(abs(math.asin(chance**0.5) - scale.angle(on_grid(call, 7))) / bias)

    monkeypatch.setattr(AmplitudeCircuits, "compile", checked)
    assert_holds(
        expectation(call, PRICE, 7, domain=DOMAIN, rtol=0.05, seed=1), on_grid(call, 7), 0.05
    )
    assert 0 < max(seen) <= 1


class Counting(ExactSampler):
    """Keeps the shots and the cost of every pub, job by job."""

    def __init__(self, seed):
        super().__init__(seed=seed)
        self.jobs = []

    def run(self, pubs, *, shots=None):
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.jobs.append([(pub.shots, count_resources(pub.circuit)) for pub in coerced])
        return super().run(coerced)


def test_every_call_is_counted():
    result = expectation(call, PRICE, 3, domain=DOMAIN, sampler=(sampler := Counting(seed=1)))
    pubs = [pub for job in sampler.jobs for pub in job]
    assert len(sampler.jobs) <= 5
    assert result.shots == sum(shots for shots, _ in pubs)
    assert result.oracle_calls == sum(shots * cost.oracle_calls for shots, cost in pubs)
    assert result.deepest == max((cost for _, cost in pubs), key=lambda cost: cost.cx)
    assert result.deepest.oracle_calls > 10


def test_the_parts_of_a_complex_value_share_their_jobs():
    result = expectation([1, 2j], [1, 3], 1, sampler=(sampler := Counting(seed=1)))
    pubs = [pub for job in sampler.jobs for pub in job]
    assert abs(result.value / (0.25 + 1.5j) - 1) <= 0.02
    assert result.oracle_calls == sum(shots * cost.oracle_calls for shots, cost in pubs)
    assert len(sampler.jobs) <= 5
    assert [cost.oracle_calls for _, cost in sampler.jobs[0]].count(1) == 2


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [{"rtol": 0.01}, {"rtol": 1e-4, "atol": 0.003}])
def test_the_constant_through_the_public_function(tolerance):
    def constant(seed):
        result = expectation([0, 1], [0.7, 0.3], 1, seed=seed, **tolerance)
        return result.oracle_calls / 2 * np.ptp(np.sqrt(result.interval)) / 2

    assert np.mean([constant(seed) for seed in range(5)]) < 3.6


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [SamplerV2(seed=1), StatevectorSampler(seed=1)])
def test_other_samplers(sampler):
    options = {"domain": DOMAIN, "rtol": 0.2, "confidence": 0.99, "sampler": sampler}
    assert_holds(expectation(call, PRICE, 2, **options), on_grid(call, 2), 0.2)


def noisy(kind, strength, seed):
    noise = NoiseModel()
    if kind == "readout":
        flips = [[1 - strength / 2, strength / 2], [strength / 2, 1 - strength / 2]]
        noise.add_all_qubit_readout_error(ReadoutError(flips))
    elif kind == "damping":
        damping = amplitude_damping_error(strength)
        noise.add_all_qubit_quantum_error(damping.tensor(damping), ["cx"])
    else:
        noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), ["cx"])
    options = {"noise_model": noise, "method": "density_matrix"}
    return SamplerV2(seed=seed, options={"backend_options": options})


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.3, 0.5, 0.75])
def test_a_fake_device_answers_at_a_coarse_tolerance(chance):
    fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    sampler = SamplerV2.from_backend(fakes.FakeManilaV2(), seed=1)
    result = expectation([0, 1], [1 - chance, chance], 1, rtol=0.3, sampler=sampler, seed=1)
    assert_holds(result, chance, 0.3)
    assert result.deepest.oracle_calls < 10


def test_aer_gets_no_pub_of_a_single_shot():
    sampler, shots_of_jobs = SamplerV2(seed=1), []
    run = sampler.run
    sampler.run = lambda pubs, shots: shots_of_jobs.append(shots) or run(pubs, shots=shots)
    assert_holds(expectation([0, 1], [7, 3], 1, rtol=0.1, sampler=sampler), 0.3, 0.1)
    assert min(shots_of_jobs) > 1


@pytest.mark.slow
def test_noise_is_noticed():
    with pytest.raises(RuntimeError, match="too noisy"):
        expectation([0, 1], [7, 3], 1, rtol=0.1, sampler=noisy("depolarising", 0.1, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["depolarising", "readout", "damping"])
def test_noise_of_any_strength_gives_an_error_or_an_interval_that_holds(kind):
    answered = []
    for seed, strength in enumerate([1e-4, 0.01, 0.1, 1]):
        sampler = noisy(kind, strength, seed)
        with suppress(RuntimeError):
            result = expectation([0, 1], [7, 3], 1, rtol=0.2, confidence=0.99, sampler=sampler)
            assert_holds(result, 0.3, 0.2)
            answered.append(strength)
    assert 1e-4 in answered
    assert 1 not in answered


# qiskit-algorithms builds its Grover operator from deprecated parts of Qiskit.
@pytest.mark.filterwarnings("ignore:.*(GroverOperator|mcx).* is deprecated:DeprecationWarning")
@pytest.mark.slow
def test_qiskit_algorithms_takes_the_problem():
    result = pickle.loads(pickle.dumps(expectation(call, PRICE, 3, domain=DOMAIN, seed=1)))
    problem = EstimationProblem(
        result.circuit, result.objective_qubit, post_processing=result.post_processing
    )
    theirs = IterativeAmplitudeEstimation(0.003, 0.01, sampler=ExactSampler(seed=1))
    low, high = theirs.estimate(problem).confidence_interval_processed
    assert low <= on_grid(call, 3) <= high < 1.2 * low


def test_an_estimate_without_a_circuit():
    plain = Estimate(1.0, (0.9, 1.1), 0.95, 10, 10)
    assert plain.circuit is plain.deepest is None
    assert repr(replace(plain, objective_qubit=1)) == repr(plain)
    with pytest.raises(ValueError, match="no objective qubit"):
        plain.post_processing(0.5)


@pytest.mark.slow
def test_distributions_and_payoffs_of_every_kind():
    options = {"rtol": 0.05, "seed": 2}
    assert_holds(expectation(lambda k: -k, stats.binom(7, 0.3), 3, **options), -2.1, 0.05)
    x = points(3)
    assert_holds(expectation(wave, bump, 3, **options), np.average(wave(x), weights=bump(x)), 0.05)
    assert expectation(lambda x: 0 * x, bump, 3, **options).interval == (0, 0)
    assert expectation(2.5, bump, 3, **options).value == 2.5
    joint = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])
    grid = np.stack(np.meshgrid(points(2, -2, 2), points(3, -2, 2)), -1).reshape(-1, 2)
    truth = np.average(grid.prod(axis=1), weights=joint.pdf(grid))
    assert_holds(expectation(np.multiply, joint, (2, 3), domain=(-2, 2), **options), truth, 0.05)


def with_round_off():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.rx(2 * np.pi, 1)
    return Statevector(circuit)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("payoff", "distribution", "n", "value"),
    [
        (lambda x: x >= 8, stats.binom(7, 0.3), 4, 0),
        (lambda x: x >= 8, stats.binom(7, 0.3), 17, 0),
        (lambda x: np.maximum(x, 7), stats.binom(7, 0.3), 4, 7),
        ([0, 0, -1, 1], [1, 2, 0, 0], 2, 0),
        ([0, 0, 1j, 1], [1, 2, 0, 0], 2, 0),
        ([2j, 2j, 0, 1], [1, 2, 0, 0], 2, 2j),
        ([0, 0, 1, 1], with_round_off(), 2, 0),
        (lambda x, y: x * y, [[1, 1], [1, 0]], (1, 1), 0),
    ],
)
def test_a_payoff_that_is_constant_where_the_mass_is_takes_one_round(
    payoff, distribution, n, value
):
    result = expectation(payoff, distribution, n, seed=1)
    assert (result.value, result.interval) == (value, (value, value))
    assert result.shots == result.oracle_calls < 500


def test_a_tail_that_no_loader_resolves_stays_in_the_interval():
    run = partial(expectation, [0, 0, 0, 1], [1, 2, 1, 4e-20], 2, seed=1)
    with pytest.raises(RuntimeError, match="such as atol=") as caught:
        run()
    atol = float(str(caught.value).split("=")[-1].rstrip("."))
    low, high = run(atol=atol).interval
    assert -atol <= low <= 1e-20 <= high <= atol < 1e-18


@pytest.mark.slow
@pytest.mark.parametrize("payoff", [lambda z: z, lambda z: z + 1j * z**3])
def test_a_mean_of_zero_is_refused_before_any_shot(payoff):
    options = {"domain": (-3, 3), "endpoint": True, "sampler": (sampler := Counting(seed=1))}
    with pytest.raises(RuntimeError, match="such as atol=") as caught:
        expectation(payoff, stats.norm(), 2, **options)
    assert not sampler.jobs
    atol = float(str(caught.value).split("=")[-1].rstrip("."))
    assert abs(expectation(payoff, stats.norm(), 2, atol=atol, **options).value) <= atol


def test_a_light_tail_is_still_measured():
    assert_holds(expectation([0, 1], [1, 1e-4], 1, rtol=0.3, seed=1), 1e-4 / (1 + 1e-4), 0.3)


def test_a_precise_loader_leaves_the_warning_filters_alone(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("The filters are shared by all threads.")

    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        patch.setattr(warnings, "filterwarnings", refuse)
        options = grid_options(None, "pointwise", False, None, False)
        loader = read_distribution([1, 4, 9, 25], 2, options, None).load(
            ErrorBudget(1e-12), CX_COUNT
        )
    loader.write_to(circuit := QuantumCircuit(2))
    assert Statevector(circuit).data == pytest.approx(np.array([1, 2, 3, 5]) / 39**0.5)


@pytest.mark.slow
def test_a_wide_oracle_is_used_by_its_gates_alone(monkeypatch):
    monkeypatch.setattr("qiskit_rank1.oracles.user_circuit.map_basis_states", None)
    oracle, _ = zero_mean_oracle(40)
    assert_holds(estimate_norm(oracle, 40, method="amplitude", seed=1), 1.25)
    low, high = integrate(oracle, 40, method="amplitude", atol=0.02, seed=1).interval
    assert -0.04 < low <= 0 <= high < 0.04
    top = QuantumCircuit(42)
    top.cx([38, 39], [40, 41])
    payoff = FunctionOracle.from_circuit(top, 40, 2, signed=True)
    truth = np.diff(stats.beta(2, 1).cdf(np.arange(5) / 4)) @ [0, 1, -2, -1]
    assert_holds(expectation(payoff, stats.beta(2, 1), 40, rtol=0.3, seed=1), truth, 0.3)


@pytest.mark.slow
def test_a_built_oracle_brings_its_grid():
    oracle = FunctionOracle(call, 3, domain=DOMAIN, value_bits=9)
    result = expectation(oracle, PRICE, 3, rtol=0.05, seed=1)
    assert result.value == pytest.approx(on_grid(call, 3), abs=0.3 + oracle.max_error)
    with pytest.raises(ValueError, match="payoff is an oracle that was built on another grid"):
        expectation(oracle, PRICE, 3, domain=(0, 300))


def test_a_payoff_that_varies_only_by_round_off_is_no_sign_of_noise():
    result = estimate_norm(lambda x: np.exp(9j * x), 5, method="amplitude", seed=1)
    assert result.interval == pytest.approx((1, 1), abs=1e-14)


@pytest.mark.slow
def test_norms_and_integrals():
    options, x = {"method": "amplitude", "seed": 1}, points(4)
    assert_holds(estimate_norm(chirp, 4, **options), np.mean(abs(chirp(x)) ** 2))
    assert_holds(estimate_norm(bump, 4, max_value=2, **options), np.mean(bump(x) ** 2))
    assert_holds(integrate(lambda x: x - 0.6, 40, domain=(0, 2), rtol=0.1, **options), 0.8, 0.1)
    assert_holds(integrate(stats.norm(), 4, **options), 1)
    result, truth = integrate(chirp, 4, **options), chirp(x).mean()
    for part in (np.real, np.imag):
        assert part(result.interval[0]) <= part(truth) <= part(result.interval[1])
    assert abs(result.value / truth - 1) <= 0.02
    assert result.circuit is None


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("run", "error", "message"),
    [
        (lambda: expectation(PRICE, call, 3), TypeError, "payoff is a distribution"),
        (lambda: expectation(call, wave, 3), ValueError, "distribution is -"),
        (lambda: expectation(call, [0, 0], 1), ValueError, "distribution is zero"),
        (lambda: expectation([1, 2, 3], PRICE, 3), ValueError, "payoff has 3 samples"),
        (lambda: expectation(call, PRICE, 3, atol=-1), ValueError, "atol"),
        (lambda: expectation(call, PRICE, 3, rtol=0, atol=1), ValueError, "rtol=0.0001"),
        (lambda: expectation([1, -1], [1, 1], 1, seed=1), RuntimeError, "larger atol"),
        (lambda: estimate_norm([1, 2], 1, method="amplitude", max_value=1), ValueError, "bound"),
        (lambda: estimate_norm([1, 2], 1, method="amplitude", max_shots=9), RuntimeError, "shots"),
        (
            lambda: estimate_norm([1, 2], 1, method="amplitude", initial=QuantumCircuit(1)),
            ValueError,
            "initial is not for",
        ),
    ],
)
def test_bad_input(run, error, message):
    with pytest.raises(error, match=message):
        run()


@pytest.mark.slow
def test_a_fine_grid_fits_in_a_small_simulator():
    # Circuits that are built for the fewest calls read so many bits that they need more memory.
    sampler = ExactSampler(seed=1, max_memory=2**24)
    result = expectation(
        lambda x: np.maximum(x, 0), stats.norm(), 30, domain=(-3, 3), rtol=0.1, sampler=sampler
    )
    low, high = result.interval
    assert low <= (stats.norm.pdf(0) - stats.norm.pdf(3)) / (1 - 2 * stats.norm.sf(3)) <= high
