"""The Walsh terms of an angle on one dyadic cell, of any size.

The cell is cut into boxes by its top bits, and the angle is taken as linear in each box. The boxes'
means give the terms in the top bits, and their slopes give those with one lower bit besides.
"""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import all_indices, join_index, low_mask
from qiskit_rank1.functions.sampling.scanning import random_words
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.oracles.planning.index_series import (
    UNWRAPPED_RANGE,
    Bit,
    Series,
    centred,
    droppable,
)

_PROBES = 5
"""The points inside each box at which the line is compared with the angle."""

_PROBE_MARGIN = 2
"""A jump or a kink between the probes can be this much further from the line than they are."""

_NEGLIGIBLE = 1e-3
"""A low bit whose terms sum to less than this part of the budget is not worth ranking."""

_ROUND_OFF = 16 * float(np.finfo(float).eps)
"""What the transform and the gates' own angles lose, relative to the range of the angle."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """All the terms of a cell. That at ``[r, k]`` has the mask ``low_masks[r] | top_masks[k]``.

    Attributes:
        spare: What is left of the budget for leaving terms out. It is negative if they miss it.
    """

    low_masks: Indices
    top_masks: Indices
    terms: Reals
    spare: float

    def needed(self) -> Reals:
        """The sizes of the terms that remain if the sum of those left out bounds the error."""
        sizes = np.abs(self.terms).ravel()[1:]
        # Most are far too small to be worth sorting.
        large = np.sort(sizes[sizes > self.spare / self.terms.size])
        small = sizes[sizes <= self.spare / self.terms.size].sum()
        return large[np.searchsorted(np.cumsum(large), self.spare - small, "right") :]

    def truncated(self) -> Series:
        """The largest terms, as few as keep the error itself within the budget."""
        ranked, sure = droppable(np.abs(self.terms).ravel()[1:], self.spare)
        ranked += 1

        def error_range(count: int) -> tuple[float, float]:
            dropped = np.zeros(self.terms.shape)
            dropped.flat[ranked[:count]] = self.terms.flat[ranked[:count]]
            mean, *slopes = map(walsh_transform, dropped)
            swing = np.abs(slopes).sum(axis=0)
            return float((mean - swing).min()), float((mean + swing).max())

        def is_too_many(count: int) -> bool:
            return bool(np.ptp(error_range(count)) > 2 * self.spare)

        count = bisect.bisect_left(range(len(ranked) + 1), True, sure + 1, key=is_too_many) - 1
        row, column = np.divmod(np.append(0, np.sort(ranked[count:])), self.terms.shape[1])
        coefficients = self.terms[row, column]
        coefficients[0] += sum(error_range(count)) / 2
        return Series(self.low_masks[row] | self.top_masks[column], coefficients)


class CellSampler:
    """Finds the spectra of the cells in which these bits are ``free``, the coarsest first."""

    def __init__(self, dimension: int, free: Sequence[Bit], table_bits: int) -> None:
        top, low = (Counter(v for v, _ in part) for part in (free[:table_bits], free[table_bits:]))
        self._top_bits = [top[variable] for variable in range(dimension)]
        self._low_bits = np.array([low[variable] for variable in range(dimension)], np.uint64)
        self._low = free[table_bits:]
        self._boxes = all_indices(self._top_bits) << self._low_bits
        self._last = low_mask(self._low_bits)
        ends = np.diag(self._last)[self._last > 0]
        self._offsets = np.vstack([np.zeros((1, dimension), np.uint64), ends, *self._probes()])
        self.evaluations = len(self._boxes) * len(self._offsets)

    def spectra(
        self, source: Source, corner: Indices, checks: Indices, period: float, budget: float
    ) -> Iterator[Spectrum]:
        """That of the values as they are, and that of them unwrapped if they jump by a period."""
        points = (corner + self._boxes[:, None] + self._offsets).reshape(-1, len(self._last))
        values = source(np.vstack([points, checks]))
        table, checked = values[: len(points)].reshape(len(self._boxes), -1), values[len(points) :]
        box = join_index((checks - corner) >> self._low_bits, self._top_bits).astype(np.intp)
        inside = (checks & self._last).astype(float)

        def spectrum(firsts: Reals, rises: Reals, checked_rises: Reals) -> Spectrum:
            is_long = self._last > 0
            slopes = np.zeros((len(rises), len(is_long)))
            slopes[:, is_long] = rises[:, 1 : 1 + is_long.sum()] / self._last[is_long]
            misfit = max(
                np.abs(rises - slopes @ self._offsets.T.astype(float)).max(),
                np.abs(checked_rises - (slopes[box] * inside).sum(axis=1)).max(initial=0),
            )
            means = firsts - firsts[0] + slopes @ (self._last / 2)
            spare = budget - _PROBE_MARGIN * misfit - _ROUND_OFF * np.ptp(means)
            found = self._transformed(means, slopes, spare, _NEGLIGIBLE * budget)
            is_moderate = abs(firsts[0]) <= UNWRAPPED_RANGE * budget
            found.terms[0, 0] += firsts[0] if is_moderate else centred(firsts[:1], period)[0]
            wrapped = centred(found.terms, period)
            is_kept = (abs(wrapped) > budget) & (abs(found.terms) <= UNWRAPPED_RANGE * budget)
            found.terms[:] = np.where(is_kept, found.terms, wrapped)
            return found

        rises = table - table[:, :1]
        yield spectrum(table[:, 0], rises, checked - table[box, 0])
        if np.ptp(table) > period / 2:
            reduced = centred(table, period)
            firsts = reduced[:, 0].reshape([2**bits for bits in self._top_bits[::-1] if bits])
            for axis in range(firsts.ndim):
                firsts = np.unwrap(firsts, axis=axis, period=period)
            if max(np.ptp(firsts.ravel() - table[:, 0]), np.abs(rises).max()) > period / 2:
                yield spectrum(
                    firsts.ravel(),
                    centred(reduced - reduced[:, :1], period),
                    centred(centred(checked, period) - reduced[box, 0], period),
                )

    def _transformed(self, means: Reals, slopes: Reals, spare: float, small: float) -> Spectrum:
        rows, masks = [walsh_transform(means) / len(means)], [np.zeros_like(self._last)]
        slope_terms = [walsh_transform(slope) / len(means) for slope in slopes.T]
        totals = np.abs(slope_terms).sum(axis=1).tolist()
        for variable, place in self._low:
            if (total := totals[variable] * 2.0 ** (place - 1)) <= small:
                spare -= total
            else:
                rows.append(-(2.0 ** (place - 1)) * slope_terms[variable])
                masks.append(np.zeros_like(self._last))
                masks[-1][variable] = 1 << place
        return Spectrum(np.array(masks), self._boxes, np.array(rows), spare)

    def _probes(self) -> list[Indices]:
        """The far corner of a box, and points spread evenly along each of its sides."""
        if not self._low:
            return []
        rng = np.random.default_rng(0)
        strata = np.column_stack([rng.permutation(_PROBES) for _ in self._last])
        evenly = ((strata + 0.5) / _PROBES * self._last).astype(np.uint64)
        # Round offsets could all be in step with a period of the function.
        jitter = random_words(rng, strata.shape) & self._last >> np.uint64(4)
        return [evenly ^ jitter, self._last[None]]
