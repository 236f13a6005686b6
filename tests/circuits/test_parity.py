import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator

from qiskit_rank1.circuits.parity import ParityRotationGate, ParityWalk


def expected_diagonal(masks, angles, width):
    x = np.arange(2**width)
    total = sum(a * (-1.0) ** np.bitwise_count(x & m) for m, a in zip(masks, angles, strict=True))
    return np.exp(0.5j * np.concatenate([-total, total]))


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-7])
def test_rotation_and_its_inverse_have_the_right_phases(scale):
    rng = np.random.default_rng(1)
    masks, angles = rng.permutation(16)[:11].tolist(), scale * rng.normal(size=11)
    gate = ParityRotationGate(ParityWalk(masks, 4).protecting(angles), angles)
    expected = np.diag(expected_diagonal(masks, angles, 4))
    np.testing.assert_allclose(Operator(gate).data, expected, atol=1e-13)
    np.testing.assert_allclose(Operator(gate.inverse()).data, expected.conj(), atol=1e-13)


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("entangler", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("large", [0, 0.3])
def test_tiny_rotations_survive_the_transpiler(level, entangler, large):
    masks, angles = list(range(8)), np.array([1, -1, 2, 1, 0.1, 1, -2, 1]) * 1e-6
    angles[[3, 7]] += large
    circuit = QuantumCircuit(4)
    for _ in range(10):
        circuit.append(
            ParityRotationGate(ParityWalk(masks, 3).protecting(angles), angles), range(4)
        )
    flat = transpile(circuit, basis_gates=[entangler, "rz", "sx", "x"], optimization_level=level)
    expected = np.diag(expected_diagonal(masks, 10 * angles, 3))
    np.testing.assert_allclose(Operator(flat).data, expected, atol=1e-9)


def test_a_full_set_of_parities_costs_one_cx_each():
    assert ParityWalk(range(64), 6).cx == 64
