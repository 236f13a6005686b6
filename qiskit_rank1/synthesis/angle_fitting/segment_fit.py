"""Fit the angles of one segment of a disentangler, and try to do without some of its gates.

A gate is removed by making *variants* of the segment that lack it, and refitting their angles side
by side. The first variant whose loss becomes small enough takes the segment's place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.numerics.least_squares import (
    DAMPING_PER_LOSS,
    Descent,
    Linearisation,
    LinearModel,
    Mask,
    pinning_moves,
)
from qiskit_rank1.numerics.snapping import snapped
from qiskit_rank1.synthesis.angle_fitting.contraction import CircuitSegment

_STAND_INS = np.array([[1.0, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""The diagonals that may take the place of a CZ: the identity, or Z on either qubit or both."""

_SIDE_BY_SIDE = 10
"""How many variants are fitted at once, to share NumPy's overhead."""

_PROGRESS_RATIO = 0.7
"""A variant makes progress when its loss falls below this fraction of its last record."""

_PATIENCE = 3
"""A variant is given up after this many steps without progress."""

_NEAR_MISS = 10
"""A loss within this factor of the allowed one is a near miss."""

_NEAR_MISS_PATIENCE = 10
"""A near miss gets this many steps to make progress, as the last stretch is the slowest."""

_POLISHING_STEPS = 4
"""The most steps that are spent on lowering a loss which is already small."""

_POLISHED_RATIO = 0.02
"""Polishing stops once a step changes the loss by less than this fraction."""

_PINS_TRIED = 10
"""How many angles are tried for pinning, of those for which the estimated cost is least."""

_STEP_OVERHEAD = 2000
"""The fixed cost of one contraction step, as the entries of the head that take the same time."""


class SegmentVariants(NamedTuple):
    """A stack of variants of a segment: their angles, their CZ signs, and which angles may move."""

    angles: Reals
    signs: Reals
    is_free: Mask

    def take(self, which: Integers) -> SegmentVariants:
        """Copies of the variants at these places in the stack."""
        return SegmentVariants(self.angles[which], self.signs[which], self.is_free[which])


class SegmentFit:
    """A segment with the best gates found for it so far. Its angles are polished at once.

    Attributes:
        current: Those gates, as a stack of one variant.
        loss: The weight that is lost in the segment and after it.
        first_loss: The same before polishing.
        work: What has been spent on the segment. It is a count that is in proportion to the time,
            so that the result does not depend on the machine's speed.
        step_work: The work of one Gauss-Newton step for one variant.
    """

    def __init__(self, segment: CircuitSegment, current: SegmentVariants) -> None:
        self.segment = segment
        self.current = current
        self.work = 0
        columns = current.angles.size * current.angles.shape[2]
        self.step_work = sum(_STEP_OVERHEAD + step.size * columns for step in segment.steps)
        self.loss = np.inf
        self.first_loss = self._polish()

    def remove_entanglers(self, choices: Integers, max_loss: float, max_work: float) -> bool:
        """Remove the CZ gates of one row of ``choices``, if the loss can stay within ``max_loss``.

        A row holds two places among the segment's CZ gates, which are the same for a single gate.
        The search ends when :attr:`work` reaches ``max_work``.
        """
        rows = np.arange(len(choices) * len(_STAND_INS))
        variants = self.current.take(np.zeros_like(rows))
        first, second = choices.repeat(len(_STAND_INS), axis=0).T
        variants.signs[rows, first] = 1
        variants.signs[rows, second] = _STAND_INS[rows % len(_STAND_INS)]
        lost = self.segment.lost_amplitudes(variants.angles, variants.signs, with_slopes=False)
        losses = (lost**2).sum(axis=(1, 2))
        # Each choice is tried with its best stand-in, and then each single CZ with its next best.
        ranks = losses.reshape(len(choices), -1).argsort().argsort().ravel()
        is_tried = ranks <= np.where(first == second, 1, 0)
        order = np.lexsort((losses, ranks))
        return self._adopt_first(variants.take(order[is_tried[order]]), max_loss, max_work)

    def remove_rotation(self, max_loss: float) -> bool:
        """Pin one angle to a multiple of a right angle, if the loss stays within ``max_loss``."""
        angles = self.current.angles.ravel()
        is_free = self.current.is_free.ravel()
        pinned = snapped(angles, np.inf)
        curvature = LinearModel(self._linearise(self.current).jacobians[0]).curvature
        rises, moves = pinning_moves(
            curvature, DAMPING_PER_LOSS * self.loss, is_free, pinned - angles
        )
        places = np.argsort(rises, kind="stable")[: min(_PINS_TRIED, is_free.sum())]
        variants = self.current.take(np.zeros_like(places))
        for row, place in enumerate(places):
            variants.angles[row].flat = angles + moves[place]
            variants.angles[row].flat[place] = pinned[place]
            variants.is_free[row].flat[place] = False
        return self._adopt_first(variants, max_loss, np.inf)

    def _adopt_first(self, variants: SegmentVariants, max_loss: float, max_work: float) -> bool:
        """Fit a few variants at a time, and adopt the first that comes within ``max_loss``."""
        descent = self._descent(variants)
        records = np.full(len(variants.angles), np.inf)
        patience = np.full(len(records), _PATIENCE)
        while patience.any() and self.work < max_work:
            running = np.flatnonzero(patience)[:_SIDE_BY_SIDE]
            losses = descent.advance(running)
            if losses.min() <= max_loss:
                winner = running[[losses.argmin()]]
                self.current = variants._replace(angles=descent.best_points).take(winner)
                self._polish()
                return True
            is_record = losses < _PROGRESS_RATIO * records[running]
            records[running[is_record]] = losses[is_record]
            granted = np.where(losses < _NEAR_MISS * max_loss, _NEAR_MISS_PATIENCE, _PATIENCE)
            patience[running] = np.where(is_record, granted, patience[running] - 1)
        return False

    def _polish(self) -> float:
        """Lower the loss of the current variant by a few steps. Return the loss before them."""
        descent = self._descent(self.current)
        losses = [descent.advance().item()]
        for _ in range(_POLISHING_STEPS - 1):
            losses.append(descent.advance().item())
            if abs(losses[-1] - losses[-2]) <= _POLISHED_RATIO * losses[-2]:
                break
        self.current = self.current._replace(angles=descent.best_points)
        self.loss = descent.best_losses.item()
        return float(losses[0])

    def _descent(self, variants: SegmentVariants) -> Descent:
        def linearise(angles: Reals, which: Integers) -> Linearisation:
            return self._linearise(variants.take(which)._replace(angles=angles))

        return Descent(linearise, variants.angles)

    def _linearise(self, variants: SegmentVariants) -> Linearisation:
        """The lost amplitudes and their derivatives, which are zero for angles that are pinned."""
        lost = self.segment.lost_amplitudes(variants.angles, variants.signs, with_slopes=True)
        # The overhead of a call is about that of two more variants.
        self.work += (len(lost) + 2) * self.step_work
        if not variants.is_free.all():
            lost[:, :, 1:] *= variants.is_free.reshape(len(lost), 1, -1)
        return Linearisation.of(lost[:, :, 1:].swapaxes(1, 2), lost[:, :, 0])
