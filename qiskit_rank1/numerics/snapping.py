"""What an optimising transpiler may do to angles that are nearly, but not quite, special.

At levels 2 and 3 it drops a rotation that is nearly trivial, and rounds two CX on one pair of
qubits to a simpler block. It also moves Clifford gates about, so that any multiple of a right angle
can become zero, and no rewriting of a single rotation hides it. So an angle that is close is either
*snapped* in advance, which makes the loss known, or *split* into two that are not close.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Reals

ROTATION_THRESHOLD = 1.3e-4
"""How far one rotation may be moved: ``CommutativeCancellation`` drops an RZ below 4e-5 pi."""

BLOCK_THRESHOLD = 2e-4
"""How far a rotation may be moved in a two-qubit block with other angles, which is made anew."""

ALWAYS_DROPPED = 4e-6
"""Between CX from different controls, only a rotation below about 2.4e-6 is dropped everywhere."""

ROUTING_EXPOSURE = 0.3
"""A larger one is only dropped beside some of the swaps of routing. On a line of qubits, the worst
case, a long run then moves by under this part of what dropping them all would do."""

TRANSPILER_FLOOR = 1e-8
"""Angles that the transpiler adds up can be nearly special by chance, about once in 10,000 gates.
Each time costs up to 4e-9, so no lower infidelity is safe from it."""

TRANSPILER_SHARE = shares.TRANSPILER.rounding.fraction
"""The part of its predicted infidelity by which snapping may at worst make a circuit worse."""

_ROUND_OFF = 1e-10
"""An angle this close to a special one is that one."""

_OFFSET_RANGE = 0.3, 1.2
"""Well clear of both 0 and a right angle."""

_GOLDEN_RATIO = 0.6180339887
"""Its multiples spread evenly, so that no two offsets are nearly equal."""


def snapped(angles: ArrayLike, threshold: ArrayLike, period: float = np.pi / 2) -> Reals:
    """The angles, rounded to a multiple of ``period`` wherever that is within ``threshold``.

    >>> snapped([1e-6, 0.5], ROTATION_THRESHOLD)
    array([0. , 0.5])
    """
    nearest = period * np.round(np.divide(angles, period))
    return np.where(np.abs(nearest - np.asarray(angles)) < np.asarray(threshold), nearest, angles)


def snapping_distance(angles: ArrayLike) -> Reals:
    """How far the transpiler may move each angle."""
    distances: Reals = np.abs(np.asarray(angles, float) - snapped(angles, ROTATION_THRESHOLD))
    return distances


def snapping_loss(angles: ArrayLike) -> Reals:
    """The most infidelity that each angle adds if it is snapped."""
    return snapping_distance(angles) ** 2 / 4


def is_nearly_special(angle: float) -> bool:
    """Whether the transpiler may move this angle by more than round-off."""
    return bool(snapping_distance(angle) > _ROUND_OFF)


def transpiler_tolerance(predicted: float, infidelity: float) -> float:
    """What the transpiler may add: it must fit in the budget, and hardly move the prediction."""
    rounding = ErrorBudget(predicted).part(shares.TRANSPILER.rounding)
    unnoticed = ErrorBudget(infidelity).part(shares.TRANSPILER.unnoticed)
    return min(infidelity - predicted, rounding + unnoticed)


def split_offsets(count: int) -> Reals:
    """What to add to each of ``count`` angles in one pass, and take off again in a second."""
    low, high = _OFFSET_RANGE
    return low + round(high - low, 9) * (_GOLDEN_RATIO * np.arange(count) % 1)


def share_tolerance(groups: Sequence[Reals], tolerance: float) -> list[float]:
    """Divide ``tolerance`` among groups of angles, so that the fewest need be split."""
    losses = [snapping_loss(angles) for angles in groups]
    ranked = np.sort(np.concatenate([[], *losses]))
    least_split = np.append(ranked, np.inf)[np.searchsorted(np.cumsum(ranked), tolerance, "right")]
    # The margin covers round-off, as the sums are taken again in another order.
    return [float(each[each < least_split].sum()) * (1 + 1e-9) for each in losses]


def riskiest(losses: Reals, tolerance: float) -> NDArray[np.bool_]:
    """The fewest to split, so that the losses of the rest sum to at most ``tolerance``."""
    by_loss, is_split = np.argsort(losses), np.empty(len(losses), bool)
    is_split[by_loss] = np.cumsum(losses[by_loss]) > tolerance
    return is_split
