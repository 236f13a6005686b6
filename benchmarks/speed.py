"""How long the command, the simulator and the gate count take."""

import subprocess
import sys
from functools import partial

from benchmarks.functions import UNITARY, normal
from benchmarks.measuring import compiled, in_fresh_process, timed
from benchmarks.report import table
from qiskit_rank1 import AdiabaticStatePrep, simulate

COMMAND = ["exp(-(x-0.5)**2/0.02)", "--qubits", "3", "--simulate"]


def circuits():
    job = partial(partial, AdiabaticStatePrep, normal)
    arithmetic = {"infidelity": 1e-3, "oracle": "arithmetic", **UNITARY}
    lemma = {"synthesis": "lemma", "oracle": "arithmetic", "value_bits": 24}
    return {
        ("command", 3): job(3),
        ("default", 32): job(32, infidelity=1e-3),
        **{("simulated", n): job(n, **arithmetic) for n in (6, 16)},
        ("counted", 32): job(32, steps=20_000, total_time=8, **lemma),
    }


def tables():
    command = [sys.executable, "-m", "qiskit_rank1", *COMMAND]
    built = compiled(circuits()["default", 32])
    rows = [
        [
            "The README's command, imports included",
            timed(subprocess.run, command, check=True, capture_output=True)[1],
        ],
        [
            f"Building the default circuit at n = 32 and 1e-3: {built.steps:,} steps, "
            f"{built.megabytes} MB",
            built.seconds,
        ],
        in_fresh_process(_simulation, 6),
        in_fresh_process(_simulation, 16),
        in_fresh_process(_count),
    ]
    return {"Single jobs": table("All for the normal.", ["job", "seconds"], rows)}


def _simulation(n):
    prep = circuits()["simulated", n]()
    seconds = timed(lambda: simulate(prep).infidelity)[1]
    size = f"{prep.num_qubits} qubits, {prep.resources().cx:,} CX"
    return [
        f"`simulate`, counterdiabatic with the arithmetic oracle at n = {n} and 1e-3: {size}",
        seconds,
    ]


def _count():
    prep = circuits()["counted", 32]()
    cost, seconds = timed(prep.resources)
    return [f"`resources()` of a circuit with {cost.cx:,} CX", seconds]
