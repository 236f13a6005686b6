"""The depth of ``StatePrep``, and the choice of ``best_for_backend`` against simulated noise."""

from functools import partial

from qiskit_ibm_runtime.fake_provider import FakeKingston

from benchmarks import hardware
from benchmarks.functions import ALL, lognormal, normal
from benchmarks.measuring import compiled
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep, best_for_backend

QUBITS = 16
INFIDELITY = 1e-6
OBJECTIVES = ("cx", "depth")

NOISY_QUBITS = 10
NOISY = {"normal": normal, "lognormal": lognormal}

FIXED_INFIDELITIES = (1e-4, 1e-2, 1e-1)
"""What a user might ask of ``StatePrep`` in place of calling ``best_for_backend``."""


def circuits():
    return {
        (name, goal): partial(StatePrep, f, QUBITS, infidelity=INFIDELITY, optimize=goal)
        for name, f in ALL.items()
        for goal in OBJECTIVES
    }


def tables():
    return {"The best circuit for a device": _best()}


def more_tables():
    return {"Depth": _depth()}


def _depth():
    def cells(run):
        return [run.cost.cx, run.cost.depth, run.infidelity, run.seconds]

    jobs = circuits()
    return table(
        f"`StatePrep` at n = {QUBITS} and infidelity {power(INFIDELITY)}: first by default, and "
        'then with `optimize="depth"`. The depth is in layers of CX.',
        ["f", *["CX", "depth", "infidelity", "seconds"] * len(OBJECTIVES)],
        [
            [name, *(cell for goal in OBJECTIVES for cell in cells(compiled(jobs[name, goal])))]
            for name in ALL
        ],
    )


def _best():
    preparations = {}
    for name, f in NOISY.items():
        for infidelity in FIXED_INFIDELITIES:
            label = f"{name}, `StatePrep` at {power(infidelity)}"
            preparations[label] = StatePrep(f, NOISY_QUBITS, infidelity=infidelity)
        best = best_for_backend(f, NOISY_QUBITS, FakeKingston())
        preparations[f"**{name}, `best_for_backend`: {power(best.infidelity)}**"] = best
    rows = zip(preparations, hardware.under_noise(list(preparations.values())), strict=True)
    return table(
        f"At n = {NOISY_QUBITS}, by the infidelity asked for or found. Aer simulates the density "
        "matrix with the gate errors and relaxation of `FakeKingston`, and `fit_to_backend` makes "
        "the prediction. The last column is the fidelity of the uniform state.",
        ["circuit", *hardware.COLUMNS],
        [[label, *cells] for label, cells in rows],
    )
