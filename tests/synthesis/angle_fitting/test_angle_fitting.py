"""Disentanglers against Qiskit's matrices, and their derivatives against finite differences."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_rank1.synthesis.angle_fitting.contraction import CZ_SIGNS, CircuitSegment, schedule
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler
from qiskit_rank1.synthesis.angle_fitting.site_fit import fit_site

PAIRS = np.array([(0, 2), (2, 1), (0, 1)])


def matrix_of(disentangler):
    circuit = QuantumCircuit(disentangler.num_qubits)
    rows = iter(disentangler.angles)

    def rotate(qubits):
        for qubit in qubits:
            *z, y = next(rows)
            circuit.rz(sum(z), qubit)
            circuit.ry(y, qubit)

    for pair in disentangler.pairs.tolist():
        rotate(pair)
        circuit.cz(*pair)
    rotate(range(circuit.num_qubits))
    return Operator(circuit.reverse_bits()).data


def random_values(rng, shape, axes):
    return rng.normal(size=(*shape, axes)) @ np.array([1, 1j] if axes == 2 else [1])


@pytest.mark.parametrize("axes", [1, 2])
def test_applies_its_gates(axes):
    circuit = Disentangler(PAIRS, np.random.default_rng(0).uniform(-3, 3, (9, axes)))
    np.testing.assert_allclose(circuit.apply(np.eye(8)), matrix_of(circuit), atol=1e-14)


@pytest.mark.parametrize("axes", [1, 2])
def test_a_fitted_site_returns_its_first_qubit_to_zero(axes):
    state = np.linalg.qr(random_values(np.random.default_rng(1), (8, 2), axes))[0] * [0.8, 0.6]
    site = fit_site(state, 5, 1e-8, has_spare_gates=False)
    assert site.cx == 5
    assert np.linalg.norm((matrix_of(site) @ state)[4:]) ** 2 <= 1e-8
    assert fit_site(state, 2, 1e-8, has_spare_gates=False) is None


@pytest.mark.parametrize("axes", [1, 2])
def test_derivatives_of_the_lost_amplitudes(axes):
    rng = np.random.default_rng(2)
    cores = [random_values(rng, shape, axes) for shape in [(1, 2, 2), (2, 2, 2), (2, 2, 1)]]
    segment = CircuitSegment(schedule(PAIRS, cores), np.ones(1), np.ones(1))
    angles, signs = rng.uniform(-3, 3, (1, 9, axes)), np.tile(CZ_SIGNS, (1, 3, 1))
    direction = rng.normal(size=angles.shape)
    ahead, behind = (
        segment.lost_amplitudes(angles + step * direction, signs, with_slopes=False)[0, :, 0]
        for step in (1e-6, -1e-6)
    )
    slopes = segment.lost_amplitudes(angles, signs, with_slopes=True)[0, :, 1:]
    np.testing.assert_allclose(slopes @ direction.ravel(), (ahead - behind) / 2e-6, atol=1e-6)
