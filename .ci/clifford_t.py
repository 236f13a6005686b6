"""Compile ordinary functions to Clifford+T, and simulate each circuit against its target.

This runs where only the package and its required dependencies are installed.
"""

import numpy as np
import qiskit
from qiskit.quantum_info import Statevector

from qiskit_rank1 import StatePrep, simulate

NUM_QUBITS = 5
FUNCTIONS = {
    "Gaussian": lambda x: np.exp(-((x - 0.5) ** 2) / 0.02),
    "root": np.sqrt,
    "sine": lambda x: np.sin(5 * x),
    "spiral": lambda x: (1 + x) * np.exp(2j * x**2),
}

for name, f in FUNCTIONS.items():
    values = f(np.arange(2**NUM_QUBITS) / 2**NUM_QUBITS)
    target = Statevector(values / np.linalg.norm(values))
    for infidelity in (1e-3, 1e-6):
        prep = StatePrep(f, NUM_QUBITS, infidelity=infidelity, optimize="t")
        assert prep.resources().t, f"The {name} has a free angle, or no T gate."
        simulated = simulate(prep).infidelity_to(target)
        assert simulated <= infidelity, f"The {name} has infidelity {simulated} for {infidelity}."
print(f"The Clifford+T circuits meet their targets on Qiskit {qiskit.__version__}.")
