"""Encode a sampled function by its largest Walsh terms, within a mean squared error.

The function is averaged over the low bits of the index, and the averages are Walsh transformed.
This is the approximation of Welch et al. (arXiv:1306.3991).
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.oracles.planning.tolerances import EXACT_BUDGET
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding
from qiskit_rank1.oracles.planning.walsh.series import IndexSeries, highest_first, series_encoding

MAX_READ_BITS = 16
"""The Walsh transform is taken over at most this many top bits of the index."""

MAX_TERMS = 1024
"""The default limit on terms. It is low because a rank-1 step rotates once for each pair."""

_ROUND_OFF = 1e-14
"""Terms whose sizes differ by less than this, relative to the function's peak, count as equal."""


class CoarseTable:
    """A sampled function as a table over the top bits of its index, ready for a Walsh transform.

    Attributes:
        means: The function's mean for each value of those bits, the first variable lowest.
        entry_of_point: For each sample point, its position in ``means``.
    """

    def __init__(self, sampled: SampledFunction) -> None:
        self._sampled = sampled
        self._top_bits = share_bits(sampled.bits, MAX_READ_BITS)
        self._weights = sampled.error_weights
        self.means = sampled.cell_means(self._top_bits)
        self.entry_of_point = sampled.cell_of(sampled.indices, self._top_bits)

    def error(self, values: Reals) -> float:
        """The weighted mean squared error of an approximation with these values at the sample."""
        return float(self._weights @ (values - self._sampled.values) ** 2)

    def series(self, spectrum: Reals, terms: NDArray[np.intp]) -> IndexSeries:
        """Some terms of a Walsh transform of the table, or of a cell of it, as a series."""
        top_bits = np.array(self._top_bits, np.uint64)
        starts = np.cumsum(top_bits) - top_bits
        by_variable = terms.astype(np.uint64)[:, None] >> starts & low_mask(top_bits)
        low_bits = np.array(self._sampled.bits, np.uint64) - top_bits
        return IndexSeries(by_variable << low_bits, spectrum[terms])

    def encoding(self, pieces: Mapping[Cell, IndexSeries], values: Reals) -> ValueEncoding:
        """The encoding of a series for each cell of the table, with its values at the sample."""
        bits = self._sampled.bits
        order = highest_first(bits, self._top_bits)
        return series_encoding(pieces, bits, order, (self._sampled.indices, values))


def walsh_encoding(
    sampled: SampledFunction, max_error: float, most_terms: int = MAX_TERMS
) -> ValueEncoding:
    """Keep the fewest Walsh terms whose weighted mean squared error is within ``max_error``.

    Raises:
        OutOfReach: If that takes more than ``most_terms``, or more than the top bits of the index.
    """
    table = CoarseTable(sampled)
    spectrum = walsh_transform(table.means) / len(table.means)
    # Rounding lets terms of equal size tie, and then the one on higher bits wins.
    size = np.round(np.abs(spectrum) / (_ROUND_OFF * max(sampled.peak, 1)))
    size[0] = 0  # The constant is always kept, so it is not ranked.
    ranked = np.lexsort((-np.arange(len(size)), -size))[: min(most_terms, np.count_nonzero(size))]

    def values_with(count: int) -> Reals:
        terms = np.append(0, ranked[:count])
        # The inverse transform can skip the low bits that no term reads.
        touched = int(np.bitwise_or.reduce(terms)) | len(spectrum)
        unread = (touched & -touched).bit_length() - 1
        kept = np.zeros(len(spectrum) >> unread)
        kept[terms >> unread] = spectrum[terms]
        values: Reals = walsh_transform(kept)[table.entry_of_point >> unread]
        return values

    def is_enough(count: int) -> bool:
        return table.error(values_with(count)) <= max(max_error, EXACT_BUDGET)

    if not is_enough(len(ranked)):
        raise OutOfReach(
            f'The "rotations" oracle would need more than its limit of {most_terms:,} terms in '
            f'{MAX_READ_BITS} index bits. Use oracle="auto", or a lower accuracy.'
        )
    count = bisect.bisect_left(range(len(ranked)), True, key=is_enough)
    series = table.series(spectrum, np.append(0, ranked[:count]))
    return table.encoding({ROOT: series}, values_with(count))


def with_correction(
    register: ValueEncoding, weights: Reals, correction: Callable[[Reals], Reals], budget: float
) -> ValueEncoding:
    """Make a value register that holds v stand for ``v + correction(v)``.

    The gates that fill the register stay as they are. The correction becomes a few more Walsh terms
    in the register's top bits, so it should be small and smooth.

    Args:
        register: An encoding with a value register.
        weights: The weight of each sample point in the error.
        correction: What to add, as a function of the register's value.
        budget: The weighted mean squared error that the correction may have.
    """
    top = min(register.width, MAX_READ_BITS)
    low = register.width - top
    entry = (register.words >> np.uint64(low)).astype(np.intp)
    centres = register.lowest + register.unit * (np.arange(2**top) * 2.0**low + (2**low - 1) / 2)
    density = np.bincount(entry, weights, 2**top) * 2**top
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
        values=register.values + extra.values[entry],
    )
