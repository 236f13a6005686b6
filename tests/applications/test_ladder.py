"""The ladder and its likelihood, on coins in place of circuits: cost, coverage and noise."""

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1.applications.amplitude.meter import FEWEST_BITS
from qiskit_rank1.applications.amplitude.noise import NOISELESS, UNDECLARED
from qiskit_rank1.applications.amplitude.posterior import Posterior, StageOutcomes
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from tests.applications.coins import NOISES, Coin, miss_chances, under_noise
from tests.applications.typical_ladder import plan_ladder

MEANS = np.linspace(0.05, 0.95, 30) ** 2


def posterior_of(calls, shots, ones, noise=UNDECLARED):
    posterior = Posterior(0.0, 1.0, 0.05, noise)
    posterior.add(StageOutcomes(PayoffScale(0.0, 1.0), 0.0, *map(np.array, (calls, shots, ones))))
    return posterior


def test_without_noise_one_depth_gives_clopper_and_pearsons_interval():
    noise = UNDECLARED._replace(harmless=[NOISELESS])
    low, _, high = posterior_of([1], [50], [20], noise).interval()
    exact = stats.binomtest(20, 50).proportion_ci()
    assert (low, high) == pytest.approx((exact.low, exact.high), abs=2e-3)


def test_an_alias_stays_in_the_interval_until_shots_rule_it_out():
    # Three calls always read 1 at the probabilities 1/4 and 1.
    low, _, high = posterior_of([3], [200], [200]).interval()
    assert low < 0.25 < high == 1
    low, _, high = posterior_of([1, 3], [10, 200], [3, 200]).interval()
    assert 0.15 < low < 0.25 < high < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [{"rtol": 0.01}, {"atol": 1e-4}])
def test_the_constant_and_the_jobs(tolerance):
    rng = np.random.default_rng(1)
    constants, jobs = [], []
    for mean in MEANS:
        low, value, high = (coin := Coin(mean, rng)).estimate(**tolerance)
        assert max(value - low, high - value) <= tolerance.get("atol", 0.01 * low)
        constants.append(coin.calls / 2 * (high**0.5 - low**0.5) / 2)
        jobs.append(len(coin.jobs))
    assert np.mean(constants) < 3.5
    assert np.mean(jobs) < 5


@pytest.mark.slow
def test_the_constant_of_small_amplitudes():
    rng, constants = np.random.default_rng(1), []
    for amplitude in np.geomspace(0.02, 0.3, 150):
        low, _, high = (coin := Coin(amplitude**2, rng)).estimate(rtol=0.05)
        constants.append(coin.calls / 2 * (high**0.5 - low**0.5) / 2)
    assert np.mean(constants) < 4


def test_the_planned_ladder_costs_what_an_estimate_does():
    rng = np.random.default_rng(1)
    coins = [Coin(0.3, rng) for _ in range(15)]
    for coin in coins:
        coin.estimate(atol=1e-3 * 2 * (0.3 * 0.7) ** 0.5)
    calls, shots = np.transpose(plan_ladder(1e-3))
    assert calls @ shots == pytest.approx(np.mean([coin.calls for coin in coins]), rel=0.15)
    assert calls.max() == pytest.approx(
        np.mean([coin.jobs[-1][1].max() for coin in coins]), rel=0.3
    )
    assert (calls % 2 == 1).all()
    assert np.dot(*np.transpose(plan_ladder(1e-3, 0.999))) > 1.5 * calls @ shots


@pytest.mark.parametrize("mean", [0, 1e-7, 0.25, 0.5, 0.75, 1])
def test_special_means(mean):
    coin = Coin(mean, np.random.default_rng(1))
    low, value, high = coin.estimate(rtol=0.05, atol=1e-9, confidence=0.999)
    assert low <= mean <= high
    assert max(value - low, high - value) <= max(1e-9, 0.05 * low)
    assert len(coin.jobs) <= (10 if mean < 1e-6 else 6)


@pytest.mark.parametrize("mean", [0.163, 0.745])
def test_a_sampler_that_always_takes_thousands_of_shots_ends_soon(mean):
    coin = Coin(mean, np.random.default_rng(1), unit=4096)
    low, _, high = coin.estimate(atol=0.03, is_wary=True)
    assert low <= mean <= high
    assert len(coin.jobs) <= 5


@pytest.mark.parametrize("rtol", [0.02, 0.99])
def test_a_tiny_mean_takes_few_jobs(rtol):
    coins = [Coin(1e-6, np.random.default_rng(seed)) for seed in range(5)]
    for coin in coins:
        low, _, high = coin.estimate(rtol, confidence=0.99)
        assert low <= 1e-6 <= high
    assert np.mean([len(coin.jobs) for coin in coins]) <= 8


def test_a_mean_of_zero_is_refused_once_no_circuit_could_resolve_it():
    with pytest.raises(RuntimeError, match="larger atol"):
        Coin(0, np.random.default_rng(1)).estimate(rtol=0.02)


def test_shots_that_are_rounded_up_are_planned_for_and_used():
    exact, rounding = (Coin(0.3, np.random.default_rng(1), unit=unit) for unit in (1, 64))
    for coin in exact, rounding:
        low, _, high = coin.estimate(rtol=2e-4, confidence=0.99)
        assert low <= 0.3 <= high
    assert rounding.calls < 5 * exact.calls


def test_coverage_on_average_and_at_the_ends():
    # So few draws do not resolve the other amplitudes one by one. The next test does.
    misses = miss_chances(np.linspace(0, np.pi / 2, 49), 60, atol=0.1)
    assert max(misses.mean(), misses[0], misses[-1]) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("confidence", "tolerance", "draws"),
    [(0.5, {"atol": 0.1}, 600), (0.999999, {"atol": 0.1}, 400)],
)
def test_coverage_at_every_amplitude(confidence, tolerance, draws):
    # The angles are the multiples of pi/360.
    misses = miss_chances(np.linspace(0, np.pi / 2, 181), draws, confidence=confidence, **tolerance)
    assert 0.1 < misses.max() / (1 - confidence) < 1


@pytest.mark.slow
def test_coverage_with_the_coarser_circuits_of_a_fine_grid():
    misses = miss_chances(np.linspace(0, np.pi / 2, 181), 600, atol=0.1, precision=FEWEST_BITS)
    assert misses.max() < 0.05


@pytest.mark.slow
def test_the_amplitude_that_looks_worst_is_covered_in_fresh_draws():
    # One unlucky draw can make an amplitude look bad, so the search only chooses where to count.
    angles = np.linspace(0, np.pi / 2, 181)
    misses = miss_chances(angles, 1000, atol=0.04)
    assert np.sort(misses)[-2] < 0.05
    mean, rng = np.sin(angles[misses.argmax()]) ** 2, np.random.default_rng(5)
    low, _, high = np.transpose([Coin(mean, rng, lean=1).estimate(atol=0.04) for _ in range(500)])
    assert np.mean((mean < low) | (high < mean)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0.015, np.pi / 6, np.pi / 4])
def test_coverage_near_the_angles_that_resonate(angle):
    angles = angle + np.linspace(-0.015, 0.015, 31)
    assert miss_chances(angles, 200, atol=0.005 * np.sin(2 * angle)).mean() < 0.04


@pytest.mark.slow
def test_coverage_at_the_worst_amplitude_that_a_search_found():
    mean = np.sin(136.6 * np.pi / 360) ** 2
    rng = np.random.default_rng(1)
    low, _, high = np.transpose([Coin(mean, rng, lean=1).estimate(rtol=0.25) for _ in range(1000)])
    assert np.mean((mean < low) | (high < mean)) < 0.05


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("tolerance", [{"rtol": 0.3}, {"atol": 0.01}])
def test_total_noise_is_refused(kind, tolerance):
    assert under_noise([0.1, 0.5, 0.9], NOISES[kind](1), **tolerance) == (1, 0)


def test_damping_is_not_taken_for_a_mean_close_to_zero():
    _, missed = under_noise([0.02, 0.03, 0.06] * 5, NOISES["damping"](0.3), atol=0.01)
    assert missed < 0.1


@pytest.mark.slow
def test_a_declared_device_of_todays_quality_is_answered_at_a_coarse_tolerance():
    def device(chances, calls):
        return 0.01 + 0.94 * NOISES["depolarising"](0.017)(chances, calls)

    refused, missed = under_noise(MEANS[3:], device, rtol=0.3, is_wary=True)
    assert max(refused, missed) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("is_wary", [False, True])
def test_noise_of_any_strength_adds_few_misses(kind, is_wary):
    strengths = [0.01, 0.05, 0.1, 0.2, 0.5] if kind == "readout" else [1e-4, 2e-3, 6e-3, 0.02, 0.2]
    refused, missed = np.transpose(
        [
            under_noise(MEANS[::2], NOISES[kind](strength), seed, rtol=0.03, is_wary=is_wary)
            for seed, strength in enumerate(strengths)
        ]
    )
    assert refused[0] == 0
    assert refused[-1] > 0.9
    assert missed.mean() <= 0.05
