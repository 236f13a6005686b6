"""The words' error from a matrix product state, against Qiskit's state vectors."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Statevector, state_fidelity

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CCX, CSWAP, CX, RCCX, RESET
from qiskit_rank1.synthesis.clifford_t import chain
from qiskit_rank1.synthesis.clifford_t.lowering import lowered
from qiskit_rank1.synthesis.clifford_t.synthesis import within_mean_square


def scrambler(seed):
    """Rotations, and gates on two and three qubits that are far apart and in any order."""
    rng = np.random.default_rng(seed)
    program = Program()
    program.register(7)
    for gate in [CX, RCCX, CX, CSWAP, CCX] * 2:
        qubits = rng.permutation(6)[: gate.num_qubits].tolist()
        program.apply(library.RYGate(rng.uniform(1, 2)), qubits[0])
        program.apply(library.RXGate(rng.uniform(1, 2)), qubits[1])
        program.apply(gate, qubits)
    return program


def state_of(program):
    circuit = QuantumCircuit(program.num_qubits)
    program.write_to(circuit)
    return Statevector(circuit)


@pytest.mark.parametrize(("seed", "allowed"), [(0, 1e-3), (1, 1e-9)])
def test_the_infidelity_is_that_of_the_state_vectors(seed, allowed):
    program = scrambler(seed)
    finished, error = within_mean_square(program, allowed)
    expected = 1 - state_fidelity(state_of(program), state_of(finished))
    measured = chain.infidelity_of_words(lowered(program), finished, error)
    assert measured == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("limit", ["_MAX_WORK", "_MAX_GATES"])
def test_it_gives_up_at_its_limits(monkeypatch, limit):
    program = lowered(scrambler(0))
    assert chain.infidelity_of_words(program, program, 1e-6) < 1e-14
    monkeypatch.setattr(chain, limit, 10)
    assert chain.infidelity_of_words(program, program, 1e-6) is None


def test_it_gives_up_on_a_reset():
    program = lowered(scrambler(0))
    program.apply(RESET, 0)
    assert chain.infidelity_of_words(program, program, 1e-6) is None
