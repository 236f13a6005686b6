import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

from qiskit_rank1 import CoarseGridWarning, filling_ratio
from qiskit_rank1.functions.reading.intake import read_function
from tests.reference import gaussian, lognormal, normal, normalised, points, slater


def read(f, n, **options):
    function = read_function(f, n, infidelity=1e-4, **options)
    assert function.sampled.peak > 0
    return function


def lognormal_pdf(sigma):
    return lambda x: np.exp(-(np.log(x) ** 2) / (2 * sigma**2)) / x


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        *(
            (gaussian(0.5, sigma), ratio)
            for sigma, ratio in [(0.1, 0.251), (0.05, 0.125), (0.01, 0.0251)]
        ),
        *((lognormal_pdf(sigma), ratio) for sigma, ratio in [(0.5, 0.553), (1, 0.76), (1.5, 0.61)]),
        *(
            (lambda x, a=a: np.exp(-a * abs(x - 0.5)), ratio)
            for a, ratio in [(5, 0.367), (10, 0.199), (20, 0.1)]
        ),
        *(
            (lambda x, a=a: special.zeta(0.5 + 1j * a * x), ratio)
            for a, ratio in [(10, 0.606), (20, 0.497), (100, 0.312)]
        ),
        ([1, -1, 0, 2], 0.5),
    ],
)
@pytest.mark.slow
def test_filling_ratios(f, expected):
    assert filling_ratio(f) == pytest.approx(expected, rel=4e-3)


def test_filling_ratio_on_other_domains():
    assert filling_ratio(np.sin, (0, 2 * np.pi)) == pytest.approx(2 / np.pi, rel=1e-5)
    assert filling_ratio(lambda x, y: x + y, [(0, 1), (0, 3)]) == pytest.approx(0.5, rel=0.01)


def fails_late(x):
    if x > 0.6:
        raise KeyError("no such price")
    return 1.0


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("f", "n", "options", "error", "cause"),
    [
        (lambda x: 1 / (x - 0.25), 3, {}, ValueError, r"x = 0\.25"),
        (lambda x: 1 / x, 3, {}, ValueError, r"pole.*x = 0\.0"),
        (np.log, 40, {}, ValueError, r"x = 0\.0"),
        (lambda x: np.sin(1 / x), 3, {}, ValueError, r"NaN at x = 0\.0"),
        (lambda x: np.sqrt(0.5 - x), 3, {}, ValueError, r"NaN at x = 0\.625"),
        (lambda x: np.nan, 3, {}, ValueError, "NaN"),
        (fails_late, 3, {}, ValueError, r"x = 0\.625.*KeyError.*no such price"),
        (lambda x: 0, 3, {}, ValueError, "zero at every"),
        (lambda x: 0 * x, 40, {}, ValueError, "zero at every"),
        (lambda x: x == 0.5, 40, {}, ValueError, "filling ratio"),
        (lambda x: 1 / (x - 0.3), 60, {}, ValueError, r"0\.3"),
        (lambda x: np.random.default_rng().random(x.shape), 40, {}, ValueError, "noise"),
        (lambda x: np.sin(1e15 * x), 40, {}, ValueError, "limit.*noise"),
        (lambda x: x / x.sum(), 30, {}, ValueError, "whole array"),
        (lambda x: x - 0.5, 3, {"encoding": "integral"}, ValueError, "negative"),
        (
            lambda x: (x - 0.3) ** -2.0,
            3,
            {"encoding": "integral"},
            ValueError,
            r"converge near x = 0\.3",
        ),
        (lambda x: np.sqrt(0.5 - x), 3, {"encoding": "integral"}, ValueError, "NaN"),
        (
            np.exp,
            3,
            {"encoding": "integral", "grid_map": lambda u: (u - 0.5) ** 2},
            ValueError,
            "monotonic",
        ),
        ([1, 2, 3], 2, {}, ValueError, "3 samples"),
        ([1, np.inf], 1, {}, ValueError, "infinite at sample 1"),
        ([1, -1], 1, {"encoding": "integral"}, ValueError, "negative"),
        ("exp(x)", 3, {}, TypeError, "callable"),
        (lambda x, y: x, 3, {}, TypeError, "1 argument"),
        (np.exp, (3, 3), {}, TypeError, "2 argument"),
        (lambda x: [x, x], 3, {}, TypeError, "one number"),
        (lambda x: None, 3, {}, TypeError, "one number"),
        (stats.norm(), (3, 3), {}, ValueError, "1 variable"),
        (np.exp, 0, {}, ValueError, "num_state_qubits"),
        (np.exp, 2.5, {}, TypeError, "num_state_qubits"),
        (np.exp, 3, {"domain": (1, 0)}, ValueError, "reversed"),
        (np.exp, 3, {"domain": (0, np.inf)}, ValueError, "finite"),
        (np.exp, 3, {"domain": 5}, TypeError, "pair"),
        (np.exp, 3, {"encoding": "amplitude"}, ValueError, "encoding"),
    ],
)
def test_bad_input_names_the_cause(f, n, options, error, cause):
    with pytest.raises(error, match=cause):
        read(f, n, **options)


def test_a_function_of_the_whole_array_works_on_a_small_grid():
    function = read(lambda x: np.exp(x) / np.exp(x).sum(), 4)
    np.testing.assert_allclose(function.amplitudes(), normalised(np.exp(points(4))))


def test_a_limit_is_taken_before_cancellation_sets_in():
    function = read(lambda x: (1 - np.cos(x)) / x**2, 3)
    assert function.sampled.values[0] * function.scale == pytest.approx(0.5, rel=1e-7)


@pytest.mark.parametrize("n", [10, 18])
def test_a_coarse_grid_warns(n):
    with pytest.warns(CoarseGridWarning):
        read(lambda x: np.sin(2**20 * np.pi * x), n)


@pytest.mark.parametrize("f", [normal, lognormal, slater, np.sqrt, lambda x: x > 0.3])
@pytest.mark.parametrize("n", [1, 2, 3, 6, 30])
def test_an_ordinary_grid_does_not_warn(f, n):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(f, n)


@pytest.mark.parametrize(("sigma", "background"), [(1e-7, 0), (1e-6, 1e-3)])
def test_a_narrow_feature_is_found_on_a_huge_grid(sigma, background):
    function = read(lambda x: background + gaussian(0.6180339887, sigma)(x), 48)
    expected = background**2 + sigma * math.sqrt(math.pi) * (1 + background * math.sqrt(8))
    assert function.scale**2 == pytest.approx(expected, rel=1e-5)


def test_the_fit_holds_on_points_that_it_has_not_seen():
    def f(x):
        return np.where(x < 0.3, np.sqrt(x), np.sin(200 * x))

    function = read(f, 40)
    indices = np.random.default_rng(5).integers(2**40, size=(10**5, 1), dtype=np.uint64)
    fitted = function.sampled.evaluate(indices) * function.scale
    np.testing.assert_allclose(fitted, f(indices[:, 0] / 2**40), atol=1e-4)


@pytest.mark.parametrize(
    ("density", "cdf"),
    [
        (lambda x: np.abs(x - 0.3) ** -0.5, lambda x: np.sign(x - 0.3) * np.sqrt(np.abs(x - 0.3))),
        (lambda x: (1 - x) ** -0.9, lambda x: -((1 - x) ** 0.1)),
        (lambda x: -math.log(x), lambda x: x - special.xlogy(x, x)),
        (lambda x: x > 0.123, lambda x: np.maximum(x, 0.123)),
        (gaussian(0.31, 1e-4), stats.norm(0.31, 1e-4).cdf),
    ],
)
def test_quadrature_gives_each_cells_mass(density, cdf):
    masses = np.diff(cdf(np.arange(9) / 8))
    amplitudes = read(density, 3, encoding="integral").amplitudes()
    np.testing.assert_allclose(amplitudes**2, masses / masses.sum(), atol=1e-7)


def test_quadrature_in_two_variables():
    x, y = np.tile(points(2), 2) + 1 / 8, np.repeat(points(1), 4) + 1 / 4
    amplitudes = read(lambda x, y: x + 3 * y, (2, 1), encoding="integral").amplitudes()
    np.testing.assert_allclose(amplitudes, normalised(np.sqrt(x + 3 * y)), atol=1e-9)


@pytest.mark.parametrize(
    "distribution", [stats.norm(-40, 3), stats.lognorm(0.4), stats.uniform(2, 5), stats.expon()]
)
@pytest.mark.parametrize("encoding", ["pointwise", "integral"])
@pytest.mark.slow
def test_the_default_domain_leaves_out_a_negligible_tail(distribution, encoding):
    function = read(distribution, 50, encoding=encoding)
    (axis,) = function.grid.axes
    assert distribution.cdf(axis.start) + distribution.sf(axis.stop) < 1e-6
    assert function.scale**2 * (axis.stop - axis.start) == pytest.approx(1, abs=1e-6)


def test_cells_are_centred_on_their_points_with_an_endpoint():
    amplitudes = read(lambda x: 1, 2, encoding="integral", endpoint=True).amplitudes()
    np.testing.assert_allclose(amplitudes**2, [1 / 6, 1 / 3, 1 / 3, 1 / 6])
