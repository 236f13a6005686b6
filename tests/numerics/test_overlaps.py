"""Overlaps and real forms of trains, against dense vectors and closed forms."""

import numpy as np
import pytest

from qiskit_rank1.numerics.tensor_networks.factorisations import mirrored, orthogonalise
from qiskit_rank1.numerics.tensor_networks.overlaps import as_real, overlap
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from tests.chains import dense, random_chain, regauged, w_chain


def chain_of(cores):
    return orthogonalise(mirrored(cores))


def bonds_of(train):
    return [len(core) for core in train.cores[1:]]


def in_complex_gauge(cores):
    rng = np.random.default_rng(0)
    return regauged(cores, lambda size: rng.normal(size=(size, size, 2)) @ [1, 1j])


def test_a_tiny_infidelity_of_a_thousand_sites_keeps_its_digits():
    cores, angle = w_chain(1000), 1e-8
    turned = list(cores)
    turned[500] = np.array([[1, -angle], [angle, 1]]) @ cores[500]
    found = overlap(chain_of(cores), TensorTrain.from_cores(mirrored(turned)).cores)
    assert found.infidelity == pytest.approx(angle**2, rel=1e-6, abs=0)
    assert found.amplitude == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_real_state_is_recognised_in_any_gauge_and_phase(count):
    cores = in_complex_gauge(random_chain(count, 3, is_complex=False))
    cores[0] = cores[0] * np.exp(2j)
    train = TensorTrain.from_cores(mirrored(cores))
    real, phase = as_real(train, 1e-20)
    assert not any(map(np.iscomplexobj, real.cores))
    assert bonds_of(real) == bonds_of(train)
    np.testing.assert_allclose(real.vector() * np.exp(1j * phase), dense(cores), atol=1e-12)


def test_a_complex_state_is_left_as_it_is():
    train = TensorTrain.from_vector(np.array([1, 1e-7j, 1, 0]))
    assert as_real(train, 1e-20) == (train, 0.0)
