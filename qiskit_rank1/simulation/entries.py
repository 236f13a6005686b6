"""The exact infidelity of a wide sequential circuit against a sparse vector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qiskit_rank1.functions.sparse_function import Entries, bits_of
from qiskit_rank1.simulation.matrix_product import MatrixProductState


def entries_infidelity(
    circuit: QuantumCircuit, entries: Entries, positions: Sequence[int], max_memory: float
) -> float:
    """``1 - |<target|state>|**2``, with the entries on ``positions`` and all other qubits at 0.

    Fitted gates leave a tiny amplitude on nearly every basis state, which are too many to list.
    So the gates run on a matrix product state, of which only the entries' amplitudes are read.
    """
    others = sorted(set(range(circuit.num_qubits)) - set(positions))
    state = MatrixProductState(circuit, [*positions, *others], max_memory)
    logs = state.evaluate(bits_of(entries.states, circuit.num_qubits).T)[0]
    return entries.infidelity(dict(zip(entries.states, np.exp(logs).tolist(), strict=True)))
