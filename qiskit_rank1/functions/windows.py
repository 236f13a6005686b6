"""Find the *window* of a function: the part of the grid that holds nearly all its weight.

A peaked f can be prepared on the few qubits of its window and then shifted into place. A periodic f
needs only its first period. A window comes either from the user's intervals or from a sample of f.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core import shares
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.grid import Grid, all_indices, in_blocks, low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits

ALIGNMENT_BITS = 4
"""A window starts at a multiple of 2**-this of its length, so that its shift is a short
addition."""

_LISTED_BITS = 12
"""A window is first looked at on 2**this points. One that has no more points is kept whole."""

_TRUSTED_WEIGHT = 0.75
"""When the weights in a window are mended, this much of them, where f is largest, is left alone."""

_TIE_MARGIN = 1e-3
"""Spans count as equally good if their losses differ by this part of the loss that is to spare."""


@dataclass(frozen=True)
class Window:
    """For each variable, ``2**sizes`` indices from ``starts``, repeated every ``2**periods``.

    A window that passes the end of its period wraps round to the beginning. Its *local* indices
    count from its start.
    """

    starts: tuple[int, ...]
    sizes: tuple[int, ...]
    periods: tuple[int, ...]

    def to_grid(self, local: Indices) -> Indices:
        """The grid indices, in the first period, of these local indices."""
        return (local + np.array(self.starts, np.uint64)) & low_mask(np.array(self.periods))

    def to_local(self, indices: Indices) -> Indices:
        """The inverse of :meth:`to_grid`. Points outside the window come out too large."""
        return (indices - np.array(self.starts, np.uint64)) & low_mask(np.array(self.periods))

    def spread(self) -> Indices:
        """Evenly spaced points in the window."""
        top = share_bits(self.sizes, _LISTED_BITS)
        return self.to_grid(all_indices(top) << np.subtract(self.sizes, top).astype(np.uint64))

    def restrict(self, sampled: SampledFunction) -> tuple[SampledFunction, float]:
        """The function within the window, with mean square 1, and the infidelity that is lost."""
        if self.sizes == sampled.bits and not any(self.starts):
            return sampled, 0.0
        local = self.to_local(sampled.indices)
        inside = np.asarray((local <= low_mask(np.array(self.sizes))).all(axis=1))
        kept = np.where(inside, sampled.values, 0)
        if self.periods != sampled.bits:
            kept[inside] = sampled.evaluate(self.to_grid(local[inside]))
        if sampled.is_whole or sum(self.sizes) <= _LISTED_BITS:
            values = sampled.evaluate(self.to_grid(all_indices(self.sizes)))
            part = SampledFunction.whole(self.sizes, values)
        else:
            part = SampledFunction(
                self.sizes,
                lambda indices: sampled.evaluate(self.to_grid(indices)),
                local[inside],
                self._weights(sampled, inside),
                kept[inside],
                is_whole=False,
            )
        rms = np.sqrt(part.mean(np.abs(part.values) ** 2))
        return part.mapped(lambda values: values / (rms or 1)), sampled.infidelity(kept)

    def _weights(self, sampled: SampledFunction, inside: NDArray[np.bool_]) -> Reals:
        """The sample's weights within the window, summing to 1."""
        weights = sampled.weights[inside] * 2.0 ** (sum(self.periods) - sum(self.sizes))
        # The window's edge can cut through the sample's boxes. It lies where f is smallest, so
        # those points make up the difference and the norms stay as they are.
        order = np.argsort(np.abs(sampled.values[inside]))
        adjustable = weights.sum() - _TRUSTED_WEIGHT
        lowest = order[: 1 + np.searchsorted(np.cumsum(weights[order]), adjustable)]
        weights[lowest] *= 1 + (1 - weights.sum()) / weights[lowest].sum()
        return weights


def window_covering(grid: Grid, ends: Sequence[tuple[float, float]]) -> Window:
    """The smallest aligned window that holds the given interval of x for each variable."""
    ranges = zip(index_ranges(grid, ends), grid.bits, strict=True)
    starts, sizes = zip(*(_aligned_span(*span, bits) for span, bits in ranges), strict=True)
    return Window(starts, sizes, grid.bits)


def index_ranges(grid: Grid, ends: Sequence[tuple[float, float]]) -> list[tuple[int, int]]:
    """The first and last index of the given interval of each variable."""
    ranges = []
    for axis, (low, high) in zip(grid.axes, ends, strict=True):
        if axis.grid_map is None and (high <= axis.start or low > axis.stop):
            raise ValueError(
                f"window=({low:g}, {high:g}) lies outside the domain "
                f"({axis.start:g}, {axis.stop:g}); give it in the units of x."
            )
        first, last = sorted(axis.index_of(x) for x in (low, np.nextafter(high, low)))
        ranges.append((first, last))
    return ranges


def find_window(sampled: SampledFunction, allowed_loss: float) -> Window:
    """The smallest window that leaves out at most ``allowed_loss`` of the probability."""
    mass = sampled.weights * np.abs(sampled.values) ** 2
    allowed = allowed_loss * mass.sum() / len(sampled.bits)
    per_halving = allowed * shares.LEFT_OUT_OF_WINDOW.halved_period.fraction
    periods = [_period(sampled, variable, per_halving) for variable in range(len(sampled.bits))]
    spans = [
        _densest_span(sampled.indices[:, variable], mass, period, allowed)
        for variable, period in enumerate(periods)
    ]
    starts, sizes = zip(*spans, strict=True)
    return Window(starts, sizes, tuple(periods))


def _aligned_span(first: int, last: int, bits: int) -> tuple[int, int]:
    """The start and log length of the shortest aligned span that holds ``first`` and ``last``."""
    for size in range(1, bits):
        for alignment in range(min(ALIGNMENT_BITS, size) + 1):
            start = first >> (size - alignment) << (size - alignment)
            if last < start + 2**size:
                return start, size
    return 0, bits


def _period(sampled: SampledFunction, variable: int, allowed: float) -> int:
    """The log of the function's period in one variable, of the periods that are powers of two.

    The period is halved for as long as flipping its top bit changes f by a mean square of at most
    ``allowed``.
    """
    period = sampled.bits[variable]
    while period > 1:
        top_bit = np.zeros(len(sampled.bits), np.uint64)
        top_bit[variable] = 2 ** (period - 1)
        flipped = in_blocks(partial(_flipped_values, sampled, top_bit), sampled.indices)
        if sampled.mean(np.abs(flipped - sampled.values) ** 2) > allowed:
            break
        period -= 1
    return period


def _flipped_values(sampled: SampledFunction, mask: Indices, indices: Indices) -> Values:
    return sampled.evaluate(indices ^ mask)


def _densest_span(index: Indices, mass: Reals, period: int, allowed: float) -> tuple[int, int]:
    """The start and log length of the shortest aligned span that loses at most ``allowed`` mass."""
    start, size = 0, period
    total = mass.sum()
    while size > 1:
        # Each span lies inside the last, so one histogram of that finds the next.
        step = max(size - 1 - ALIGNMENT_BITS, 0)
        count = 2 ** (size - step)
        local = (index - np.uint64(start)) & np.uint64(2**period - 1)
        bins = np.minimum(local >> np.uint64(step), count).astype(np.intp)
        histogram = np.bincount(bins, mass, count + 1)[:count]
        wrapped = np.tile(histogram, 2)[: count + count // 2 - 1] if size == period else histogram
        lost = total - np.convolve(wrapped, np.ones(count // 2), "valid")
        if lost.min() > allowed:
            break
        # Among spans that lose next to nothing, the roundest start has the cheapest shift.
        good = np.flatnonzero(lost <= lost.min() + _TIE_MARGIN * (allowed - lost.min())).tolist()
        starts = [(start + (place << step)) % 2**period for place in good]
        start, size = max(starts, key=lambda s: s & -s if s else 2**period), size - 1
    return start, size
