"""Choose how many entries go through the hash, and whether their keys need hashing at all.

Leaving out entries shortens the tables, but leaves less of the budget to the rounding of the
angles, which lengthens each angle. A formula for the gates weighs one against the other.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.methods.sparse.entries import MAX_INDEX_BITS, KeptEntries, RankedEntries
from qiskit_rank1.numerics.perfect_hash import (
    AffineSpan,
    PerfectHash,
    affine_span,
    find_perfect_hash,
    hash_sizes,
    identity_hash,
)

_COUNTS_TRIED = 200
"""How many evenly spaced numbers of entries are compared, besides the powers of two."""

_LEAST_T_RATIO = 0.4
"""Tables that are short or have structure cost less than the formula, but seldom less than this."""

_DENSE_CX = 0.6
"""About how many CX the dense loader without Toffolis takes for each amplitude."""


def choose_hash(
    entries: RankedEntries, cost: CostModel
) -> tuple[KeptEntries, AffineSpan, PerfectHash]:
    """Return the entries to keep, the span of their keys, and a hash of the span's free bits.

    Raises:
        OutOfReach: If the cost is likely to pass its limit.
    """

    def price(count: int, free_bits: int, is_hashed: bool) -> float:
        error = entries.budget - entries.lost[count]
        return cost.estimate(_gates(count, free_bits, is_hashed, entries.is_real, error, cost))

    fewest, ratio = entries.fewest, 1 if cost.keeps_rotations_exact() else _LEAST_T_RATIO
    cost.give_up_beyond_limit(ratio * price(fewest, hash_sizes(fewest)[0] - 1, False), "sparse")

    free_bits = len(affine_span(entries.largest(fewest).bits).free)
    # Twice the entries would cost more than any accuracy of the angles can save.
    most = min(entries.most, len(entries.lost) - 1, 2 * fewest)
    counts = {*np.linspace(fewest, most, _COUNTS_TRIED).astype(int).tolist()}
    counts.add(min(most, 2 ** hash_sizes(fewest)[0]))
    count = min(sorted(counts), key=lambda count: price(count, free_bits, True))

    kept = entries.largest(count)
    span = affine_span(kept.bits)
    free_bits = len(span.free)
    # Without a hash and with every qubit free, this would only repeat a dense method.
    ways = [False, True] if span.sums and free_bits <= MAX_INDEX_BITS else [True]
    least, is_hashed = min((price(count, free_bits, way), way) for way in ways)
    filling = Gates(cx=sum(map(len, span.sums.values())))
    cost.give_up_beyond_limit(ratio * least + cost.estimate(filling), "sparse")
    keys = span.coordinates(kept.bits)
    return kept, span, find_perfect_hash(keys) if is_hashed else identity_hash(keys)


def _gates(
    count: int, free_bits: int, is_hashed: bool, is_real: bool, error: float, cost: CostModel
) -> Gates:
    """Estimate the gates for random entries, with ``error`` left for the dense loader."""
    index_bits, bucket_bits = hash_sizes(count) if is_hashed else (free_bits, 0)
    size = count if is_hashed else 2**free_bits
    value_bits = max(free_bits - index_bits, bucket_bits)
    buckets = 2**bucket_bits * is_hashed
    if cost.keeps_rotations_exact():
        tables = (size * value_bits + (buckets + 2 * free_bits * is_hashed) * index_bits) / 2
        rows = (size + buckets) * is_hashed
        return Gates(cx=_DENSE_CX * 2**index_bits + tables + 2 * rows, toffoli=2 * rows)
    # Each level's angles are off by up to half a step, which loses a twelfth of its square.
    angle_bits = math.log2(math.tau * math.sqrt((index_bits + 1) / (12 * error)))
    # The angles are looked up and uncomputed, and a complex vector has as many phases.
    loaded = size * (2 if is_real else 4) * angle_bits
    # With K products, a table of B bits takes 2 K + B / K Toffolis, which is least at sqrt(8 B).
    lookups = math.sqrt(8 * (loaded + size * value_bits)) + math.sqrt(8 * buckets * index_bits)
    return Gates(toffoli=lookups + 2 * angle_bits * index_bits, rotations=angle_bits)
