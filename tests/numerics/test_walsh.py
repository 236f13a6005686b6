import numpy as np
import pytest
from scipy.linalg import hadamard

from qiskit_rank1.numerics.gray_code import gray_code_order
from qiskit_rank1.numerics.walsh import walsh_transform


@pytest.mark.parametrize("bits", [0, 1, 4, 5, 9])
def test_the_transform_is_the_hadamard_matrix(bits):
    table = np.random.default_rng(bits).normal(size=2**bits)
    np.testing.assert_allclose(walsh_transform(table), hadamard(2**bits) @ table, atol=1e-12)


def test_a_tour_of_all_parities_changes_one_bit_at_a_time():
    masks = np.random.default_rng(0).permutation(np.arange(1, 32, dtype=np.uint64))
    tour = np.pad(masks[gray_code_order(masks)], 1)
    assert sorted(tour[1:]) == list(range(32))
    assert (np.bitwise_count(tour[1:] ^ tour[:-1]) == 1).all()
