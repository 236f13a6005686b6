"""Measure a preparation's accuracy on whichever simulator suits its size.

Aer is preferred, because it shares no code with this package. It runs a statevector, or a density
matrix if there are resets. Circuits that are too large for either go to :func:`simulate`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate

from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.simulation.result import simulate

MAX_AER_ENTRIES = 2**24
"""The most entries of a statevector or a density matrix that Aer is given."""

MAX_AER_WORK = 2**31
"""The limit on entries * CX gates. Aer takes some seconds for that much."""

MAX_AER_CX = 100_000
"""Flattening more than this for Aer takes longer than the sparse simulator's whole run."""


@dataclass(frozen=True)
class SimulatedAccuracy:
    """What a simulation of a preparation showed, and which simulator ran it.

    Attributes:
        simulator: ``"aer_density_matrix"``, ``"aer_statevector"``, ``"aer_mps"`` or ``"sparse"``.
            The third is our own matrix product state, under the name that the command's JSON fixes.
    """

    infidelity: float
    success_probability: float
    simulator: str


def simulate_accuracy(preparation: Preparation) -> SimulatedAccuracy:
    """Simulate every gate, averaging over resets and conditioning on postselection."""
    if preparation.num_state_qubits > MAX_DENSE_QUBITS:
        return SimulatedAccuracy(simulate(preparation).infidelity, 1.0, "aer_mps")
    target = preparation.target_state().data
    cost = preparation.resources()
    entries = 2 ** (cost.qubits * (2 if cost.resets else 1))
    if entries > MAX_AER_ENTRIES or entries * cost.cx > MAX_AER_WORK or cost.cx > MAX_AER_CX:
        result = simulate(preparation)
        return SimulatedAccuracy(result.infidelity_to(target), result.success_probability, "sparse")
    return _run_on_aer(preparation, target, has_resets=cost.resets > 0)


def _run_on_aer(preparation: Preparation, target: Values, has_resets: bool) -> SimulatedAccuracy:
    """Compare the final state on Aer with the amplitudes ``target``."""
    from qiskit_aer import AerSimulator  # It is slow to import.

    method = "density_matrix" if has_resets else "statevector"
    simulator = AerSimulator(method=method)
    circuit = _with_projectors(transpile(preparation, simulator, optimization_level=0))
    if has_resets:
        circuit.save_density_matrix(range(preparation.num_state_qubits), label="state")
    else:
        circuit.save_statevector(label="state")
    state = np.asarray(simulator.run(circuit, shots=1).result().data()["state"])
    if has_resets:
        norm = np.trace(state).real
        overlap = (target.conj() @ state @ target).real
    else:
        # One row for each state of the ancillas. A unitary circuit must leave them all at 0.
        rows = state.reshape(-1, len(target))[: None if preparation.num_clbits else 1]
        norm = np.linalg.norm(state) ** 2
        overlap = np.linalg.norm(rows @ target.conj()) ** 2
    success = float(norm) if preparation.num_clbits else 1.0
    return SimulatedAccuracy(max(0.0, float(1 - overlap / norm)), success, f"aer_{method}")


def _with_projectors(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each measurement by ``|0><0|``, so the final squared norm is the success rate."""
    projector = UnitaryGate(np.diag([1.0, 0.0]), check_input=False)
    for place, step in enumerate(circuit.data):
        if step.name == "measure":
            circuit.data[place] = step.replace(operation=projector, clbits=())
    return circuit
