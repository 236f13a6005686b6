"""Refit all angles of a small circuit to its target, and round away those that others can replace.

This is the Optimal Brain Surgeon of Hassibi and Stork (NIPS 1992), with multiples of pi/4 in place
of zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.synthesis.clifford_t.dense import PAULIS, Group, applied, rotation, widened
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH

_WORK = 2**29
"""Amplitudes times gates over all Jacobians, which comes to a second or two."""

_MOST_JACOBIANS = 40
"""More seldom remove another rotation."""

_CAUTION = 30
"""Far from the goal, the damping is raised by this many times the loss that is left."""

_JACOBIANS_A_TRY, _STEPS_A_JACOBIAN = 5, 4
"""A step with an old Jacobian costs only one state."""

_STALLED, _SLACK = 0.7, 0.1
"""A refit ends if it keeps the first part of its excess, or has the second of a word's worth."""

_DAMPING = 1.0
"""A move by one radian counts as this part of what a word is worth, which keeps moves short."""

_LEAST_DAMPING = 1e-13
"""Above the round-off of the Gram matrix."""


class _Fit(NamedTuple):
    angles: Reals
    residual: Values

    @property
    def loss(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


def pruned_angles(group: Group, target: Values, worth: float, most: float) -> Reals:
    """New angles, as many as can be of them multiples of pi/4.

    Args:
        worth: The infidelity that is worth one word.
        most: The most infidelity that may be added.
    """
    surgeon = _Surgeon(group, target, _DAMPING * worth)
    fit, is_free = surgeon.at(np.array(group.angles)), np.ones(len(group.angles), bool)
    ceiling, is_open = fit.loss + most, is_free.copy()
    if not surgeon.jacobians_left:
        return fit.angles
    fit = surgeon.refit(fit, is_free, 0.0, 1)
    gram = surgeon.gram
    while is_open.any():
        inverse = np.zeros_like(gram)
        inverse[np.ix_(is_free, is_free)] = surgeon.inverse(gram, is_free)
        moves = EIGHTH * np.round(fit.angles / EIGHTH) - fit.angles
        losses = np.where(is_open, moves**2 / np.where(is_open, inverse.diagonal(), 1), np.inf)
        chosen = int(np.argmin(losses))
        goal = min(fit.loss + worth, ceiling)
        if fit.loss + losses[chosen] > goal:
            break
        is_open[chosen] = is_free[chosen] = False
        angles = fit.angles + moves[chosen] * inverse[chosen] / inverse[chosen, chosen]
        enough = fit.loss + losses[chosen] + _SLACK * worth
        trial = surgeon.refit(surgeon.at(angles), is_free, enough, _JACOBIANS_A_TRY)
        if trial.loss <= goal:
            fit, gram = trial, surgeon.gram
        else:
            is_free[chosen] = True
    return fit.angles


class _Surgeon:
    def __init__(self, group: Group, target: Values, damping: float) -> None:
        self._group, self._target, self._damping = group, target, damping
        self.gram = np.eye(len(group.angles))
        self.jacobians_left = min(_WORK // (group.work * len(group.angles)), _MOST_JACOBIANS)

    def at(self, angles: Reals) -> _Fit:
        state = self._group.state(angles)
        return _Fit(angles, state * np.vdot(state, self._target) - self._target)

    def inverse(self, gram: Reals, is_free: NDArray[np.bool_]) -> Reals:
        free = gram[np.ix_(is_free, is_free)]
        damping = max(self._damping, _LEAST_DAMPING) * np.eye(len(free))
        return np.asarray(np.linalg.inv(free + damping), float)

    def refit(self, fit: _Fit, is_free: NDArray[np.bool_], enough: float, jacobians: int) -> _Fit:
        """Levenberg-Marquardt on the free angles, until the loss is ``enough`` or stalls."""
        for _ in range(min(jacobians, self.jacobians_left)):
            if fit.loss < enough:
                break
            jacobian = self._jacobian(fit.angles)
            self.gram, before = jacobian @ jacobian.T, fit.loss
            for _ in range(_STEPS_A_JACOBIAN):
                step = np.zeros(len(is_free))
                extra = max(fit.loss - enough, 0) * _CAUTION * np.eye(len(is_free))
                step[is_free] = (
                    self.inverse(self.gram + extra, is_free)
                    @ (jacobian @ fit.residual.view(float))[is_free]
                )
                trial = self.at(fit.angles - step)
                if trial.loss >= fit.loss:
                    break
                fit = trial
            if fit.loss - enough > _STALLED * (before - enough):
                break
        return fit

    def _jacobian(self, angles: Reals) -> Reals:
        """The slope of the residual by each angle, with real and imaginary parts side by side."""
        self.jacobians_left -= 1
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
