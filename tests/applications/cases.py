"""Functions, and references that share no code with the package."""

import numpy as np
from qiskit import QuantumCircuit
from scipy import stats

from qiskit_rank1 import FunctionOracle


def bump(x):
    return np.exp(-((x - 0.4) ** 2) / 0.08)


def wave(x):
    return np.sin(2 * np.pi * x)


def chirp(x):
    return (1 + x) * np.exp(5j * x * x)


def unit(values):
    return values / np.linalg.norm(values)


def uniform(n):
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    return circuit


def zero_mean_oracle(n):
    """An oracle for ``(top two bits XOR bottom two) - 1.5``, and its values on up to 8 qubits."""
    circuit = QuantumCircuit(n + 2)
    circuit.cx([0, 1, n - 2, n - 1], [n, n + 1, n, n + 1])
    index = np.arange(2 ** min(n, 8))
    return FunctionOracle.from_circuit(circuit, n, 2, offset=-1.5), (
        (index ^ index >> n - 2) & 3
    ) - 1.5


def assert_covers(run, truth, runs=40):
    """Over many seeds, the intervals of ``run`` hold the truth as often as they claim."""
    estimates = [run(seed=seed) for seed in range(runs)]
    hits = sum(low <= truth <= high for low, high in (estimate.interval for estimate in estimates))
    assert stats.binomtest(hits, runs, estimates[0].confidence, alternative="less").pvalue > 0.05
    assert len({estimate.value for estimate in estimates}) > runs / 2
