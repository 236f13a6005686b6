"""What correlated functions of many variables, and fast waves, cost."""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.functions import normal
from benchmarks.measuring import in_fresh_process, timed
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep, simulate

IN_MANUAL = ("chain of 9", "chain of 50", "Student t", "mixture", "hydrogen", "cos")
"""How the names of the manual's rows begin."""


def _chain(count):
    neighbours = np.eye(count, k=1) + np.eye(count, k=-1)
    return stats.multivariate_normal(cov=np.eye(count) + 0.2 * neighbours)


def _shuffled(count):
    """Return a normal whose correlations decay with distance, with its variables out of order."""
    places = np.random.default_rng(0).permutation(count)
    return stats.multivariate_normal(cov=0.5 ** abs(places[:, None] - places))


def _equal_correlations(count):
    """Return the covariance of unit variances with correlation 0.3 between every pair."""
    return 0.3 + 0.7 * np.eye(count)


def _mixture(*x):
    centre = np.array([3, -2, 2.5, 3, -3, -2.5, 2, -3])
    wide = stats.multivariate_normal(-centre / 4, _equal_correlations(8))
    narrow = stats.multivariate_normal(centre, 0.2 * _equal_correlations(8))
    points = np.stack(x, axis=-1)
    return np.sqrt(0.95 * wide.pdf(points) + 0.05 * narrow.pdf(points))


def _orbital(x, y, z):
    return np.exp(-np.sqrt(x * x + y * y + z * z))


def _wave(x):
    return np.cos(1e6 * x)


def _chirp(x):
    return normal(x) * np.exp(2000j * x**2)


def circuits():
    def job(f, sizes, infidelity, domain=(-5, 5)):
        return partial(StatePrep, f, sizes, domain=domain, infidelity=infidelity)

    student = stats.multivariate_t(shape=_equal_correlations(6), df=4)
    return {
        **{f"chain of {count}": job(_chain(count), (6,) * count, 1e-2) for count in (9, 17, 50)},
        "normal of 10, correlations `0.5**abs(i-j)`, shuffled": job(_shuffled(10), (6,) * 10, 1e-3),
        "normal of 8, correlations 0.3": job(
            stats.multivariate_normal(cov=_equal_correlations(8)), (6,) * 8, 1e-2
        ),
        "Student t of 6, with 4 degrees of freedom and correlations 0.3": job(
            student, (6,) * 6, 1e-2
        ),
        "mixture of 8, with 5 % in a distant, narrower mode": job(_mixture, (6,) * 8, 1e-2),
        "hydrogen 1s orbital on [-8, 8)": job(_orbital, (16,) * 3, 1e-4, (-8, 8)),
        "cos(10⁶x) on [0, 1)": job(_wave, 30, 1e-6, (0, 1)),
        "the normal times exp(2000ix²) on [0, 1)": job(_chirp, 20, 1e-6, (0, 1)),
    }


def tables():
    names = [name for name in circuits() if name.startswith(IN_MANUAL)]
    return {"Many variables and fast waves": _costs(names)}


def more_tables():
    return {"Other functions": _costs([n for n in circuits() if not n.startswith(IN_MANUAL)])}


def _costs(names):
    return table(
        "`StatePrep`, with 6 qubits for each variable of a density on [-5, 5). A chain is a normal "
        "with unit variances and covariance 0.2 between neighbours. Beyond 24 qubits the simulated "
        "infidelity comes from a sample, and is good to about 2 %.",
        ["f", "qubits", "asked", "simulated", "CX", "depth", "seconds"],
        [[name, *in_fresh_process(_measure, circuits()[name])] for name in names],
    )


def _measure(job):
    prep, seconds = timed(job)
    cost = prep.resources()
    infidelities = job.keywords["infidelity"], simulate(prep).infidelity
    return [cost.qubits, *map(power, infidelities), cost.cx, cost.depth, seconds]
