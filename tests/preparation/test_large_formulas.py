"""States through a formula on grids that are only sampled: the choice, the oracle and the norms."""

import logging
import pickle
from itertools import pairwise

import numpy as np
import pytest

from qiskit_rank1 import (
    AdiabaticStatePrep,
    CoverageWarning,
    HadamardTestStatePrep,
    OutOfReach,
    Rank1Evolution,
    StatePrep,
)
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.fits import Fits
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.preparation.formula import sample
from qiskit_rank1.preparation.formula.draft import OracleNeeds, draft_oracle
from qiskit_rank1.preparation.formula.oracle import measure_oracle
from qiskit_rank1.preparation.formula.rank_probe import probe_rank
from qiskit_rank1.preparation.formula.subject import FormulaSubject
from tests.formulas import untraceable
from tests.oracles.formula.checks import gate_codes
from tests.preparation.test_formula_states import FAST, amplified, check

J = np.random.default_rng(0).normal(size=(12, 12))


def dense(*x):
    x = np.array(x)
    return 2 + np.cos(np.sum(x * (J @ x), axis=0))


def disc(x, y):
    return x * x + y * y < 36


def oracle_of(f, sizes, infidelity, **grid):
    subject = FormulaSubject(read_function(f, sizes, infidelity=infidelity, **grid))
    draft = draft_oracle(subject, OracleNeeds(infidelity / 3, infidelity / 10), CX_COUNT)
    return measure_oracle(draft, ErrorBudget(infidelity))


def gate_values(oracle, count):
    """What the gates load at some points of the sample, in the units of f, and those points."""
    encoding, sampled = oracle.encoding, oracle.sampled
    chosen = np.random.default_rng(1).choice(len(sampled.values), count)
    codes = gate_codes(encoding.loader, sampled.bits, sampled.indices[chosen], True)
    assert codes == encoding.words[chosen].tolist()
    values = encoding.lowest + encoding.unit * np.array(codes)
    return values * oracle.analysis.scale, sampled.indices[chosen].T


@pytest.mark.slow
def test_the_disc_needs_no_fit(monkeypatch):
    monkeypatch.delattr(Fits, "_on_boxes")
    prep = StatePrep(disc, (12, 12), domain=(-8, 8))
    assert (prep.method, prep.oracle) == ("amplified", "formula")
    assert prep.resources().cx <= 25_000
    assert prep.infidelity_is_estimate
    assert pickle.loads(pickle.dumps(prep)).resources().cx == prep.resources().cx


@pytest.mark.slow
def test_the_oracle_and_the_norm_of_the_disc():
    oracle = oracle_of(disc, (12, 12), 1e-4, domain=(-8, 8))
    loaded, indices = gate_values(oracle, 2000)
    np.testing.assert_allclose(loaded, disc(*(indices / 256 - 8)), atol=1e-12)
    line = np.arange(4096) / 256 - 8
    error = oracle.analysis.scale**2 / disc(line, line[:, None]).mean() - 1
    assert abs(error) <= 3 * oracle.analysis.norm_variance**0.5 <= 1e-3


@pytest.mark.slow
def test_the_oracle_and_the_norms_of_a_dense_quadratic_form():
    oracle = oracle_of(dense, (4,) * 12, 1e-3)
    analysis = oracle.analysis
    loaded, indices = gate_values(oracle, 300)
    assert np.mean((loaded - dense(*indices / 16)) ** 2) <= 1e-3 / 3 * analysis.scale**2
    values = dense(*np.random.default_rng(7).integers(0, 16, (12, 2**21)) / 16) / analysis.scale
    mean = oracle.sampled.mean(oracle.sampled.values)
    assert abs(values.mean() - mean) <= 3.5 * analysis.mean_variance**0.5 <= 5e-3
    assert abs(np.mean(values**2) - 1) <= 3.5 * analysis.norm_variance**0.5 <= 1e-2


@pytest.mark.slow
def test_the_rank_1_circuit_of_a_dense_quadratic_form():
    prep = AdiabaticStatePrep(dense, (4,) * 12, infidelity=1e-3, **FAST)
    assert prep.oracle == "formula"
    assert prep.infidelity <= 1e-3
    assert prep.resources().cx <= 500_000


@pytest.mark.slow
def test_what_no_fit_follows_is_served_everywhere():
    def rough(*x):
        return dense(*(3 * each for each in x))

    sizes = (3,) * 12
    for method in ("auto", "adiabatic"):
        prep = StatePrep(rough, sizes, infidelity=1e-2, method=method, max_ancillas=1000)
        assert (prep.method, prep.oracle) == (method.replace("auto", "amplified"), "formula")
    assert HadamardTestStatePrep(rough, sizes, initial=prep).success_probability > 0.95
    for synthesis in ("auto", "projector"):
        options = {"synthesis": synthesis, "ancillas": "reflect", "infidelity": 1e-2}
        assert Rank1Evolution(rough, sizes, 0.1, **options).oracle == "formula"


@pytest.mark.slow
@pytest.mark.parametrize(
    "f",
    [
        lambda x, y: 1 + x * y + (np.sin(3 * x) + np.exp(y) < 2.2),
        lambda x, y: (1 + x * y) * np.exp(2j * x * y),
    ],
)
def test_a_prediction_from_a_random_sample_holds_on_the_whole_grid(f, monkeypatch):
    monkeypatch.setattr(FormulaSubject, "known", None)
    monkeypatch.setattr(sample, "MAX_SAMPLED_INPUTS", 2**13)
    prep = amplified(f, (7, 7), 1e-2)
    assert prep.infidelity_is_estimate
    check(prep, f, (7, 7), 1e-2)


def test_further_samples_correct_the_norms(monkeypatch):
    monkeypatch.setattr(sample, "MAX_SAMPLED_INPUTS", 2**12)
    formula = read_function(lambda *x: sum(x), (2,) * 20, infidelity=1e-3).formula
    analysis = sample.random_sample(formula, formula, 1e-3, max_variance=1e-6)
    exact = 7.5**2 + 20 * 1.25 / 16
    assert len(analysis.sampled.values) == 2**12
    assert abs(analysis.scale**2 / exact - 1) <= 3 * analysis.norm_variance**0.5 <= 3e-3


@pytest.mark.slow
def test_a_smooth_function_keeps_its_circuit(caplog):
    def bell(x, y):
        return np.exp(-(x * x + x * y + y * y))

    with caplog.at_level(logging.INFO, "qiskit_rank1"):
        prep = StatePrep(bell, (10, 10), infidelity=1e-2)
    assert "through the formula" not in caplog.text
    assert prep == StatePrep(untraceable(bell), (10, 10), infidelity=1e-2)


def test_the_rank_is_probed_in_the_best_order_of_the_variables():
    def pairs(*x):
        return np.prod([2 + np.cos(9 * x[k] * x[k + 4]) for k in range(4)], axis=0)

    assert probe_rank(read_function(pairs, (4,) * 8, infidelity=1e-4), 1e-4) == 1
    assert probe_rank(read_function(disc, (12, 12), domain=(-8, 8), infidelity=1e-4), 1e-4) > 64


def test_a_hopeless_filling_ratio_is_refused():
    def narrow(*x):
        return np.exp(-50 * sum((a - b) ** 2 for a, b in pairwise(x)))

    with pytest.raises(OutOfReach, match="filling ratio is below"):
        AdiabaticStatePrep(narrow, (4,) * 12, oracle="formula")


@pytest.mark.parametrize("sizes", [(13, 13), (4,) * 8])
def test_a_spike_that_the_sample_lacks_is_never_lost_in_silence(sizes):
    width = 0.2 / 2 ** sizes[0]

    def with_spike(weight):
        height = np.sqrt(weight * 2 ** sum(sizes))
        return lambda *x: 1 + height * np.exp(-sum((each - 5 / 16) ** 2 for each in x) / width**2)

    with pytest.raises(OutOfReach, match="too narrow for a random sample"):
        AdiabaticStatePrep(with_spike(0.5), sizes, oracle="formula", **FAST)
    with pytest.warns(CoverageWarning, match="narrow peaks"):
        AdiabaticStatePrep(with_spike(5e-3), sizes, oracle="formula", **FAST)


def test_one_variable_takes_the_formula_only_where_it_has_no_fit():
    assert StatePrep(lambda x: 2 + np.cos(x), 30, method="amplified").oracle != "formula"


@pytest.mark.slow
def test_one_variable_that_defies_every_fit():
    prep = AdiabaticStatePrep(lambda x: 2 + np.cos(1e7 * x), 30, **FAST)
    assert prep.oracle == "formula"


def test_a_window_of_a_sampled_grid_is_put_in_place(monkeypatch):
    def bump(x, y):
        return np.exp(-((x - 0.3) ** 2 + (y - 0.9) ** 2 + (x - 0.3) * (y - 0.9)) / 2e-3)

    monkeypatch.setattr(FormulaSubject, "known", None)
    prep = amplified(bump, (5, 5), 1e-2, window=[(0.2, 0.42), (0.8, 1.0)])
    check(prep, bump, (5, 5), 1e-2)
