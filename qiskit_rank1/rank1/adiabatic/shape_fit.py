"""Fit the durations of a counterdiabatic run, and the function g that takes the place of f in it.

With g = f and equal steps, the error falls as a power of the number of steps. What is left is a
smooth function of the two registers' values. So a few free durations and a polynomial correction to
f cancel it, and the error then falls exponentially. Both are fitted by nonlinear least squares on
the model of ``planning/model.py``. This is ours, and not in the paper.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_rank1.core.types import Reals
from qiskit_rank1.rank1.planning.model import difference_step_matrices, run_steps
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.prediction import MIN_SUCCESS_PROBABILITY
from qiskit_rank1.rank1.planning.schedule import Schedule

_DEGREES = {"reflect": 5, "postselect": 12}
"""The degree of the correction. With reflections a higher one saves no step. With postselection the
run only distorts the amplitudes, which a polynomial of high degree can undo.
"""

_FREE_STEPS = 6
"""This many steps at each end have a duration of their own. Those between share one."""

_MAX_EVALUATIONS = 60
"""The most evaluations of the residuals. The fit starts close, and seldom needs half of these."""

_LEAST_GAIN = 1e-3
"""The fit ends when an iteration lowers the error by less than this fraction."""

_ZERO_GRADIENT = float(np.finfo(float).eps)
"""The fit also ends where the gradient vanishes, as when the user's choices leave nothing to fit.
There is then no direction in which to move.
"""

_DIFFERENCE_STEP = 1e-6
"""The change of each parameter in the central differences of the Jacobian."""

_RANK_CUTOFF = 1e-7
"""A polynomial whose relative size on the nodes is below this is left out of the correction."""

_ROUGHNESS_PRICE = 1e-3
"""The penalty on the mean square of the correction, as a fraction of the goal. It keeps g smooth.
"""

_SUCCESS_MARGIN = 1.2
"""The fit stays this factor above the least chance of success, since the oracle will change it."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The map from f to ``g = f + correction(f)``.

    Attributes:
        low, high: The range of f.
        coefficients: The correction, as a Chebyshev series on that range.
    """

    low: float
    high: float
    coefficients: Reals

    def correction(self, values: Reals) -> Reals:
        """Return ``g - f`` for these values of f. It is constant beyond each end of the range."""
        return np.asarray(chebyshev.chebval(self.position(values), self.coefficients), float)

    def position(self, values: Reals) -> Reals:
        """Map values of f from its range to [-1, 1]."""
        return np.clip(2 * (values - self.low) / (self.high - self.low or 1) - 1, -1, 1)

    def __call__(self, values: Reals) -> Reals:
        return values + self.correction(values)


def ideal_time(nodes: Nodes) -> float:
    """Return the time in which the exact evolution takes ``|+>`` to f. It is at most pi / 2."""
    angle = math.acos(min(abs(float(nodes.uniform**2 @ nodes.values)), 1))
    return 1 / float(np.sinc(angle / math.pi))


def fit_run(
    nodes: Nodes, outline: Schedule, identity: Shape, goal: float, is_time_fixed: bool
) -> tuple[Schedule, Shape]:
    """Return the schedule and the shape of least infidelity.

    Args:
        outline: The schedule from whose durations the fit starts.
        identity: The shape g = f, on the range of f.
        goal: The infidelity that is good enough. Far below it, g is kept close to f instead.
        is_time_fixed: Whether the durations must keep their sum.
    """
    # This module is slow to import, and an ordinary StatePrep does not need it.
    from scipy.optimize import least_squares

    model = _RunResiduals(nodes, outline, identity, goal, is_time_fixed)
    fit = least_squares(
        model.residuals,
        model.start,
        model.jacobian,
        max_nfev=_MAX_EVALUATIONS,
        ftol=_LEAST_GAIN,
        gtol=_ZERO_GRADIENT,
    )
    durations, weights = model.unpack(fit.x[None])
    total = float(durations.sum())
    schedule = replace(outline, total_time=total, lengths=tuple(durations[0].tolist()))
    return schedule, replace(identity, coefficients=model.basis @ weights[0])


class _RunResiduals:
    """The least-squares problem. Its parameters are the free durations, then the correction.

    Attributes:
        start: The parameters of ``outline`` with g = f.
        basis: The Chebyshev coefficients of each correction that has a parameter, as columns.
    """

    def __init__(
        self, nodes: Nodes, outline: Schedule, identity: Shape, goal: float, is_time_fixed: bool
    ) -> None:
        self._nodes = nodes
        self._outline = outline
        self._is_time_fixed = is_time_fixed
        self._roughness = math.sqrt(_ROUGHNESS_PRICE * goal)
        # Corrections are orthonormal, and orthogonal to 1 and f, so the time keeps its meaning.
        degree = min(_DEGREES[outline.ancillas], len(nodes) - 1)
        powers = chebyshev.chebvander(identity.position(nodes.values), degree)
        triangle = np.linalg.qr(nodes.uniform[:, None] * powers, mode="r")
        self.basis = np.linalg.pinv(triangle, rcond=_RANK_CUTOFF)[:, 2:]
        self._corrections = (powers @ self.basis).T
        step = np.arange(outline.steps)
        is_middle = (step >= _FREE_STEPS) & (step < outline.steps - _FREE_STEPS)
        _, first, self._parameter_of_step = np.unique(
            np.where(is_middle, -1, step), return_index=True, return_inverse=True
        )
        self.start = np.append(outline.durations[first], np.zeros(self.basis.shape[1]))
        self._num_durations = len(first)

    def unpack(self, parameters: Reals) -> tuple[Reals, Reals]:
        """Return each step's duration and each correction's weight, for each row of parameters."""
        durations = parameters[:, self._parameter_of_step]
        if self._is_time_fixed:
            durations = durations * self._outline.total_time / durations.sum(axis=1, keepdims=True)
        return durations, parameters[:, self._num_durations :]

    def residuals(self, parameters: Reals) -> Reals:
        residuals: Reals = self._residuals_of_each(parameters[None])[0]
        return residuals

    def jacobian(self, parameters: Reals) -> Reals:
        """Differentiate the residuals by central differences, all in one batch."""
        nudges = _DIFFERENCE_STEP * np.eye(len(parameters))
        nudged = parameters + np.concatenate([nudges, -nudges])
        above, below = np.split(self._residuals_of_each(nudged), 2)
        slopes: Reals = (above - below).T / (2 * _DIFFERENCE_STEP)
        return slopes

    def _residuals_of_each(self, parameters: Reals) -> Reals:
        """Return the residuals for each row of parameters.

        First come the errors of both registers' final amplitudes, whose squares sum to about the
        infidelity. Then come the penalties for rare success and for a large correction.
        """
        durations, weights = self.unpack(parameters)
        uniform = self._nodes.uniform
        sign = self._outline.start.real
        g = sign * (self._nodes.values + weights @ self._corrections)
        joint = run_steps(
            np.outer(uniform, uniform),
            (difference_step_matrices(g, duration[:, None]) for duration in durations.T),
            uniform,
            uniform,
            is_postselected=self._outline.ancillas == "postselect",
        )
        norms = np.linalg.norm(joint, axis=(1, 2))[:, None]
        misses = joint.reshape(len(g), -1) / norms - sign * np.kron(self._nodes.target, uniform)
        unlikely = np.minimum(norms**2 - _SUCCESS_MARGIN * MIN_SUCCESS_PROBABILITY, 0)
        return np.hstack([misses, unlikely, self._roughness * weights])
