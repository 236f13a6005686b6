"""Qiskit's own gates through our transpiler plugins, and what installing those costs others."""

import subprocess
import sys
from functools import partial
from statistics import median

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes import HLSConfig

from benchmarks.functions import normal
from benchmarks.measuring import count_cx, flatten, in_fresh_process, timed
from benchmarks.report import power, table
from benchmarks.vectors import noise
from qiskit_rank1 import FunctionPhase, StatePrep

LEVEL = 2
"""The default optimization level of ``transpile``."""

LOADING = """
import time, qiskit.transpiler.passes
started = time.process_time()
import qiskit_rank1.plugins
print(time.process_time() - started)
"""
"""Times what Qiskit imports of our package in a ``transpile`` that does not ask for it."""


def points(n):
    return np.arange(2**n) / 2**n


STATES = {
    "normal": (normal(points(12)), 1e-6),
    "normal, exact": (normal(points(12)), None),
    "wave packet": (normal(points(12)) * np.exp(60j * points(12)), 1e-6),
    "random real, exact": (noise(8, "real"), None),
    "random complex, exact": (noise(10, "complex"), None),
}
"""The amplitudes and the option ``infidelity``."""

DIAGONALS = {
    "sin 5x": (np.sin(5 * points(12)), 1e-3),
    "20 sin 5x": (20 * np.sin(5 * points(12)), 1e-4),
    "1000 x², exact": (1000 * points(12) ** 2, None),
}
"""The phases and the option ``max_error``."""


def size_of(values):
    return len(values).bit_length() - 1


def circuits():
    """Our own classes at the accuracy of each row that states one."""
    kinds = (STATES, StatePrep, "infidelity"), (DIAGONALS, FunctionPhase, "max_error")
    return {
        (name,): partial(build, values, size_of(values), max_ancillas=0, **{option: error})
        for cases, build, option in kinds
        for name, (values, error) in cases.items()
        if error
    }


def _circuit(name):
    """Return a case's circuit, its ideal state, and the plugin's configuration."""
    values, error = (STATES | DIAGONALS)[name]
    circuit = QuantumCircuit(size_of(values))
    if name in STATES:
        gate, option, ideal = "state_preparation", "infidelity", values / np.linalg.norm(values)
        circuit.initialize(ideal)
    else:
        gate, option, ideal = "diagonal", "max_error", np.exp(1j * values) / len(values) ** 0.5
        circuit.h(circuit.qubits)
        circuit.append(DiagonalGate(np.exp(1j * values)), circuit.qubits)
    return circuit, ideal, HLSConfig(**{gate: [("rank1", {option: error} if error else {})]})


def _with_plugin(name):
    """Return the CX gates, the simulated error and the seconds to transpile."""
    circuit, ideal, config = _circuit(name)
    flat, seconds = timed(flatten, circuit, LEVEL, hls_config=config)
    state = Statevector(flat).data
    if name in STATES:
        error = np.linalg.norm(state - ideal * np.vdot(ideal, state)) ** 2
    else:
        error = np.abs(np.angle(state / ideal)).max()
    return count_cx(flat), power(error), seconds


def _without_plugin(name):
    try:
        flat, seconds = timed(flatten, _circuit(name)[0], LEVEL)
    except TranspilerError:
        return "fails", None
    return count_cx(flat), seconds


def _row(name):
    values, error = (STATES | DIAGONALS)[name]
    own_class = circuits()[name,]().resources().cx if error else None
    cx, simulated, seconds = in_fresh_process(_with_plugin, name)
    ours = [error and power(error), simulated, cx, own_class, seconds]
    return [name, size_of(values), *ours, *in_fresh_process(_without_plugin, name)]


def _seconds_to_load():
    run = partial(subprocess.check_output, [sys.executable, "-c", LOADING])
    return median(float(run()) for _ in range(3))


def tables():
    method = (
        f"`initialize` of a vector, and `DiagonalGate` of a phase, transpiled at level {LEVEL} "
        "with and without the plugins. The error is an infidelity or a phase's largest error. The "
        "class is `StatePrep` or `FunctionPhase` without ancillas. Times are of the processor. "
        "A program that does not ask for the plugins spends "
        f"{1000 * _seconds_to_load():.0f} ms on loading them, once."
    )
    header = ["gate", "n", "error asked", "simulated", "CX", "our class's CX", "seconds"]
    header += ["Qiskit's CX", "Qiskit's seconds"]
    return {"Transpiler plugins": table(method, header, map(_row, STATES | DIAGONALS))}
