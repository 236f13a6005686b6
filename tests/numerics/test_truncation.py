"""Truncation and overlaps of trains, against dense vectors and closed forms."""

import numpy as np
import pytest

from qiskit_rank1.numerics.tensor_networks.factorisations import mirrored, orthogonalise
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.numerics.tensor_networks.truncation import as_real, overlap, truncate
from tests.chains import dense, inner, random_chain, regauged, uniform_chain, w_chain


def chain_of(cores):
    return orthogonalise(mirrored(cores))


def bonds_of(train):
    return [len(core) for core in train.cores[1:]]


def in_complex_gauge(cores):
    rng = np.random.default_rng(0)
    return regauged(cores, lambda size: rng.normal(size=(size, size, 2)) @ [1, 1j])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("count", "max_error"), [(1, 0.1), (2, 0.3), (11, 0.1), (11, 1e-6), (6, 0)]
)
def test_the_error_is_exact_and_within_the_budget(count, max_error, is_complex):
    cores = random_chain(count, 12, is_complex=is_complex, decay=0.4)
    train = truncate(chain_of(cores), max_error)
    expected = np.sqrt(1 - train.error)
    assert np.vdot(dense(cores), train.vector()) == pytest.approx(expected, abs=1e-13)
    assert train.error <= max_error + 1e-26
    assert np.iscomplexobj(train.cores[0]) == is_complex


def test_one_budget_gives_narrower_bonds_than_equal_parts_of_it():
    cores = random_chain(40, 10, decay=0.5)
    train = truncate(chain_of(cores), 1e-3)
    assert 0.8e-3 < train.error <= 1e-3
    assert sum(bonds_of(train)) < sum(bonds_of(TensorTrain.from_cores(mirrored(cores), 1e-3 / 39)))


def test_a_part_that_every_bond_drops_is_paid_for_once():
    cores = uniform_chain(100, np.diag([1.0, 0]), np.diag([0, 1.0]), [1, 0.03], [1, 1])
    train = truncate(chain_of(cores), 1e-3)
    assert max(bonds_of(train)) == 1
    assert train.error == pytest.approx(0.03**2 / (1 + 0.03**2))


def test_a_limit_on_the_bonds_goes_before_the_budget():
    cores = random_chain(10, 8)
    train = truncate(chain_of(cores), 1e-4, max_bond=4)
    assert max(bonds_of(train)) == 4
    assert train.error == pytest.approx(1 - abs(np.vdot(dense(cores), train.vector())) ** 2)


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
    real, phase = as_real(train)
    assert not any(map(np.iscomplexobj, real.cores))
    assert bonds_of(real) == bonds_of(train)
    np.testing.assert_allclose(real.vector() * np.exp(1j * phase), dense(cores), atol=1e-12)


def test_a_complex_state_is_left_as_it_is():
    train = TensorTrain.from_vector(np.array([1, 1e-7j, 1, 0]))
    assert as_real(train) == (train, 0.0)


def test_a_real_state_stays_real_where_equal_schmidt_values_are_parted():
    cores = in_complex_gauge([np.eye(2).reshape(1, 2, 2), np.eye(2).reshape(2, 2, 1)])
    train = truncate(chain_of(cores), 0.6)
    assert inner(cores, mirrored(train.cores)) == pytest.approx(0.5**0.5)
    assert not np.iscomplexobj(as_real(train)[0].cores[0])
