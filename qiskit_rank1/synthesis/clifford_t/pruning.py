"""Refit the angles of a small circuit to its target, and round away those that others can replace.

A rotation by a multiple of pi/4 needs at most one T gate, and any other needs a whole word. So each
angle that can be pinned to such a multiple, while the others make up for it, saves a word. This is
the Optimal Brain Surgeon of Hassibi and Stork (NIPS 1992), with those multiples in place of zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.least_squares import LinearModel, Mask, pinning_moves
from qiskit_rank1.synthesis.clifford_t.dense import PAULIS, Group, applied, rotation, widened
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH

_WORK = 2**29
"""The most amplitudes times gates over all Jacobians, which comes to a second or two."""

_MAX_JACOBIANS = 40
"""The most Jacobians of one circuit. More seldom remove another rotation."""

_JACOBIANS_PER_PIN = 5
"""The most Jacobians that are spent on making up for one pinned angle."""

_STEPS_PER_JACOBIAN = 4
"""A Jacobian is used for this many steps, since each further step costs only one state."""

_DAMPING_PER_EXCESS = 30
"""Far from the goal, the damping is raised by this multiple of the excess infidelity."""

_STALL_RATIO = 0.7
"""Stop refitting when a Jacobian's steps leave more than this fraction of the excess infidelity."""

_SLACK = 0.1
"""A refit is done once it is within this fraction of a word's worth of the predicted infidelity."""


class _AnglesAndError(NamedTuple):
    """Angles, and the difference between their state, at its best phase, and the target."""

    angles: Reals
    residual: Values

    @property
    def loss(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


def pruned_angles(group: Group, target: Values, worth: float, most: float) -> Reals:
    """New angles for the group's rotations, of which as many as possible are multiples of pi/4.

    Args:
        target: The state that the group should prepare.
        worth: The infidelity that it is worth adding to save one word.
        most: The most infidelity that may be added in all.
    """
    # With this damping a move by one radian counts as much as a word, which keeps moves short.
    fitter = _DenseFitter(group, target, damping=worth)
    fit = fitter.at(np.array(group.angles))
    if not fitter.jacobians_left:
        return fit.angles
    ceiling = fit.loss + most
    is_free = np.ones(len(fit.angles), bool)
    is_untried = is_free.copy()
    fit = fitter.refit(fit, is_free, enough=0.0, jacobians=1)
    curvature = fitter.curvature
    while is_untried.any():
        shifts = EIGHTH * np.round(fit.angles / EIGHTH) - fit.angles
        rises, moves = pinning_moves(curvature, worth, is_free, shifts)
        rises[~is_untried] = np.inf
        chosen = int(np.argmin(rises))
        predicted = fit.loss + rises[chosen]
        max_loss = min(fit.loss + worth, ceiling)
        if predicted > max_loss:
            break
        is_untried[chosen] = is_free[chosen] = False
        pinned = fitter.at(fit.angles + moves[chosen])
        trial = fitter.refit(pinned, is_free, predicted + _SLACK * worth, _JACOBIANS_PER_PIN)
        if trial.loss <= max_loss:
            fit = trial
            curvature = fitter.curvature
        else:
            is_free[chosen] = True
    return fit.angles


class _DenseFitter:
    """Fits a group's angles by simulating its whole state.

    A Jacobian costs as much as one state for each angle. So each is used for several steps, and
    only steps that lower the loss are taken.

    Attributes:
        curvature: The Gram matrix of the latest Jacobian.
        jacobians_left: How many more Jacobians the limit on work allows.
    """

    def __init__(self, group: Group, target: Values, damping: float) -> None:
        self._group = group
        self._target = target
        self._damping = damping
        self.curvature = np.eye(len(group.angles))
        self.jacobians_left = min(_WORK // (group.work * len(group.angles)), _MAX_JACOBIANS)

    def at(self, angles: Reals) -> _AnglesAndError:
        """Simulate the group with these angles."""
        state = self._group.state(angles)
        return _AnglesAndError(angles, state * np.vdot(state, self._target) - self._target)

    def refit(
        self, fit: _AnglesAndError, is_free: Mask, enough: float, jacobians: int
    ) -> _AnglesAndError:
        """Move the free angles until the loss is below ``enough``, or stalls."""
        for _ in range(min(jacobians, self.jacobians_left)):
            if fit.loss < enough:
                break
            model = LinearModel(self._jacobian(fit.angles))
            self.curvature = model.curvature
            before = fit.loss
            for _ in range(_STEPS_PER_JACOBIAN):
                damping = self._damping + _DAMPING_PER_EXCESS * max(fit.loss - enough, 0)
                trial = self.at(fit.angles - model.step(fit.residual.view(float), damping, is_free))
                if trial.loss >= fit.loss:
                    break
                fit = trial
            if fit.loss - enough > _STALL_RATIO * (before - enough):
                break
        return fit

    def _jacobian(self, angles: Reals) -> Reals:
        """The residual's derivative by each angle, with real and imaginary parts side by side."""
        self.jacobians_left -= 1
        # The first row is the state, and each rotation adds a row for its derivative.
        rows = np.ones((1, 1), complex)
        for places, size, matrix, slot in self._group.steps:
            rows = widened(rows, size)
            if slot is not None:
                axis = self._group.axes[slot]
                rows = np.vstack([rows, applied(-0.5j * PAULIS[axis], rows[0], places)])
                matrix = rotation(axis, angles[slot])
            rows = applied(matrix, rows, places)
        state, slopes = rows[0], rows[1:]
        slopes = (slopes - np.outer(slopes @ state.conj(), state)) * np.vdot(state, self._target)
        return np.asarray(slopes.view(float))
