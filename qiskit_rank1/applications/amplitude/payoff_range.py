"""Find the range of a real payoff, which amplitude estimation maps to the probabilities 0 to 1.

A value beyond the range would be clipped, and the cost of an estimate grows with the range's width.
On a grid too large to list, a sample can miss the extremes, and the bounds of a formula can be far
too wide. Branch and bound then works on both, until they are close.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.oracles.planning.grid_values import GridValues

_TIGHT_EXCESS = 0.01
"""A bound is refined no further once it passes the values found by this part of their range."""

_USABLE_EXCESS = 1.0
"""A bound that still passes them by more than this part would cost too many shots."""

_MAX_ROUNDS = 128
"""The rounds of halving. They reach a single point on two variables of the largest size."""

_HALVED_BOXES = 128
"""Each round halves this many of the boxes with the highest bounds."""


def payoff_range(payoff: GridValues, prefers_proof: bool = False) -> tuple[float, float]:
    """A least and a greatest value. They are proven bounds where the payoff's formula allows.

    With ``prefers_proof``, finite bounds are taken however far they pass the values found.
    """
    least, most = payoff.extremes()
    if payoff.limit.covers(2**payoff.grid.num_qubits) or (formula := payoff.formula) is None:
        return least, most
    most, upper = _refined(formula, 1, most, least)
    negated, negated_lower = _refined(formula, -1, -least, -most)
    least, lower = -negated, -negated_lower
    excess = (upper - most) + (least - lower)
    if excess <= _USABLE_EXCESS * (most - least) or (prefers_proof and np.isfinite(excess)):
        return lower, upper
    payoff.warn_if_not_covered()
    return least, most


def _refined(formula: Formula, sign: int, highest: float, lowest: float) -> tuple[float, float]:
    """The highest value found of ``sign`` times the formula, and a bound on all its values.

    ``highest`` and ``lowest`` are the extremes of that function among the values known so far.
    """
    node = formula.output
    read = np.isin(np.arange(len(formula.grid.axes)), list(node.variables))
    low, high = formula.ranges[node]
    overall = high if sign > 0 else -low
    # A box is its first corner, and for each variable the mask of the bits that vary within it.
    widths = low_mask(np.array([formula.grid.bits]) * read)
    corners = np.zeros_like(widths)
    bounds = np.array([overall])
    for _ in range(_MAX_ROUNDS):
        is_open = bounds > highest + _TIGHT_EXCESS * (highest - lowest)
        ranked = np.argsort(-bounds, kind="stable")[:_HALVED_BOXES]
        chosen = ranked[is_open[ranked]]
        if not len(chosen):
            break
        new_corners, new_widths = _halves(corners[chosen], widths[chosen])
        ends = new_corners, new_corners | new_widths
        values = sign * np.array([formula.evaluate(node, points) for points in ends])
        highest = float(np.fmax.reduce(values.ravel(), initial=highest))
        found = formula.bounds(node, *ends)
        new_bounds = np.fmin(found.high if sign > 0 else -found.low, overall)
        new_bounds = np.where(new_widths.any(axis=1), new_bounds, values[0])
        corners = np.vstack([np.delete(corners, chosen, axis=0), new_corners])
        widths = np.vstack([np.delete(widths, chosen, axis=0), new_widths])
        bounds = np.append(np.delete(bounds, chosen), new_bounds)
    return highest, float(np.fmax.reduce(bounds, initial=highest))


def _halves(corners: Indices, widths: Indices) -> tuple[Indices, Indices]:
    """Halve each box along the variable in which it has the most points."""
    narrower = widths.copy()
    narrower[np.arange(len(widths)), widths.argmax(axis=1)] >>= np.uint64(1)
    return np.vstack([corners, corners | (widths ^ narrower)]), np.vstack([narrower, narrower])
