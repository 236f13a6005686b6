"""Narrow peaks, several variables, incompressible mappings and large arrays."""

from functools import cache, partial
from itertools import product

import numpy as np
from scipy import stats

from benchmarks.functions import METHODS, UNITARY, grid, normal, peak
from benchmarks.measuring import compiled
from benchmarks.report import table
from qiskit_rank1 import AdiabaticStatePrep, FunctionOracle, StatePrep

SIGMAS = (0.1, 0.01, 0.001)
ARRAY_QUBITS = (14, 17, 20)
SAMPLES = {
    "normal": lambda n: normal(grid(n)),
    "noise": lambda n: np.random.default_rng(0).random(2**n),
}


def _disc(x, y):
    return x * x + y * y < 36


def _hashed(n, **options):
    return StatePrep(FunctionOracle.pseudo_random(n), n, **options)


CORRELATED = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])
SLOW = {
    "disc of radius 6 on [-8, 8)": (_disc, (12,) * 2, (-8, 8)),
}
MAPPINGS = list(product(("amplified", "adiabatic"), (6, 32)))


@cache
def circuits():
    jobs = {}
    for sigma in SIGMAS:
        f = partial(peak, sigma=sigma)
        jobs["peak", sigma, "rank-1"] = partial(
            AdiabaticStatePrep, f, 32, infidelity=1e-3, **UNITARY
        )
        for method in ("amplified", "auto"):
            jobs["peak", sigma, method] = partial(StatePrep, f, 32, infidelity=1e-6, method=method)
    for method in METHODS:
        jobs["correlated", method] = partial(
            StatePrep, CORRELATED, (16, 16), infidelity=1e-3, method=method
        )
    for name, (f, sizes, domain) in SLOW.items():
        jobs["slow", name] = partial(StatePrep, f, sizes, domain=domain)
    for method, n in MAPPINGS:
        jobs["mapping", method, n] = partial(_hashed, n, infidelity=1e-3, method=method)
    for kind, n in product(SAMPLES, ARRAY_QUBITS):
        jobs["array", kind, n] = partial(StatePrep, SAMPLES[kind](n), n, infidelity=1e-3)
    return jobs


def tables():
    return {
        "Narrow peaks": _peaks(),
        "Two variables": _two_variables(),
        "A jump along a curve": _slow_cases(),
        "A pseudo-random mapping": _mapping(),
        "Arrays of samples": _arrays(),
    }


def _run(*key):
    return compiled(circuits()[key])


def _peaks():
    rows = []
    for sigma in SIGMAS:
        rank1, amplified, auto = (
            _run("peak", sigma, way) for way in ("rank-1", "amplified", "auto")
        )
        rows.append([f"{sigma}", rank1.cost.cx, amplified.cost.cx, amplified.steps, auto.cost.cx])
    return table(
        "A normal centred at 0.37, at n = 32. The infidelity is met by prediction.",
        ["sigma", "rank-1 CX, 1e-3", "`amplified` CX, 1e-6", "its oracle calls", "`auto` CX, 1e-6"],
        rows,
    )


def _two_variables():
    runs = {method: _run("correlated", method) for method in METHODS}
    return table(
        "`StatePrep` of a normal distribution with correlation 0.6, on 16 + 16 qubits at "
        "infidelity 1e-3.",
        ["method", "CX", "qubits", "infidelity", "seconds", "MB"],
        [
            [f"`{method}`", r.cost.cx, r.cost.qubits, r.infidelity, r.seconds, r.megabytes]
            for method, r in runs.items()
        ],
    )


def _slow_cases():
    rows = []
    for name, (_, sizes, _) in SLOW.items():
        run = _run("slow", name)
        size = " + ".join(map(str, sizes))
        rows.append(
            [name, size, f"`{run.method}`", run.cost.cx, run.infidelity, run.seconds, run.megabytes]
        )
    return table(
        "`StatePrep` with its defaults. A jump along a curve needs a segment for each cell that it "
        "crosses.",
        ["f", "n", "method", "CX", "infidelity", "seconds", "MB"],
        rows,
    )


def _mapping():
    rows = []
    for method, n in MAPPINGS:
        run = _run("mapping", method, n)
        rows.append([f"`{method}`", n, run.cost.cx, run.cost.qubits, run.infidelity])
    return table(
        "`StatePrep` of `FunctionOracle.pseudo_random(n)` at infidelity 1e-3. The methods without "
        "an oracle would need about 2^n gates.",
        ["method", "n", "CX", "qubits", "infidelity"],
        rows,
    )


def _arrays():
    rows = []
    for kind in SAMPLES:
        runs = [_run("array", kind, n) for n in ARRAY_QUBITS]
        rows.append([kind, *(f"{r.seconds:.1f} s, {r.megabytes} MB" for r in runs)])
    return table(
        "`StatePrep` at infidelity 1e-3, for samples of the normal and for uniform noise.",
        ["samples", *(f"2^{n}" for n in ARRAY_QUBITS)],
        rows,
    )
