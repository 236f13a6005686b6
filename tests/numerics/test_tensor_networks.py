"""Trains and combs on their own, against dense linear algebra."""

import numpy as np
import pytest

from qiskit_rank1.numerics.tensor_networks.comb import Comb
from qiskit_rank1.numerics.tensor_networks.factorisations import orthogonalise, truncated_svd
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain


def random_array(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_cores(count, bond):
    rng = np.random.default_rng(count)
    bonds = [1, *[bond] * (count - 1), 1]
    return [random_array(rng, bonds[k], 2, bonds[k + 1]) for k in range(count)]


def contracted(cores):
    state = np.ones(1)
    for core in cores:
        state = np.tensordot(state, core, 1)
    return state.ravel()


def unit(vector):
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("shape", [(5, 40), (40, 5), (70, 90)])
def test_a_truncation_keeps_the_fewest_vectors(shape):
    matrix = random_array(np.random.default_rng(0), *shape)
    weights = np.linalg.svd(matrix, compute_uv=False) ** 2
    kept = truncated_svd(matrix, 1.001 * weights[3:].sum())
    np.testing.assert_allclose(kept.weights, weights[:3])
    residual = matrix - kept.basis @ kept.basis.conj().T @ matrix
    assert kept.lost == pytest.approx(np.linalg.norm(residual) ** 2)
    assert kept.lost_beyond(1) == pytest.approx(weights[1:].sum())
    assert truncated_svd(matrix, 0, max_rank=2).rank == 2


@pytest.mark.parametrize("count", [1, 2, 7])
def test_cores_and_their_vector_give_the_same_train(count):
    cores = random_cores(count, 3)
    vector = contracted(cores)
    assert orthogonalise(cores).norm == pytest.approx(np.linalg.norm(vector))
    for train in (TensorTrain.from_cores(cores), TensorTrain.from_vector(vector, 1e-20)):
        np.testing.assert_allclose(train.vector(), unit(vector), atol=1e-12)
        for qubit, spectrum in enumerate(train.spectra):
            exact = np.linalg.svd(unit(vector).reshape(2 << qubit, -1), compute_uv=False) ** 2
            np.testing.assert_allclose(spectrum, exact[: len(spectrum)], atol=1e-12)


def test_the_error_of_a_narrowed_train_is_its_infidelity():
    cores = random_cores(8, 4)
    train = TensorTrain.from_cores(cores, max_bond=2)
    assert max(map(len, train.cores)) == 2
    overlap = np.vdot(train.vector(), unit(contracted(cores)))
    assert train.error == pytest.approx(1 - abs(overlap) ** 2)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_thousand_cores_of_any_scale(scale):
    copy = np.zeros((2, 2, 2))
    copy[0, 0, 0] = copy[1, 1, 1] = scale
    ends = np.diag([3, 4j]).reshape(1, 2, 2), np.eye(2).reshape(2, 2, 1)
    train = TensorTrain.from_cores([ends[0], *[copy] * 998, ends[1]])
    for bit, amplitude in enumerate([0.6, 0.8j]):
        assert contracted([core[:, bit] for core in train.cores]) == pytest.approx([amplitude])
    np.testing.assert_allclose(train.entanglements(), 0.36)


def test_a_product_of_zero_is_refused():
    with pytest.raises(ValueError, match="zero"):
        TensorTrain.from_cores([np.ones((1, 2, 1)), np.zeros((1, 2, 1))])


def test_a_comb_holds_the_state_of_its_train():
    train = TensorTrain.from_cores(random_cores(6, 3))
    comb = Comb.from_train(train, order=[2, 1, 0], bits=[2, 1, 3], tolerance=1e-20)
    vector = train.vector()
    np.testing.assert_allclose(comb.on_box([0, 0, 0], [4, 2, 8]), 8 * vector, atol=1e-12)
    np.testing.assert_allclose(comb(np.array([[3, 0, 5]], np.uint64)), 8 * vector[43], atol=1e-12)
    np.testing.assert_allclose(contracted(comb.train_cores(is_upwards=False)), vector, atol=1e-12)
    upwards = vector.reshape([2] * 6).transpose(2, 1, 0, 3, 5, 4).ravel()
    np.testing.assert_allclose(contracted(comb.train_cores(is_upwards=True)), upwards, atol=1e-12)
    tooth = contracted(comb.tooth_train(0, 8).cores).reshape(8, -1)
    rows = upwards.reshape(8, -1)
    np.testing.assert_allclose(tooth @ tooth.conj().T, rows @ rows.conj().T, atol=1e-12)
