"""How long the filters and applications take, and what a norm costs in oracle calls."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

import numpy as np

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
TOLERANCES = (0.1, 0.03, 0.01, 0.003)
SEEDS = range(5)


def gaussian(x: np.ndarray) -> np.ndarray:
    return np.exp(-((x - 0.5) ** 2) / 0.02)


CALLS: dict[str, Callable[[int], object]] = {
    "`simulate(HadamardTestStatePrep(f, n))`": lambda n: simulate(
        HadamardTestStatePrep(gaussian, n)
    ),
    "`simulate(PhaseEstimationStatePrep(f, n))`": lambda n: simulate(
        PhaseEstimationStatePrep(gaussian, n)
    ),
    "`verify(StatePrep(f, n), f)`": lambda n: verify(StatePrep(gaussian, n), gaussian, seed=0),
    "`estimate_norm(f, n)`": lambda n: estimate_norm(gaussian, n, seed=0),
    '`estimate_norm(f, n, method="hadamard")`': lambda n: estimate_norm(
        gaussian, n, method="hadamard", seed=0
    ),
    "`integrate(f, n)`": lambda n: integrate(gaussian, n, seed=0),
    "`sample(f, n, 10_000)`": lambda n: sample(gaussian, n, 10_000, seed=0),
    "`importance_sample(f, n, 10_000)`": lambda n: importance_sample(gaussian, n, 10_000, seed=0),
    "`find_maximum(f, n)`": lambda n: find_maximum(gaussian, n, seed=0),
}


def tables() -> dict[str, str]:
    """Each table in Markdown, by its title."""
    return {
        "Time of the filters and applications": _times(),
        "Error of a norm against oracle calls": _errors(),
    }


def _times() -> str:
    def seconds(call: Callable[[int], object], n: int) -> str:
        started = time.process_time()
        call(n)
        return f"{time.process_time() - started:.1f}"

    return _markdown(
        ["call", *(f"n = {n} (s)" for n in SIZES)],
        [[name, *(seconds(call, n) for n in SIZES)] for name, call in CALLS.items()],
        "CPU seconds of one call with default settings, compiling and simulating the gates, for "
        "f a Gaussian of width 0.1 centred on [0, 1).",
    )


def _errors() -> str:
    squares = gaussian(np.arange(8) / 8) ** 2
    rows = []
    for method in ("qpe", "hadamard"):
        for rtol in TOLERANCES:
            runs = [estimate_norm(gaussian, 3, method=method, rtol=rtol, seed=k) for k in SEEDS]
            errors = [run.value / squares.mean() - 1 for run in runs]
            calls = np.mean([run.oracle_calls for run in runs])
            rows.append(
                [
                    method,
                    f"{rtol:g}",
                    f"{np.mean([run.shots for run in runs]):,.0f}",
                    f"{calls:,.0f}",
                    f"{np.sqrt(np.mean(np.square(errors))):.1e}",
                    f"{squares.std() / squares.mean() / np.sqrt(calls):.1e}",
                ]
            )
    return _markdown(
        ["method", "rtol", "shots", "oracle calls", "error", "Monte Carlo error"],
        rows,
        f"The same Gaussian at n = 3, simulated gate by gate for {len(SEEDS)} seeds: mean shots "
        "and calls, the search included, and the root-mean-square relative error against the "
        "grid's exact sum. The last column is the exact standard error of averaging |f|² at as "
        "many uniformly random grid points as there are oracle calls.",
    )


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]], method: str) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([*lines, "", method])


if __name__ == "__main__":
    for title, table in tables().items():
        print(f"## {title}\n\n{table}\n")
