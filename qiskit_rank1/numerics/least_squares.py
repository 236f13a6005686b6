"""Damped least squares: the one solver behind every fit of a circuit's angles.

A problem is given by its *residual*, a real vector whose squared norm is the *loss*, and by the
residual's Jacobian. :class:`LinearModel` solves for one damped Gauss-Newton (Levenberg-Marquardt)
step, and :class:`Descent` repeats such steps from many starting points at once.
:func:`pinning_moves` estimates what it costs to hold one parameter at a chosen value.

>>> def circle(points, which):
...     residuals = (points**2).sum(axis=1, keepdims=True) - 1
...     return Linearisation.of(2 * points[:, :, None], residuals)
>>> descent = Descent(circle, np.array([[3.0, 4.0]]))
>>> for _ in range(12):
...     _ = descent.advance()
>>> descent.best_points.round(6)
array([[0.6, 0.8]])
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dposv

from qiskit_rank1.core.types import Integers, Reals, Values

Mask = NDArray[np.bool_]

DAMPING_PER_LOSS = 0.06
"""The damping of a step, as a multiple of the loss. It vanishes as a fit becomes exact, so the last
steps converge quadratically."""

LEAST_DAMPING = 1e-13
"""Just above the round-off of a Gram matrix, so that redundant parameters take finite steps."""

_CHOLESKY_SIZE = 24
"""From this size on, one Cholesky solve for each matrix is quicker than NumPy's LU of a stack."""


class LinearModel:
    """A Jacobian over (..., parameter, residual entry), from which damped steps are solved."""

    def __init__(self, jacobian: Reals) -> None:
        self._jacobian = jacobian
        self._transposed = jacobian.swapaxes(-1, -2)

    @cached_property
    def curvature(self) -> Reals:
        """The Gram matrix of the parameters, which is half the Hessian of the linearised loss."""
        return self._jacobian @ self._transposed

    def step(self, residual: Reals, damping: ArrayLike, is_free: Mask | None = None) -> Reals:
        """The ``x`` to subtract from the parameters: it minimises |r - J x|² + damping |x|².

        Args:
            is_free: Which parameters may move, if not all.
        """
        num_parameters, num_entries = self._jacobian.shape[-2:]
        if is_free is None and num_entries < num_parameters:
            # This form gives the same step from a smaller matrix.
            gram = _damped(self._transposed @ self._jacobian, damping)
            step = self._jacobian @ _solve(gram, residual[..., None])
        else:
            gram = self.curvature.copy()
            gradient = self._jacobian @ residual[..., None]
            if is_free is not None:
                gram *= is_free[..., None] & is_free[..., None, :]
                gradient *= is_free[..., None]
            step = _solve(_damped(gram, damping), gradient)
        return np.asarray(step[..., 0], float)


class Linearisation(NamedTuple):
    """A stack of problems, each at one point. The first axis of every field runs over the stack."""

    jacobians: Reals
    residuals: Reals
    losses: Reals

    @classmethod
    def of(cls, jacobians: Reals, residuals: Reals) -> Linearisation:
        """The usual case, in which each loss is the squared norm of its residual."""
        return cls(jacobians, residuals, (residuals**2).sum(axis=1))


class Descent:
    """Gauss-Newton iterations from a stack of starting points, which share NumPy's overhead.

    A step that raises the loss is taken too. The valleys of a circuit's loss are narrow and curved,
    and a search that only descends needs several times as many steps. The best point of each start
    is remembered, and the caller decides when to stop.

    Args:
        linearise: Takes some of the current points, and their places in the stack.
        starts: The starting points, along the first axis.
        move: Takes points and the steps to subtract from them, and returns the new points. It is
            needed only if the points are not plain arrays of parameters.

    Attributes:
        best_points: For each start, the point with the least loss so far.
        best_losses: The losses at those points.
    """

    def __init__(
        self,
        linearise: Callable[[Values, Integers], Linearisation],
        starts: Values,
        move: Callable[[Values, Reals], Values] | None = None,
    ) -> None:
        self._linearise = linearise
        self._move = move or _subtract
        self._points = starts.copy()
        self.best_points = starts.copy()
        self.best_losses = np.full(len(starts), np.inf)

    def advance(self, which: Integers | None = None) -> Reals:
        """Take one step from each of these starts, or from all. Return the losses before it."""
        which = np.arange(len(self._points)) if which is None else which
        points = self._points[which]
        jacobians, residuals, losses = self._linearise(points, which)
        is_better = losses < self.best_losses[which]
        improved = which[is_better]
        self.best_points[improved] = points[is_better]
        self.best_losses[improved] = losses[is_better]
        steps = LinearModel(jacobians).step(residuals, DAMPING_PER_LOSS * losses)
        self._points[which] = self._move(points, steps)
        return losses


def pinning_moves(
    curvature: Reals, damping: float, is_free: Mask, shifts: Reals
) -> tuple[Reals, Reals]:
    """What it takes to shift each parameter in turn, while the other free ones make up for it.

    This is the Optimal Brain Surgeon of Hassibi and Stork (NIPS 1992). It assumes that the
    parameters are at a minimum of the loss.

    Returns:
        For each parameter, the estimated rise of the loss, which is infinite unless it is free,
        and a row with the move of all the parameters.
    """
    free = np.ix_(is_free, is_free)
    response = np.linalg.inv(_damped(curvature[free], damping))
    forces = shifts[is_free] / response.diagonal()
    rises = np.full(len(shifts), np.inf)
    rises[is_free] = forces * shifts[is_free]
    moves = np.zeros_like(curvature)
    moves[free] = forces[:, None] * response
    return rises, moves


def _damped(gram: Reals, damping: ArrayLike) -> Reals:
    """Add the damping to the diagonal of each matrix, in place."""
    np.einsum("...ii->...i", gram)[...] += np.maximum(damping, LEAST_DAMPING)[..., None]
    return gram


def _solve(grams: Reals, columns: Reals) -> Reals:
    """Solve a stack of symmetric positive definite systems."""
    if grams.shape[-1] < _CHOLESKY_SIZE:
        return np.asarray(np.linalg.solve(grams, columns), float)
    solutions = np.empty(columns.shape)
    for place in np.ndindex(grams.shape[:-2]):
        _, solution, has_failed = dposv(grams[place].T, columns[place], lower=True)
        # Round-off can leave a barely damped matrix indefinite.
        solutions[place] = np.linalg.solve(grams[place], columns[place]) if has_failed else solution
    return solutions


def _subtract(points: Values, steps: Reals) -> Values:
    return np.asarray(points - steps.reshape(points.shape))
