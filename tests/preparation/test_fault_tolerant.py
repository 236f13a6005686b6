"""The predicted infidelity of a Clifford+T circuit that is too wide for a state vector."""

import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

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
        monkeypatch.setattr(fault_tolerant, "_DENSE_WORK_PER_WORD", 0)
    assert build().infidelity_is_estimate == (not is_simulated)


@pytest.fixture
def too_entangled(monkeypatch):
    """Leave the whole state vector as the only way to simulate the words."""
    monkeypatch.setattr(fault_tolerant, "_MAX_SWEPT_ROTATIONS", 0)
    monkeypatch.setattr(fault_tolerant, "_MAX_MEASURED_WORK", 0)
    monkeypatch.setattr(chain, "_MAX_GATES", 0)


def nearly_a_basis_state(seed, infidelity):
    """Its preparation and true infidelity. The errors of its words can line up."""
    rng = np.random.default_rng(seed)
    f = np.eye(4)[0] + 0.1 * (rng.normal(size=4) + 1j * rng.normal(size=4))
    prep = StatePrep(f, 2, method="schmidt", optimize="t", infidelity=infidelity)
    made = Statevector(prep).data
    return prep, 1 - abs(np.vdot(f / np.linalg.norm(f), made / np.linalg.norm(made))) ** 2


@pytest.mark.parametrize("infidelity", [1e-4, 1e-11])
def test_words_are_measured_on_the_whole_vector(infidelity, too_entangled):
    prep, true = nearly_a_basis_state(92, infidelity)
    assert not prep.infidelity_is_estimate
    assert true <= infidelity
    assert prep.infidelity == pytest.approx(true, rel=0.01, abs=0)


def test_the_figure_for_words_that_are_not_measured_is_on_the_safe_side(too_entangled, monkeypatch):
    monkeypatch.setattr(fault_tolerant, "_DENSE_WORK_PER_WORD", 0)
    prep, true = nearly_a_basis_state(106, 1e-4)
    assert true <= prep.infidelity <= 1e-4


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
