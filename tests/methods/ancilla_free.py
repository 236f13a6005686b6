"""Functions and independent references for the methods without ancillas."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.special
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sampling.analysis import Analysis

FUNCTIONS = {
    "normal": lambda x: np.exp(-((x - 0.5) ** 2) / 0.02),
    "lognormal": lambda x: np.exp(-(np.log(x + 1e-300) ** 2) / 0.5) / (x + 1e-300),
    "slater": lambda x: np.exp(-10 * abs(x - 0.3)),
    "root": np.sqrt,
    "mixture": lambda x: np.exp(-((x - 0.27) ** 2) / 0.005) + np.exp(-((x - 0.7) ** 2) / 0.012),
    "negative sine": lambda x: -np.sin(17 * x),
    "box": lambda x: 1.0 * ((x > 0.3) & (x < 0.61)),
    "zeta": lambda x: scipy.special.zeta(0.5 + 20j * x),
    "packet": lambda x: np.exp(200j * x - (x - 0.5) ** 2 / 0.02),
}

# Each has angles so nearly special that an optimising transpiler would round them.
DELICATE = {
    "ripple": lambda x: 1 + 1e-5 * np.sin(5 * x),
    "low step": lambda x: 1 + 2e-5 * (x > 0.3),
    "floor": lambda x: np.exp(-300 * x * x) + 3e-6,
    "leak": lambda x: (x > 0.76) + 2e-6 * x,
    "faint phase": lambda x: np.exp(-((x - 0.5) ** 2) / 0.02 + 1e-5j * x * x),
}


def correlated_normal(x, y):
    x, y = x - 0.5, y - 0.5
    return np.exp(-(x * x + y * y - 1.2 * x * y) / 0.0184)


def noise(num_qubits, kind=float):
    parts = np.random.default_rng(num_qubits).normal(size=(2, 2**num_qubits))
    return parts[0] if kind is float else parts[0] + 1j * parts[1]


def sampled_only():
    """A function with neither all its values nor a fit, as a user's oracle on a large grid is."""
    function = read_function(np.exp, 30, infidelity=1e-3)
    return replace(function, known=Analysis(function.sampled, function.scale))


def make(method, f, sizes, infidelity, limit=np.inf):
    function = read_function(f, sizes, infidelity=infidelity)
    return method(function, ErrorBudget(infidelity), CX_COUNT.within(limit))


def transpiled(candidate, level=0, entangler="cx"):
    circuit = QuantumCircuit(candidate.program.num_qubits)
    candidate.program.write_to(circuit)
    basis = [entangler, "rz", "sx", "x"]
    return transpile(circuit, basis_gates=basis, optimization_level=level, seed_transpiler=0)


def run(circuit, method):
    simulator = AerSimulator(
        method=method,
        max_parallel_threads=1,
        enable_truncation=False,
        matrix_product_state_truncation_threshold=1e-24,
    )
    return simulator.run(circuit).result().data()


def compare(state, target):
    """The infidelity, without cancellation, and the phase between two vectors."""
    state, target = state / np.linalg.norm(state), target / np.linalg.norm(target)
    overlap = np.vdot(target, state)
    return np.linalg.norm(state - overlap * target) ** 2, np.angle(overlap)


def assert_keeps_promise(method, f, sizes, infidelity, levels=(2,)):
    """Simulate every amplitude after transpiling to CZ, and compare with f itself."""
    candidate = make(method, f, sizes, infidelity)
    axes = np.meshgrid(*(np.arange(2**n) / 2**n for n in np.atleast_1d(sizes)), indexing="ij")
    target = np.ravel(f(*axes) if callable(f) else f, order="F")
    assert candidate.program.num_qubits == np.sum(sizes)
    for level in levels:
        circuit = transpiled(candidate, level, "cz")
        circuit.save_statevector()
        actual, phase = compare(np.asarray(run(circuit, "statevector")["statevector"]), target)
        assert actual <= infidelity
        assert candidate.infidelity == pytest.approx(actual, rel=0.1, abs=1e-4 * infidelity)
        assert abs(phase) < 0.1 * np.sqrt(infidelity)
    return candidate


def assert_keeps_promise_within(method, f, num_qubits, infidelity, ends):
    """The same on a grid too large to list, at points spread between ``ends``, where f lives."""
    candidate = make(method, f, num_qubits, infidelity)
    count, (low, high) = 2048, ends
    x = low + (high - low) * (np.arange(count) + np.random.default_rng(0).random(count)) / count
    indices = (x * 2**num_qubits).astype(np.uint64)
    circuit = transpiled(candidate)
    circuit.save_amplitudes(indices.tolist())
    state = np.asarray(run(circuit, "matrix_product_state")["amplitudes"])
    actual, phase = compare(state, f(indices / 2**num_qubits))
    assert np.mean(abs(state) ** 2) * (high - low) * 2**num_qubits == pytest.approx(1, abs=2e-3)
    assert actual <= infidelity
    assert candidate.infidelity == pytest.approx(actual, rel=0.1)
    assert abs(phase) < 0.1 * np.sqrt(infidelity)
    return candidate
