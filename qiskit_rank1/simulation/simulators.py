"""Run a preparation's gates on whichever simulator suits its size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator

from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.simulation import simulate

MAX_AER_ENTRIES = 2**24
"""The largest statevector or density matrix that Aer is given."""

MAX_AER_WORK = 2**31
"""The most entries times CX gates, which takes Aer some seconds."""

MAX_AER_CX = 100_000
"""Flattening more than this for Aer takes longer than the sparse simulator's whole run."""


@dataclass(frozen=True)
class Outcome:
    """What a run on ``aer_density_matrix``, ``aer_statevector``, ``aer_mps`` or ``sparse`` gave."""

    infidelity: float
    success_probability: float
    simulator: str


def run_exactly(preparation: Preparation) -> Outcome:
    """Simulate every gate, averaging over resets and conditioning on postselection."""
    if preparation.num_state_qubits > MAX_DENSE_QUBITS:
        return Outcome(simulate(preparation).infidelity, 1.0, "aer_mps")
    target = preparation.target_state().data
    cost = preparation.resources()
    entries = 2 ** (cost.qubits * (2 if cost.resets else 1))
    if entries > MAX_AER_ENTRIES or entries * cost.cx > MAX_AER_WORK or cost.cx > MAX_AER_CX:
        result = simulate(preparation)
        return Outcome(result.infidelity_to(target), result.success_probability, "sparse")

    method = "density_matrix" if cost.resets else "statevector"
    simulator = AerSimulator(method=method)
    circuit = _with_projectors(transpile(preparation, simulator, optimization_level=0))
    if cost.resets:
        circuit.save_density_matrix(range(preparation.num_state_qubits), label="state")
    else:
        circuit.save_statevector(label="state")
    state = np.asarray(simulator.run(circuit, shots=1).result().data()["state"])
    if cost.resets:
        norm, overlap = np.trace(state).real, (target.conj() @ state @ target).real
    else:
        # One row for each state of the ancillas. A unitary circuit must leave them all at 0.
        rows = state.reshape(-1, len(target))[: None if preparation.num_clbits else 1]
        norm, overlap = np.linalg.norm(state) ** 2, np.linalg.norm(rows @ target.conj()) ** 2
    success = float(norm) if preparation.num_clbits else 1.0
    return Outcome(max(0.0, float(1 - overlap / norm)), success, f"aer_{method}")


def _with_projectors(circuit: QuantumCircuit) -> QuantumCircuit:
    """Put ``|0><0|`` for each measurement. The squared norm left is the chance of success."""
    projector = UnitaryGate(np.diag([1.0, 0.0]), check_input=False)
    for place, step in enumerate(circuit.data):
        if step.name == "measure":
            circuit.data[place] = step.replace(operation=projector, clbits=())
    return circuit
