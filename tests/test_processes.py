"""Preparations are compiled in other processes and sent back, as on a pool, Dask or Ray."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_rank1 import StatePrep


@pytest.mark.slow
def test_a_pool_gives_the_circuits_of_one_process():
    rows = np.random.default_rng(0).normal(size=(4, 32)).cumsum(axis=1)
    compile_row = partial(StatePrep, num_state_qubits=5, infidelity=1e-2)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        preps = list(pool.map(compile_row, rows))
        with pytest.raises(ValueError, match="zero at every grid point"):
            pool.submit(compile_row, np.zeros(32)).result()
    for row, prep in zip(rows, preps, strict=True):
        here = compile_row(row)
        assert (prep.method, prep.resources()) == (here.method, here.resources())
        state = Statevector(prep).data
        np.testing.assert_allclose(state, Statevector(here).data, atol=1e-9)
        assert abs(np.vdot(row, state)) ** 2 / (row @ row) >= 1 - 1e-2
