"""One node of unary iteration, in every order of its halves."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qiskit_rank1.arithmetic.lookup import unary_step
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX


@pytest.mark.parametrize("halves", [[0], [1], [0, 1], [1, 0]])
@pytest.mark.parametrize("active", [None, 0])
def test_each_half_is_indicated_and_no_phase_is_left(active, halves):
    program = Program()
    _, bit, *marks = program.register(4)
    for half, indicator in unary_step(program, active, bit, halves):
        program.apply(CX, indicator, marks[half])
    matrix = Operator(Block("marking", program)).data
    for index in range(4):
        half = index >> 1
        is_marked = half in halves and (active is None or index & 1)
        expected = np.eye(len(matrix))[index | is_marked << marks[half]]
        np.testing.assert_allclose(matrix[:, index], expected, atol=1e-12)
