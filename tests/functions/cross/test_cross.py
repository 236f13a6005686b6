"""What cross interpolation finds, and what it refuses."""

from contextlib import nullcontext
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import CoverageWarning, OutOfReach, StatePrep
from qiskit_rank1.functions.cross import rounds
from qiskit_rank1.functions.cross.interpolation import Interpolation
from qiskit_rank1.functions.cross.ordering import linear_order
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.reading.intake import read_function
from tests.formulas import untraceable
from tests.reference import normalised, points

pytestmark = pytest.mark.filterwarnings("error", "ignore::qiskit_rank1.CoarseGridWarning")


def bump(x, centre, width):
    squares = sum((v - c) ** 2 for v, c in zip(x, centre, strict=True))
    return np.exp(-squares / (2 * width**2)) / (width * np.sqrt(2 * np.pi)) ** len(x)


def share_near(function, centre, radius):
    """The part of the comb's probability within a radius of a point."""
    drawn = function.comb.draw(20_000, np.random.default_rng(0))
    distances = np.linalg.norm(np.transpose(function.grid.points(drawn)) - centre, axis=1)
    return np.mean(distances < radius)


@pytest.mark.slow
def test_a_comb_is_the_function_with_its_phase_and_its_odds():
    def f(x, y, z):
        return np.exp(-(x**2) - y**2 - z**2 + x * z) * (x + 1j * y - 0.3)

    sizes = (6, 5, 7)
    comb = read_function(f, sizes, domain=(-3, 3), infidelity=1e-6).comb
    axes = np.meshgrid(*(points(n, -3, 3) for n in sizes), indexing="ij")
    target = normalised(f(*axes).ravel(order="F"))
    listed = comb.on_box((0, 0, 0), [2**n for n in sizes]) / 2**9
    assert np.linalg.norm(listed - target) ** 2 <= 2 * comb.error <= 1e-7
    np.testing.assert_allclose(comb(all_indices(sizes)[::7]) / 2**9, listed[::7], atol=1e-14)
    x, _, z = comb.draw(40_000, np.random.default_rng(0)).T
    odds = (np.abs(target) ** 2).reshape(8, 16, 32, 8, 8).sum(axis=(1, 2, 4))
    counts = np.bincount((z // 16 * 8 + x // 8).astype(int), minlength=64)
    np.testing.assert_allclose(counts / 40_000, odds.ravel(), atol=0.01)


@pytest.mark.parametrize(
    ("count", "width", "weight"), [(4, 0.2, 0.005), (5, 0.3, 0.9), (10, 0.4, 0.02)]
)
@pytest.mark.slow
def test_a_distant_and_unequal_mode_is_found(count, width, weight):
    rng = np.random.default_rng(count)
    centre = rng.choice([-1, 1], count) * rng.uniform(2, 3.5, count)

    @untraceable
    def f(*x):
        return np.sqrt((1 - weight) * bump(x, -centre / 4, 1) + weight * bump(x, centre, width))

    function = read_function(f, (6,) * count, domain=(-5, 5), infidelity=1e-3)
    assert not function.factors
    with pytest.warns(CoverageWarning) if count > 6 else nullcontext():
        assert function.comb
    assert share_near(function, centre, 6 * width) == pytest.approx(weight, rel=0.4, abs=0)


class Needle:
    """A mixture whose second mode is too narrow to show from anywhere but inside it."""

    dim, centre = 5, np.array([1.1, -0.7, 0.3, 1.9, -1.3])

    def pdf(self, x):
        x = np.moveaxis(x, -1, 0)
        wide = bump([x[0] - 0.2 * x[1], *x[1:]], np.zeros(5), 0.8)
        return 0.8 * wide + 0.2 * bump(x, self.centre, 0.02)


class SampledNeedle(Needle):
    def rvs(self, size, random_state):
        noise = random_state.normal(size=(size, 5))
        return np.where(random_state.random((size, 1)) < 0.2, self.centre + 0.02 * noise, noise)


@pytest.mark.slow
def test_a_hidden_mode_is_warned_of_or_found_from_samples_or_a_window():
    def read(f, **options):
        return read_function(f, (10,) * 5, domain=(-6, 6), infidelity=1e-2, **options)

    with pytest.warns(CoverageWarning, match=r"Only (79|80)\.\d+% of the distribution"):
        assert read(Needle()).comb
    window = [(x - 0.1, x + 0.15) for x in Needle.centre]
    for function in (read(SampledNeedle()), read(Needle(), window=window)):
        assert share_near(function, Needle.centre, 0.15) == pytest.approx(0.2, abs=0.01)


@pytest.mark.slow
def test_a_jump_is_followed_to_its_grid_point():
    def f(x, y, z):
        return np.exp(-(x**2) - y**2 - z**2 + x * z / 2) * (1 + (x > 0.3137))

    function = read_function(f, (26, 8, 8), domain=(-4, 4), infidelity=1e-8)
    edge = function.grid.axes[0].index_of(0.3137)
    low, high = function.comb(np.array([[edge, 128, 128], [edge + 1, 128, 128]], np.uint64))
    assert high / low == pytest.approx(2, rel=0.01)


@pytest.mark.slow
def test_a_fit_is_accepted_only_within_three_percent_of_the_request(monkeypatch):
    def fit_with_error(error):
        def interpolate_a_tilted_source(source, *arguments):
            def tilted(indices):
                return source(indices) * (1 + np.sqrt(error) * (-1.0) ** indices[:, 0])

            return Interpolation(tilted, *arguments)

        monkeypatch.setattr(rounds, "Interpolation", interpolate_a_tilted_source)
        function = read_function(lambda x, y, z: 1 + y * z, (6, 6, 5), infidelity=1e-2)
        return rounds.fit_comb(function.fits.inspection, np.zeros((1, 3), np.uint64))

    assert fit_with_error(2.5e-4).error == pytest.approx(2.5e-4, rel=0.05)
    with pytest.raises(OutOfReach, match=r"its error is 3\.\de-04"):
        fit_with_error(3.5e-4)


def test_coupled_variables_become_neighbours():
    places = np.random.default_rng(0).permutation(9)
    is_linked = (abs(places[:, None] - places) == 1) & (places[:, None] + places != 7)
    order = linear_order(1.0 * is_linked)
    assert sum(is_linked[pair] for pair in pairwise(order)) == 7
    assert linear_order(np.ones((5, 5))) == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_too_high_a_rank_is_refused_with_the_rank_and_a_way_out():
    def f(*x):
        return np.cos(900 * (x[0] + x[1] + x[2]) * (x[3] + x[4] + x[5] + x[6]))

    with pytest.raises(OutOfReach, match=r"reached rank \d+.*larger infidelity"):
        StatePrep(untraceable(f), (10,) * 7)
    with pytest.raises(OutOfReach, match=r"200 variables.*limit is 100"):
        StatePrep(stats.multivariate_normal(cov=0.7 + np.eye(200)), (6,) * 200)
