"""Lists of independent distributions, against SciPy's own densities and masses."""

import pickle
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy import stats

from qiskit_rank1 import (
    AdiabaticStatePrep,
    StatePrep,
    filling_ratio,
    find_maximum,
    sample,
    simulate,
)
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.preparation import products
from tests.reference import FAST, assert_promise, points

NORMAL, COIN, COUNT = stats.norm(1, 2), stats.bernoulli(0.2), stats.binom(3, 0.3)
PAIR = stats.multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]])
TAIL = stats.norm.isf(1e-7)


def product(*probabilities):
    """The amplitudes of independent registers, the first lowest."""
    return np.sqrt(reduce(np.kron, probabilities[::-1]))


def pair_density(x, y):
    return PAIR.pdf([(a, b) for b in y for a in x])


NORMAL_ON_OWN_DOMAIN = NORMAL.pdf(points(3, 1 - 2 * TAIL, 1 + 2 * TAIL))
EDGES = np.linspace(-2, 2, 5)
CASES = {
    "one member": ([COUNT], 2, {}, product(COUNT.pmf(range(4)))),
    "mixed": (
        (COIN, NORMAL, COUNT),
        (1, 3, 2),
        {},
        product([0.8, 0.2], NORMAL_ON_OWN_DOMAIN, COUNT.pmf(range(4))),
    ),
    "a member of two variables": (
        [PAIR, COIN],
        (2, 3, 1),
        {"domain": [(-2, 2), (-1, 3), (0, 2)]},
        product(pair_density(points(2, -2, 2), points(3, -1, 3)), [0.8, 0.2]),
    ),
    "one domain for all, which cuts off": (
        [stats.poisson(3), NORMAL],
        (2, 2),
        {"domain": (1, 5)},
        product(stats.poisson(3).pmf(range(1, 5)), NORMAL.pdf(points(2, 1, 5))),
    ),
    "integral": (
        [NORMAL, COIN, NORMAL],
        (2, 1, 1),
        {"domain": [(-2, 2), (0, 2), (-2, 2)], "encoding": "integral"},
        product(np.diff(NORMAL.cdf(EDGES)), [0.8, 0.2], np.diff(NORMAL.cdf(EDGES[::2]))),
    ),
    "endpoint": (
        [COUNT, NORMAL],
        (2, 3),
        {"endpoint": True},
        product(COUNT.pmf(range(4)), stats.norm.pdf(np.linspace(-TAIL, TAIL, 8))),
    ),
    "a map for one member": (
        [NORMAL, NORMAL],
        (2, 3),
        {"grid_map": [lambda u: 4 * u, None]},
        product(NORMAL.pdf(points(2, 0, 4)), NORMAL_ON_OWN_DOMAIN),
    ),
    "multinomial": (
        [stats.multinomial(1, [0.3, 0.7]), COIN],
        (1, 1, 1),
        {},
        product([0, 0.3, 0.7, 0], [0.8, 0.2]),
    ),
}


@pytest.mark.sweep
@pytest.mark.parametrize("case", CASES)
def test_the_gates_give_the_product_of_the_members(case):
    f, sizes, grid, amplitudes = CASES[case]
    assert_promise(StatePrep(f, sizes, infidelity=1e-6, **grid), amplitudes, 1e-6)


def test_the_adiabatic_method_takes_a_list():
    f, sizes, grid, amplitudes = CASES["one domain for all, which cuts off"]
    assert_promise(AdiabaticStatePrep(f, sizes, **grid, **FAST), amplitudes, 1e-2)


def test_equal_members_are_designed_once(monkeypatch):
    designed = []

    def spy(candidates, sizes, side_by_side=products._side_by_side):
        designed.extend(map(id, candidates))
        return side_by_side(candidates, sizes)

    monkeypatch.setattr(products, "_side_by_side", spy)
    prep = StatePrep([NORMAL] * 58 + [stats.norm(1, 2), COUNT], (3,) * 60, infidelity=1e-8)
    assert (len(designed), len(set(designed))) == (60, 2)
    assert prep.infidelity <= 1e-8
    assert not prep.infidelity_is_estimate


def register_state(circuit, qubits):
    """The state of qubits that share no gate with the others."""
    part = QuantumCircuit([circuit.qubits[qubit] for qubit in qubits])
    for step in circuit.data:
        if step.qubits[0] in part.qubits:
            part.append(step)
    return Statevector(part).data


@pytest.mark.parametrize("optimize", ["cx", pytest.param("t", marks=pytest.mark.slow)])
def test_the_infidelity_of_many_members_is_that_of_their_gates(optimize):
    members = [stats.bernoulli(0.01 * k) for k in range(1, 13)] + [NORMAL] * 30
    prep = StatePrep(members, (1,) * 12 + (3,) * 30, infidelity=1e-2, optimize=optimize)
    wanted = [coin.pmf([0, 1]) for coin in members[:12]] + [NORMAL_ON_OWN_DOMAIN] * 30
    registers = np.split(np.arange(102), np.cumsum([1] * 12 + [3] * 29))
    fidelity = np.prod(
        [
            abs(np.sqrt(masses / masses.sum()) @ register_state(prep, qubits)) ** 2
            for masses, qubits in zip(wanted, registers, strict=True)
        ]
    )
    assert 1 - fidelity <= 1e-2
    assert prep.infidelity == pytest.approx(1 - fidelity, rel=0.1)


def test_a_long_product_has_logarithms_where_it_underflows():
    function = read_function([stats.uniform(0, 1e6)] * 200, (1,) * 200, infidelity=1e-3)
    logs = function.log_amplitudes(np.zeros((1, 200), np.uint64))
    np.testing.assert_allclose(logs, 100 * np.log(1e-6))


def test_the_mass_off_the_grid_counts_for_the_list_as_a_whole():
    tailed = stats.poisson(1)  # It has 1e-5 of its mass beyond three qubits.
    assert StatePrep([tailed] + [COIN] * 29, (3,) + (1,) * 29).infidelity <= 1e-4
    with pytest.raises(ValueError, match=r"The list lacks 0\.000307 in all"):
        StatePrep([tailed] * 30, (3,) * 30)


def test_a_pickle_keeps_the_target():
    cut_off = stats.poisson(9)
    prep = StatePrep([cut_off, NORMAL] * 3, (3,) * 6, domain=(0, 8))
    loaded = pickle.loads(pickle.dumps(prep))
    masses = [cut_off.pmf(range(8)), NORMAL.pdf(range(8))] * 3
    target = product(*masses) / np.linalg.norm(product(*masses))
    np.testing.assert_allclose(loaded.target_state().data, target, atol=1e-9)


@pytest.mark.slow
def test_a_wide_list_with_correlated_members_is_simulated():
    prep = StatePrep([COUNT, PAIR, NORMAL] * 3, (2, 3, 3, 3) * 3, infidelity=1e-2)
    assert simulate(prep).infidelity_to(prep) == pytest.approx(prep.infidelity, rel=0.1)


@pytest.mark.slow
def test_the_applications_read_a_list_as_its_density():
    draws = sample([COIN, COUNT], (1, 2), 2000, infidelity=1e-3, seed=1)
    np.testing.assert_allclose(draws.mean(axis=0), [0.2, 0.9], atol=0.06)
    best = find_maximum([COIN, COUNT], (1, 2), seed=1)
    assert (best.x, best.value) == ((0, 1), pytest.approx(0.8 * COUNT.pmf(1)))
    ratio = filling_ratio([stats.beta(2, 1), stats.beta(2, 2), stats.beta(2, 1)])
    assert ratio == pytest.approx(1 / 2 * 2 / 3 * 1 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("f", "sizes", "error", "message"),
    [
        ([], 2, ValueError, "f is empty"),
        ([NORMAL, PAIR], (2, 2), ValueError, r"3 variable\(s\) in all.*\(3,\) \* 3"),
        ([NORMAL] * 2, 6, ValueError, r"has 1 size"),
        ([NORMAL, 0.5], (1, 1), TypeError, r"f\[1\] is 0.5"),
        ([np.exp, NORMAL], (1, 1), TypeError, r"f\[0\] is <ufunc"),
        ([[NORMAL, NORMAL], NORMAL], (1, 1, 1), TypeError, "flat list"),
        ([NORMAL, stats.gamma], (1, 1), TypeError, r"f\[1\] is a family"),
        ([COIN, stats.norm(0, -1)], (1, 1), ValueError, r"In f\[1\]: .*not valid"),
        ([COIN, stats.uniform(), stats.beta(0.5, 2)], (1, 1, 1), ValueError, r"In f\[2\]: .*pole"),
        ([COIN, stats.poisson(9)], (1, 2), ValueError, r"f\[1\] has 0.979 of its mass off"),
    ],
)
def test_a_wrong_list_is_refused(f, sizes, error, message):
    with pytest.raises(error, match=message):
        StatePrep(f, sizes)


@pytest.mark.slow
def test_a_list_whose_amplitudes_underflow_is_simulated():
    prep = StatePrep([stats.gamma(3, scale=1e12)] * 60, (3,) * 60, domain=(0, 8e12), infidelity=0.1)
    assert simulate(prep).infidelity == pytest.approx(prep.infidelity, rel=0.1)


@pytest.mark.parametrize("batch", [stats.bernoulli([0.1, 0.2]), stats.norm([1, 2], 1)])
@pytest.mark.parametrize("sizes", [2, (1, 1)])
def test_a_batch_is_told_to_be_a_list(batch, sizes):
    with pytest.raises(ValueError, match=r"batch of .* give a list of distributions"):
        StatePrep(batch, sizes)


def test_none_gives_a_variable_its_default_domain():
    def ends(f, sizes, domain):
        grid = read_function(f, sizes, infidelity=1e-3, domain=domain).grid
        return [(axis.start, axis.stop) for axis in grid.axes]

    assert ends([NORMAL, COIN], (3, 1), [(-3, 3), None]) == [(-3, 3), (0, 2)]
    assert ends([NORMAL, COIN], (3, 1), [None, None]) == ends([NORMAL, COIN], (3, 1), None)
    np.testing.assert_allclose(ends(PAIR, (3, 3), [None, (0, 2)]), [(-TAIL, TAIL), (0, 2)])
    # Only the member that was given a domain is cut off on purpose.
    with pytest.raises(ValueError, match=r"f\[1\] has 0.216 of its mass off"):
        ends([COUNT, COUNT], (1, 1), [(0, 2), None])
    with pytest.raises(ValueError, match="None for each"):
        ends(stats.multinomial(3, [0.2, 0.3, 0.5]), (1, 1), [(0, 2), None])


@pytest.mark.parametrize(
    ("size", "advice"), [(2, r"give domain=\(-1, 3\)"), (1, r"give it 2 qubits, domain=\(-1, 3\)")]
)
def test_values_below_zero_are_told_their_domain(size, advice):
    sign = stats.rv_discrete(values=([-1, 1], [0.36, 0.64]))
    with pytest.raises(ValueError, match=advice):
        StatePrep(sign, size)
    state = Statevector(StatePrep(sign, 2, domain=(-1, 3), infidelity=1e-8))
    np.testing.assert_allclose(state.data, [0.6, 0, 0.8, 0], atol=1e-5)
