"""The predicted infidelity of a Clifford+T circuit that is too wide for a state vector."""

import itertools

import numpy as np
import pytest

from qiskit_rank1 import Rank1Evolution, StatePrep, simulate
from qiskit_rank1.preparation import fault_tolerant
from qiskit_rank1.synthesis.clifford_t import chain
from tests.synthesis.clifford_t.counting import opened_t_count

NUM_QUBITS = 26
COUPLINGS = np.random.default_rng(0).uniform(0.3, 0.6, NUM_QUBITS - 1)


def ising_chain(x):
    """The Boltzmann weight of the bits of the index: unequal neighbours cost their coupling."""
    index = (np.asarray(x) * 2**NUM_QUBITS).astype(np.int64)
    walls = (index ^ index >> 1)[..., None] >> np.arange(NUM_QUBITS - 1) & 1
    return np.exp(-walls @ COUPLINGS)


@pytest.mark.parametrize("is_simulated", [True, False])
@pytest.mark.parametrize(
    "build",
    [
        lambda: StatePrep([1, 2, 5, 3], 2, optimize="t"),
        lambda: StatePrep(lambda x, y: (1 + x) * (3 + y), [1, 1], optimize="t"),
        lambda: Rank1Evolution(
            [1, 2, 5, 3], 2, time=2, synthesis="projector", optimize="t", infidelity=1e-7
        ),
    ],
    ids=["vector", "product", "projector"],
)
def test_words_that_are_not_simulated_make_the_prediction_an_estimate(
    build, is_simulated, monkeypatch
):
    monkeypatch.setattr(fault_tolerant, "_MAX_SWEPT_ROTATIONS", 0)
    monkeypatch.setattr(fault_tolerant, "_MAX_MEASURED_WORK", 0)
    if not is_simulated:
        monkeypatch.setattr(chain, "_MAX_GATES", 0)
    assert build().infidelity_is_estimate == (not is_simulated)


@pytest.mark.slow
def test_the_prediction_counts_the_error_of_the_words_of_a_wide_chain():
    keywords = {"method": "mps", "infidelity": 1e-5}
    # The chain has bonds of 2, and no gate of it can be spared. So all the error is the words'.
    assert StatePrep(ising_chain, NUM_QUBITS, **keywords).infidelity < 1e-9
    prep = StatePrep(ising_chain, NUM_QUBITS, optimize="t", **keywords)
    assert opened_t_count(prep) > 0
    simulated = simulate(prep).infidelity
    assert 1e-7 < simulated <= 1e-5
    assert prep.infidelity == pytest.approx(simulated, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mps", "sparse"])
def test_the_prediction_for_a_wide_sparse_vector(method):
    pairs = itertools.combinations(range(NUM_QUBITS), 2)
    entries = {1 << a | 1 << b: 1.0 for a, b in pairs}
    prep = StatePrep(entries, NUM_QUBITS, method=method, optimize="t")
    assert prep.infidelity == pytest.approx(simulate(prep).infidelity, rel=0.01)
