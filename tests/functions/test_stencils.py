"""The cache of least-squares stencils stays within its memory."""

import numpy as np

from qiskit_rank1.functions.fitting import stencils
from qiskit_rank1.functions.fitting.stencils import StencilCache


def test_the_cache_drops_the_least_recently_used_stencil():
    size = StencilCache(0)((20,), 3, False).nbytes
    cache = StencilCache(2 * size)
    first, second = cache((20,), 3, False), cache((21,), 3, False)
    assert cache((20,), 3, False) is first
    cache((22,), 3, False)
    assert cache.nbytes == 2 * size
    assert cache((20,), 3, False) is first
    assert cache((21,), 3, False) is not second


def test_a_stencil_larger_than_the_cache_evicts_nothing():
    cache = StencilCache(10_000)
    small = cache((20,), 3, False)
    assert cache((20, 20, 20), 3, False).nbytes > 10_000
    assert cache((20,), 3, False) is small
    assert cache.nbytes == small.nbytes


def test_the_normal_equations_give_the_solver_of_the_svd(monkeypatch):
    by_svd = stencils._make_stencil((4, 1, 9, 3), 3, True).solver
    monkeypatch.setattr(stencils, "_MAX_SVD_ENTRIES", 0)
    solver = stencils._make_stencil((4, 1, 9, 3), 3, True).solver
    np.testing.assert_allclose(solver, by_svd, atol=1e-13)
