"""The range and the modulus of continuity of a function of one argument, by subdivision.

Interval arithmetic overestimates less on shorter intervals. So the interval is cut into pieces,
and the pieces that decide the result are cut again.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.intervals import Interval

Bounder = Callable[[Reals, Reals], Interval]

_FIRST_PIECES = 256
"""The interval is first cut into this many pieces."""

_CUTS = 16
"""Each piece that is refined is cut into this many."""

_REFINED_PIECES = 32
"""Each round refines this many of the pieces with the highest bounds."""

_MAX_ROUNDS = 12
"""After this many rounds a piece is as short as doubles allow."""

_SETTLED_GAIN = 1e-3
"""Refinement ends once a round lowers the bound by less than this part of it."""


def tight_bounds(bounds: Bounder, low: float, high: float) -> tuple[float, float]:
    """The least and greatest value that ``bounds`` allows on the pieces of ``[low, high]``."""
    least = -_highest(lambda starts, stops: -bounds(starts, stops).low, low, high)
    return least, _highest(lambda starts, stops: bounds(starts, stops).high, low, high)


def largest_change(bounds: Bounder, slopes: Bounder, low: float, high: float, step: float) -> float:
    """A bound on how much a function changes over ``step`` within ``[low, high]``.

    On each piece it is the smaller of the slope times the step, and the spread of the values.
    """

    def change(starts: Reals, stops: Reals) -> Reals:
        stops = np.minimum(stops + step, high)
        values = bounds(starts, stops)
        return np.fmin(slopes(starts, stops).magnitude * step, values.high - values.low)

    return _highest(change, low, high) if step else 0.0


def _highest(score: Callable[[Reals, Reals], Reals], low: float, high: float) -> float:
    """The highest bound ``score(starts, stops)`` of any piece, once the highest are refined."""
    with np.errstate(all="ignore"):
        if not np.isfinite(high - low):
            return float(score(np.array([low]), np.array([high]))[0])
        edges = np.linspace(low, high, _FIRST_PIECES + 1)
        pieces = np.array([edges[:-1], edges[1:], score(edges[:-1], edges[1:])])
        highest = np.fmax.reduce(pieces[2])
        for _ in range(_MAX_ROUNDS):
            pieces = pieces[:, np.argsort(-pieces[2], kind="stable")]
            edges = np.linspace(pieces[0, :_REFINED_PIECES], pieces[1, :_REFINED_PIECES], _CUTS + 1)
            starts, stops = edges[:-1].ravel(), edges[1:].ravel()
            pieces = np.hstack([pieces[:, _REFINED_PIECES:], [starts, stops, score(starts, stops)]])
            before, highest = highest, np.fmax.reduce(pieces[2])
            if before - highest <= _SETTLED_GAIN * abs(highest) < np.inf:
                break
    return float(highest)
