"""What each method of ``StatePrep`` costs."""

from benchmarks.functions import ALL
from benchmarks.report import table
from qiskit_rank1 import compare
from qiskit_rank1.methods.table import METHODS


def tables():
    return {f"At infidelity {text}": _costs(float(text)) for text in ("1e-3", "1e-6")}


def _costs(infidelity, n=64):
    rows = []
    for name, f in ALL.items():
        preparations = compare(f, n, infidelity=infidelity)
        costs = [preparations[method].resources() for method in METHODS]
        rows.append([name, *(f"{cost.cx:,} ({cost.qubits - n})" for cost in costs)])
    return table(
        f"CX at n = {n} for [these functions](performance.md), with the ancillas in brackets. The "
        "infidelity is predicted. `python -m benchmarks methods` measures this.",
        ["f", *(f"`{method}`" for method in METHODS)],
        rows,
    )
