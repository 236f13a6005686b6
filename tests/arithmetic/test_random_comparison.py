"""Setting a qubit with a probability that is in proportion to a register."""

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_rank1.arithmetic.comparison import compare_with_random
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources


@pytest.mark.parametrize("most", [1, 2, 3, 4, 5, 6, 8, 9, 11, 15])
def test_the_probability_is_the_value_over_the_count(most):
    program = Program()
    value, (flag,) = program.registers(4, 1)
    count = compare_with_random(program, value, most, flag)
    assert most <= count < 4 / 3 * (most + 1)
    program.write_to(circuit := QuantumCircuit(program.num_qubits))
    for code in range(most + 1):
        state = Statevector.from_int(code, 2**program.num_qubits).evolve(circuit)
        assert state.probabilities([flag])[1] == pytest.approx(code / count, abs=1e-12)
        assert (state.probabilities() > 1e-20).sum() <= most.bit_length() + 1


def test_it_takes_six_t_gates_a_bit():
    program = Program()
    value, (flag,) = program.registers(20, 1)
    compare_with_random(program, value, 2**20 - 1, flag)
    cost = count_resources(program)
    assert (cost.t, cost.cx) == (6 * 20 - 2, 5 * 20 - 1)
