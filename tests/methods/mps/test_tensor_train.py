import numpy as np
import pytest

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.mps.tensor_train import tensor_train


@pytest.mark.parametrize(
    ("f", "sizes"),
    [
        (lambda x: np.sqrt(abs(x - 0.3)) * np.exp(9j * x) + (x > 0.7), (17,)),
        (lambda x, y: np.sin(3 * x * y + x) + abs(y - 0.4), (10, 7)),
        (lambda x: x**2 - 0.5, (6,)),
    ],
)
def test_train_is_the_state_with_its_schmidt_values(f, sizes):
    train = tensor_train(read_function(f, sizes, infidelity=1e-8), ErrorBudget(1e-8))
    axes = np.meshgrid(*(np.arange(2**n) / 2**n for n in sizes), indexing="ij")
    target = f(*axes).ravel(order="F")
    target /= np.linalg.norm(target)
    state = np.ones((1, 1))
    for core in train.cores:
        state = np.tensordot(state, core, 1).reshape(2 * len(state), -1)
    assert np.linalg.norm(state.ravel() - target) < 1e-6
    exact = np.linalg.svd(target.reshape(8, -1), compute_uv=False) ** 2
    np.testing.assert_allclose(train.spectra[2], exact[: len(train.spectra[2])], atol=1e-7)
