"""Controlling a block must not depend on which modules happen to be loaded."""

import subprocess
import sys

import pytest

CONTROL_A_BLOCK = """
import sys
from qiskit.circuit.library import CHGate
from qiskit.quantum_info import Operator
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.circuits.standard import H

program = Program()
program.apply(H, program.register(2)[0])
assert "qiskit_rank1.arithmetic" not in sys.modules
gate = Block("hadamard", program).control()
assert Operator(gate) == Operator(CHGate()).expand(Operator.from_label("I"))
assert count_resources(gate).t == 2
"""


@pytest.mark.slow
def test_a_block_is_controlled_in_a_process_that_has_not_imported_arithmetic():
    subprocess.run([sys.executable, "-c", CONTROL_A_BLOCK], check=True)
