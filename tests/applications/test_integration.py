"""Integrals of signed and complex functions, against sums over the grid."""

import functools

import numpy as np
import pytest
from scipy import stats

from qiskit_rank1 import FunctionOracle, integrate
from qiskit_rank1.applications.phase.norm_meter import NormMeter
from tests.applications.cases import assert_covers
from tests.reference import points


def check(estimate, truth, rtol):
    low, high = estimate.interval
    assert low.real <= truth.real <= high.real
    assert low.imag <= truth.imag <= high.imag
    assert abs(estimate.value - truth) <= rtol * abs(truth)
    assert isinstance(estimate.value, complex) == np.iscomplexobj(truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "f", [np.exp, lambda x: -3 + 0 * x, lambda x: x - 0.3, lambda x: np.exp(0.7j * x)]
)
def test_matches_the_grids_sum(f):
    estimate = integrate(f, 2, domain=(-1, 3), rtol=0.05, confidence=0.999, seed=1)
    check(estimate, f(np.arange(-1.0, 3)).sum(), 0.05)


def test_several_variables_by_the_hadamard_test():
    estimate = integrate(
        lambda x, y: x + y * y, (1, 2), domain=[(0, 2), (0, 1)], method="hadamard", seed=1
    )
    check(estimate, 2 * (0.5 + np.mean(points(2) ** 2)), 0.02)


def test_a_distribution_stands_for_its_density():
    estimate = integrate(stats.norm(), 2, domain=(0, 2), confidence=0.999, seed=1)
    check(estimate, stats.norm.pdf(2 * points(2)).sum() / 2, 0.02)


@pytest.mark.parametrize(("least", "parts"), [(-1e-16, 1), (-0.1, 2)])
def test_only_a_negligible_part_goes_unmeasured(least, parts, monkeypatch):
    measured, search = set(), NormMeter.search
    monkeypatch.setattr(NormMeter, "search", lambda meter: measured.add(meter) or search(meter))
    check(integrate([1, least], 1, confidence=0.999, seed=1), (1 + least) / 2, 0.02)
    assert len(measured) == parts


def test_an_integral_of_zero_needs_atol():
    with pytest.raises(RuntimeError, match="Give atol"):
        integrate([1, -1], 1, seed=1)
    low, high = integrate([1, -1], 1, atol=0.05, confidence=0.999, seed=1).interval
    assert -0.1 <= low <= 0 <= high <= low + 0.1


def test_without_the_evolution_there_is_no_answer(no_evolution):
    with pytest.raises(RuntimeError, match="no nonzero phase"):
        integrate(np.exp, 2, seed=1)


@pytest.mark.slow
def test_intervals_cover_the_truth_at_the_stated_rate():
    assert_covers(functools.partial(integrate, [3, -1], 1, rtol=0.1, confidence=0.8), 1)


def test_an_oracle_brings_its_own_domain():
    oracle = FunctionOracle(lambda x: 1 + x, 2, domain=(0, 4), value_bits=8)
    assert integrate(oracle, 2, seed=1).value == pytest.approx(10, rel=0.03)
    with pytest.raises(ValueError, match="grid_map"):
        integrate(FunctionOracle(np.exp, 2, grid_map=np.square, value_bits=8), 2)
