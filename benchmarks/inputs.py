"""Narrow peaks, several variables, incompressible mappings and large arrays."""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.functions import UNITARY, grid, normal, peak
from benchmarks.measuring import compiled
from benchmarks.report import table
from qiskit_rank1 import AdiabaticStatePrep, FunctionOracle, StatePrep


def tables():
    return {
        "Narrow peaks": _peaks(),
        "Two variables": _two_variables(),
        "Where several variables are slow": _slow_cases(),
        "A pseudo-random mapping": _mapping(),
        "Arrays of samples": _arrays(),
    }


def _peaks(n=32):
    rows = []
    for sigma in (0.1, 0.01, 0.001):
        f = partial(peak, sigma=sigma)
        rank1 = compiled(AdiabaticStatePrep, f, n, infidelity=1e-3, **UNITARY)
        amplified = compiled(StatePrep, f, n, infidelity=1e-6, method="amplified")
        auto = compiled(StatePrep, f, n, infidelity=1e-6)
        rows.append([f"{sigma}", rank1.cost.cx, amplified.cost.cx, amplified.steps, auto.cost.cx])
    return table(
        f"A normal centred at 0.37, at n = {n}. The infidelity is met by prediction.",
        ["sigma", "rank-1 CX, 1e-3", "`amplified` CX, 1e-6", "its loads", "`auto` CX, 1e-6"],
        rows,
    )


def _by_method(f, n, methods, **options):
    runs = {method: compiled(StatePrep, f, n, method=method, **options) for method in methods}
    return (
        ["method", "CX", "qubits", "infidelity", "s", "MB"],
        [
            [f"`{method}`", r.cost.cx, r.cost.qubits, r.infidelity, r.seconds, r.megabytes]
            for method, r in runs.items()
        ],
    )


def _two_variables():
    correlated = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])
    methods = ("auto", "mps", "grover_rudolph", "amplified", "adiabatic")
    return table(
        "`StatePrep` of a normal distribution with correlation 0.6, on 16 + 16 qubits at "
        "infidelity 1e-3.",
        *_by_method(correlated, (16, 16), methods, infidelity=1e-3),
    )


def _orbital(x, y, z):
    return np.exp(-np.sqrt(x * x + y * y + z * z))


def _disc(x, y):
    return x * x + y * y < 36


def _slow_cases():
    basket = stats.multivariate_normal(np.zeros(4), 0.3 + 0.7 * np.eye(4))
    rows = []
    for name, f, sizes, domain in (
        ("hydrogen 1s orbital on [-8, 8)", _orbital, (16,) * 3, (-8, 8)),
        ("normal with correlations 0.3", basket, (8,) * 4, None),
        ("disc of radius 6 on [-8, 8)", _disc, (12,) * 2, (-8, 8)),
    ):
        run = compiled(StatePrep, f, sizes, domain=domain)
        size = " + ".join(map(str, sizes))
        rows.append(
            [name, size, f"`{run.method}`", run.cost.cx, run.infidelity, run.seconds, run.megabytes]
        )
    return table(
        "`StatePrep` with its defaults. Three or more variables take longer to fit, and a jump "
        "along a curve needs a segment for each cell that it crosses.",
        ["f", "n", "method", "CX", "infidelity", "s", "MB"],
        rows,
    )


def _hashed(n, **options):
    return StatePrep(FunctionOracle.pseudo_random(n), n, **options)


def _mapping():
    rows = []
    for method in ("amplified", "adiabatic"):
        for n in (6, 32):
            run = compiled(_hashed, n, infidelity=1e-3, method=method)
            rows.append([f"`{method}`", n, run.cost.cx, run.cost.qubits, run.infidelity])
    return table(
        "`StatePrep` of `FunctionOracle.pseudo_random(n)` at infidelity 1e-3. The methods without "
        "an oracle would need about 2^n gates.",
        ["method", "n", "CX", "qubits", "infidelity"],
        rows,
    )


def _arrays(sizes=(14, 16, 18, 20)):
    kinds = {"normal": lambda n: normal(grid(n)), "noise": _noise}
    loaders = {"`StatePrep`": (StatePrep, {}), "rank-1": (AdiabaticStatePrep, UNITARY)}
    rows = []
    for kind, samples in kinds.items():
        for name, (loader, options) in loaders.items():
            runs = [compiled(loader, samples(n), n, infidelity=1e-3, **options) for n in sizes]
            rows.append([kind, name, *(f"{r.seconds:.1f} s, {r.megabytes} MB" for r in runs)])
    return table(
        "Time and memory at infidelity 1e-3, for samples of the normal and for uniform noise.",
        ["samples", "loader", *(f"2^{n}" for n in sizes)],
        rows,
    )


def _noise(n):
    return np.random.default_rng(0).random(2**n)
