"""Branch and bound on one term of few variables, to find its narrow features.

A box is closed once the bounds of the term on it are so close that nothing inside could matter.
Every other box is cut up. If too many are open, a random choice goes on, each standing for those
that were dropped, so the search still estimates the weight that it could not list (Knuth's method
for the size of a search tree).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.covering.terms import Term
from qiskit_rank1.functions.grid import all_indices, low_mask
from qiskit_rank1.functions.sampled_function import share_bits
from qiskit_rank1.functions.sampling.scanning import uniform_points

WIDE_BITS = 14
"""The scan has many points in any feature that fills 2**-this of the grid."""

_FIRST_BITS = 10
"""The search starts from 2**this boxes."""

_CUT_BITS = 3
"""Each round cuts an open box into 2**this."""

_MAX_DEPTH = 160
"""No box is cut below 2**-this of the grid."""

_MOST_OPEN = 512
"""About this many boxes go on to the next round, at most."""

_MOST_NOTED = 32
"""Each round takes check points from every new feature, and from this many other boxes."""

_LISTED_PRIORITY = 1e-20
"""A box in a feature that has check points counts for this part of its weight, and so is last."""

_MAX_SPREAD = 1e140
"""Wider bounds count as this wide, so that their squares can be added up."""

_THICK_BITS = 7
"""A feature is thin if it has vanished at 2**-this of the domain, on both sides of a variable."""

_FAINT = 1e-3
"""It has vanished where it is below this part of its height."""

_SAMPLE_BITS = 12
"""The usual range of the term is that on 2**this random points."""

_WIDER_SAMPLE_BITS = 16
"""Before any weight is called hidden, that range is taken again on 2**this points."""

_RARE_SPREADS = 3
"""A value is rare if it lies outside the usual range by this many times the width of that range."""

_ROUND_OFF = 1e-7
"""Bounds that differ by less than this part of the size of f count as equal."""

_LEAST_FILL = 2.0**-8
"""Rare values that fill this much of the box around them all are found by sampling that box."""

_MOST_FILL = 1.5
"""The estimate of how much they fill may pass 1 by chance, up to this."""

_LASTING_BITS = 20
"""A loose bound falls as boxes shrink. One that has not halved by 2**-this of the grid is real."""


@dataclass
class Findings:
    """What the search of one term has found, as points in the term's own variables.

    Attributes:
        points: Points in and beside its narrow features.
        peaks: Those at which it is far outside its usual range.
        hidden: The estimated mean square of such values that were not listed, or not ruled out.
        is_bounded: Whether the bounds were finite wherever the search gave up.
    """

    points: list[Indices] = field(default_factory=list)
    peaks: list[Indices] = field(default_factory=list)
    hidden: float = 0.0
    is_bounded: bool = True


def search_boxes(term: Term, unit: float, least: float, allowed: float) -> Findings:
    """Search a term for features. All weights are mean squares over the grid, in ``unit``.

    A box that can hold less than ``least`` is closed. Hidden weight above ``allowed`` is reported
    only after a second search has confirmed it.
    """
    with np.errstate(all="ignore"):
        findings = _BoxSearch(term, unit, least, _SAMPLE_BITS).run()
        if findings.hidden > allowed:
            findings.hidden = _BoxSearch(term, unit, least, _WIDER_SAMPLE_BITS).run().hidden
    return findings


class _BoxSearch:
    """One search. All the boxes of a round have the same shape, and are held by their corners."""

    def __init__(self, term: Term, unit: float, least: float, sample_bits: int) -> None:
        self._term = term
        self._unit = unit
        self._least = least
        self._rng = np.random.default_rng(0)
        self._findings = Findings()
        self._last = low_mask(np.array(term.bits))
        values = self._values(uniform_points(term.bits, 2**sample_bits, self._rng))
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        margin = _RARE_SPREADS * (high - low) + _ROUND_OFF
        self._usual = low - margin, high + margin

        self._depth = 0  # A box is 2**-depth of the grid.
        self._sides = np.array(term.bits)  # The base-2 log of each side of a box.
        self._corners: Indices = np.zeros((1, len(term.bits)), np.uint64)
        self._copies = np.ones(1)  # How many boxes each stands for.
        self._is_listed = np.zeros(1, bool)  # Whether it lies in a feature that has check points.

        self._first_height = 0.0  # The highest bound when rare values were first dropped.
        self._unresolved = 0.0  # The weight that such bounds allowed when they were last seen.
        self._unlisted = 0.0  # The weight of thin features in the boxes that were dropped.
        self._rare_volume = 0.0
        self._rare_corners: list[Indices] = []

    def run(self) -> Findings:
        while len(self._corners):
            self._cut(_CUT_BITS if self._depth else _FIRST_BITS)
            self._examine()
        if self._unlisted and self._scan_rare_region():
            self._unlisted = 0.0
        self._findings.hidden = self._unlisted + self._unresolved
        return self._findings

    def _cut(self, count: int) -> None:
        """Halve every box ``count`` times, each time across the variable that was cut least."""
        bits = np.array(self._term.bits)
        sides = bits - share_bits(self._term.bits, self._depth + count)
        steps = all_indices((self._sides - sides).tolist()) << sides.astype(np.uint64)
        self._corners = (self._corners[:, None] + steps).reshape(-1, len(bits))
        self._copies = np.repeat(self._copies, len(steps))
        self._is_listed = np.repeat(self._is_listed, len(steps))
        self._sides = sides
        self._depth = int((bits - sides).sum())

    def _examine(self) -> None:
        """Bound the boxes, note what they show, and keep those that must be cut further."""
        side = low_mask(self._sides)
        points = np.stack([self._corners, self._corners + side // 2, self._corners + side])
        values = self._values(points)
        low, high = (end / self._unit for end in self._term.bounds(points[0], points[-1]))
        is_bounded = np.isfinite(high - low)
        # At a pole, or at 0 / 0, the values must stand in for the bounds.
        spread = np.where(is_bounded, high - low, 2 * np.fmax.reduce(np.abs(values)))
        weights = self._volumes * np.minimum(spread, _MAX_SPREAD) ** 2
        is_open = (weights > self._least) & (spread > _ROUND_OFF)
        is_open &= self._sides.any() and self._depth < _MAX_DEPTH
        heights = np.where(is_bounded, self._excess(low, high), 0)
        if self._depth >= WIDE_BITS:
            self._note_features(points, values)
        self._note_closed(points, np.where(is_open, 0, self._excess(values[1], values[1])))
        self._note_unresolved(heights, is_open)

        priorities = np.where(self._is_listed, _LISTED_PRIORITY, 1) * np.where(is_open, weights, 0)
        chances = _chances(priorities)
        is_kept = self._rng.random(len(chances)) < chances
        is_dropped = is_open & ~is_kept & ~self._is_listed
        self._findings.is_bounded &= bool(is_bounded[is_dropped].all())
        if not self._first_height and heights[is_dropped].any():
            self._first_height = heights.max()
        self._corners = self._corners[is_kept]
        self._copies = self._copies[is_kept] / chances[is_kept]
        self._is_listed = self._is_listed[is_kept]

    def _note_features(self, points: Indices, values: Reals) -> None:
        """Keep the points of the boxes in which the values vary, or are rare."""
        excess = self._excess(values, values)
        weights = self._volumes * np.fmax(np.ptp(values, axis=0), excess.max(axis=0)) ** 2
        is_new = (self._copies == 1) & ~self._is_listed & excess.any(axis=0)
        self._is_listed |= is_new & (excess[1] > 0)
        ranked = np.argsort(-weights, kind="stable")
        ranked = ranked[weights[ranked] > self._least]
        chosen = ranked[is_new[ranked] | (np.cumsum(~is_new[ranked]) <= _MOST_NOTED)]
        if not chosen.size:
            return
        # A feature may reach into the boxes beside this one, in which the bounds have closed.
        stride = low_mask(self._sides) + 1
        beside = (
            self._moved(points[0, chosen], stride)[0],
            self._moved(points[-1, chosen], stride)[1],
        )
        self._findings.points += [*points[:, chosen], *beside]
        rare = chosen[excess[:, chosen].any(axis=0)]
        self._findings.peaks.append(points[excess[:, rare].argmax(axis=0), rare])

    def _note_closed(self, points: Indices, excess: Reals) -> None:
        """Weigh the rare values in boxes that have closed, and in those that they stand for."""
        rare = np.flatnonzero(excess)
        self._rare_volume += self._volumes[rare].sum()
        self._rare_corners += [points[0, rare], points[-1, rare]]
        rare = rare[self._dropped_volumes[rare] > 0]
        if not rare.size:
            return
        # A feature that is still there a long step away in every variable is followed by a fit.
        steps = np.diag(self._last >> np.uint64(_THICK_BITS) | np.uint64(1))
        around = self._values(np.stack(self._moved(points[1, rare][:, None], steps)))
        reach = np.abs(around - np.mean(self._usual)).max(axis=0).min(axis=1)
        thin = rare[reach < _FAINT * excess[rare]]
        self._unlisted += self._dropped_volumes[thin] @ excess[thin] ** 2

    def _note_unresolved(self, heights: Reals, is_open: NDArray[np.bool_]) -> None:
        """Weigh the bounds that stay high. It counts if the next round finds nothing under them."""
        if heights.any() or self._rare_volume:
            is_lasting = 2 * heights.max() >= self._first_height > 0
            is_deep = self._depth + _CUT_BITS >= _LASTING_BITS
            weight = self._dropped_volumes @ np.minimum(heights * is_open, _MAX_SPREAD) ** 2
            self._unresolved = weight if is_lasting and is_deep else 0.0

    def _scan_rare_region(self) -> bool:
        """Sample the box around all the rare values, if they fill enough of it. Say if they do."""
        corners = np.vstack(self._rare_corners)
        first, last = corners.min(axis=0), corners.max(axis=0)
        fill = self._rare_volume / np.ldexp(last - first + 1.0, np.negative(self._term.bits)).prod()
        # More volume than the box has means that the boxes which were dropped lie outside it.
        if not _LEAST_FILL <= fill <= _MOST_FILL:
            return False
        shape = (2**_SAMPLE_BITS, len(first))
        self._findings.points.append(self._rng.integers(first, last, shape, np.uint64, True))
        return True

    @property
    def _volumes(self) -> Reals:
        """The part of the grid that each box stands for."""
        return np.ldexp(self._copies, -self._depth)

    @property
    def _dropped_volumes(self) -> Reals:
        """The same without the box itself, and without features that have check points."""
        return np.ldexp((self._copies - 1) * ~self._is_listed, -self._depth)

    def _values(self, points: Indices) -> Reals:
        flat = points.reshape(-1, points.shape[-1])
        return self._term(flat).reshape(points.shape[:-1]) / self._unit

    def _excess(self, low: Reals, high: Reals) -> Reals:
        """How far these bounds reach into rare values."""
        excess: Reals = np.fmax(np.fmax(high - self._usual[1], self._usual[0] - low), 0)
        return excess

    def _moved(self, points: Indices, steps: Indices) -> tuple[Indices, Indices]:
        """The points after a step down and after a step up, which stop at the edge of the grid."""
        return points - np.minimum(points, steps), points + np.minimum(self._last - points, steps)


def _chances(weights: Reals) -> Reals:
    """The chance of each box to go on: 1 for the heaviest, and by weight if there are too many."""
    if np.count_nonzero(weights) <= _MOST_OPEN:
        return np.sign(weights)
    tails = np.cumsum(np.sort(weights))[::-1][:_MOST_OPEN]
    chances: Reals = np.minimum(weights / (tails / np.arange(_MOST_OPEN, 0, -1)).min(), 1)
    return chances
