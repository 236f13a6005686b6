"""Words and whole programs for any input, against dense operators."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library
from qiskit.quantum_info import Operator, random_unitary
from qiskit.synthesis import gridsynth_rz

from qiskit_rank1 import OutOfReach
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.synthesis.clifford_t import words
from qiskit_rank1.synthesis.clifford_t.gates import ROTATIONS, word_gate
from qiskit_rank1.synthesis.clifford_t.lowering import count_uses, lowered
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error
from qiskit_rank1.synthesis.clifford_t.words import approximate
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence
from tests.synthesis.clifford_t.counting import opened_t_count


def program_of(*gates):
    program = Program()
    program.register(max(gate.num_qubits for gate in gates))
    for gate in gates:
        program.apply(gate, range(gate.num_qubits))
    return program


def circuit_of(program):
    circuit = QuantumCircuit(program.num_qubits)
    program.write_to(circuit)
    return circuit


def distance(first, second):
    return np.linalg.norm(Operator(first).data - Operator(second).data, 2)


@pytest.mark.sweep
@pytest.mark.parametrize("axis", ROTATIONS)
@pytest.mark.parametrize("angle", [0, 1e-5, -0.3, np.pi / 8, 2.0, -3 * np.pi / 4, 2 * np.pi, 11.0])
def test_a_word_and_its_variants_are_the_rotation_with_its_phase(axis, angle):
    for error, is_odd in (1e-2, True), (1e-9, False):
        for word in approximate(angle, error, is_odd).variants()[::5]:
            gate = word_gate(axis, word)
            assert distance(gate, ROTATIONS[axis](angle)) <= error
            assert opened_t_count(gate.definition) == word.t


def users_gate():
    circuit = QuantumCircuit(2, global_phase=0.4)
    circuit.append(library.GlobalPhaseGate(0.2), [])
    circuit.r(0.3, 0.9, 1)
    circuit.ch(0, 1)
    return circuit.to_gate()


GATES = [
    library.UGate(0.1, 0.2, -4),
    library.PhaseGate(7.0),
    library.U2Gate(0.5, 0.6),
    library.CUGate(0.1, 0.2, 0.3, 0.4),
    library.CRYGate(0.3, ctrl_state=0),
    library.RZZGate(0.3),
    library.MCXGate(3),
    library.QFTGate(3),
    library.UnitaryGate(random_unitary(2, seed=0)),
    library.UnitaryGate(random_unitary(4, seed=0)),
    library.RYGate(0.3).control(2, annotated=True),
    users_gate(),
]


@pytest.mark.sweep
@pytest.mark.parametrize("gate", GATES, ids=lambda gate: gate.name)
def test_any_gate_in_any_block_is_within_the_bound(gate):
    block = Block("inner", program_of(gate))
    program = program_of(block, library.HGate(), block.inverse(), library.TGate(), block)
    finished, error = within_max_error(program, 1e-4)
    circuit = circuit_of(finished)
    assert distance(circuit, circuit_of(program)) <= error + 1e-10
    assert error <= 1e-4
    assert count_resources(finished).t == opened_t_count(circuit)


def test_split_angles_are_joined_and_neighbours_merged():
    split = ParityRotationGate(ParitySequence([1, 2, 3], 2, split=True), [1e-5, 2e-5, 0])
    program = program_of(split, library.RXGate(0.5), library.RXGate(0.25))
    assert count_uses(lowered(program)) == {1e-5: 1, 2e-5: 1, 0.75: 1}


def test_a_recurring_angle_is_synthesised_once(monkeypatch):
    calls = []
    monkeypatch.setattr(words, "gridsynth_rz", lambda *a: calls.append(a) or gridsynth_rz(*a))
    gates = [library.RZGate(0.123), library.RYGate(-0.123), library.RXGate(0.123 + np.pi / 4)]
    within_max_error(program_of(*gates * 50), 1.234e-3)
    assert len(calls) == 2, "one for each kind of word"


@pytest.mark.slow
def test_words_depend_on_neither_the_process_nor_the_order():
    jobs = [(0.0131 * k, 10.0 ** -(2 + k % 9)) for k in range(1, 28)]
    script = (
        "from qiskit_rank1.synthesis.clifford_t.words import approximate\n"
        f"print([approximate(*job).powers for job in {jobs}[::-1]][::-1])"
    )
    gridsynth_rz(0.02, 1e-6)  # as the user's own transpiling might
    here = [approximate(*job).powers for job in jobs]
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(here)


def test_what_cannot_be_synthesised_is_refused():
    with pytest.raises(ValueError, match="cannot open the gate 'mystery'"):
        within_max_error(program_of(Gate("mystery", 2, [])), 1e-3)
    with pytest.raises(OutOfReach, match="Allow a larger error"):
        within_max_error(program_of(library.RZGate(0.3)), 1e-15)
