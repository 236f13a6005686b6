"""The predicted infidelity of a Clifford+T circuit whose words the compiler cannot simulate."""

import numpy as np
import pytest

from qiskit_rank1 import StatePrep, simulate
from tests.synthesis.clifford_t.counting import opened_t_count

NUM_QUBITS = 26
COUPLINGS = np.random.default_rng(0).uniform(0.3, 0.6, NUM_QUBITS - 1)


def ising_chain(x):
    """The Boltzmann weight of the bits of the index: unequal neighbours cost their coupling."""
    index = (np.asarray(x) * 2**NUM_QUBITS).astype(np.int64)
    walls = (index ^ index >> 1)[..., None] >> np.arange(NUM_QUBITS - 1) & 1
    return np.exp(-walls @ COUPLINGS)


@pytest.mark.slow
def test_the_prediction_counts_the_error_of_words_that_are_too_wide_to_simulate():
    keywords = {"method": "mps", "infidelity": 1e-5}
    # The chain has bonds of 2, and no gate of it can be spared. So all the error is the words'.
    assert StatePrep(ising_chain, NUM_QUBITS, **keywords).infidelity < 1e-9
    prep = StatePrep(ising_chain, NUM_QUBITS, optimize="t", **keywords)
    assert opened_t_count(prep) > 0
    simulated = simulate(prep).infidelity
    assert 1e-7 < simulated <= 1e-5
    # The prediction is a mean over the directions of the words' errors. One circuit of a few dozen
    # words lies about 20 % to either side of that mean.
    assert prep.infidelity == pytest.approx(simulated, rel=0.3)
