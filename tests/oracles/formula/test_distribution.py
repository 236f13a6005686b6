"""Bounds on the distribution of a sum, against a list of all its values."""

from functools import reduce

import numpy as np
import pytest

from qiskit_rank1.oracles.formula import distribution
from qiskit_rank1.oracles.formula.distribution import Summand, largest_gap, likely_range


def random_sum(seed):
    rng = np.random.default_rng(seed)
    terms = [Summand(rng.normal(size=k), rng.dirichlet(np.ones(k))) for k in (2, 3, 4) * 3]
    values = reduce(np.add.outer, [term.values for term in terms]).ravel()
    return terms, values, reduce(np.outer, [term.probabilities for term in terms]).ravel()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tail", [1e-2, 1e-5])
def test_a_likely_range_leaves_out_no_more_than_its_tails(seed, tail):
    terms, values, probabilities = random_sum(seed)
    low, high = likely_range(terms, tail)
    assert probabilities[(values < low) | (values > high)].sum() > 0
    assert max(probabilities[values < low].sum(), probabilities[values > high].sum()) <= tail


@pytest.mark.parametrize("seed", range(3))
def test_a_gap_at_every_point_is_nearly_the_least_modulus(seed):
    terms, values, _ = random_sum(seed)
    least = np.abs(values).min()
    assert 0.95 * least < largest_gap(terms, 1e-12, 0) <= least


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("most_cells", [64, 4096])
def test_a_gap_holds_no_more_than_its_probability(seed, most_cells, monkeypatch):
    monkeypatch.setattr(distribution, "_MAX_CELLS", (most_cells,))
    terms, values, probabilities = random_sum(seed)
    gap = largest_gap(terms, 1e-12, 0.2)
    assert 0.01 < probabilities[np.abs(values) <= gap].sum() <= 0.2


def test_a_long_sum_on_a_lattice_has_a_gap_unless_it_can_be_zero():
    steps = [Summand(0.1 * np.arange(8), np.full(8, 1 / 8))] * 60
    between, tie = (Summand(np.array([-level]), np.ones(1)) for level in (21.03, 21.0))
    assert largest_gap([*steps, between], 1e-9, 0) == pytest.approx(0.03, rel=0.05)
    assert largest_gap([*steps, tie], 1e-9, 1e-3) == 0
