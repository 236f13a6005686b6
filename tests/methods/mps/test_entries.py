"""Sparse vectors as matrix product states."""

import itertools
import random

import numpy as np
import pytest
from qiskit import transpile
from qiskit_aer import AerSimulator
from scipy import sparse

from qiskit_rank1 import OutOfReach, StatePrep, compare, simulate
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.sparse_function import Entries
from qiskit_rank1.methods.mps import entries
from qiskit_rank1.methods.mps.entries import affordable_train, has_short_train, train_of_entries
from qiskit_rank1.methods.mps.tensor_train import train_of_values
from qiskit_rank1.numerics.tensor_networks import train as trains
from tests.reference import assert_promise, normalised


def of_weight(n, weight, amplitude=lambda ones: 1.0):
    combinations = itertools.combinations(range(n), weight)
    return {sum(1 << qubit for qubit in ones): amplitude(ones) for ones in combinations}


def scattered(count, n):
    rng = random.Random(count)
    return {rng.getrandbits(n): complex(rng.gauss(0, 1), rng.gauss(0, 1)) for _ in range(count)}


def as_entries(target, n):
    return Entries((n,), sorted(target), np.array([target[state] for state in sorted(target)]))


def as_array(target, n):
    values = np.zeros(2**n, np.array(list(target.values())).dtype)
    values[list(target)] = list(target.values())
    return values


def overlap(prep, target):
    """That of the gates with the entries, from Aer's matrix product state, without its phase."""
    circuit = transpile(prep, basis_gates=["cx", "u"], optimization_level=0)
    circuit.save_matrix_product_state()
    aer = AerSimulator(method="matrix_product_state")
    gammas, lambdas = aer.run(circuit, shots=1).result().data()["matrix_product_state"]
    rows = np.ones((len(target), 1))
    for qubit, (pair, weights) in enumerate(zip(gammas, [*lambdas, 1], strict=True)):
        is_one = np.array([[state >> qubit & 1] for state in target])
        rows = np.where(is_one, rows @ pair[1], rows @ pair[0]) * weights
    return np.vdot(normalised(list(target.values())), rows[:, 0])


def assert_prepares(prep, target, infidelity=1e-4):
    actual = 1 - abs(overlap(prep, target)) ** 2
    assert actual <= infidelity
    assert prep.infidelity == pytest.approx(actual, rel=0.01, abs=1e-11)
    assert not prep.infidelity_is_estimate
    assert simulate(prep).infidelity == pytest.approx(actual, rel=0.01, abs=1e-11)


@pytest.mark.parametrize(
    "target", [{5: -2.0}, {0: 1j, 1023: 1}, scattered(40, 10), of_weight(10, 3, sum)]
)
def test_the_train_of_entries_is_that_of_the_array(target):
    train = train_of_entries(as_entries(target, 10), 1e-8)
    np.testing.assert_allclose(train.vector(), normalised(as_array(target, 10)), atol=1e-12)
    for own, listed in zip(
        train.spectra, train_of_values(as_array(target, 10), 1e-8).spectra, strict=True
    ):
        np.testing.assert_allclose(own, listed, atol=1e-12)


@pytest.mark.slow
def test_a_pattern_on_more_qubits_than_can_be_listed():
    target = of_weight(25, 2)
    prep = StatePrep(target, 25)
    assert (prep.method, prep.num_qubits) == ("mps", 25)
    assert prep.resources().cx < 7 * 25
    assert_prepares(prep, target)


def test_the_prediction_counts_what_is_cut_from_the_bonds():
    target = {0: 1.0} | of_weight(26, 1, lambda ones: 0.5 * 0.7 ** ones[0] * 1j ** ones[0])
    prep = StatePrep(target, 26, method="mps", infidelity=1e-3)
    assert prep.infidelity > 1e-4
    assert_prepares(prep, target, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "weight", "options"),
    [
        (100, 2, {}),
        ((20, 14), 2, {}),
        ((1,) * 30, 2, {}),
        (30, 2, {"optimize": "depth"}),
    ],
)
def test_any_width_and_objective(n, weight, options):
    target = of_weight(int(np.sum(n)), weight)
    prep = StatePrep(target, n, **options)
    assert prep.method == "mps"
    assert_prepares(prep, target)


@pytest.mark.slow
def test_clifford_t_gates_meet_the_request():
    target = of_weight(26, 2)
    prep = StatePrep(target, 26, method="mps", optimize="t")
    assert 0 < StatePrep(target, 26, optimize="t").resources().t <= prep.resources().t
    assert 1 - abs(overlap(prep, target)) ** 2 <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("n", "weight", "cx"), [(17, 3, 78), (20, 4, 315)])
def test_a_dictionary_costs_what_its_array_does(n, weight, cx):
    target = of_weight(n, weight)
    prep = StatePrep(target, n)
    assert prep.resources().cx <= cx
    assert_promise(prep, as_array(target, n), 1e-4)


def pair_of_sparse_halves():
    low, high = np.zeros(2**9), np.zeros(2**8)
    rng = np.random.default_rng(0)
    for half in (low, high):
        half[rng.choice(len(half), 12)] = rng.normal(size=12)
    return np.kron(high, low)


@pytest.mark.parametrize("n", [pytest.param(17, marks=pytest.mark.slow), (9, 8)])
def test_a_pattern_that_another_method_serves_best(n):
    values = pair_of_sparse_halves()
    prep = StatePrep(sparse.csr_array([values]), n)
    assert prep.resources().cx == StatePrep(values, n).resources().cx
    assert_promise(prep, values, 1e-4)


def test_only_a_product_is_split_into_factors():
    product = {
        (x, y, z): -1j * x * (y + 1j) * z for x in (1, 9) for y in (0, 2, 77) for z in (3, 4)
    }
    for f in (product, product | {(9, 2, 4): 5}, product | {(9, 2, 4): 0}):
        values = as_array({x + (y << 4) + (z << 11): v for (x, y, z), v in f.items()}, 17)
        assert_promise(StatePrep(f, (4, 7, 6)), values, 1e-4)


def test_the_global_phase_is_that_of_the_entries(monkeypatch):
    monkeypatch.setattr(entries, "_MAX_LISTED_QUBITS", 0)
    target = of_weight(17, 1, lambda ones: -1.0 - ones[0])
    assert_promise(StatePrep(target, 17, method="mps"), as_array(target, 17), 1e-4)


def test_entries_without_a_pattern_are_given_up_after_few_qubits(monkeypatch):
    shapes, original = [], trains.truncated_svd
    monkeypatch.setattr(
        trains,
        "truncated_svd",
        lambda rows, *rest: shapes.append(rows.shape) or original(rows, *rest),
    )
    with pytest.raises(OutOfReach, match="bonds beyond"):
        train_of_entries(as_entries(scattered(2000, 64), 64), 1e-4)
    assert not shapes
    with pytest.raises(OutOfReach, match="more than 2,000 CX"):
        affordable_train(as_entries(scattered(40, 200), 200), 1e-4, CX_COUNT.within(2000))
    assert 0 < len(shapes) < 20
    assert not has_short_train(as_entries(scattered(40, 200), 200), 1e-4)


@pytest.mark.slow
def test_compare_lists_both_methods():
    costs = compare(of_weight(22, 2), 22)
    assert list(costs) == ["mps", "sparse"]
    assert all('"sparse" or "mps"' in reason for reason in costs.refused.values())
