"""Circuits on a matrix product state, against Qiskit's state vectors."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, InverseModifier
from qiskit.circuit.library import GlobalPhaseGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_unitary
from qiskit.transpiler import CouplingMap

from qiskit_rank1 import SimulationTooLargeError
from qiskit_rank1.engine import chain_state
from qiskit_rank1.engine.chain_state import final_cores
from qiskit_rank1.engine.fusion import flatten, fuse
from tests.chains import dense


@pytest.mark.parametrize(("seed", "window"), [(0, 1), (1, 1), (2, 16), (3, 2**12)])
def test_any_gates_in_any_order_of_the_chain(seed, window, monkeypatch):
    monkeypatch.setattr(chain_state, "_WINDOW_ENTRIES", window)
    monkeypatch.setattr(chain_state, "_WINDOW_PER_SQUARED_BOND", seed)
    circuit = random_circuit(6, 6, max_operands=3, seed=seed)
    circuit.unitary(random_unitary(8, seed=seed), [4, 0, 2])
    circuit.swap(5, 1)
    circuit.cx(3, 0, ctrl_state=0)
    circuit.barrier()
    circuit.append(GlobalPhaseGate(0.4))
    word = QuantumCircuit(1, global_phase=0.3)
    _ = word.h(0), word.t(0), word.sx(0)
    circuit.append(word.to_gate(), [1])
    inner = random_circuit(3, 3, seed=seed).to_gate()
    circuit.append(AnnotatedOperation(inner, InverseModifier()), [5, 2, 3])
    order = np.random.default_rng(seed).permutation(6).tolist()
    cores = final_cores(flatten(circuit), order, 1e6)
    expected = Statevector(circuit).data.reshape([2] * 6, order="F").transpose(order).ravel("F")
    np.testing.assert_allclose(dense(cores), expected, atol=1e-12)
    for rows in (core.reshape(len(core), -1) for core in cores):
        np.testing.assert_allclose(rows @ rows.conj().T, np.eye(len(rows)), atol=1e-12)


def test_the_swaps_of_routing_are_taken_out():
    circuit = QuantumCircuit(8)
    _ = circuit.h(0), circuit.cx(0, 7)
    routed = transpile(
        circuit,
        basis_gates=["ecr", "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(8),
        initial_layout=range(8),
        optimization_level=1,
        seed_transpiler=0,
    )
    gates, names = fuse(flatten(routed))
    assert [sorted(gate.qubits) for gate in gates if len(gate.qubits) > 1] == [[0, 7]]
    assert [names[wire] for wire in routed.layout.final_index_layout()] == list(range(8))


def test_a_state_that_is_too_large_only_on_the_way_is_refused(monkeypatch):
    circuit = QuantumCircuit(20)
    _ = circuit.h(range(5)), circuit.cx(range(5), range(15, 20))
    _ = circuit.cz(range(4), range(1, 5)), circuit.cx(range(5), range(15, 20))
    assert max(map(len, final_cores(flatten(circuit), range(20), 1e9))) == 2
    with pytest.raises(SimulationTooLargeError, match="max_memory"):
        final_cores(flatten(circuit), range(20), 1e5)
    monkeypatch.setattr(chain_state, "MAX_BOND", 8)
    circuit = random_circuit(14, 12, max_operands=2, seed=0)
    circuit.compose(circuit.inverse(), inplace=True)
    with pytest.raises(SimulationTooLargeError, match="bonds beyond the limit of 8"):
        final_cores(flatten(circuit), range(20), 1e9)
