"""Dense and sparse vectors and a picture, beside Qiskit's loader and qclib."""

import random
from contextlib import suppress
from functools import cache, partial

import numpy as np
from qiskit.circuit.library import StatePreparation
from qiskit.exceptions import QiskitError

from benchmarks.measuring import count_cx, flatten, in_fresh_process, timed
from benchmarks.peer_cache import remembered
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep, simulate

SIZES = range(3, 15)
SIZES_IN_MANUAL = (4, 6, 8, 10, 14)
KINDS = ("real", "complex")
EXACT_INFIDELITY = 1e-10
PICTURE_INFIDELITY = 1e-3

SPARSE = ((16, 12), (100, 64), (1000, 64))
"""The number of entries and of qubits of each sparse vector."""

MAX_OPTIMISED_CX = 1000
"""Larger circuits of peers skip optimisation level 3, which is slow there and saves almost none."""

MAX_QCLIB_ENTRIES = 100
"""qclib is not run on more entries, since a thousand take it over a minute."""


def noise(n, kind):
    real, imaginary = np.random.default_rng(n).normal(size=(2, 2**n))
    vector = real if kind == "real" else real + 1j * imaginary
    return vector / np.linalg.norm(vector)


def entries(count, n):
    rng, states = random.Random(n), set()
    while len(states) < count:
        states.add(rng.getrandbits(n))
    values = np.random.default_rng(n).normal(size=(count, 2)) @ [1, 1j]
    return dict(zip(sorted(states), values / np.linalg.norm(values), strict=True))


def elevation():
    from matplotlib import cbook

    return cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:256, :256].astype(float)


@cache
def circuits():
    exact = partial(StatePrep, infidelity=EXACT_INFIDELITY)
    return {
        **{(kind, n): partial(exact, noise(n, kind), n) for n in SIZES for kind in KINDS},
        **{("sparse", count, n): partial(exact, entries(count, n), n) for count, n in SPARSE},
        ("picture",): partial(StatePrep, elevation(), (8, 8), infidelity=PICTURE_INFIDELITY),
    }


def tables():
    return {"Dense vectors": _dense(SIZES_IN_MANUAL), "Sparse vectors and a picture": _sparse()}


def more_tables():
    return {"Dense vectors of other sizes": _dense([n for n in SIZES if n not in SIZES_IN_MANUAL])}


def _measure(build):
    """Return a preparation's CX gates, ancillas, simulated infidelity and seconds to compile."""
    prep, seconds = timed(build)
    return prep.resources().cx, prep.num_ancillas, simulate(prep).infidelity, seconds


def _fewest_cx(*gates):
    counts = []
    for gate in gates:
        with suppress(QiskitError):  # Its synthesis fails on some unitaries.
            counts.append(count_cx(flatten(circuit := gate.definition)))
            if counts[-1] <= MAX_OPTIMISED_CX:
                counts.append(count_cx(flatten(circuit, 3)))
    return min(counts, default=None)


def _dense_peers(n, kind):
    """Return the CX gates of qclib's and of Qiskit's loader."""

    def by_qclib():
        from qclib.state_preparation import LowRankInitialize

        return _fewest_cx(LowRankInitialize(noise(n, kind)))

    def by_qiskit():
        return _fewest_cx(StatePreparation(noise(n, kind)))

    job = f"dense {kind} vector, n = {n}"
    return remembered(["qclib", "qiskit"], job, by_qclib), remembered(["qiskit"], job, by_qiskit)


def _sparse_peer(count, n):
    """Return the CX gates of the better of qclib's merging and its pivoting with ancillas."""

    def by_qclib():
        from qclib.state_preparation import MergeInitialize, PivotInitialize

        strings = {f"{state:0{n}b}": value for state, value in entries(count, n).items()}
        pivoting = PivotInitialize(strings, opt_params={"aux": True})
        return _fewest_cx(MergeInitialize(strings), pivoting)

    if count > MAX_QCLIB_ENTRIES:
        return None
    return remembered(["qclib", "qiskit"], f"sparse vector of {count} entries, n = {n}", by_qclib)


def _dense(sizes):
    rows, worst = [], 0.0
    for n in sizes:
        row = [n]
        for kind in KINDS:
            cx, _, infidelity, seconds = _measure(circuits()[kind, n])
            worst = max(worst, infidelity)
            row += [cx, *_dense_peers(n, kind)]
        rows.append([*row, seconds])
    return table(
        f"CX gates for random amplitudes at infidelity {power(EXACT_INFIDELITY)}, beside qclib's "
        "`LowRankInitialize` and Qiskit's `StatePreparation`. Our largest simulated infidelity is "
        f"{power(worst)}, and the time is ours for the complex vector.",
        ["n", "real: ours", "qclib", "Qiskit", "complex: ours", "qclib", "Qiskit", "seconds"],
        rows,
    )


def _sparse():
    def row(name, key, peer_cx):
        cx, ancillas, infidelity, seconds = in_fresh_process(_measure, circuits()[key])
        return [name, cx, ancillas, power(infidelity), seconds, peer_cx]

    rows = [
        row(f"{count:,} entries, n = {n}", ("sparse", count, n), _sparse_peer(count, n))
        for count, n in SPARSE
    ]
    rows.append(row("elevation map, 256 by 256", ("picture",), None))
    return table(
        f"Complex entries at random places, at infidelity {power(EXACT_INFIDELITY)}, and part of "
        f"matplotlib's sample elevation map at {power(PICTURE_INFIDELITY)}. qclib is left out "
        "where it is slow.",
        ["f", "CX", "ancillas", "simulated infidelity", "seconds", "qclib's CX"],
        rows,
    )
