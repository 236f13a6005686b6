"""Every kind of function, as users write it, through every method."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from qiskit_rank1 import AdiabaticStatePrep, StatePrep
from tests.reference import FAST, assert_promise, normal, points

X = points(4)
EDGES = np.arange(17) / 16
U, V = np.tile(points(2, -1, 1), 8), np.repeat(points(3, 0, 2), 4)
CORRELATED = stats.multivariate_normal([0, 1], [[0.4, 0.2], [0.2, 0.3]])
PLANE = {"domain": [(-1, 1), (0, 2)]}


def root_masses(cdf_values):
    return np.sqrt(np.abs(np.diff(cdf_values)))


def lognormal_formula(x):
    return math.exp(-(math.log(x) ** 2) / 0.5) / x


CASES = {
    "math": (math.exp, 4, {}, np.exp(X)),
    "branch": (lambda x: x if x < 0.4 else -1, 4, {}, np.where(X < 0.4, X, -1)),
    "mpmath zeta": (lambda x: mpmath.zeta(0.5 + 20j * x), 4, {}, special.zeta(0.5 + 20j * X)),
    "constant": (lambda x: 1, np.int64(4), {}, np.ones(16)),
    "imaginary": (lambda x: 1j * (x - 0.3), 4, {}, 1j * (X - 0.3)),
    "zero mean": (lambda x: np.cos(2 * np.pi * x), 4, {}, np.cos(2 * np.pi * X)),
    "plane wave": (lambda x: np.exp(2j * np.pi * x), 4, {}, np.exp(2j * np.pi * X)),
    "boolean": (lambda x: x > 0.3, 4, {}, X > 0.3),
    "integer": (lambda x: int(5 * x), 4, {}, np.floor(5 * X)),
    "list": ([1, -2, 0, 3j], 2, {}, [1, -2, 0, 3j]),
    "huge": (lambda x: 1e200 * normal(x), 4, {}, normal(X)),
    "tiny": (lambda x: 1e-200 * normal(x), 4, {}, normal(X)),
    "wide": (lambda x: 2 + x / 1e100, 4, {"domain": (-3e100, -1e100)}, 2 + points(4, -3, -1)),
    "endpoint": (np.exp, 4, {"domain": (-1, 2), "endpoint": True}, np.exp(np.linspace(-1, 2, 16))),
    "NaN at the start": (lambda x: np.sin(5 * x) / x, 4, {}, 5 * np.sinc(5 * X / np.pi)),
    "raises at the start": (lognormal_formula, 4, {}, [0, *map(lognormal_formula, X[1:])]),
    "NaN at the end": (
        lambda x: np.log(x) / (x - 1),
        1,
        {"domain": (0.5, 1), "endpoint": True},
        [np.log(4), 1],
    ),
    "mapped": (np.cos, 4, {"grid_map": lambda u: 3 * u**2}, np.cos(3 * X**2)),
    "integral": (np.exp, 4, {"encoding": "integral"}, root_masses(np.exp(EDGES))),
    "singular": (lambda x: x**-0.5, 4, {"encoding": "integral"}, root_masses(np.sqrt(EDGES))),
    "mapped integral": (
        np.exp,
        4,
        {"encoding": "integral", "grid_map": np.square},
        root_masses(np.exp(EDGES**2)),
    ),
    "distribution": (stats.gamma(3), 4, {"domain": (0, 9)}, np.sqrt(stats.gamma(3).pdf(9 * X))),
    "cdf": (
        stats.beta(0.5, 2),
        4,
        {"encoding": "integral"},
        root_masses(stats.beta(0.5, 2).cdf(EDGES)),
    ),
    "two variables": (lambda x, y: np.cos(x * y + x), (2, 3), PLANE, np.cos(U * V + U)),
    "product": (lambda x, y: -math.exp(x) * (y - 1j), (2, 3), PLANE, -np.exp(U) * (V - 1j)),
    "table of two": (
        np.arange(32).reshape(4, 8),
        (2, 3),
        {},
        np.arange(32).reshape(4, 8).T.ravel(),
    ),
    "multivariate": (CORRELATED, (2, 3), PLANE, np.sqrt(CORRELATED.pdf(np.column_stack([U, V])))),
}


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["reset", "adiabatic", "amplified", "mps", "grover_rudolph"])
def test_every_input_by_every_method(name, method):
    f, n, grid, values = CASES[name]
    if method == "reset":
        prep, infidelity = AdiabaticStatePrep(f, n, infidelity=0.08, **grid), 0.08
    else:
        prep, infidelity = StatePrep(f, n, method=method, **grid), 1e-4
    assert_promise(prep, values, infidelity)


def test_grid_gives_the_real_points():
    np.testing.assert_allclose(StatePrep(np.cos, 4, grid_map=np.exp).grid(), np.exp(X))
    np.testing.assert_allclose(StatePrep(np.hypot, (2, 3), **PLANE).grid(), [U, V])


def test_dense_vectors_are_refused_past_their_limit():
    prep = StatePrep(np.exp, 100)
    assert prep.num_state_qubits == 100
    for member in (prep.grid, prep.target_state):
        with pytest.raises(ValueError, match="limit"):
            member()


def test_a_correlated_normal_on_32_qubits_compiles_by_arithmetic():
    prep = AdiabaticStatePrep(CORRELATED, (16, 16), oracle="arithmetic", **FAST)
    assert prep.infidelity <= 1e-2
    assert prep.resources().cx < 100_000


def test_arithmetic_in_two_variables():
    prep = StatePrep(CORRELATED, (6, 6), method="amplified", infidelity=1e-5)
    assert_promise(prep, np.sqrt(CORRELATED.pdf(np.column_stack(prep.grid()))), 1e-5)


@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoverageWarning")
@pytest.mark.slow
def test_a_product_of_many_variables_is_prepared_register_by_register():
    def product(*x):
        return np.exp(-sum(((v - 0.5) / 0.2) ** 2 for v in x))

    prep = AdiabaticStatePrep(product, (12,) * 8, infidelity=0.08, **FAST)
    single = AdiabaticStatePrep(product, 12, infidelity=0.01, **FAST)
    assert prep.resources().cx <= 8 * single.resources().cx
