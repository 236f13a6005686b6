"""What each method of ``StatePrep`` costs."""

from functools import partial

from benchmarks.functions import ALL, METHODS
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep

N = 64
INFIDELITIES = (1e-3, 1e-6)


def circuits():
    return {
        (name, method, infidelity): partial(StatePrep, f, N, infidelity=infidelity, method=method)
        for infidelity in INFIDELITIES
        for name, f in ALL.items()
        for method in METHODS
    }


def tables():
    return {f"At infidelity {power(eps)}": _costs(eps) for eps in INFIDELITIES}


def _costs(infidelity):
    rows = []
    for name in ALL:
        costs = [circuits()[name, method, infidelity]().resources() for method in METHODS]
        rows.append([name, *(f"{cost.cx:,} ({cost.qubits - N})" for cost in costs)])
    return table(
        f"CX at n = {N} for [these functions](performance.md), with the ancillas in brackets. The "
        "infidelity is predicted. `python -m benchmarks methods` measures this.",
        ["f", *(f"`{method}`" for method in METHODS)],
        rows,
    )
