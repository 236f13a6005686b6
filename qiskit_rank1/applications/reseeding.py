"""Give each job of a seeded simulator a seed of its own.

Aer's samplers and ``StatevectorSampler`` start every job from the same seed. An estimator that runs
one circuit in several jobs would then count the same shots several times. ``StatevectorSampler``
even starts every pub of a job from that seed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import RLock
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, StatevectorSampler

from qiskit_rank1.applications.circuit_adapter import backend_of
from qiskit_rank1.core.qiskit_private import seed_attribute

_Seed = tuple[Any, Any, Callable[[Any], None]]
"""The object that holds a seed, the seed, and the function that replaces it."""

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
        for owner, seed, set_seed in _seeds(sampler):
            exits.callback(set_seed, seed)
            rng = np.random.default_rng([abs(seed), job] if job else abs(seed))
            if isinstance(owner, StatevectorSampler):
                set_seed(rng)  # Its pubs then draw from one stream in turn.
            elif job:
                set_seed(int(rng.integers(2**31)))
        yield


def _seeds(sampler: BaseSamplerV2) -> list[_Seed]:
    """Each seed in a sampler, its options, its backend, or a sampler that it wraps."""
    options, name = getattr(sampler, "options", None), "seed_simulator"
    places = [
        (sampler, seed_attribute(sampler)),
        (options, name),
        (getattr(options, "simulator", None), name),
        (getattr(options, "run_options", None), name),
        (getattr(backend_of(sampler), "options", None), name),
    ]
    found: list[_Seed] = []
    for owner, key in places:
        if isinstance(owner, dict):
            found.append((owner, owner.get(key), partial(owner.__setitem__, key)))
        elif key is not None:
            found.append((owner, getattr(owner, key, None), partial(setattr, owner, key)))
    for inner in vars(sampler).values():
        if isinstance(inner, BaseSamplerV2):
            found += _seeds(inner)
    return [entry for entry in found if isinstance(entry[1], int | np.integer)]


def needs_equal_shots(sampler: BaseSamplerV2) -> bool:
    """Whether all pubs of a job should have the same number of shots.

    A sampler on a backend sends one job for each number of shots, and all those start from the same
    seed. On a device each would also wait in the queue.
    """
    owners = (owner for owner, _, _ in _seeds(sampler))
    return backend_of(sampler) is not None or not all(
        isinstance(owner, StatevectorSampler) for owner in owners
    )
