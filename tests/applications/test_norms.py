"""Estimates of the mean square of f, against sums over the grid."""

import functools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, estimate_norm
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.phase.phase_fit import fit_eigenvalue
from qiskit_rank1.applications.phase.probe import Probe
from qiskit_rank1.functions.reading.intake import read_function
from tests.applications.cases import assert_covers, bump, chirp, uniform, wave, zero_mean_oracle
from tests.reference import points

both_methods = pytest.mark.parametrize("method", ["qpe", "hadamard"])


def check(estimate, values, rtol=0.02):
    truth, (low, high) = np.mean(np.abs(values) ** 2), estimate.interval
    assert low <= truth <= high
    assert max(estimate.value / low - 1, 1 - estimate.value / high) <= rtol
    assert estimate.oracle_calls >= estimate.shots > 0


@pytest.mark.sweep
@both_methods
@pytest.mark.parametrize("f", [bump, wave, chirp, lambda x: 1e80 * (x > 0.6)])
def test_meets_rtol(f, method):
    check(estimate_norm(f, 2, method=method, confidence=0.999, seed=1), f(points(2)))


@pytest.mark.slow
@both_methods
def test_the_search_doubles_its_way_up_from_a_loose_bound(method):
    tight, loose = (
        estimate_norm(np.exp, 2, method=method, max_value=bound, confidence=0.999, seed=1)
        for bound in (None, 20)
    )
    check(loose, np.exp(points(2)))
    assert loose.shots > tight.shots


def test_a_fine_rtol():
    check(estimate_norm(np.exp, 1, rtol=1e-3, confidence=0.999, seed=1), np.exp(points(1)), 1e-3)


def test_a_grid_too_large_to_evaluate():
    estimate = estimate_norm(lambda x: 2 + x, 40, rtol=0.05, confidence=0.999, seed=1)
    assert estimate.interval[0] <= 19 / 3 <= estimate.interval[1]


@pytest.mark.slow
def test_an_adiabatic_start_saves_shots():
    values = np.array([0.1, 1, 0.2, 0])
    start = AdiabaticStatePrep(values, 2, infidelity=0.05, schedule="resonant", ancillas="reflect")
    plain, started = (
        estimate_norm(values, 2, initial=initial, confidence=0.999, seed=1)
        for initial in (None, start)
    )
    check(started, values)
    assert started.shots < 0.7 * plain.shots


def test_other_starts_and_a_users_oracle():
    start = AdiabaticStatePrep(chirp, 1, steps=4, total_time=3, ancillas="postselect")
    check(estimate_norm(chirp, 1, initial=start, confidence=0.999, seed=1), chirp(points(1)))
    oracle, values = zero_mean_oracle(3)
    check(estimate_norm(oracle, 3, rtol=0.1, confidence=0.999, seed=1), values, 0.1)


@both_methods
@pytest.mark.parametrize("values", [[1, 0.4], [1, 1]])
@pytest.mark.slow
def test_intervals_cover_the_truth_at_the_stated_rate(values, method):
    run = functools.partial(estimate_norm, values, 1, method=method, rtol=0.05, confidence=0.8)
    assert_covers(run, np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("values", "method", "seed"), [([1, 1], "hadamard", 33), ([1, 0.7], "qpe", 24)]
)
def test_a_search_that_lands_on_the_mirror_image_is_put_right(values, method, seed):
    check(estimate_norm(values, 1, method=method, seed=seed), values)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 12, 15])
def test_a_poor_start_does_not_pass_for_a_small_norm(seed):
    start = QuantumCircuit(1)
    start.ry(-0.3, 0)
    check(estimate_norm([1, 2], 1, method="hadamard", initial=start, seed=seed), [1, 2])


@pytest.mark.parametrize("f", [stats.uniform(0, 8), lambda x: 1 / 8, [0.25] * 4])
def test_the_integral_encoding_has_one_scale_however_f_is_given(f):
    check(estimate_norm(f, 2, domain=(0, 8), encoding="integral", seed=1), [8**-0.5])


@pytest.mark.slow
def test_intervals_cover_even_when_the_evolution_is_coarse():
    function = read_function([1, 0.2, 0.1, 0.3], 2, infidelity=1e-4)
    probe = Probe(Executor("test", None, None, 1), function.sampled, 1)
    probe.choose_oracle(1e-4)
    readings = probe.read(2.1, 2, 10**5, bias=40)
    aware = fit_eigenvalue([readings], 0.5, 2, sigmas=2)
    assert aware.low < 1 < aware.high
    assert abs(aware.value - 1) > 0.01


@both_methods
def test_without_the_evolution_there_is_no_answer(method, no_evolution):
    with pytest.raises(RuntimeError, match="no nonzero phase"):
        estimate_norm(np.exp, 2, method=method, seed=1)


def test_an_orthogonal_start_is_an_error():
    with pytest.raises(RuntimeError, match="overlaps f"):
        estimate_norm([1, -1], 1, initial=uniform(1), seed=1)


def test_running_out_of_shots_is_an_error():
    with pytest.raises(RuntimeError, match="max_shots is 2,000"):
        estimate_norm(np.exp, 2, rtol=1e-3, max_shots=2000, seed=1)


def test_a_seed_fixes_the_result():
    first, again, other = (estimate_norm([1, 2], 1, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"method": "guess"}, ValueError),
        ({"rtol": 0}, ValueError),
        ({"confidence": 1}, ValueError),
        ({"max_value": 0.5}, ValueError),
        ({"max_shots": 0.5}, TypeError),
        ({"sampler": "aer"}, TypeError),
        ({"pass_manager": 3}, TypeError),
        ({"seed": "one"}, TypeError),
    ],
)
def test_bad_input_is_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        estimate_norm(np.exp, 2, **options)
