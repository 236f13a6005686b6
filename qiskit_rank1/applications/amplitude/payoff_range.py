"""Find the range of a real payoff, which amplitude estimation maps to the probabilities 0 to 1.

A value beyond the range would be clipped, and the cost of an estimate grows with the range's width.
On a grid too large to list, a sample can miss the extremes, and the bounds of a formula can be far
too wide. Branch and bound then works on both, until they are close.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from qiskit_rank1.functions.formula.extremes import bracket_maximum
from qiskit_rank1.functions.formula.graph import Formula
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
    bound = max(sign * end for end in formula.ranges[formula.output])
    rounds = islice(bracket_maximum(formula, sign, _HALVED_BOXES), _MAX_ROUNDS)
    while bound > highest + _TIGHT_EXCESS * (highest - lowest) and (step := next(rounds, None)):
        highest, bound = max(highest, step.value), min(bound, step.bound)
    return highest, max(bound, highest)
