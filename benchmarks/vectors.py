"""Dense and sparse vectors and a picture, beside Qiskit's loader and qclib."""

import random
from contextlib import suppress
from functools import cache, partial

import numpy as np
from qiskit.circuit.library import StatePreparation
from qiskit.exceptions import QiskitError

from benchmarks.measuring import count_cx, flatten, in_fresh_process, peak_megabytes, timed
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep, simulate

SIZES = range(3, 15)
KINDS = ("real", "complex")
EXACT, PICTURE_INFIDELITY = 1e-10, 1e-3
SPARSE = ((16, 12), (100, 64), (1000, 64))

# Level 3 is slow beyond this many CX, of which it then saves next to none.
OPTIMISED_CX = 1000
# For a thousand entries qclib takes over a minute.
MERGED_ENTRIES = 100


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
    exact = partial(StatePrep, infidelity=EXACT)
    return {
        **{(kind, n): partial(exact, noise(n, kind), n) for n in SIZES for kind in KINDS},
        **{("sparse", count, n): partial(exact, entries(count, n), n) for count, n in SPARSE},
        ("picture",): partial(StatePrep, elevation(), (8, 8), infidelity=PICTURE_INFIDELITY),
    }


def tables():
    return {"Dense vectors": _dense(), "Sparse vectors and a picture": _structured()}


def _measure(build):
    prep, seconds = timed(build)
    megabytes = peak_megabytes()
    return prep.resources().cx, prep.num_ancillas, simulate(prep).infidelity, seconds, megabytes


def _fewest_cx(*gates):
    counts = []
    for gate in gates:
        with suppress(QiskitError):  # Its synthesis fails on some unitaries.
            counts.append(count_cx(flatten(circuit := gate.definition)))
            if counts[-1] <= OPTIMISED_CX:
                counts.append(count_cx(flatten(circuit, 3)))
    return min(counts, default=None)


def _low_rank(vector):
    from qclib.state_preparation import LowRankInitialize

    return LowRankInitialize(vector)


def _dense():
    rows, worst = [], 0.0
    for n in SIZES:
        row = [n]
        for kind in KINDS:
            cx, _, infidelity, seconds, _ = _measure(circuits()[kind, n])
            vector, worst = noise(n, kind), max(worst, infidelity)
            row += [cx, _fewest_cx(_low_rank(vector)), _fewest_cx(StatePreparation(vector))]
        rows.append([*row, seconds])
    return table(
        f"CX for normally distributed amplitudes at infidelity {power(EXACT)}. Our largest "
        f"simulated infidelity is {power(worst)}. qclib is its `LowRankInitialize`. "
        "The peers are counted at the better of optimisation levels 0 and 3, up "
        f"to {OPTIMISED_CX:,} CX. The time is ours for the complex vector.",
        ["n", "real: ours", "qclib", "Qiskit", "complex: ours", "qclib", "Qiskit", "s"],
        rows,
    )


def _structured():
    from qclib.state_preparation import MergeInitialize, PivotInitialize

    def row(name, key, peers):
        cx, ancillas, infidelity, *spent = in_fresh_process(_measure, circuits()[key])
        return [name, cx, _fewest_cx(*peers), ancillas, power(infidelity), *spent]

    rows = []
    for count, n in SPARSE:
        strings = {f"{state:0{n}b}": value for state, value in entries(count, n).items()}
        peers = MergeInitialize(strings), PivotInitialize(strings, opt_params={"aux": True})
        tried = peers if count <= MERGED_ENTRIES else ()
        rows.append(row(f"{count:,} entries, n = {n}", ("sparse", count, n), tried))
    rows.append(row("elevation map, 256 by 256", ("picture",), ()))
    return table(
        f"Complex entries at random places, at infidelity {power(EXACT)}, and the top left of "
        f"matplotlib's sample elevation map at {power(PICTURE_INFIDELITY)}. qclib is the better of "
        "its merging and its pivoting with ancillas, and is left out where it is slow. The other "
        "columns are ours.",
        ["f", "CX", "qclib", "ancillas", "simulated infidelity", "s", "MB"],
        rows,
    )
