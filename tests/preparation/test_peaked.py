import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, simulate
from tests.reference import FAST, assert_promise, gaussian, points


def comb(teeth, sigma):
    return lambda x: gaussian(0.3, sigma)(teeth * x % 1)


PEAKED = {
    "narrow": (gaussian(0.37, 0.001), 12),
    "at the edge": (gaussian(0, 0.002), 11),
    "wrapping round": (lambda x: gaussian(0, 0.01)(x) + gaussian(1, 0.01)(x), 9),
    "box": (lambda x: (np.abs(x - 0.61) < 0.02) * 1.0, 9),
    "complex": (lambda x: gaussian(0.8, 0.003)(x) * np.exp(300j * x), 10),
    "comb of 8": (comb(8, 0.02), 11),
    "comb of 3": (comb(3, 0.03), 7),
    "two peaks": (lambda x: gaussian(0.2, 0.01)(x) - gaussian(0.77, 0.008)(x), 7),
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", PEAKED)
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (AdiabaticStatePrep, {"infidelity": 1e-3, **FAST}),
        (StatePrep, {"infidelity": 1e-5, "method": "amplified"}),
    ],
)
def test_peaked_functions_take_few_steps(name, kind, options):
    f, n = PEAKED[name]
    prep = kind(f, n, **options)
    assert_promise(prep, f(points(n)), options["infidelity"])
    assert prep.steps <= (20 if kind is AdiabaticStatePrep else 3)


def test_a_narrow_peak_with_resets_on_a_grid_too_large_to_evaluate():
    f = gaussian(0.37, 0.0001)
    assert_promise(AdiabaticStatePrep(f, 18, infidelity=0.03), f(points(18)), 0.03)


@pytest.mark.parametrize("options", [{}, {"infidelity": 1e-3}, FAST, {"infidelity": 1e-3, **FAST}])
@pytest.mark.slow
def test_a_narrow_normal_costs_about_as_much_as_a_wide_one(options):
    wide, narrow = (
        AdiabaticStatePrep(f, 20, **options).resources().cx
        for f in (gaussian(0.5, 0.1), gaussian(0.37, 0.001))
    )
    assert narrow <= 3 * wide


@pytest.mark.parametrize("options", [FAST, {"synthesis": "lemma", **FAST}])
def test_a_named_window(options):
    f = gaussian(13.7, 0.1)
    prep = AdiabaticStatePrep(f, 7, domain=(10, 20), window=(13.4, 14), **options)
    assert_promise(prep, f(points(7, 10, 20)), 1e-2)


def test_a_named_window_finds_a_peak_that_the_scan_would_miss():
    centre = 0.123456789012
    prep = AdiabaticStatePrep(
        gaussian(centre, 1e-11), 50, window=(centre - 5e-11, centre + 5e-11), **FAST
    )
    coarse = simulate(prep).probabilities(range(34, 50))
    assert coarse[int(centre * 2**16)] > 0.98
    assert 0 < prep.steps < 20


@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")
def test_a_named_window_shows_that_two_variables_are_no_product():
    x0, y0 = 777 / 2048, 1301 / 2048

    def f(x, y):
        return 1 + 1e5 * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 5e-5**2)

    window = [(x0 - 1e-3, x0 + 1e-3), (y0 - 1e-3, y0 + 1e-3)]
    prep = StatePrep(f, (11, 11), window=window, infidelity=1e-2)
    assert simulate(prep).probabilities(range(11))[777] > 0.98


@pytest.mark.parametrize("method", ["mps", "grover_rudolph"])
def test_a_window_outside_the_domain_is_refused_by_every_method(method):
    with pytest.raises(ValueError, match="outside"):
        StatePrep(np.exp, 8, window=(2, 3), method=method)


@pytest.mark.parametrize(
    ("window", "cause"),
    [((0.36, 0.37), "leaves out"), ((2, 3), "outside"), ((0.5, 0.2), "reversed")],
)
def test_a_wrong_window_is_refused(window, cause):
    with pytest.raises(ValueError, match=cause):
        AdiabaticStatePrep(gaussian(0.37, 0.01), 10, window=window)


def test_a_spike_on_a_background_is_beyond_the_rank_1_method():
    with pytest.raises(ValueError, match="filling ratio"):
        AdiabaticStatePrep(lambda x: 1 + 500 * gaussian(0.3, 1e-5)(x), 30)


@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")
@pytest.mark.slow
def test_a_singular_density_keeps_the_promise():
    options = {"domain": (0, 14), "encoding": "integral", **FAST}
    masses = np.diff(stats.gamma(0.5).cdf(np.linspace(0, 14, 2**7 + 1)))
    assert_promise(AdiabaticStatePrep(stats.gamma(0.5), 7, **options), np.sqrt(masses), 1e-2)
    assert AdiabaticStatePrep(stats.gamma(0.5), 32, **options).steps < 150
