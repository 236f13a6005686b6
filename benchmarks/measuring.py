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

# Beyond these a row's simulation takes minutes, and the prediction is reported instead.
_SIMULATED_STATE_QUBITS = 16
_SIMULATED_CX = 30_000
_SIMULATED_SWAPPED_BITS = 10


@dataclass(frozen=True)
class Compiled:
    """What compiling a preparation gave and took."""

    cost: Any
    method: str
    oracle: str | None
    steps: int | None
    infidelity: str
    seconds: float
    megabytes: int


def in_fresh_process(job, *args, **kwargs):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *args, **kwargs).result()


def timed(job, *args, **kwargs):
    """The job's result and its seconds of processor time, which other work does not lengthen."""
    started = _processor_time()
    result = job(*args, **kwargs)
    return result, _processor_time() - started


def _processor_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_megabytes():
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
    is_small = prep.num_state_qubits <= _SIMULATED_STATE_QUBITS and cost.cx <= _SIMULATED_CX
    swapped = min(prep.num_state_qubits, prep.num_ancillas - 2) * (prep.method == "adiabatic")
    if is_small and (swapped <= _SIMULATED_SWAPPED_BITS or prep.infidelity > 1e-4):
        infidelity = f"{power(simulate(prep).infidelity)} simulated"
    else:
        infidelity = f"{power(prep.infidelity)} predicted"
    return Compiled(cost, prep.method, prep.oracle, prep.steps, infidelity, seconds, megabytes)


def flatten(circuit, level=0, **options):
    return transpile(
        circuit, basis_gates=BASIS, optimization_level=level, seed_transpiler=0, **options
    )


def count_cx(flat):
    return flat.count_ops().get("cx", 0)
