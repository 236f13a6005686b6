"""Random grid points drawn from a density, and the search for a maximum."""

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import CoarseGridWarning, find_maximum, importance_sample, sample
from tests.applications.cases import bump, chirp, zero_mean_oracle
from tests.reference import points

SHOTS = 5000


def p_value(draws, grid, weights):
    counts = np.sum(draws[:, None] == grid, axis=0)
    assert counts.sum() == len(draws) == SHOTS
    return stats.chisquare(counts, SHOTS * weights / weights.sum()).pvalue


def test_draws_follow_the_density_in_units_of_x():
    grid = np.arange(-2, 2, 0.25)
    for pdf in (stats.norm(0.3), stats.norm(0.3).pdf, stats.norm(0.3).pdf(grid)):
        draws = sample(pdf, 4, SHOTS, domain=(-2, 2), seed=1)
        assert p_value(draws, grid, stats.norm(0.3).pdf(grid)) > 0.01


def test_the_integral_encoding_follows_the_mass_of_each_cell():
    draws = sample(lambda x: x**2, 2, SHOTS, encoding="integral", seed=1)
    assert p_value(draws, points(2), np.diff(np.arange(5.0) ** 3)) > 0.01


@pytest.mark.parametrize("f", [lambda x, y: 1 + 3 * x * y + y, lambda x, y: (1 + x) * (2 - y)])
def test_several_variables_give_columns(f):
    draws = sample(f, (2, 1), SHOTS, seed=1)
    x, y = (axis.ravel() for axis in np.meshgrid(points(2), points(1)))
    assert p_value(draws @ [1, 10], x + 10 * y, f(x, y)) > 0.01


def test_a_register_of_64_qubits():
    draws = sample(lambda x: 1 + x, 64, 1000, infidelity=1e-3, seed=1)
    assert stats.kstest(draws, lambda x: (2 * x + x * x) / 3).pvalue > 0.01


def test_importance_samples_follow_the_squared_magnitude():
    for f, values in ((chirp, chirp(points(3))), zero_mean_oracle(3)):
        draws = importance_sample(f, 3, SHOTS, seed=1)
        assert p_value(draws, points(3), np.abs(values) ** 2) > 0.01


@pytest.mark.parametrize(
    ("f", "x"),
    [(bump, 0.375), (lambda x: -((x - 0.3) ** 2), 0.25), (lambda x: 1 - 4 * x, 0), (chirp, 0.875)],
)
def test_finds_the_maximum(f, x):
    found = find_maximum(f, 3, shots=40, seed=1)
    assert (found.x, found.value) == pytest.approx((x, f(x)))
    assert found.oracle_calls > found.shots == 40


def test_without_the_evolution_the_draws_are_wrong(no_evolution):
    assert p_value(sample(bump, 3, SHOTS, seed=1), points(3), bump(points(3))) < 1e-9
    assert len({find_maximum(bump, 3, power=30, shots=1, seed=k).x for k in range(6)}) > 2


def test_a_negative_density_is_refused():
    with pytest.raises(ValueError, match=r"pdf is -0.25 at x = 0.75"):
        sample(lambda x: 0.5 - x, 2, 10)


@pytest.mark.parametrize(("offset", "scale"), [(100, 1), (0, 1e299)])
def test_the_search_for_a_maximum_ignores_offset_and_scale(offset, scale):
    found = find_maximum(lambda x: offset + scale * np.sin(5 * x), 4, shots=32, seed=1)
    assert found.x == 5 / 16
    assert found.oracle_calls > 0


def test_the_maximum_of_a_formula_for_the_whole_grid():
    def f(x):
        return np.cumsum(np.sin(2 * np.pi * x) + 0.1)

    assert find_maximum(f, 4, seed=1).value == pytest.approx(f(np.arange(16) / 16).max())


def test_a_grid_too_coarse_for_the_density_is_warned_of():
    with pytest.warns(CoarseGridWarning):
        sample(lambda x: np.sin(40 * x) ** 2 + 0.1, 4, 5, seed=1)
