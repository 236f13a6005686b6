"""The ``"rotations"`` oracle: a function as its largest Walsh terms in the top index bits."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits, top_positions
from qiskit_rank1.numerics.walsh import pack, walsh_transform
from qiskit_rank1.oracles.planning.tolerances import EXACT_BUDGET
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding

MAX_READ_BITS = 16
"""The Walsh transform is taken over this many top bits of the index."""

MAX_TERMS = 1024
"""A step rotates once for each pair of terms."""

_ROUND_OFF = 1e-14
"""Terms that differ by less, relative to the peak, are equal."""


def walsh_encoding(
    sampled: SampledFunction, budget: float, most_terms: int = MAX_TERMS
) -> ValueEncoding:
    """The fewest terms whose mean squared error is within ``budget``."""
    top_bits = share_bits(sampled.bits, MAX_READ_BITS)
    spectrum = walsh_transform(sampled.cell_means(top_bits)) / 2 ** sum(top_bits)
    # Rounding lets terms of equal size tie, and then the one on higher bits wins.
    size = np.round(np.abs(spectrum) / (_ROUND_OFF * max(sampled.peak, 1)))
    size[0] = 0
    ranked = np.lexsort((-np.arange(len(size)), -size))[: min(most_terms, np.count_nonzero(size))]
    cell, weights = sampled.cell_of(sampled.indices, top_bits), sampled.error_weights

    def values_with(count: int) -> Reals:
        terms = np.append(ranked[:count], 0)
        touched = int(np.bitwise_or.reduce(terms)) | len(spectrum)
        unread = (touched & -touched).bit_length() - 1
        kept = np.zeros(len(spectrum) >> unread)
        kept[terms >> unread] = spectrum[terms]
        values: Reals = walsh_transform(kept)[cell >> unread]
        return values

    def is_enough(count: int) -> bool:
        return bool(
            weights @ (values_with(count) - sampled.values) ** 2 <= max(budget, EXACT_BUDGET)
        )

    if not is_enough(len(ranked)):
        raise OutOfReach(
            f'The "rotations" oracle would need more than its limit of {most_terms:,} terms in '
            f'{MAX_READ_BITS} index bits. Use oracle="auto", or a lower accuracy.'
        )
    count = bisect.bisect_left(range(len(ranked)), True, key=is_enough)
    terms = ranked[:count].astype(np.uint64)
    used = [bit for bit in range(sum(top_bits)) if (terms >> bit & 1).any()]
    positions = top_positions(sampled.bits, top_bits)
    return ValueEncoding(
        oracle="rotations",
        read=tuple(positions[bit] for bit in used),
        loader=None,
        width=len(used),
        constant=float(spectrum[0]),
        masks=tuple(pack(terms, used).tolist()),
        coefficients=spectrum[terms],
        words=pack(cell.astype(np.uint64), used),
        values=values_with(count),
    )


def with_correction(
    register: ValueEncoding, weights: Reals, correction: Callable[[Reals], Reals], budget: float
) -> ValueEncoding:
    """A value register that stands for its value plus a small smooth function of that value.

    The function becomes a few more terms in the register's top bits.

    Args:
        weights: Those of the sample points, for the mean squared error ``budget``.
    """
    top = min(register.width, MAX_READ_BITS)
    low = register.width - top
    cell = (register.words >> np.uint64(low)).astype(np.intp)
    centres = register.lowest + register.unit * (np.arange(2**top) * 2.0**low + (2**low - 1) / 2)
    density = np.bincount(cell, weights, 2**top) * 2**top
    table = SampledFunction.whole([top], correction(centres))
    extra = walsh_encoding(replace(table, importance=lambda at: density[at[:, 0]]), budget, 2**top)
    terms = dict(zip(register.masks, register.coefficients.tolist(), strict=True))
    for packed, coefficient in zip(extra.masks, extra.coefficients.tolist(), strict=True):
        mask = sum(1 << low + bit for place, bit in enumerate(extra.read) if packed >> place & 1)
        terms[mask] = terms.get(mask, 0.0) + coefficient
    return replace(
        register,
        constant=register.constant + extra.constant,
        masks=tuple(terms),
        coefficients=np.array(list(terms.values())),
        values=register.values + extra.values[cell],
    )
