"""Narrow features, and densities that are hard to put on a grid."""

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import CoarseGridWarning, StatePrep, sample
from qiskit_rank1.functions.reading.intake import read_function
from tests.reference import assert_promise, normalised, points

ODD = 2**-0.5
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")


def one_cell(n, x):
    return np.arange(2**n) == int(x * 2**n)


def test_the_integral_encoding_finds_a_thin_peak_in_a_wide_cell():
    peak = stats.norm(ODD, 3e-7)
    prep = StatePrep(lambda x: 1 + peak.pdf(x), 6, encoding="integral")
    assert_promise(prep, np.sqrt(1 / 64 + one_cell(6, ODD)), 1e-4)


def test_a_window_shows_the_integral_encoding_a_peak_of_any_width():
    peak, window = stats.norm(ODD, 1e-11), (ODD - 1e-10, ODD + 1e-10)
    assert_promise(
        StatePrep(peak.pdf, 6, encoding="integral", window=window), one_cell(6, ODD), 1e-4
    )


def test_the_integral_encoding_in_four_variables():
    spread = np.array([0.5, 0.7, 0.9, 1.1])
    basket = stats.multivariate_normal(np.zeros(4), np.diag(spread**2))
    prep = StatePrep(basket, (2,) * 4, domain=(-3, 4), encoding="integral")
    masses = [np.diff(stats.norm(0, s).cdf(np.linspace(-3, 4, 5))) for s in spread]
    expected = normalised(np.sqrt(np.einsum("a,b,c,d->dcba", *masses).ravel()))
    np.testing.assert_allclose(prep.target_state().data, expected, atol=1e-6)


@pytest.mark.parametrize("n", [9, 10])
@pytest.mark.slow
def test_a_speck_on_a_product_is_found(n):
    def f(x, y):
        return 1 + 100.0 * ((abs(x - 0.4371) < 0.001) & (abs(y - ODD) < 0.001))

    prep = StatePrep(f, (n, n), infidelity=1e-3)
    x, y = np.meshgrid(points(n), points(n))
    assert_promise(prep, f(x, y).ravel(), 1e-3)


def test_measuring_follows_a_distribution_on_a_mapped_grid():
    grid = {"domain": (-3, 3), "grid_map": np.exp}
    prep = StatePrep(stats.lognorm(0.5), 6, **grid)
    assert_promise(prep, np.exp(-(points(6, -3, 3) ** 2)), 1e-4)
    draws = sample(stats.lognorm(0.5).pdf, 4, 4000, seed=1, **grid)
    assert draws.mean() == pytest.approx(stats.lognorm(0.5).mean(), rel=0.03)


def test_a_heavy_tail_that_leaves_two_cells_is_warned_of():
    with pytest.warns(CoarseGridWarning, match="two cells"):
        StatePrep(stats.pareto(3), 5, encoding="integral")


def test_a_default_domain_takes_its_upper_end_from_the_upper_tail():
    distribution = stats.norminvgauss(1.25, 0.5)
    assert distribution.sf(StatePrep(distribution, 7).grid()[-1]) < 2e-7


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (stats.norm([0, 1], 1), "batch of norm distributions"),
        (stats.binom, "freeze"),
        (stats.dirichlet, "freeze"),
    ],
)
def test_what_is_not_one_distribution_is_refused(f, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        StatePrep(f, 3)


@pytest.mark.sweep
@pytest.mark.parametrize("n", [1, 12, 20, 28, 36])
@pytest.mark.parametrize("pole", [0, ODD, 1])
@pytest.mark.parametrize("power", [0.5, 0.95])
def test_the_cell_of_a_pole_has_its_whole_mass(power, pole, n):
    function = read_function(
        lambda x: abs(x - pole) ** -power, n, infidelity=0.1, encoding="integral"
    )
    cell = min(int(pole * 2**n), 2**n - 1)
    ends = abs(np.array([cell, cell + 1]) / 2**n - pole)
    mass = function.source(np.array([[cell]], np.uint64)) ** 2 / 2**n
    assert mass == pytest.approx(np.sum(ends ** (1 - power)) / (1 - power), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("n", [40, 60])
def test_a_pole_that_doubles_cannot_resolve_is_refused(n):
    with pytest.raises(ValueError, match=r"x = 0\.7071"):
        StatePrep(lambda x: abs(x - ODD) ** -0.9, n, encoding="integral")
