"""The depth of ``StatePrep``, and the choice of ``best_for_backend`` against simulated noise."""

from functools import partial

from qiskit_ibm_runtime.fake_provider import FakeKingston

from benchmarks import hardware
from benchmarks.functions import ALL, lognormal, normal
from benchmarks.measuring import compiled, timed
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep, best_for_backend

QUBITS, INFIDELITY = 16, 1e-6
OBJECTIVES = ("cx", "depth")

NOISY_QUBITS = 10
NOISY = {"normal": normal, "lognormal": lognormal}
BY_HAND = (1e-4, 1e-3, 1e-2, 1e-1)


def circuits():
    return {
        (name, goal): partial(StatePrep, f, QUBITS, infidelity=INFIDELITY, optimize=goal)
        for name, f in ALL.items()
        for goal in OBJECTIVES
    }


def tables():
    return {"Depth": _depth(), "The best circuit for a device": _best()}


def _depth():
    def cells(run):
        return [run.cost.cx, run.cost.depth, run.infidelity, run.seconds]

    jobs = circuits()
    return table(
        f"`StatePrep` at n = {QUBITS} and infidelity {power(INFIDELITY)}: first by default, and "
        'then with `optimize="depth"`. The depth is in layers of CX.',
        ["f", *["CX", "depth", "infidelity", "s"] * len(OBJECTIVES)],
        [
            [name, *(cell for goal in OBJECTIVES for cell in cells(compiled(jobs[name, goal])))]
            for name in ALL
        ],
    )


def _best():
    preparations = {}
    for name, f in NOISY.items():
        for infidelity in BY_HAND:
            label = f"{name}, `StatePrep` at {power(infidelity)}"
            preparations[label] = StatePrep(f, NOISY_QUBITS, infidelity=infidelity)
        best, seconds = timed(best_for_backend, f, NOISY_QUBITS, FakeKingston())
        found = f"{power(best.infidelity)} in {seconds:.1f} s"
        preparations[f"**{name}, `best_for_backend`: {found}**"] = best
    return table(
        f"At n = {NOISY_QUBITS}, by the infidelity that was asked for or found. " + hardware.METHOD,
        hardware.COLUMNS,
        list(hardware.rows(preparations).values()),
    )
