import numpy as np
import pytest
from scipy import sparse

from qiskit_rank1 import ColumnOracle, EntryOracle, OneSparseGate
from tests.reference import run_registers

MATRIX = np.array([[0, 0, 1 - 2j, 0], [0, -0.75, 0, 0], [1 + 2j, 0, 0, 0], [0, 0, 0, 0]])


def test_column_oracle():
    outputs = run_registers(ColumnOracle.from_matrix(MATRIX), (2, 2), [(x,) for x in range(4)])
    assert outputs == [(0, 2), (1, 1), (2, 0), (3, 3)]


@pytest.mark.parametrize(
    "matrix", [MATRIX, np.outer([1, 2j, -3, 0.1], [1, -2j, -3, 0.1]), MATRIX.real]
)
def test_entry_oracle_gives_every_entry(matrix):
    oracle = EntryOracle.from_matrix(sparse.csr_matrix(matrix), value_bits=12)
    rows = list(np.ndindex(4, 4))
    outputs = run_registers(oracle, (2, 2, oracle.num_value_qubits), rows)
    assert [output[:2] for output in outputs] == rows
    decoded = np.reshape([oracle.decode(output[2]) for output in outputs], (4, 4))
    assert np.abs(decoded - matrix).max() <= 2**-11 * np.abs(matrix).max()


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[0, 0, 0, 0], [0, 1, 0, 1], [0, 0, 0, 0], [0, 1, 0, 0]], "1-sparse: row 1"),
        ([[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1j], [0, 0, 1j, 0]], "Hermitian.*row 2"),
        ([[1, 0], [0, 1j]], "Hermitian.*row 1"),
        ([[1, 0], [0, np.nan]], "NaN.*row 1"),
        (np.eye(3), "shape"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_row(form, matrix, cause):
    with pytest.raises(ValueError, match=cause):
        OneSparseGate.from_matrix(form(matrix), 1.0)
