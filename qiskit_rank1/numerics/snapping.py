"""Predict and limit the error that Qiskit's transpiler adds by rounding angles.

At optimization levels 2 and 3 it drops a rotation that is nearly the identity, and rounds a block
of two CX on one pair of qubits to a simpler one. It also moves Clifford gates about, so any
multiple of a right angle can become zero. We call those multiples *special*.

No rewriting of a single rotation hides a nearly special angle. So such an angle is either *snapped*
(rounded in advance, which makes the loss known) or *split* (applied as two rotations that are far
from special, with CX gates between them).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Reals

ROTATION_THRESHOLD = 1.3e-4
"""The transpiler may move an angle this far: ``CommutativeCancellation`` drops RZ below 4e-5 pi."""

BLOCK_THRESHOLD = 2e-4
"""It may move an angle this far within a two-qubit block that it synthesises anew."""

ALWAYS_DROPPED = 4e-6
"""A smaller rotation is dropped even between CX from different controls. We measured 2.4e-6."""

ROUTING_EXPOSURE = 0.3
"""The fraction of the harm to expect from angles between ``ALWAYS_DROPPED`` and the threshold.

Between CX from different controls they are dropped only next to some of the swaps of routing. This
bounds the effect on a long run on a line of qubits, which is the worst case.
"""

TRANSPILER_FLOOR = 1e-8
"""No infidelity below this is safe from the transpiler.

Angles that it adds up are nearly special by chance about once in 10,000 gates, and each time costs
up to 4e-9.
"""


_ROUND_OFF = 1e-10
"""An angle this close to a special one counts as exactly special."""

_SUM_MARGIN = 1 + 1e-9
"""A sum of losses may grow by this factor when it is taken again in another order."""

_LEAST_OFFSET = 0.3
"""A split angle is offset by at least this many radians, which is well clear of 0."""

_OFFSET_SPREAD = 0.9
"""The offsets spread over this many radians above that, and so stay clear of a right angle."""

_GOLDEN_RATIO = 0.6180339887
"""Its multiples spread evenly modulo 1, so that no two offsets are nearly equal."""


def snapped(angles: ArrayLike, threshold: ArrayLike, period: float = np.pi / 2) -> Reals:
    """Round each angle to a multiple of ``period`` wherever that is within ``threshold``.

    >>> snapped([1e-6, 0.5], ROTATION_THRESHOLD)
    array([0. , 0.5])
    """
    nearest = period * np.round(np.divide(angles, period))
    return np.where(np.abs(nearest - np.asarray(angles)) < np.asarray(threshold), nearest, angles)


def snapping_distance(angles: ArrayLike) -> Reals:
    """How far the transpiler may move each angle: 0, unless it is nearly special."""
    distances: Reals = np.abs(np.asarray(angles, float) - snapped(angles, ROTATION_THRESHOLD))
    return distances


def snapping_loss(angles: ArrayLike) -> Reals:
    """The most infidelity that each angle adds if it is snapped."""
    return snapping_distance(angles) ** 2 / 4


def is_nearly_special(angle: float) -> bool:
    """Whether the transpiler may move this angle by more than round-off."""
    return bool(snapping_distance(angle) > _ROUND_OFF)


def transpiler_tolerance(predicted: float, infidelity: float) -> float:
    """The infidelity that the transpiler may add to a circuit.

    It must fit between the ``predicted`` and the requested ``infidelity``, and be so small that the
    prediction stays true.
    """
    rounding = ErrorBudget(predicted).part(shares.TRANSPILER.rounding)
    unnoticed = ErrorBudget(infidelity).part(shares.TRANSPILER.unnoticed)
    return min(infidelity - predicted, rounding + unnoticed)


def split_offsets(count: int) -> Reals:
    """The offset for each of ``count`` split angles. One rotation adds it, and one takes it off."""
    return _LEAST_OFFSET + _OFFSET_SPREAD * (_GOLDEN_RATIO * np.arange(count) % 1)


def loss_allowance(losses: Reals) -> float:
    """The tolerance within which just these losses fit, in whatever order they are summed."""
    return float(losses.sum()) * _SUM_MARGIN


def share_tolerance(groups: Sequence[Reals], tolerance: float) -> list[float]:
    """Divide an allowed snapping loss among groups of angles, so that the fewest need be split."""
    losses = [snapping_loss(angles) for angles in groups]
    ranked = np.sort(np.concatenate([[], *losses]))
    least_split = np.append(ranked, np.inf)[np.searchsorted(np.cumsum(ranked), tolerance, "right")]
    return [loss_allowance(each[each < least_split]) for each in losses]


def riskiest(losses: Reals, tolerance: float) -> NDArray[np.bool_]:
    """Mark the fewest angles to split so that the losses of the rest are within ``tolerance``."""
    by_loss = np.argsort(losses)
    is_split = np.empty(len(losses), bool)
    is_split[by_loss] = np.cumsum(losses[by_loss]) > tolerance
    return is_split
