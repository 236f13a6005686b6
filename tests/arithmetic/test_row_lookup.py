import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_rank1.arithmetic.row_lookup import RowLookupGate, row_lookup_gates
from qiskit_rank1.arithmetic.split_lookup import extend_products
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.engine import map_basis_states


@pytest.mark.parametrize("start", [0, 13])
@pytest.mark.parametrize("low_bits", range(6))
def test_every_value_and_sign(low_bits, start):
    flags = np.random.default_rng(low_bits).random((32, 4)) < 0.5
    gate = RowLookupGate(flags[:, :3], flags[:, 3], low_bits, start)
    program, products = Program(), []
    index, value = program.registers(5, 3)
    with program.scope():
        for qubit in index[:low_bits]:
            products = extend_products(program, products, qubit)
        program.apply(gate, products, index[low_bits:], value)
    program.write_to(circuit := QuantumCircuit(program.num_qubits))
    j, v = np.mgrid[start:32, :8].reshape(2, -1)
    outputs, phases = map_basis_states(circuit, (j + 32 * v).tolist())
    assert list(outputs) == (j + 32 * (v ^ flags[j, :3] @ [1, 2, 4])).tolist()
    reversals = (gate.sign_bits[j] * (v[:, None] >> np.arange(3) & 1)).sum(axis=1) + flags[j, 3]
    np.testing.assert_allclose(phases, (-1) ** reversals, atol=1e-12)


@pytest.mark.parametrize("low_bits", [0, 2, 5])
def test_only_the_rows_that_matter_cost_toffolis(low_bits):
    table = np.random.default_rng(0).random((512, 12)) < 0.5
    counted = count_resources(RowLookupGate(table, table[:, 0], low_bits, start=212))
    assert counted.toffoli == pytest.approx(row_lookup_gates(300, 12, low_bits).toffoli, rel=0.05)
