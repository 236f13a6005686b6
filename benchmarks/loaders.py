"""``StatePrep`` beside the other loaders that a Qiskit user can have."""

from functools import cache, partial
from importlib.metadata import version

from benchmarks import peers
from benchmarks.functions import ALL
from benchmarks.measuring import compiled, in_fresh_process
from benchmarks.peer_cache import remembered
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep

INFIDELITY = 1e-6

COARSE_QUBITS = 16
"""The grid on which the loaders are compared. Every circuit on it can be simulated."""

FINE_QUBITS = 64
"""The grid on which they are timed, which shows that no cost grows with the number of points."""


def circuits():
    return {
        (name, n): partial(StatePrep, f, n, infidelity=INFIDELITY)
        for name, f in ALL.items()
        for n in (COARSE_QUBITS, FINE_QUBITS)
    }


def tables():
    return {"Against other loaders": _against_peers(), "Compile time": _compile_time()}


@cache
def _best(peer, name, n):
    return remembered(
        [peer.lower(), "qiskit"],
        f"load {name}, n = {n}, infidelity {power(INFIDELITY)}",
        partial(peers.best, peer, ALL[name], n, INFIDELITY),
    )


def _against_peers():
    tools = [*peers.MPS_LOADERS, "Qiskit"]
    rows = []
    for name in ALL:
        ours = compiled(circuits()[name, COARSE_QUBITS])
        theirs = [_best(peer, name, COARSE_QUBITS) for peer in tools]
        counts = [best["cx"] if best else "fails" for best in theirs]
        rows.append([name, f"**{ours.cost.cx}**", ours.infidelity, *counts])
    return table(
        f"CX gates for infidelity {power(INFIDELITY)} at n = {COARSE_QUBITS}. mps-to-circuit "
        f"{version('mps-to-circuit')}, PennyLane {version('pennylane')}'s `MPSPrep` and Qiskit's "
        "`StatePreparation` each get the cheapest settings that meet it in simulation.",
        ["f", "`StatePrep`", "its infidelity", *tools],
        rows,
    )


def _compile_time():
    rows = []
    for name in ("normal", "shifted Slater", "zeta"):
        ours = compiled(circuits()[name, FINE_QUBITS])
        rows.append([f"`StatePrep`, {name}", ours.cost.cx, ours.seconds, ours.megabytes])
    for peer in peers.MPS_LOADERS:
        setting = _best(peer, "normal", COARSE_QUBITS)
        job = (peer, ALL["normal"], FINE_QUBITS, setting["top"], setting["bond"])
        spent = in_fresh_process(peers.time_and_memory, *job)
        rows.append([f"{peer}, normal", _best(peer, "normal", FINE_QUBITS)["cx"], *spent])
    return table(
        f"At n = {FINE_QUBITS} and infidelity {power(INFIDELITY)}, with the peak memory of a fresh "
        "process. `StatePrep`'s time includes its search. The other loaders are timed on a second "
        "call with one setting, without the search that found their CX count.",
        ["loader", "CX", "seconds", "MB"],
        rows,
    )
