"""Functions that accept arrays, but mean something else by them."""

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import StatePrep
from tests.reference import assert_promise, normal, points

X = points(5)
RAMP = np.vectorize(lambda x: max(0, x - 0.1) * 10)
WAVES = np.arange(1, 21, dtype=np.float32)
SINES = np.sin(np.outer(np.float32(X), WAVES)) @ WAVES**-2


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")
@pytest.mark.parametrize(
    ("f", "values"),
    [
        (lambda x: x * np.prod([x - root for root in (0.3, 0.6)]), X * (X - 0.3) * (X - 0.6)),
        (lambda x: np.exp(-x) * np.sum([x, 3 * x**2]), np.exp(-X) * (X + 3 * X**2)),
        (lambda x: x * np.max([x, 1 - x]), X * np.maximum(X, 1 - X)),
        (lambda x: 2 * RAMP(x), np.maximum(X - 0.1, 0)),
        (lambda x: RAMP(x - 0.8), np.maximum(X - 0.9, 0)),
        (lambda x: np.exp(1j * x * np.sum([x, 3 * x])), np.exp(4j * X**2)),
        (
            lambda x: np.where(x > np.linalg.norm([x, 0 * x + 0.5]) / 2, 1, -1),
            np.sign(X - 12**-0.5),
        ),
        (lambda x: x * np.sum([x, 1 + x]) * (x > 0.1).astype(float), X * (2 * X + 1) * (X > 0.1)),
        (lambda x: x + np.sum([abs(x - c) < 1e-9 for c in X[[7, 9]]]), X + np.isin(X, X[[7, 9]])),
    ],
)
def test_a_formula_for_one_point_is_called_on_points(f, values):
    with pytest.warns(UserWarning, match="point by point") as caught:
        prep = StatePrep(f, 5)
    assert caught[0].filename == __file__
    assert_promise(prep, values, 1e-4)


def test_an_orbital_with_a_norm():
    with pytest.warns(UserWarning, match="point by point"):
        prep = StatePrep(
            lambda x, y, z: z * np.exp(-np.linalg.norm([x, y, z]) / 2), (3, 3, 3), domain=(-6, 6)
        )
    x, y, z = prep.grid()
    assert_promise(prep, z * np.exp(-np.sqrt(x * x + y * y + z * z) / 2), 1e-4)


@pytest.mark.sweep
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("f", "values"),
    [
        (lambda x: np.sin(9 * x) / np.linalg.norm(np.sin(9 * x)), np.sin(9 * X)),
        (lambda x: normal(x) / normal(x).max(), normal(X)),
        (lambda x: x - x.mean(), X - X.mean()),
        (lambda x: np.cumsum(normal(x)), np.cumsum(normal(X))),
        (lambda x: normal(x) / (np.linalg.norm(normal(x)) + 1e-12), normal(X)),
        (
            lambda x: normal(x) / np.linalg.norm(normal(x)) * np.cos(9 * x),
            normal(X) * np.cos(9 * X),
        ),
        (lambda x: normal(x) / normal(x).sum() * np.cos(9 * x), normal(X) * np.cos(9 * X)),
        (lambda x: (g := np.where(x < 0.8, x, 0)) / (g.max() or 1) * x, X * X * (X < 0.8)),
        (lambda x: (g := stats.gamma(3).pdf(9 * x)) / (g.sum() + 1e-12), X**2 * np.exp(-9 * X)),
        (lambda x: np.exp(-9 * (x - x.mean()) ** 2), np.exp(-9 * (X - X.mean()) ** 2)),
        (RAMP, np.maximum(X - 0.1, 0)),
        (np.vectorize(lambda x: np.exp(1j * x * np.sum([x, 3 * x]))), np.exp(4j * X**2)),
        (lambda x: np.sin(np.multiply.outer(np.float32(x), WAVES)) @ WAVES**-2, SINES),
    ],
)
def test_other_formulas_are_taken_as_they_are(f, values):
    assert_promise(StatePrep(f, 5), values, 1e-4)


def test_f_never_gets_so_many_points_that_its_own_arrays_are_huge():
    sizes = []
    StatePrep(lambda x: sizes.append(np.size(x)) or np.exp(x), 32)
    assert max(sizes) <= 2**14 < sum(sizes) / 50


@pytest.mark.parametrize("f", [[10**400, 1], [1.7e308, 1.7e308j], lambda x: 1e308 * (1 + x / 2)])
def test_values_near_overflow_are_refused(f):
    with pytest.raises(ValueError, match="escale"):
        StatePrep(f, 1)
