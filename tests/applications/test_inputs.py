"""Quantum states as distributions, and arrays that are too short."""

from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, StabilizerState, Statevector
from scipy import stats

from qiskit_rank1 import (
    StatePrep,
    estimate_norm,
    expectation,
    find_maximum,
    importance_sample,
    integrate,
    sample,
    verify,
)
from tests.applications.cases import uniform

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")

LOOSE = {"rtol": 0.1, "confidence": 0.999, "seed": 1}
CHANCES = np.array([0.1, 0.2, 0.0, 0.7])
PURE = Statevector(np.sqrt(CHANCES) * [1, -1, 1, 1j])
STATES = {"pure": PURE, "matrix": DensityMatrix(PURE), "mixed": DensityMatrix(np.diag(CHANCES))}


def assert_holds(estimate, truth):
    assert estimate.interval[0] <= truth <= estimate.interval[1]


def frequencies(indices):
    return np.bincount(np.rint(indices).astype(int), minlength=4) / len(indices)


def test_a_target_state_has_the_mean_of_its_distribution():
    state = StatePrep(stats.binom(7, 0.3), 3).target_state()
    assert_holds(expectation(lambda x: x, state, 3, domain=(0, 8), seed=1), 2.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STATES)
def test_a_state_stands_for_its_probabilities(kind):
    assert_holds(expectation([1, 5, 9, 0], STATES[kind], 2, **LOOSE), 1.1)
    for draw in (sample, importance_sample):
        draws = draw(STATES[kind], 2, 2000, domain=(0, 4), infidelity=1e-3, seed=1)
        assert frequencies(draws) == pytest.approx(CHANCES, abs=0.03)


@pytest.mark.parametrize("kind", ["pure", "matrix"])
def test_the_first_variable_of_a_state_is_on_its_lowest_qubits(kind):
    assert_holds(expectation(lambda x, y: x, STATES[kind], (1, 1), domain=(0, 2), **LOOSE), 0.9)
    draws = sample(STATES[kind], (1, 1), 2000, domain=(0, 2), infidelity=1e-3, seed=1)
    assert frequencies(draws @ [1, 2]) == pytest.approx(CHANCES, abs=0.03)


@pytest.mark.parametrize("grid", [{"encoding": "integral"}, {"grid_map": np.exp}])
def test_the_grid_does_not_reweight_a_state(grid):
    assert_holds(expectation([1, 5, 9, 0], PURE, 2, **grid, **LOOSE), 1.1)


def test_a_stabilizer_state_is_a_distribution():
    circuit = QuantumCircuit(2)
    circuit.h(1)
    assert set(sample(StabilizerState(circuit), 2, 50, domain=(0, 4), seed=1)) == {0, 2}


def test_a_state_with_a_negative_probability_is_refused():
    with pytest.raises(ValueError, match=r"pdf is a DensityMatrix with -0\.5"):
        sample(DensityMatrix(np.diag([1.5, -0.5])), 1, 10)


@pytest.mark.parametrize("encoding", [None, "integral"])
def test_a_preparation_from_masses_agrees_with_its_target_state(encoding):
    prep = StatePrep([1, 30], 1, encoding="integral")
    assert verify(prep, prep.target_state(), encoding=encoding, shots=500, seed=1).value > 0.99


def test_the_masses_of_a_state_add_up_to_one():
    assert_holds(estimate_norm(PURE, 2, encoding="integral", method="amplitude", **LOOSE), 1)


SHORT, FULL = [0.2, 0.3, 0.5], [0.2, 0.3, 0.5, 0]
ON_TWO_QUBITS = {
    "distribution": lambda f, **pad: expectation(lambda x: x, f, 2, **pad, **LOOSE),
    "payoff": lambda f, **pad: expectation(f, lambda x: 1 + x, 2, **pad, **LOOSE),
    "both": lambda f, **pad: expectation(f, f, 2, **pad, **LOOSE),
    "norm_qpe": partial(estimate_norm, num_state_qubits=2, **LOOSE),
    "norm_amplitude": partial(estimate_norm, num_state_qubits=2, method="amplitude", **LOOSE),
    "integral_qpe": partial(integrate, num_state_qubits=2, **LOOSE),
    "integral_amplitude": partial(integrate, num_state_qubits=2, method="amplitude", **LOOSE),
    "verify": partial(verify, uniform(2), shots=50, seed=1),
    "sample": lambda f, **pad: sample(f, 2, 20, seed=1, **pad).tolist(),
    "importance_sample": lambda f, **pad: importance_sample(f, 2, 20, seed=1, **pad).tolist(),
    "find_maximum": partial(find_maximum, num_state_qubits=2, seed=1),
}


@pytest.mark.sweep
@pytest.mark.filterwarnings("error:pad=True")
@pytest.mark.parametrize("name", ON_TWO_QUBITS)
def test_the_advice_to_pad_a_short_array_works(name):
    run = ON_TWO_QUBITS[name]
    with pytest.raises(ValueError, match="Give pad=True"):
        run(SHORT)
    with pytest.raises(TypeError, match="pad must be True or False"):
        run(SHORT, pad="yes")
    assert run(SHORT, pad=True) == run(FULL)


def test_the_advice_to_change_the_sizes_works():
    table = np.ones((3, 2))
    with pytest.raises(ValueError, match=r"np\.ravel\(pdf\).*=\(2, 1\) with pad=True"):
        sample(table, 3, 50)
    assert sample(table, (2, 1), 50, pad=True, seed=1).max(axis=0).tolist() == [0.5, 0.5]
    assert sample(np.ravel(table), 3, 50, pad=True, seed=1).max() == 5 / 8


def test_padding_without_an_array_is_warned_of():
    with pytest.warns(UserWarning, match="pad=True has no effect") as caught:
        expectation(np.exp, np.exp, 1, pad=True, **LOOSE)
    assert len(caught) == 1


def test_a_maximum_in_the_padding_is_warned_of():
    with pytest.warns(UserWarning, match="zeros that pad=True added"):
        find_maximum([-3, -1, -2], 2, pad=True, seed=1)
    assert find_maximum(np.array([-3, -1, -2]) + 4, 2, pad=True, seed=1).x == 0.25
