"""What the paper's estimators of a norm cost in oracle calls."""

from functools import partial

import numpy as np

from benchmarks.functions import normal
from benchmarks.report import power, table
from qiskit_rank1 import HadamardTestStatePrep, PhaseEstimationStatePrep, StatePrep, estimate_norm

SIZES = (3, 6)
TOLERANCES = (0.03, 0.003)
SEEDS = range(5)


def circuits():
    kinds = (HadamardTestStatePrep, PhaseEstimationStatePrep, StatePrep)
    return {(kind.__name__, n): partial(kind, normal, n) for kind in kinds for n in SIZES}


def tables():
    return {"Error of a norm against oracle calls": _errors()}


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
