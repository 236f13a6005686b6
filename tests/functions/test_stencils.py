"""The cache of least-squares stencils stays within its memory."""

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
