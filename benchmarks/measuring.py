"""Measure one job in a fresh process, so that no cache or earlier peak of memory helps or harms."""

import multiprocessing
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qiskit import transpile

from benchmarks.report import power

BASIS = ["cx", "rz", "sx", "x"]

MAX_SIMULATED_STATE_QUBITS = 16
"""A larger state takes minutes to simulate, so its predicted infidelity is reported instead."""

MAX_SIMULATED_CX = 30_000
"""The same holds for a longer circuit."""

MAX_SIMULATED_SWAPPED_QUBITS = 10
"""And for an accurate rank-1 circuit that swaps more qubits, since each doubles the amplitudes."""


@dataclass(frozen=True)
class Compiled:
    """A preparation's resources and infidelity, and the time and memory that compiling it took."""

    cost: Any
    method: str
    steps: int | None
    infidelity: str
    seconds: float
    megabytes: int


def in_fresh_process(job, *args, **kwargs):
    """Call a job in a new Python process, and return its result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *args, **kwargs).result()


def timed(job, *args, **kwargs):
    """Return a job's result and its processor time, which leaves out waiting for other programs."""
    started = _processor_time()
    result = job(*args, **kwargs)
    return result, _processor_time() - started


def _processor_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_megabytes():
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent process too.
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 // 10**6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit // 10**6


def compiled(build):
    """Build a preparation in a fresh process, and simulate it if that is quick."""
    return in_fresh_process(_compile, build)


def _compile(build):
    from qiskit_rank1 import simulate  # A peer's memory must not include our package.

    prep, seconds = timed(build)
    megabytes, cost = peak_megabytes(), prep.resources()
    if _is_quick_to_simulate(prep, cost):
        infidelity = f"{power(simulate(prep).infidelity)} simulated"
    else:
        infidelity = f"{power(prep.infidelity)} predicted"
    return Compiled(cost, prep.method, prep.steps, infidelity, seconds, megabytes)


def _is_quick_to_simulate(prep, cost):
    if prep.num_state_qubits > MAX_SIMULATED_STATE_QUBITS or cost.cx > MAX_SIMULATED_CX:
        return False
    if prep.method != "adiabatic" or prep.infidelity > 1e-4:
        return True
    return min(prep.num_state_qubits, prep.num_ancillas - 2) <= MAX_SIMULATED_SWAPPED_QUBITS


def flatten(circuit, level=0, **options):
    """Transpile a circuit to the basis in which CX gates are counted."""
    return transpile(
        circuit, basis_gates=BASIS, optimization_level=level, seed_transpiler=0, **options
    )


def count_cx(flat):
    return flat.count_ops().get("cx", 0)
