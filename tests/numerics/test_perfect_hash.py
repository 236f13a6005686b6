import itertools
import random

import numpy as np
import pytest

from qiskit_rank1.functions.sparse_function import bits_of
from qiskit_rank1.numerics.perfect_hash import affine_span, find_perfect_hash, hash_sizes


def scattered(count, n):
    rng, keys = random.Random(count), set()
    while len(keys) < count:
        keys.add(rng.getrandbits(n))
    return sorted(keys)


def of_weight(weight, n):
    return [sum(1 << bit for bit in bits) for bits in itertools.combinations(range(n), weight)]


def subspace(dimension, n):
    keys = scattered(1, n)
    for direction in scattered(dimension + 1, n)[1:]:
        keys += [key ^ direction for key in keys]
    return keys


KEYS = {
    **{f"{count} keys": (scattered(count, 40), 40) for count in (2, 3, 4, 5, 256, 257, 300, 400)},
    "weight 3": (of_weight(3, 16), 16),
    "weight 1": (of_weight(1, 129), 129),
    "consecutive": (list(range(2**30 - 200, 2**30 + 312)), 32),
    "strided": (list(range(0, 48 * 520, 48)), 20),
    "subspace": (subspace(9, 200), 200),
    "subspace and one more": ([*subspace(9, 50), 12345], 50),
    "subspace with a few replaced": (subspace(9, 50)[3:] + scattered(3, 49), 50),
    "nearly every string": (scattered(500, 9), 9),
    "half of all strings": (scattered(512, 10), 10),
    "hundreds of bits": (scattered(100, 700), 700),
}


@pytest.mark.parametrize("name", KEYS)
def test_the_hash_numbers_the_keys_with_few_buckets(name):
    bits = bits_of(*KEYS[name])
    keys = affine_span(bits).coordinates(bits)
    hashing = find_perfect_hash(keys)
    size = 2**hashing.index_bits
    assert size < 2 * len(keys)
    assert hashing.bucket_bits <= hash_sizes(len(keys))[1] + 2
    hashed = np.bitwise_xor.reduce(keys * hashing.images[hashing.places], axis=1)
    indices = hashed % size ^ hashing.displacements[hashed // size]
    assert indices.tolist() == hashing.indices.tolist() == find_perfect_hash(keys).indices.tolist()
    assert sorted(indices) == list(range(size - len(keys), size))


@pytest.mark.parametrize(
    ("name", "dimension"), [("subspace", 9), ("weight 3", 15), ("hundreds of bits", 99)]
)
def test_the_free_bits_give_all_others(name, dimension):
    bits = bits_of(*KEYS[name])
    span, relative = affine_span(bits), bits ^ bits[0]
    assert len(span.free) == dimension
    assert sorted([*span.free, *span.sums]) == list(range(bits.shape[1]))
    for bit, sources in span.sums.items():
        assert set(sources) <= set(span.free)
        assert (relative[:, sources].sum(axis=1) % 2 == relative[:, bit]).all()
