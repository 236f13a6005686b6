import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate, RZGate
from qiskit.quantum_info import Operator, Statevector

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.methods.grover_rudolph.multi_controlled import (
    Tour,
    apply_tour,
    multi_controlled_ry,
)
from qiskit_rank1.resources import count_resources


def written(tour, axis, width):
    program, circuit = Program(), QuantumCircuit(width + 1)
    (target,), controls = program.registers(1, width)
    apply_tour(program, tour, axis, controls, target, "tour")
    program.write_to(circuit)
    return circuit


@pytest.mark.parametrize("tolerance", [1.0, 0.0])
def test_closed_tour(tolerance):
    masks, angles = np.array([5, 1, 6, 12], np.uint64), np.array([0.3, 1e-6, -0.7, 2e-6])
    tour = Tour.through(masks, angles, is_open=False).protected(tolerance)
    assert (abs(tour.angles).min() > 0.1) == (tolerance == 0)
    blocks = [RZGate(a).to_matrix() for a in scipy.linalg.hadamard(16)[:, masks] @ angles]
    actual = Operator(written(tour, RZGate, 4)).data
    np.testing.assert_allclose(actual, scipy.linalg.block_diag(*blocks), atol=1e-13)


def test_long_open_tour():
    angles = np.random.default_rng(0).normal(size=2**11)
    circuit = written(Tour.through(np.arange(2**11, dtype=np.uint64), angles, True), RYGate, 11)
    assert count_resources(circuit).cx == 2**11 - 1
    turn = np.pi / 2 + angles @ (-1.0) ** np.bitwise_count(np.arange(2**11) & 1234)
    state = Statevector.from_int(2 * 1234, 2**12).evolve(circuit).data
    np.testing.assert_allclose(state[2468:2470], [np.cos(turn / 2), np.sin(turn / 2)], atol=1e-10)


@pytest.mark.parametrize(("width", "value"), [(0, 0), (1, 0), (3, 5), (8, 77)])
def test_spike_turns_one_cell_alone(width, value):
    state = np.random.default_rng(0).normal(size=(2, 2**width))
    actual = Statevector(state.ravel()).evolve(multi_controlled_ry(width, value, 0.8)).data
    state[:, value] = RYGate(0.8).to_matrix().real @ state[:, value]
    np.testing.assert_allclose(actual, state.ravel(), atol=1e-12)
