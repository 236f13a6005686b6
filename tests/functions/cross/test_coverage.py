"""The warning that f was searched and not covered, and the ways out that it names."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import (
    AdiabaticStatePrep,
    CoverageWarning,
    StatePrep,
    compare,
    importance_sample,
    simulate,
)
from qiskit_rank1.functions.reading.intake import read_function
from tests.formulas import untraceable

pytestmark = pytest.mark.filterwarnings("error", "ignore::qiskit_rank1.CoarseGridWarning")

SIZES = (4,) * 7


@untraceable
def product(*x):
    return np.exp(sum(x) / 4)


def coupled(*x):
    return product(*x) * (1 + x[0] * x[1])


class Density:
    dim = 7

    def pdf(self, x):
        return np.exp(-((x - 0.5) ** 2).sum(axis=-1) / 0.02) / (0.02 * np.pi) ** 3.5


class SampledDensity(Density):
    def rvs(self, size, random_state):
        return random_state.normal(0.5, 0.1, (size, 7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "f"),
    [
        (StatePrep, coupled),
        (StatePrep, Density()),
        (AdiabaticStatePrep, product),
        pytest.param(StatePrep, lambda *x: coupled(*x) * np.exp(9j * x[2] * x[3]), id="carrier"),
        (compare, product),
        pytest.param(
            lambda f, sizes, **options: importance_sample(f, sizes, 10, **options),
            product,
            id="importance_sample",
        ),
    ],
)
def test_a_search_is_warned_of_once_at_the_call(call, f):
    with pytest.warns(CoverageWarning, match="7 variables.*searched and not covered") as caught:
        call(f, SIZES, domain=(0, 1), infidelity=1e-2)
    assert [w.filename for w in caught if w.category is CoverageWarning] == [__file__]


def test_each_call_on_a_product_is_warned_of():
    for _ in range(2):
        function = read_function(product, SIZES, infidelity=1e-2)
        with pytest.warns(CoverageWarning, match="searched and not covered") as caught:
            StatePrep(replace(function, limit=function.limit.at_most(12)), SIZES, infidelity=1e-2)
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("f", "sizes"),
    [
        pytest.param(SampledDensity(), SIZES, id="samples", marks=pytest.mark.slow),
        pytest.param(stats.multivariate_normal(np.zeros(7)), SIZES, id="marginals"),
        pytest.param(np.ones((2,) * 7), (1,) * 7, id="array"),
        pytest.param({(0,) * 7: 1, (9,) * 7: 2}, SIZES, id="dictionary"),
        pytest.param(coupled, (1,) * 7, id="small grid"),
        pytest.param(
            coupled, (3,) * 3 + (2,) * 4, id="every point checked", marks=pytest.mark.slow
        ),
        pytest.param(product, (5,) * 6, id="few variables", marks=pytest.mark.slow),
    ],
)
def test_what_is_known_or_checked_gives_no_warning(f, sizes):
    assert StatePrep(f, sizes, domain=(0, 1), infidelity=1e-2).infidelity <= 1e-2


@pytest.mark.slow
def test_a_window_finds_the_hidden_weight_and_ends_the_warning():
    spike = (3, 12, 5, 9, 14, 2, 7)

    @untraceable
    def f(*x):
        return 1 + 2.0**13 * np.all([v == at for v, at in zip(x, spike, strict=True)], axis=0)

    options = {"domain": (0, 16), "infidelity": 1e-2}
    with pytest.warns(CoverageWarning, match=r"window=\(a, b\).*at most 2\*\*24 points"):
        blind = StatePrep(f, SIZES, window=(0, 16), **options)
    named = StatePrep(f, SIZES, window=[(at - 1, at + 2) for at in spike], **options)
    # The spike holds a fifth of the weight.
    assert simulate(blind).infidelity_to(named) == pytest.approx(0.2, rel=0.07)
    assert simulate(named).infidelity <= 1e-2


@pytest.mark.slow
def test_the_category_can_be_filtered():
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        assert StatePrep(product, SIZES, infidelity=1e-2).infidelity <= 1e-2
