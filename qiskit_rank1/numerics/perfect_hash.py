"""Number a set of bit strings consecutively, by linear algebra over GF(2) and one small table.

The strings, or *keys*, are the rows of an array of bits. :func:`affine_span` finds the bits that
are XORs of others. :func:`find_perfect_hash` then gives each key an index of its own, by "hash and
displace" (Pagh, WADS 1999): a random linear map gives the key a *slot* and a *bucket*, and its
index is ``slot XOR displacements[bucket]``.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Integers
from qiskit_rank1.core.validation import OutOfReach

_KEYS_PER_BUCKET = 2.2
"""The most keys in an average bucket. With more, too few are alone to fill the last gaps."""

_MAPS_DRAWN = 64
"""The most linear maps for one number of buckets. One in 3 to 5 keeps all keys apart."""

_MAPS_DISPLACED = 4
"""For how many of those the displacements are searched, which takes far longer."""

_FULL_RATIO = 0.8
"""Keys that fill less than this part of the indices leave the top bit of each slot at 0.

They fill one half of the indices and too little of the other for many buckets to straddle both.
"""

_EXTRA_BUCKET_BITS = 5
"""How often the buckets may be doubled. By then nearly every key has a bucket to itself."""


class AffineSpan(NamedTuple):
    """The smallest affine subspace that holds some keys.

    Attributes:
        origin: One of the keys. The other attributes describe the keys XORed with it.
        free: The bits that determine all others.
        sums: For each other bit, the free bits whose XOR it is.
    """

    origin: NDArray[np.bool_]
    free: list[int]
    sums: dict[int, list[int]]

    def coordinates(self, keys: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The free bits of these keys, relative to the origin."""
        return keys[:, self.free] ^ self.origin[self.free]


def affine_span(keys: NDArray[np.bool_]) -> AffineSpan:
    """Find the span by Gaussian elimination, with each column of bits held as one integer."""
    span = AffineSpan(keys[0], [], {})
    # A reduced column is filed under its length, with the mask of the columns that add up to it.
    reduced: dict[int, tuple[int, int]] = {}
    for bit, octets in enumerate(np.packbits(keys ^ keys[0], axis=0).T):
        column, mask = int.from_bytes(octets.tobytes(), "big"), 0
        while pivot := reduced.get(column.bit_length()):
            column, mask = column ^ pivot[0], mask ^ pivot[1]
        if column:
            reduced[column.bit_length()] = column, mask | 1 << bit
            span.free.append(bit)
        else:
            span.sums[bit] = [other for other in span.free if mask >> other & 1]
    return span


class PerfectHash(NamedTuple):
    """A one-to-one map from keys to indices.

    A key is padded with zeros to ``len(images)`` bits. An invertible linear map then turns its
    lowest bits into the slot and the next ones into the bucket, and leaves the rest alone.

    Attributes:
        index_bits: The size of a slot, and of an index.
        places: Where each bit of a key is in the padded key.
        images: For each bit of that, what it XORs into the slot and the bucket, read as one
            number. A bit of the slot adds only to the bucket and itself, and one of the bucket only
            to itself.
        displacements: One for each bucket.
        buckets, indices: Those of each key.
    """

    index_bits: int
    places: list[int]
    images: Integers
    displacements: Integers
    buckets: Integers
    indices: Integers

    @property
    def bucket_bits(self) -> int:
        return len(self.displacements).bit_length() - 1


def identity_hash(keys: NDArray[np.bool_]) -> PerfectHash:
    """The hash that takes each key as its own index. It suits keys that nearly fill their span."""
    images = 1 << np.arange(keys.shape[1])
    zeros = np.zeros(len(keys), np.intp)
    return PerfectHash(
        len(images), list(range(len(images))), images, zeros[:1], zeros, keys @ images
    )


def hash_sizes(count: int) -> tuple[int, int]:
    """The bits of an index for this many keys, and the fewest bits of a bucket that are tried."""
    return (count - 1).bit_length(), int(count / _KEYS_PER_BUCKET).bit_length()


def find_perfect_hash(keys: NDArray[np.bool_]) -> PerfectHash:
    """Map distinct keys onto the highest ``len(keys)`` indices. The same keys give the same hash.

    Raises:
        OutOfReach: If every try fails, which is not known to happen.
    """
    rng = np.random.default_rng(0)
    count, key_bits = keys.shape
    index_bits, fewest = hash_sizes(count)
    slot_bits = index_bits - (count < _FULL_RATIO * 2**index_bits)
    places = [*range(slot_bits), *range(index_bits, key_bits + index_bits - slot_bits)]

    def linear_maps(size: int) -> Iterator[tuple[Integers, Integers]]:
        """Yield maps that give no two keys the same slot and bucket, with the keys' images."""
        for _ in range(_MAPS_DRAWN):
            images = rng.integers(2**size, size=max(size, key_bits + index_bits - slot_bits))
            images &= ~(2**index_bits - 2**slot_bits)
            images[:slot_bits] &= -(2**index_bits)
            images[slot_bits:size] = 0
            images[:size] |= 1 << np.arange(size)
            hashed = np.zeros(count, np.intp)
            for column, image in zip(keys.T, images[places], strict=True):
                hashed ^= column * image
            if len(np.unique(hashed)) == count:
                yield images, hashed

    for bucket_bits in range(fewest, fewest + _EXTRA_BUCKET_BITS + 1):
        for images, hashed in islice(linear_maps(index_bits + bucket_bits), _MAPS_DISPLACED):
            buckets, slots = np.divmod(hashed, 2**index_bits)
            members: list[list[int]] = [[] for _ in range(2**bucket_bits)]
            for bucket, slot in zip(buckets.tolist(), slots.tolist(), strict=True):
                members[bucket].append(slot)
            shifts = _displace(members, (2**index_bits - 1 - rng.permutation(count)).tolist())
            if shifts is not None:
                indices = slots ^ shifts[buckets]
                return PerfectHash(index_bits, places, images, shifts, buckets, indices)
    raise OutOfReach(f"No perfect hash was found for these {count:,} entries.")


def _displace(buckets: list[list[int]], indices: list[int]) -> Integers | None:
    """Find for each bucket a number whose XOR moves its slots onto unused ``indices``, or fail.

    The fullest buckets go first, while there is most room. A bucket of one slot always fits.
    """
    displacements = np.zeros(len(buckets), np.intp)
    unused, queue = set(indices), deque(indices)
    for bucket in sorted(range(len(buckets)), key=lambda bucket: -len(buckets[bucket])):
        if not (slots := buckets[bucket]):
            break
        for _ in range(len(queue)):
            if (index := queue.popleft()) in unused:
                shift = index ^ slots[0]
                if unused.issuperset(slot ^ shift for slot in slots):
                    break
                queue.append(index)
        else:
            return None
        displacements[bucket] = shift
        unused.difference_update(slot ^ shift for slot in slots)
    return displacements
