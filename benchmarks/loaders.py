"""``StatePrep`` beside the other loaders that a Qiskit user can have."""

from functools import cache, partial
from importlib.metadata import version

from benchmarks import peers
from benchmarks.functions import ALL
from benchmarks.measuring import compiled, in_fresh_process
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep

INFIDELITY = 1e-6
SIZES = (16, 64)


def circuits():
    return {
        (name, n): partial(StatePrep, f, n, infidelity=INFIDELITY)
        for name, f in ALL.items()
        for n in SIZES
    }


def tables():
    return {
        "Against other loaders": _against_peers(),
        "Time and memory": _compile_cost(),
    }


@cache
def _ours(name, n):
    return compiled(circuits()[name, n])


@cache
def _best(peer, name, n):
    return peers.best(peer, ALL[name], n, INFIDELITY)


def _loaded(loaded):
    if loaded is None:
        return "fails"
    return f"{loaded.cx:,} ({', '.join(filter(None, [power(loaded.infidelity), loaded.note]))})"


def _against_peers(n=16):
    columns = [*peers.MPS_LOADERS, "Qiskit"]
    rows = []
    for name in ALL:
        ours = _ours(name, n)
        row = [name, f"**{ours.cost.cx}** ({ours.infidelity.removesuffix(' simulated')})"]
        rows.append(row + [_loaded(_best(peer, name, n)) for peer in columns])
    return table(
        f"CX for infidelity {power(INFIDELITY)} at n = {n}, with the simulated infidelity in "
        f"brackets. mps-to-circuit {version('mps-to-circuit')} and the `MPSPrep` of PennyLane "
        f"{version('pennylane')} get the least bond that is enough, and their unitaries are "
        "synthesised by Qiskit at level 0 or 3, whichever is cheaper, with a free sign set so that "
        "a real two-qubit gate takes two CX. mps-to-circuit is random, "
        f"and gets the best of {len(peers.SEEDS)} seeds. Each peer loads only the top qubits, from "
        f"the mean of f at {2**peers.BITS_IN_A_CELL} points of each cell, with Hadamard gates on "
        "the rest. We search over their number, the order of the bits, a cutoff that narrows "
        "each bond, and the layers of mps-to-circuit's approximate method. Qiskit's is "
        "its dense `StatePreparation`, which fails to synthesise some plain Gaussians.",
        ["f", "`StatePrep`", *(f"{peer}, tuned" for peer in columns)],
        rows,
    )


def _compile_cost():
    def cell(seconds, megabytes, cx):
        return f"{seconds:.2f} s, {megabytes:,} MB, {cx:,} CX"

    rows = []
    for name in ("normal", "shifted Slater", "zeta"):
        runs = [_ours(name, n) for n in SIZES]
        rows.append(
            [f"`StatePrep`, {name}", *(cell(r.seconds, r.megabytes, r.cost.cx) for r in runs)]
        )
    for peer in peers.MPS_LOADERS:
        found = [_best(peer, "normal", n) for n in SIZES]
        cells = [cell(*in_fresh_process(peers.compile_cost, best.build), best.cx) for best in found]
        rows.append([f"{peer}, tuned, normal", *cells])
    return table(
        f'`method="auto"` at infidelity {power(INFIDELITY)}. A peer is timed with its best '
        "setting, from sampling f through the singular value decompositions to CX gates. The "
        "search for that setting and a first call are not timed, while `StatePrep`'s time includes "
        f"both. Above n = {peers.REFERENCE_QUBITS}, a peer's simulated state is checked "
        f"against 2^{peers.REFERENCE_QUBITS} midpoints.",
        ["loader", *(f"n = {n}" for n in SIZES)],
        rows,
    )
