"""Labelled data, strings of bits, and distributions that do not fit a grid."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import Statevector, random_statevector
from qiskit.result import Counts
from scipy import sparse, stats

from qiskit_rank1 import (
    FunctionPhase,
    HadamardTestStatePrep,
    PhaseEstimationStatePrep,
    Rank1Evolution,
    StatePrep,
    expectation,
    filling_ratio,
    sample,
)
from qiskit_rank1.functions.reading.intake import read_function
from tests.reference import assert_promise, matrix_on_clean_ancillas, normalised, points

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning"),
]


def assert_reads(f, n, values, **options):
    amplitudes = read_function(f, n, infidelity=1e-4, **options).amplitudes()
    np.testing.assert_allclose(amplitudes, normalised(values), atol=1e-7)


def test_counted_values_are_positional_and_warned_of():
    counts = pd.Series([0, 1, 1, 2, 2, 2, 3, 3, 3, 3]).value_counts()
    with pytest.warns(UserWarning, match=r"not ascending.*f\.to_dict\(\).*f\.to_numpy\(\)") as seen:
        prep = StatePrep(counts, 2, encoding="integral")
    assert [warning.filename for warning in seen] == [__file__]
    assert_promise(prep, np.sqrt([4, 3, 2, 1]), 1e-4)
    with pytest.warns(UserWarning, match="not ascending"):
        FunctionPhase(counts, 2)


@pytest.mark.parametrize(
    ("index", "n", "fault", "by_label"),
    [
        ([3, 1, 2, 0], 2, "not ascending", [4, 2, 3, 1]),
        ([3.0, 1.0, 2.0, 0.0], 2, "not ascending", [4, 2, 3, 1]),
        (pd.Index([3, 1, 2, 0], dtype="Int64"), 2, "not ascending", [4, 2, 3, 1]),
        (pd.CategoricalIndex([3, 1, 2, 0]), 2, "not ascending", [4, 2, 3, 1]),
        (pd.RangeIndex(3, -1, -1), 2, "not ascending", [4, 3, 2, 1]),
        (["11", "01", "10", "00"], 2, "not ascending", [4, 2, 3, 1]),
        ([0, 1, 2, 7], 3, "have gaps", [1, 2, 3, 0, 0, 0, 0, 4]),
        (pd.RangeIndex(0, 8, 2), 3, "have gaps", [1, 0, 2, 0, 3, 0, 4, 0]),
    ],
)
def test_both_ways_out_of_a_misleading_index(index, n, fault, by_label):
    series, by_position = pd.Series([1, 2, 3, 4], index), np.pad([1, 2, 3, 4], (0, 2**n - 4))
    for f in (series, series.to_frame()):
        with pytest.warns(UserWarning, match=fault):
            assert_reads(f, n, by_position, pad=True)
        assert_reads(f.to_numpy(), n, by_position, pad=True)
        assert_reads(f.squeeze().to_dict(), n, by_label)


def test_a_frame_of_two_variables():
    frame = pd.DataFrame([[1, 2], [3, 4]], columns=[1, 0])
    with pytest.warns(UserWarning, match=r"columns.*f\.stack\(\)\.to_dict\(\)"):
        assert_reads(frame, (1, 1), [1, 3, 2, 4])
    assert_reads(frame.stack().to_dict(), (1, 1), [2, 4, 1, 3])
    with pytest.warns(UserWarning, match="not ascending"):
        assert_reads(frame.stack(), (1, 1), [1, 2, 3, 4])


def test_levels_that_ascend_with_the_last_fastest_are_not_in_the_order_of_the_qubits():
    series = pd.DataFrame([[1, 2], [3, 4]]).stack()
    with pytest.warns(UserWarning, match=r"several levels.*f\.to_dict\(\)"):
        assert_reads(series, (1, 1), [1, 2, 3, 4])
    assert_reads(series.to_dict(), (1, 1), [1, 3, 2, 4])


@pytest.mark.parametrize(
    "index",
    [None, [2020, 2021, 2022, 2023], [0, 0.1, 0.5, 3], [*"dcba"], pd.date_range("2020", periods=4)],
)
def test_an_ordinary_index_is_not_warned_of(index):
    assert_reads(pd.Series([1, 2, 3, 4], index), 2, [1, 2, 3, 4])


@pytest.mark.parametrize("name", ["pdf", "pmf", "tocoo", "_as_grid_function", "_oracle_grid"])
def test_a_column_is_not_a_method(name):
    for f in (pd.DataFrame({name: [1, 2, 3, 4]}), pd.Series([1, 2, 3, 4], [name, *"abc"])):
        assert_reads(f, 2, [1, 2, 3, 4])
        assert filling_ratio(f) == 10 / 16


def test_an_array_that_answers_every_look_up_is_data():
    class Obliging(list):
        def __getattr__(self, name):
            if name.startswith("__"):
                raise AttributeError(name)
            return lambda *arguments: 1

    assert_reads(Obliging([1, 2]), 1, [1, 2])
    assert_reads(SimpleNamespace(pdf=np.exp), 2, np.exp(points(2) / 2), domain=(0, 1))


def test_strings_of_bits_are_in_qiskits_order():
    for state in (Statevector.from_label("+0"), random_statevector(8, seed=1)):
        assert_promise(StatePrep(state.to_dict(), state.num_qubits), state.data, 1e-4)
    counts = Counts({"0x1": 9, "0x6": 16}, creg_sizes=[["a", 1], ["b", 2]], memory_slots=3)
    assert set(counts) == {"00 1", "11 0"}
    for n in (3, (1, 2), (1, 1, 1)):
        assert_reads(counts, n, [0, 3, 0, 0, 0, 0, 4, 0], encoding="integral")
    wide = read_function({"1" + "0" * 98 + "1": 1, "0" * 99 + "1": 2}, 100, infidelity=1e-4)
    assert wide.entries.states == [1, 2**99 + 1]


def test_a_normal_inverse_gamma_distribution():
    def root_density(x, variance):
        safe = np.where(variance > 0, variance, 1)
        return np.sqrt((variance > 0) * safe**-3.5 * np.exp(-(2 + x**2) / (2 * safe)))

    f = stats.normal_inverse_gamma(0, 1, 2, 1)
    for domain in ([(-2, 2), (0, 2)], [(-2, 2), (-1, 3)], None):
        prep = StatePrep(f, (2, 3), domain=domain)
        assert_promise(prep, root_density(*prep.grid()), 1e-4)


def test_the_default_domain_of_a_normal_inverse_gamma_holds_its_samples():
    f = stats.normal_inverse_gamma(3, 0.5, 20, 7)
    axes = read_function(f, (3, 3), infidelity=1e-4).grid.axes
    for axis, drawn in zip(axes, f.rvs(10**4, random_state=0), strict=True):
        assert axis.start < drawn.min() < drawn.max() < axis.stop
        assert axis.stop - axis.start < 4 * np.ptp(drawn)


def test_other_multivariate_classes():
    x = points(3, 1, 9)
    for f in (stats.wishart(3, 2), stats.invwishart(3, 2)):
        assert_reads(f, 3, np.sqrt(f.pdf(x)), domain=(1, 9))
    u, v = np.tile(points(1, -1, 1), 4), np.repeat(points(2, -1, 1), 2)
    student = stats.multivariate_t([0, 0], np.eye(2), df=2)
    assert_reads(student, (1, 2), 1 / (1 + (u**2 + v**2) / 2), domain=(-1, 1))
    urn = stats.dirichlet_multinomial([1, 3], 1)
    assert_reads(urn, (1, 1), np.sqrt([0, 1, 3, 0]))
    assert_reads(urn, (2, 1), np.sqrt([0, 0, 1, 0, 0, 3, 0, 0]), domain=[(-1, 3), (0, 2)])


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (stats.wishart(3, np.eye(2)), "matrices"),
        (stats.invwishart(3, np.eye(2)), "matrices"),
        (stats.matrix_normal(np.eye(2)), "matrices"),
        (stats.random_table([1, 2], [2, 1]), "matrices"),
        (stats.random_correlation([1, 1]), "matrices"),
        (stats.ortho_group(2), "matrices"),
        (stats.special_ortho_group(2), "matrices"),
        (stats.unitary_group(2), "matrices"),
        (stats.vonmises_fisher([0, 1], 2), "sphere"),
        (stats.uniform_direction(2), "sphere"),
        (stats.multinomial([3, 4], [0.2, 0.3, 0.5]), "batch"),
        (stats.normal_inverse_gamma([0, 1], 1, 2, 1), "batch"),
    ],
)
def test_a_distribution_that_no_grid_holds_is_refused(f, cause):
    for n in (2, (2, 2)):
        with pytest.raises(ValueError, match=cause):
            StatePrep(f, n, domain=(0, 4))


VALUES, MASSES = np.array([0, 1.5, 2, 3]), np.array([0.1, 0.2, 0.3, 0.4])
LISTED = stats.rv_discrete(values=(VALUES, MASSES))
BETWEEN = {
    "listed": (LISTED, "value 1.5"),
    "listed and frozen": (LISTED(loc=1), "value 2.5"),
    "listed and shifted": (stats.rv_discrete(values=([0, 1], [0.3, 0.7]))(0.25), "value 1.25"),
    "loc": (stats.poisson(1, loc=0.5), "value 0.5"),
    "positional loc": (stats.binom(2, 0.5, 0.25), "value 0.25"),
    "unbounded": (stats.skellam(1, 1, loc=0.5), "value 0.5"),
    "own class": (SimpleNamespace(pmf=LISTED.pmf, cdf=LISTED.cdf), "value 1.5"),
}


@pytest.mark.parametrize("name", BETWEEN)
@pytest.mark.parametrize("domain", [None, (0, 4)])
def test_mass_between_grid_points_is_refused(name, domain):
    f, value = BETWEEN[name]
    for call in (
        lambda: StatePrep(f, 2, domain=domain),
        lambda: expectation(lambda x: x, f, 2, domain=domain),
        lambda: sample(f, 2, 10, domain=domain),
    ):
        with pytest.raises(ValueError, match=value) as refusal:
            call()
        assert "domain" not in str(refusal.value)


@pytest.mark.slow
def test_the_ways_out_for_values_between_grid_points():
    mean = VALUES @ MASSES
    doubled = stats.rv_discrete(values=(2 * VALUES, MASSES))
    assert_reads(doubled, 3, np.sqrt([0.1, 0, 0, 0.2, 0.3, 0, 0.4, 0]))
    grid = {"domain": (0, 4), "encoding": "integral"}
    estimate = expectation(lambda x: x, LISTED.pmf(points(3, 0, 4)), 3, seed=1, **grid)
    assert estimate.value == pytest.approx(mean, rel=0.01)


def test_fractions_that_lose_nothing_are_accepted():
    assert_reads(LISTED, 1, np.sqrt([0.3, 0.4]), domain=(2, 4))
    assert_reads(stats.rv_discrete(values=([0, 0.5, 1], [0.36, 0, 0.64])), 1, [3, 4])
    assert_reads(stats.rv_discrete(values=([0.5, 1.5], [0.36, 0.64]))(-0.5), 1, [3, 4])


WIDE, ROOTS = np.ones((3, 3)), np.sqrt([math.comb(3, k) for k in range(4)])
FLAT = {"domain": (0, 1)}
WAYS_OUT = [
    # What is refused, what the message says, and the call that follows its advice.
    (([1, 2, 3], 2, {}), "Give pad=True", ([1, 2, 3], 2, {"pad": True}), [1, 2, 3, 0]),
    (([1, 2, 3], 1, {}), "qubits=2 with pad=True", ([1, 2, 3], 2, {"pad": True}), [1, 2, 3, 0]),
    (([1, 2], 30, {}), "Give num_state_qubits=1,", ([1, 2], 1, {}), [1, 2]),
    (
        (WIDE, 4, {}),
        r"np.ravel\(f\) and give pad=True",
        (np.ravel(WIDE), 4, {"pad": True}),
        [1] * 9 + [0] * 7,
    ),
    (
        (WIDE, 3, {}),
        r"\. Give one size .*=\(2, 2\) with pad=True",
        (WIDE, (2, 2), {"pad": True}),
        [1, 1, 1, 0] * 3 + [0] * 4,
    ),
    (
        (sparse.eye_array(2).tocsr(), 2, {}),
        r"f.reshape\(1, -1\), or",
        (sparse.eye_array(2).tocsr().reshape(1, -1), 2, {}),
        [1, 0, 0, 1],
    ),
    (({2: 1}, 1, {}), "more qubits", ({2: 1}, 2, {}), [0, 0, 1, 0]),
    (({"1": 1}, 2, {}), r"1 bit.*zfill\(2\)", ({"1".zfill(2): 1}, 2, {}), [0, 1, 0, 0]),
    (({"001": 1}, 2, {}), "3 bit.*one bit for each", ({"01": 1}, 2, {}), [0, 1, 0, 0]),
    (({"0x2": 1}, 2, {}), r"int\(key, 0\)", ({int("0x2", 0): 1}, 2, {}), [0, 0, 1, 0]),
    (({"01": 1, 2: 1}, 2, {}), "all its keys", ({"01": 1, "10": 1}, 2, {}), [0, 1, 1, 0]),
    (({"01": 1, "0 1": 1}, 2, {}), "twice, as '01' and as '0 1'", ({"01": 1}, 2, {}), [0, 1, 0, 0]),
    (({("1", "0"): 1}, (1, 1), {}), "one string", ({"0 1": 1}, (1, 1), {}), [0, 1, 0, 0]),
    (({"0 01": 1}, (1, 2), {}), r"qubits=\(2, 1\)", ({"0 01": 1}, (2, 1), {}), np.eye(8)[1]),
    ((stats.binom, 2, {}), "freeze", (stats.binom(3, 0.5), 2, {}), ROOTS),
    ((stats.binom(3, 0.5), 1, {}), "more qubits", (stats.binom(3, 0.5), 2, {}), ROOTS),
    ((stats.binom(3, 0.5), 2, FLAT), "Leave out domain", (stats.binom(3, 0.5), 2, {}), ROOTS),
    (
        (stats.binom(3, 0.5, -1), 2, {}),
        r"domain=\(-1, 3\)",
        (stats.binom(3, 0.5, -1), 2, {"domain": (-1, 3)}),
        ROOTS,
    ),
    (
        (stats.binom(3, 0.5, -1), 2, {"endpoint": True}),
        "no endpoint",
        (stats.binom(3, 0.5, -1), 2, {"domain": (-1, 3)}),
        ROOTS,
    ),
    (
        (SimpleNamespace(pdf=np.square), 2, {}),
        "give domain=",
        (SimpleNamespace(pdf=np.square), 2, FLAT),
        [0, 1, 2, 3],
    ),
    (
        (stats.multivariate_t(df=1), 1, {}),
        "give domain=",
        (stats.multivariate_t(df=1), 1, FLAT),
        np.sqrt([1, 0.8]),
    ),
    (
        (stats.multivariate_normal([0, 0]), 2, FLAT),
        "one size for each variable",
        (stats.multivariate_normal([0, 0]), (1, 1), FLAT),
        np.exp(-np.array([0, 1, 1, 2]) / 16),
    ),
]


@pytest.mark.parametrize(("refused", "advice", "followed", "values"), WAYS_OUT)
def test_the_way_out_in_a_message_works(refused, advice, followed, values):
    with pytest.raises((TypeError, ValueError), match=advice):
        StatePrep(*refused[:2], **refused[2])
    assert_reads(*followed[:2], values, **followed[2])


@pytest.mark.parametrize("kind", [HadamardTestStatePrep, PhaseEstimationStatePrep])
def test_a_filter_pads_a_short_array(kind):
    with pytest.raises(ValueError, match="pad=True"):
        kind([2, 3, 5], 2)
    assert_promise(kind([2, 3, 5], 2, pad=True), [2, 3, 5, 0], 1e-2)


def test_an_evolution_pads_a_short_array():
    with pytest.raises(ValueError, match="pad=True"):
        Rank1Evolution([1, 1, 2], 2, time=1)
    evolution = Rank1Evolution([1, 1, 2], 2, time=1, pad=True, synthesis="projector")
    state = normalised([1, 1, 2, 0])
    exact = np.eye(4) + (np.exp(-1.5j) - 1) * np.outer(state, state)
    assert np.linalg.norm(matrix_on_clean_ancillas(evolution, 2) - exact, 2) ** 2 <= 1e-3


def test_the_filling_ratio_of_a_padded_array():
    assert filling_ratio(np.ones((3, 1, 5))) == 1
    assert filling_ratio(np.ones((3, 1, 5)), pad=True) == 15 / 32
    assert filling_ratio(sparse.csr_array([[1, 0, 1]]), pad=True) == 0.5
