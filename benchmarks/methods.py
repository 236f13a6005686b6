"""What each method of ``StatePrep`` costs."""

from functools import partial

from benchmarks.functions import ALL, METHODS
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep

QUBITS = 64
INFIDELITIES = (1e-3, 1e-6)


def circuits():
    return {
        (name, method, infidelity): partial(
            StatePrep, f, QUBITS, infidelity=infidelity, method=method
        )
        for infidelity in INFIDELITIES
        for name, f in ALL.items()
        for method in METHODS
    }


def tables():
    return {"Measured costs": _costs(1e-6)}


def more_tables():
    return {"At a lower accuracy": _costs(1e-3)}


def _costs(infidelity):
    rows = []
    for name in ALL:
        costs = [circuits()[name, method, infidelity]().resources() for method in METHODS]
        rows.append([name, *(f"{cost.cx:,} ({cost.qubits - QUBITS})" for cost in costs)])
    return table(
        f"CX gates for [these functions](performance.md) at n = {QUBITS} and a predicted "
        f"infidelity of {power(infidelity)}, with the ancillas in brackets. "
        "`python -m benchmarks methods` measures this.",
        ["f", *(f"`{method}`" for method in METHODS)],
        rows,
    )
