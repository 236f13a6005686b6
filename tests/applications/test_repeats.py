"""Circuits that repeat a step: transpiled once, simulated once, and still the same circuits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import quantum_volume, real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

from qiskit_rank1 import ExactSampler
from qiskit_rank1.applications.circuit_adapter import CircuitAdapter
from qiskit_rank1.engine import checkpoints
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.state import SparseState


def random_gate(seed):
    circuit = quantum_volume(4, 3, seed=seed).decompose()
    circuit.ccx(0, 1, 3)
    return circuit.to_gate()


HEAD, STEP, TAIL = map(random_gate, range(3))


def repeating(count, head=HEAD, step=STEP):
    circuit = QuantumCircuit(4, 1)
    for gate in [head, *[step] * count, TAIL]:
        circuit.append(gate, range(4))
    circuit.measure(2, 0)
    return circuit


def chance_of_one(circuit):
    (read,) = (each.qubits[0] for each in circuit.data if each.name == "measure")
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    return state.probabilities([circuit.find_bit(read).index])[1]


@pytest.mark.sweep
@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("coupling", [None, CouplingMap.from_line(4), CouplingMap.from_ring(5)])
def test_a_transpiled_step_is_repeated_only_where_that_is_the_same_circuit(coupling, level):
    manager = generate_preset_pass_manager(
        level, basis_gates=["cx", "u"], coupling_map=coupling, seed_transpiler=1
    )
    runs, run = [], manager.run
    manager.run = lambda circuit: runs.append(circuit) or run(circuit)
    adapter = CircuitAdapter(StatevectorSampler(), manager, np.random.default_rng(1))
    counts = [0, 1, 2, 3]
    for count, circuit in zip(counts, adapter.adapt_repeats(repeating(1), 1, counts), strict=True):
        assert set(circuit.count_ops()) == {"cx", "u", "measure"}
        assert chance_of_one(circuit) == pytest.approx(chance_of_one(repeating(count)), abs=1e-7)
    assert coupling is not None or len(runs) == 2


@pytest.mark.slow
@pytest.mark.parametrize("most", [2**20, 40, 1])
def test_pubs_that_share_a_start_keep_their_own_distributions(most, monkeypatch):
    monkeypatch.setattr(checkpoints, "_MAX_AMPLITUDES", most)
    circuits = [repeating(count) for count in (2, 5, 3, 0, 6)]
    circuits += [repeating(6, head=TAIL), repeating(4, step=HEAD), repeating(4)]
    results = ExactSampler(seed=1).run(circuits, shots=10**5).result()
    chances = [result.data.c.array.mean() for result in results]
    assert chances == pytest.approx([chance_of_one(circuit) for circuit in circuits], abs=6e-3)


def test_a_shared_start_is_simulated_once(monkeypatch):
    gates, rotate = [], Machine.rotate
    monkeypatch.setattr(Machine, "rotate", lambda *args: gates.append(1) or rotate(*args))
    ExactSampler().run([repeating(30)], shots=1).result()
    alone = len(gates)
    ExactSampler().run([repeating(count) for count in range(10, 31, 4)], shots=1).result()
    assert alone < len(gates) - alone < 1.3 * alone


def test_the_rows_of_a_repeated_gate_are_sorted_only_in_its_first_repeats(monkeypatch):
    sorts = []
    layout = SparseState._layout
    monkeypatch.setattr(SparseState, "_layout", lambda *args: sorts.append(1) or layout(*args))
    step = real_amplitudes(11, reps=2)
    step = step.assign_parameters(np.linspace(0.3, 2, step.num_parameters)).to_gate()

    def count_sorts(repeats):
        circuit = QuantumCircuit(11)
        for _ in range(repeats):
            circuit.append(step, range(11))
        circuit.measure_all()
        sorts.clear()
        ExactSampler(seed=1).run([circuit], shots=1).result()
        return len(sorts)

    assert 0 < count_sorts(3) == count_sorts(9)
