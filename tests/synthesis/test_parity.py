import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence, apply_rotation


def expected_diagonal(masks, angles, width):
    x = np.arange(2**width)
    total = sum(a * (-1.0) ** np.bitwise_count(x & m) for m, a in zip(masks, angles, strict=True))
    return np.exp(0.5j * np.concatenate([-total, total]))


def protected(masks, angles, width):
    return ParityRotationGate(ParitySequence(masks, width).protected(angles, 0), angles)


def written(masks, angles, width, tolerance, from_zero=False):
    program, circuit = Program(), QuantumCircuit(width + 1)
    (target,), controls = program.registers(1, width)
    apply_rotation(program, masks, angles, controls, target, tolerance, "R", from_zero)
    program.write_to(circuit)
    return circuit


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-7])
def test_rotation_and_its_inverse_have_the_right_phases(scale):
    rng = np.random.default_rng(1)
    masks, angles = rng.permutation(16)[:11].tolist(), scale * rng.normal(size=11)
    gate, expected = protected(masks, angles, 4), np.diag(expected_diagonal(masks, angles, 4))
    np.testing.assert_allclose(Operator(gate).data, expected, atol=1e-13)
    np.testing.assert_allclose(Operator(gate.inverse()).data, expected.conj(), atol=1e-13)


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("entangler", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("large", [[], [3, 7], [0, 1, 2, 3, 4, 5, 7]])
@pytest.mark.parametrize("scale", [1e-6, 5e-5])
@pytest.mark.slow
def test_tiny_rotations_survive_routing(level, entangler, large, scale):
    masks, angles = list(range(8)), np.array([1, -1, 2, 1, 0.1, 1, -2, 1]) * scale
    angles[large] += np.linspace(0.2, 0.7, len(large))
    circuit = QuantumCircuit(4)
    for _ in range(10):
        circuit.append(protected(masks, angles, 3), range(4))
    flat = transpile(
        circuit,
        basis_gates=[entangler, "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(4),
        optimization_level=level,
        seed_transpiler=0,
    )
    expected = np.diag(expected_diagonal(masks, 10 * angles, 3))
    np.testing.assert_allclose(Operator.from_circuit(flat).data, expected, atol=1e-9)


@pytest.mark.parametrize("tolerance", [1.0, 0.0])
def test_small_angles_are_split_only_beyond_the_tolerance(tolerance):
    masks, angles = [5, 1, 6, 12], np.array([0.3, 1e-6, -0.7, 2e-6])
    circuit = written(masks, angles, 4, tolerance)
    sizes = [abs(step.params[0]) for step in circuit.decompose().data if step.name == "rz"]
    assert (min(sizes) > 0.1) == (tolerance == 0)
    blocks = [RZGate(a).to_matrix() for a in scipy.linalg.hadamard(16)[:, masks] @ angles]
    np.testing.assert_allclose(Operator(circuit).data, scipy.linalg.block_diag(*blocks), atol=1e-13)


def test_a_long_sequence_from_zero():
    angles = np.random.default_rng(0).normal(size=2**11)
    circuit = written(np.arange(2**11), angles, 11, 1.0, from_zero=True)
    assert count_resources(circuit).cx == 2**11 - 1
    angle = np.pi / 2 + angles @ (-1.0) ** np.bitwise_count(np.arange(2**11) & 1234)
    state = Statevector.from_int(2 * 1234, 2**12).evolve(circuit).data
    np.testing.assert_allclose(state[2468:2470], [np.cos(angle / 2), np.sin(angle / 2)], atol=1e-10)


def test_a_full_set_of_parities_costs_one_cx_each():
    assert count_resources(ParityRotationGate(ParitySequence(range(64), 6), np.ones(64))).cx == 64
