"""Compiling leaves the state of the process alone, so that threads can do it side by side."""

import pickle
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from qiskit import transpile
from qiskit.providers.fake_provider import GenericBackendV2
from scipy import stats

from qiskit_rank1 import (
    AdiabaticStatePrep,
    FunctionPhase,
    Rank1Evolution,
    StatePrep,
    best_for_backend,
    fit_to_backend,
)
from qiskit_rank1.functions.vectorisation import quietly
from qiskit_rank1.synthesis.clifford_t import words
from tests.reference import assert_promise, normal, points

PATIENCE_SECONDS = 60
"""A thread that waits so long for another has met a deadlock."""


def global_state():
    _, key, *position = np.random.get_state()  # noqa: NPY002
    return list(warnings.filters), np.geterr(), random.getstate(), key.tolist(), position


def in_threads(jobs):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(lambda job: job(), jobs))


def gates(circuit):
    flat = transpile(circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=0)
    steps = [(s.name, s.params, [flat.find_bit(q).index for q in s.qubits]) for s in flat.data]
    return steps, flat.global_phase


@contextmanager
def paused_in_thread(job):
    """Run ``job(pause)`` in a thread, which stays in its first ``pause()`` for the block."""
    has_paused, may_resume = threading.Event(), threading.Event()

    def pause():
        has_paused.set()
        assert may_resume.wait(PATIENCE_SECONDS)

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(job, pause)
        try:
            assert has_paused.wait(PATIENCE_SECONDS)
            yield
        finally:
            may_resume.set()
        outcome.result()


def noisy(x):
    warnings.warn("f is being probed", stacklevel=1)
    return np.exp(np.log(x))


def stay_quiet(pause):
    with quietly():
        pause()
        noisy(0.0)


@pytest.mark.filterwarnings("error")
def test_a_compilation_hides_only_its_own_warnings():
    def job(pause):
        StatePrep(lambda x: pause() or noisy(x), 3)

    with paused_in_thread(job):
        with pytest.raises(UserWarning, match="probed"):
            noisy(1.0)
        with pytest.raises(RuntimeWarning, match="divide"):
            np.log(0.0)


@pytest.mark.filterwarnings("error")
def test_the_first_thread_to_start_may_be_the_first_to_end():
    before, first = global_state(), quietly()
    first.__enter__()
    with paused_in_thread(stay_quiet):
        first.__exit__(None, None, None)
        with pytest.raises(UserWarning, match="probed"):
            noisy(1.0)
    assert global_state() == before


@pytest.mark.filterwarnings("error")
def test_a_filter_that_another_thread_adds_meanwhile_is_kept():
    with paused_in_thread(stay_quiet):
        warnings.filterwarnings("ignore", "mine")
        copied = pickle.loads(pickle.dumps(warnings.filters))
    assert warnings.filters[0][1].pattern == "mine"
    assert copied[1][1].match("any message") is None


@pytest.mark.parametrize("action", ["error", "always", "default"])
def test_probing_shows_no_warning_and_uses_none_up(action):
    with warnings.catch_warnings(record=True, action=action) as caught:
        prep = StatePrep(noisy, 3)
        assert not caught
        if action != "error":
            noisy(1.0)
            assert len(caught) == 1
    assert_promise(prep, points(3), 1e-4)


def assert_same_in_threads(jobs):
    before = global_state()
    words._near_zero.cache_clear()
    together = in_threads(jobs)
    assert global_state() == before
    words._near_zero.cache_clear()
    assert list(map(gates, together)) == [gates(job()) for job in jobs]


@pytest.mark.slow
def test_threads_give_the_circuits_of_a_series():
    jobs = [partial(StatePrep, stats.gamma(k), 4) for k in (2, 3, 4)]
    jobs += [partial(StatePrep, [1, 2, 3, k], 2, optimize="t") for k in (4, 5, 7)]
    assert_same_in_threads(jobs)


@pytest.mark.slow
def test_every_kind_of_compilation_may_run_in_a_thread():
    backend = GenericBackendV2(4, seed=0)
    correlated = stats.multivariate_normal([0, 0, 0], np.eye(3) + 0.3)
    jobs = [partial(StatePrep, stats.gamma(k), 20) for k in (2, 3, 4, 5)]
    jobs += [
        partial(StatePrep, correlated, (6, 6, 6), infidelity=1e-2),
        partial(StatePrep, stats.beta(0.5, 2), 6, encoding="integral"),
        partial(StatePrep, np.random.default_rng(0).normal(size=32), 5),
        partial(StatePrep, normal, 5, optimize="t"),
        partial(AdiabaticStatePrep, normal, 3, infidelity=0.1),
        partial(Rank1Evolution, normal, 3, 0.5, infidelity=0.1),
        lambda: FunctionPhase(np.sin, 4, optimize="t").definition,
        lambda: fit_to_backend(best_for_backend(np.sqrt, 3, backend), backend)[0],
        lambda: fit_to_backend(best_for_backend(np.exp, 3, backend), backend)[0],
        *[lambda: pickle.loads(pickle.dumps(StatePrep(lambda x: 1 + x, 3)))] * 4,
    ]
    assert_same_in_threads(jobs)
