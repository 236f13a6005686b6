"""Find the Walsh terms of an angle on one cell of any size, with a bound on their largest error.

The top bits of the cell cut it into boxes, and the angle is taken as linear in each box. The boxes'
means give the terms in the top bits. Their slopes give the terms that have one lower bit besides.
Probes inside each box measure how far the angle is from linear.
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
from qiskit_rank1.functions.sampling.scanning import random_integers
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.oracles.planning.walsh.series import (
    UNWRAPPED_RANGE,
    Bit,
    IndexSeries,
    centred,
    droppable,
)

_PROBES = 5
"""The number of points inside each box at which its line is compared with the angle."""

_PROBE_MARGIN = 2
"""A jump or a kink between the probes can be this many times further from the line than they."""

_UNJITTERED_BITS = 4
"""All but this many top bits of a probe's place in its box are random, so it stays in its part."""

_NEGLIGIBLE = 1e-3
"""A low bit is dropped at once if its terms sum to less than this fraction of the allowed error."""

_ROUND_OFF = 16 * float(np.finfo(float).eps)
"""What the transform and the gates' own angles lose, relative to the range of the angle."""


@dataclass(frozen=True, eq=False)
class CellSpectrum:
    """All the Walsh terms of an angle on one cell.

    Attributes:
        low_masks: For each row of ``terms``, its one low bit. The first row has none.
        top_masks: For each column of ``terms``, its top bits.
        terms: The coefficient at ``[r, k]`` has the mask ``low_masks[r] | top_masks[k]``.
        spare: The error that dropping terms may still add. It is negative if even all the terms
            together are not accurate enough.
    """

    low_masks: Indices
    top_masks: Indices
    terms: Reals
    spare: float

    def needed(self) -> Reals:
        """The sizes of the terms to keep, if the error is taken as the sum of those dropped.

        This is a quick and cautious estimate of :meth:`truncated`. It leaves out the constant.
        """
        sizes = np.abs(self.terms).ravel()[1:]
        # Most terms are far too small to be worth sorting.
        large = np.sort(sizes[sizes > self.spare / self.terms.size])
        small = sizes[sizes <= self.spare / self.terms.size].sum()
        return large[np.searchsorted(np.cumsum(large), self.spare - small, "right") :]

    def truncated(self) -> IndexSeries:
        """Drop as many of the smallest terms as keeps their true sum within :attr:`spare`."""
        ranked, surely_droppable = droppable(np.abs(self.terms).ravel()[1:], self.spare)
        ranked += 1  # The constant was not ranked.

        def error_range(count: int) -> tuple[float, float]:
            """The least and the greatest value of the ``count`` smallest terms on the cell."""
            dropped = np.zeros(self.terms.shape)
            dropped.flat[ranked[:count]] = self.terms.flat[ranked[:count]]
            mean, *slopes = map(walsh_transform, dropped)
            swing = np.abs(slopes).sum(axis=0)
            return float((mean - swing).min()), float((mean + swing).max())

        def is_too_many(count: int) -> bool:
            return bool(np.ptp(error_range(count)) > 2 * self.spare)

        counts = range(len(ranked) + 1)
        count = bisect.bisect_left(counts, True, surely_droppable + 1, key=is_too_many) - 1
        row, column = np.divmod(np.append(0, np.sort(ranked[count:])), self.terms.shape[1])
        coefficients = self.terms[row, column]
        # The constant moves so that the error is as large in one direction as in the other.
        coefficients[0] += sum(error_range(count)) / 2
        return IndexSeries(self.low_masks[row] | self.top_masks[column], coefficients)


class CellSampler:
    """Computes the spectra of all cells of one shape.

    Args:
        dimension: The number of variables.
        free: The index bits that vary within such a cell, the coarsest first.
        table_bits: How many of those cut the cell into boxes. The rest vary within a box.

    Attributes:
        evaluations: The number of values of the angle that one cell takes.
    """

    def __init__(self, dimension: int, free: Sequence[Bit], table_bits: int) -> None:
        self._low = free[table_bits:]
        top = Counter(variable for variable, _ in free[:table_bits])
        low = Counter(variable for variable, _ in self._low)
        self._top_bits = [top[variable] for variable in range(dimension)]
        self._low_bits = np.array([low[variable] for variable in range(dimension)], np.uint64)
        self._boxes = all_indices(self._top_bits) << self._low_bits
        self._far_corner = low_mask(self._low_bits)
        # A box is sampled at its first corner, at the end of each edge from there, and at probes.
        first_corner = np.zeros((1, dimension), np.uint64)
        edge_ends = np.diag(self._far_corner)[self._far_corner > 0]
        self._offsets = np.vstack([first_corner, edge_ends, *self._probes()])
        self.evaluations = len(self._boxes) * len(self._offsets)

    def spectra(
        self, source: Source, corner: Indices, checks: Indices, period: float, max_error: float
    ) -> Iterator[CellSpectrum]:
        """Yield the spectrum of the angle, and then that of the unwrapped angle if it has jumps.

        Args:
            source: Evaluates the angle.
            corner: The first grid point of the cell.
            checks: More points of the cell at which the error must be met.
            period: The angle only matters up to multiples of this.
            max_error: The error allowed at every point.
        """
        dimension = len(self._far_corner)
        points = (corner + self._boxes[:, None] + self._offsets).reshape(-1, dimension)
        values = source(np.vstack([points, checks]))
        table = values[: len(points)].reshape(len(self._boxes), -1)
        checked = values[len(points) :]
        box = join_index((checks - corner) >> self._low_bits, self._top_bits).astype(np.intp)
        check_offsets = (checks & self._far_corner).astype(float)

        def spectrum(firsts: Reals, rises: Reals, checked_rises: Reals) -> CellSpectrum:
            """The spectrum from each box's first value, and the rise from it to other points."""
            has_edge = self._far_corner > 0
            slopes = np.zeros((len(rises), dimension))
            slopes[:, has_edge] = rises[:, 1 : 1 + has_edge.sum()] / self._far_corner[has_edge]
            misfit = max(
                np.abs(rises - slopes @ self._offsets.T.astype(float)).max(),
                np.abs(checked_rises - (slopes[box] * check_offsets).sum(axis=1)).max(initial=0),
            )
            # The first value may be huge, so it is kept out of the transform.
            means = firsts - firsts[0] + slopes @ (self._far_corner / 2)
            spare = max_error - _PROBE_MARGIN * misfit - _ROUND_OFF * np.ptp(means)
            found = self._transformed(means, slopes, spare, _NEGLIGIBLE * max_error)
            moderate = UNWRAPPED_RANGE * max_error
            is_moderate = abs(firsts[0]) <= moderate
            found.terms[0, 0] += firsts[0] if is_moderate else centred(firsts[:1], period)[0]
            # A term loses its whole periods if it is huge, or if it could then be dropped.
            wrapped = centred(found.terms, period)
            keeps_periods = (abs(wrapped) > max_error) & (abs(found.terms) <= moderate)
            found.terms[:] = np.where(keeps_periods, found.terms, wrapped)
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

    def _transformed(
        self, means: Reals, slopes: Reals, spare: float, negligible: float
    ) -> CellSpectrum:
        """Walsh transform the boxes' lines. Low bits that are dropped are charged to ``spare``."""
        rows = [walsh_transform(means) / len(means)]
        masks = [np.zeros_like(self._far_corner)]
        slope_terms = [walsh_transform(slope) / len(means) for slope in slopes.T]
        totals = np.abs(slope_terms).sum(axis=1).tolist()
        for variable, place in self._low:
            # Seen from the middle of its box, this bit moves the variable by a step either way.
            step = 2.0 ** (place - 1)
            if totals[variable] * step <= negligible:
                spare -= totals[variable] * step
            else:
                rows.append(-step * slope_terms[variable])
                masks.append(np.zeros_like(self._far_corner))
                masks[-1][variable] = 1 << place
        return CellSpectrum(np.array(masks), self._boxes, np.array(rows), spare)

    def _probes(self) -> list[Indices]:
        """The places of the probes in a box: a Latin hypercube sample, and the far corner."""
        if not self._low:
            return []
        rng = np.random.default_rng(0)
        strata = np.column_stack([rng.permutation(_PROBES) for _ in self._far_corner])
        evenly = ((strata + 0.5) / _PROBES * self._far_corner).astype(np.uint64)
        # Round offsets could all be in step with a period of the function.
        jitter = random_integers(rng, strata.shape) & self._far_corner >> np.uint64(
            _UNJITTERED_BITS
        )
        return [evenly ^ jitter, self._far_corner[None]]
