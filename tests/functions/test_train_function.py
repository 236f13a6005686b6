"""A matrix product state as a function, against plain contractions of its tensors."""

import pickle

import numpy as np
import pytest

from qiskit_rank1 import OutOfReach
from qiskit_rank1.functions.grid import make_grid
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.numerics.tensor_networks.factorisations import ROUND_OFF_WEIGHT, mirrored
from qiskit_rank1.numerics.tensor_networks.train import TrainBuilder
from qiskit_rank1.preparation.target import Target
from tests.chains import dense, ghz_chain, inner, random_chain, regauged


def function_of(cores):
    return TrainFunction.of(cores, make_grid([len(cores)], None, False, None), 1e-4)


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("is_complex", [False, True])
def test_site_k_is_qubit_k_and_the_phase_is_kept(count, is_complex):
    cores = random_chain(count, 5, is_complex=is_complex)
    function = function_of([core.astype(complex) for core in cores])
    assert np.iscomplexobj(function.chain.cores[0]) == is_complex
    np.testing.assert_allclose(function.amplitudes(), dense(cores), atol=1e-13)
    np.testing.assert_allclose(function.sampled.values, 2 ** (count / 2) * dense(cores), atol=1e-12)


def test_bonds_of_any_scale_and_unused_bonds_change_nothing():
    rng = np.random.default_rng(0)
    cores = random_chain(8, 3)
    padded = regauged(
        [
            np.pad(core, [(0, 2 * (k > 0)), (0, 0), (0, 2 * (k < 7))])
            for k, core in enumerate(cores)
        ],
        lambda size: rng.normal(size=(size, size)),
    )
    scaled = regauged(padded, lambda size: np.diag(10.0 ** rng.integers(-140, 140, size)))
    train = TrainBuilder(ROUND_OFF_WEIGHT).compress_chain(function_of(scaled).chain)
    np.testing.assert_allclose(train.vector(), dense(cores), atol=1e-11)
    assert max(map(len, train.cores)) == 3


def test_bond_indices_that_reach_only_one_end_are_dropped():
    cores = random_chain(6, 5)
    cores[1][:, :, 0] = cores[3][1:3] = 0
    cores[3][3:, :, 1:] = cores[4][0] = 0
    function = function_of(cores)
    assert list(map(len, function.cores)) == [1, 5, 4, 1, 4, 5]
    np.testing.assert_allclose(function.amplitudes(), dense(cores), atol=1e-13)


def test_terms_that_cancel_to_round_off_are_called_zero():
    with pytest.raises(ValueError, match="multiply to zero"):
        function_of([np.ones((1, 2, 2)), np.array([[[1], [0.1]], [[-1], [-0.1]]])])


def test_terms_may_grow_apart_by_more_than_a_double_holds():
    ghz = ghz_chain(1000)
    cores = [
        core * np.array([[1e9], [1e9 * 16.0 ** np.sign(k - 499.5)]]) for k, core in enumerate(ghz)
    ]
    assert inner(mirrored(function_of(cores).chain.cores), ghz) == pytest.approx(1, abs=1e-12)


def test_a_wide_state_is_never_listed():
    function = function_of(ghz_chain(80))
    assert function.is_known_whole
    assert function.grid.bits == (80,)
    assert (function.factors, function.carrier, function.comb, function.formula) == (
        (),
        *[None] * 3,
    )
    with pytest.raises(OutOfReach, match="matrix product state on 80 qubits"):
        function.sampled  # noqa: B018
    with pytest.raises(OutOfReach, match=r"2\*\*80 values"):
        function.amplitudes()


def test_a_product_of_zero_is_refused():
    with pytest.raises(ValueError, match="zero"):
        function_of([np.ones((1, 2, 1)), np.zeros((1, 2, 1)), np.ones((1, 2, 1))])


def test_a_target_keeps_its_own_tensors_through_pickles():
    cores = random_chain(70, 2)
    target = Target(function_of(cores))
    cores[3][:] = 0
    for _ in range(2):
        target = pickle.loads(pickle.dumps(target))
        assert target.function.grid.bits == (70,)
        assert inner(target.function.cores, random_chain(70, 2)) == pytest.approx(1)


@pytest.mark.parametrize("condition", [1e2, 1e6, 1e8, 1e12])
def test_an_ill_conditioned_gauge_is_read_well_or_refused(condition):
    rng = np.random.default_rng(0)

    def gauge(size):
        left, _, right = np.linalg.svd(rng.normal(size=(size, size)))
        return left * np.geomspace(1, condition, size) @ right

    cores = random_chain(30, 4)
    if condition < 1e7:
        chain = function_of(regauged(cores, gauge)).chain
        assert inner(mirrored(chain.cores), cores) == pytest.approx(1, abs=1e-4)
    else:
        with pytest.raises(OutOfReach, match="round-off alone"):
            function_of(regauged(cores, gauge))
