"""Give each job of a seeded simulator a seed of its own.

Aer's samplers and ``StatevectorSampler`` start every job from the same seed. An estimator that runs
one circuit in several jobs would then count the same shots several times.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import RLock
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2

from qiskit_rank1.applications.circuit_adapter import backend_of
from qiskit_rank1.core.qiskit_private import seed_attribute

_SEED_LOCK = RLock()
"""Threads may share a sampler or a backend, and none may take another's seed for the user's."""


@contextmanager
def reseeded(sampler: BaseSamplerV2, job: int) -> Iterator[None]:
    """Give a seeded simulator another seed for each later job, or it would repeat its shots.

    The new seed follows from the user's and the job's number. The user's is put back afterwards.
    """
    with ExitStack() as exits:
        if _seeds(sampler):
            exits.enter_context(_SEED_LOCK)
        for seed, set_seed in _seeds(sampler) if job else ():
            exits.callback(set_seed, seed)
            set_seed(int(np.random.default_rng([abs(seed), job]).integers(2**31)))
        yield


def _seeds(sampler: BaseSamplerV2) -> list[tuple[Any, Callable[[int], None]]]:
    """Each seed in a sampler, its options or its backend, with the function that replaces it."""
    options, name = getattr(sampler, "options", None), "seed_simulator"
    places = [
        (sampler, seed_attribute(sampler)),
        (options, name),
        (getattr(options, "simulator", None), name),
        (getattr(options, "run_options", None), name),
        (getattr(backend_of(sampler), "options", None), name),
    ]
    found: list[tuple[Any, Callable[[int], None]]] = []
    for owner, key in places:
        if isinstance(owner, dict):
            found.append((owner.get(key), partial(owner.__setitem__, key)))
        elif key is not None:
            found.append((getattr(owner, key, None), partial(setattr, owner, key)))
    return [(seed, set_seed) for seed, set_seed in found if isinstance(seed, int | np.integer)]
