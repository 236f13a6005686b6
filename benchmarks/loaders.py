"""``StatePrep`` beside the other loaders that a Qiskit user can have."""

from importlib.metadata import version

from qiskit.transpiler import TranspilerError

from benchmarks import peers
from benchmarks.functions import ALL, normal
from benchmarks.measuring import compiled, in_fresh_process
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep

PEERS = {"mps-to-circuit": peers.by_mps_to_circuit, "PennyLane": peers.by_pennylane}


def tables():
    return {
        "Against other loaders": _against_peers(),
        "Time and memory": _compile_cost(),
        "Qiskit's dense loader": _dense(),
    }


def _loaded(loaded):
    if loaded is None:
        return "misses"
    return f"{loaded.cx:,} ({', '.join(filter(None, [power(loaded.infidelity), loaded.setting]))})"


def _dense_or_failure(f, n, infidelity, tuned):
    try:
        return _loaded(in_fresh_process(peers.best_dense, f, n, infidelity, tuned))
    except TranspilerError:
        return "fails"


def _against_peers(n=16, infidelity=1e-6):
    rows = []
    for name, f in ALL.items():
        ours = compiled(StatePrep, f, n, infidelity=infidelity)
        row = [name, f"**{ours.cost.cx}** ({ours.infidelity.removesuffix(' simulated')})"]
        for loader in PEERS.values():
            row += [_loaded(peers.best_mps(loader, f, n, infidelity, t)) for t in (False, True)]
        rows.append([*row, _dense_or_failure(f, n, infidelity, tuned=True)])
    return table(
        f"CX for infidelity {power(infidelity)} at n = {n}, with the simulated infidelity in "
        f"brackets. mps-to-circuit {version('mps-to-circuit')} and the `MPSPrep` of PennyLane "
        f"{version('pennylane')} get the least bond that is enough, and their unitaries are "
        "synthesised by Qiskit at level 0 or 3, whichever is cheaper. *Tuned* also loads only the "
        "top qubits, with Hadamard gates on the rest, and searches for a cutoff that narrows each "
        "bond.",
        [
            "f",
            "`StatePrep`",
            *(name + kind for name in PEERS for kind in ("", ", tuned")),
            "Qiskit, top qubits",
        ],
        rows,
    )


def _compile_cost(sizes=(8, 16, 24, 64)):
    def cell(cost):
        return f"{cost[0]:.2f} s, {cost[1]:,} MB"

    rows = []
    for name, f in ALL.items():
        runs = [compiled(StatePrep, f, n, infidelity=1e-6) for n in sizes]
        cells = [f"{cell((run.seconds, run.megabytes))}, {run.cost.cx} CX" for run in runs]
        rows.append([f"`StatePrep`, {name}", *cells])
    for name, loader in PEERS.items():
        costs = [in_fresh_process(peers.compile_cost, loader, normal, n) for n in sizes[:-1]]
        rows.append([f"{name}, normal", *map(cell, costs), "needs 2^64 samples"])
    return table(
        '`method="auto"` at infidelity 1e-6. The peers are timed at bond 4, from sampling f '
        "through the singular value decompositions to CX gates.",
        ["loader", *(f"n = {n}" for n in sizes)],
        rows,
    )


def _dense(sizes=(4, 8, 12, 16)):
    def cell(f, n):
        return _dense_or_failure(f, n, 1e-6, tuned=False)

    return table(
        "CX of Qiskit's `StatePreparation` on all qubits, with the simulated infidelity in "
        "brackets. Where it fails, `transpile` raises that it cannot synthesise the gate.",
        ["f", *(f"n = {n}" for n in sizes)],
        [[name, *(cell(f, n) for n in sizes)] for name, f in ALL.items()],
    )
