import numpy as np
import pytest
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Statevector

from qiskit_rank1.methods.grover_rudolph.multi_controlled import multi_controlled_ry


@pytest.mark.parametrize(("width", "value"), [(0, 0), (1, 0), (3, 5), (8, 77)])
def test_it_rotates_one_cell_alone(width, value):
    state = np.random.default_rng(0).normal(size=(2, 2**width))
    actual = Statevector(state.ravel()).evolve(multi_controlled_ry(width, value, 0.8)).data
    state[:, value] = RYGate(0.8).to_matrix().real @ state[:, value]
    np.testing.assert_allclose(actual, state.ravel(), atol=1e-12)
