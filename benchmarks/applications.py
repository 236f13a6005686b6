"""How long the filters and applications take, and what a norm costs in oracle calls."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.functions import normal
from benchmarks.measuring import timed
from benchmarks.report import power, table
from qiskit_rank1 import (
    HadamardTestStatePrep,
    PhaseEstimationStatePrep,
    StatePrep,
    estimate_norm,
    find_maximum,
    importance_sample,
    integrate,
    sample,
    simulate,
    verify,
)

SIZES = (3, 6)
TOLERANCES = (0.03, 0.003)
SEEDS = range(5)


CALLS: dict[str, Callable[[int], object]] = {
    "`simulate(HadamardTestStatePrep(f, n))`": lambda n: simulate(HadamardTestStatePrep(normal, n)),
    "`simulate(PhaseEstimationStatePrep(f, n))`": lambda n: simulate(
        PhaseEstimationStatePrep(normal, n)
    ),
    "`verify(StatePrep(f, n), f)`": lambda n: verify(StatePrep(normal, n), normal, seed=0),
    "`estimate_norm(f, n)`": lambda n: estimate_norm(normal, n, seed=0),
    '`estimate_norm(f, n, method="hadamard")`': lambda n: estimate_norm(
        normal, n, method="hadamard", seed=0
    ),
    '`estimate_norm(f, n, method="amplitude")`': lambda n: estimate_norm(
        normal, n, method="amplitude", seed=0
    ),
    "`integrate(f, n)`": lambda n: integrate(normal, n, seed=0),
    "`sample(f, n, 10_000)`": lambda n: sample(normal, n, 10_000, seed=0),
    "`importance_sample(f, n, 10_000)`": lambda n: importance_sample(normal, n, 10_000, seed=0),
    "`find_maximum(f, n)`": lambda n: find_maximum(normal, n, seed=0),
}


def circuits():
    kinds = (HadamardTestStatePrep, PhaseEstimationStatePrep, StatePrep)
    return {(kind.__name__, n): partial(kind, normal, n) for kind in kinds for n in SIZES}


def tables() -> dict[str, str]:
    """Each table in Markdown, by its title."""
    return {
        "Time of the filters and applications": _times(),
        "Error of a norm against oracle calls": _errors(),
    }


def _times() -> str:
    return table(
        "Seconds of one call with default settings for the normal, simulating the gates included.",
        ["call", *(f"n = {n}" for n in SIZES)],
        [[name, *(timed(call, n)[1] for n in SIZES)] for name, call in CALLS.items()],
    )


def _errors() -> str:
    squares = normal(np.arange(8) / 8) ** 2
    rows = []
    for method in ("qpe", "hadamard"):
        for rtol in TOLERANCES:
            runs = [estimate_norm(normal, 3, method=method, rtol=rtol, seed=k) for k in SEEDS]
            error = np.sqrt(np.mean([(run.value / squares.mean() - 1) ** 2 for run in runs]))
            shots = round(np.mean([run.shots for run in runs]))
            calls = round(np.mean([run.oracle_calls for run in runs]))
            classical = squares.std() / squares.mean() / np.sqrt(calls)
            rows.append([method, f"{rtol:g}", shots, calls, power(error), power(classical)])
    return table(
        f"The normal at n = 3, simulated gate by gate for {len(SEEDS)} seeds: mean shots "
        "and calls, the search included, and the root-mean-square relative error against the "
        "grid's exact sum. The last column is the exact standard error of averaging |f|² at as "
        "many uniformly random grid points as there are oracle calls.",
        ["method", "rtol", "shots", "oracle calls", "error", "Monte Carlo error"],
        rows,
    )
