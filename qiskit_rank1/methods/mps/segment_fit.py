"""Fit the angles of one segment of a disentangler, and try it with one gate fewer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.methods.mps.ansatz import DAMPING
from qiskit_rank1.methods.mps.contraction import Segment
from qiskit_rank1.numerics.snapping import snapped

Mask = NDArray[np.bool_]

_LEAST_DAMPING = 1e-14
"""It keeps the steps finite for angles that do nothing."""

_STAND_INS = np.array([[1.0, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""What may take the place of a CZ: nothing, or Z on either qubit or both."""

_SIDE_BY_SIDE = 10
"""How many variants are fitted at once, to share NumPy's overhead."""

_PROGRESS, _PATIENCE = 0.7, 3
"""A variant is given up when its loss has not fallen by this factor in this many steps."""

_NEAR_MISS, _LONG_PATIENCE = 10, 10
"""One within this factor of the allowance gets more steps, as the last stretch is the slowest."""

_POLISHING_STEPS = 4

_PINS_TRIED = 3
"""The estimate of what pinning an angle costs is good enough that few need be tried."""

_STEP_OVERHEAD = 2000
"""The fixed cost of a step for one variant, in entries of the head that take the same time."""


class Variants(NamedTuple):
    """A stack of settings of a segment, and which of their angles may move."""

    angles: Reals
    signs: Reals
    is_free: Mask

    def take(self, which: Integers) -> Variants:
        return Variants(self.angles[which], self.signs[which], self.is_free[which])


class SegmentFit:
    """The setting of a segment, polished.

    Attributes:
        loss: The weight that is lost in the segment and after it.
        first_loss: The same before polishing.
        work: What has been spent on it, as a count that is in proportion to the time.
        step_work: The same for one step of one variant.
    """

    def __init__(self, segment: Segment, setting: Variants) -> None:
        self.segment, self.setting, self.work = segment, setting, 0
        columns = setting.angles.size * setting.angles.shape[2]
        self.step_work = sum(_STEP_OVERHEAD + step.size * columns for step in segment.steps)
        self.loss = self.first_loss = self._losses(setting).item()
        self._polish()

    def remove_entanglers(self, choices: Integers, allowance: float, work: float) -> bool:
        """Do without the CZ of one row of ``choices``, if the loss can stay within ``allowance``.

        A row has two places in the segment, which may be the same.
        """
        rows = np.arange(len(choices) * len(_STAND_INS))
        variants = self.setting.take(0 * rows)
        first, second = choices.repeat(len(_STAND_INS), axis=0).T
        variants.signs[rows, first] = 1
        variants.signs[rows, second] = _STAND_INS[rows % len(_STAND_INS)]
        losses = self._losses(variants).reshape(len(choices), -1)
        # Each choice is tried with its best stand-in, and then each single CZ with its next best.
        ranks = losses.argsort().argsort().ravel()
        order = np.lexsort((losses.ravel(), ranks))
        return self._try(variants.take(order[(ranks <= (first == second))[order]]), allowance, work)

    def remove_rotation(self, allowance: float) -> bool:
        """Pin one angle to a multiple of a right angle, if the loss can stay within it."""
        angles, free = self.setting.angles.ravel(), np.flatnonzero(self.setting.is_free)
        response = np.linalg.inv(self._normal_equations(self.setting)[1][0][np.ix_(free, free)])
        # The optimal brain surgeon of Hassibi and Stork: what the other angles cannot make up for.
        pinned = snapped(angles[free], np.inf)
        pulls = (pinned - angles[free]) / response.diagonal()
        best = np.argsort(pulls**2 * response.diagonal(), kind="stable")[:_PINS_TRIED]
        variants = self.setting.take(0 * best)
        for row, place in enumerate(best):
            variants.angles[row].flat[free] += pulls[place] * response[place]
            variants.angles[row].flat[free[place]] = pinned[place]
            variants.is_free[row].flat[free[place]] = False
        return self._try(variants, allowance, np.inf)

    def _try(self, variants: Variants, allowance: float, work: float) -> bool:
        """Fit a few variants at a time, and adopt the first that comes within ``allowance``."""
        records = np.full(len(variants.angles), np.inf)
        patience = np.full(len(records), _PATIENCE)
        while patience.any() and self.work < work:
            running = np.flatnonzero(patience)[:_SIDE_BY_SIDE]
            losses, angles = self._step(variants.take(running))
            if losses.min() <= allowance:
                self.setting, self.loss = variants.take(running[[losses.argmin()]]), losses.min()
                self._polish()
                return True
            variants.angles[running] = angles
            is_record = losses < _PROGRESS * records[running]
            records[running[is_record]] = losses[is_record]
            granted = np.where(losses < _NEAR_MISS * allowance, _LONG_PATIENCE, _PATIENCE)
            patience[running] = np.where(is_record, granted, patience[running] - 1)
        return False

    def _polish(self) -> None:
        setting = self.setting
        for _ in range(_POLISHING_STEPS):
            losses, angles = self._step(setting)
            if losses.item() < self.loss:
                self.setting, self.loss = setting, losses.item()
            setting = setting._replace(angles=angles)

    def _step(self, variants: Variants) -> tuple[Reals, Reals]:
        """The loss of each variant, and its next angles."""
        losses, curvature, slope = self._normal_equations(variants)
        shifts = np.linalg.solve(curvature, slope).reshape(variants.angles.shape)
        return losses, variants.angles - shifts

    def _losses(self, variants: Variants) -> Reals:
        lost = self.segment.linearise(variants.angles, variants.signs, with_slopes=False)
        return np.asarray((lost**2).sum(axis=(1, 2)))

    def _normal_equations(self, variants: Variants) -> tuple[Reals, Reals, Reals]:
        """The loss of each variant, its damped curvature and its slope."""
        lost = self.segment.linearise(variants.angles, variants.signs)
        self.work += (len(lost) + 2) * self.step_work
        if not variants.is_free.all():
            lost[:, :, 1:] *= variants.is_free.reshape(len(lost), 1, -1)
        products = lost.swapaxes(1, 2) @ lost
        losses, curvature = products[:, 0, 0], products[:, 1:, 1:]
        np.einsum("...ii->...i", curvature)[...] += (DAMPING * losses + _LEAST_DAMPING)[:, None]
        return losses, curvature, products[:, 1:, :1]
