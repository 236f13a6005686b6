"""Fit the durations of a counterdiabatic run, and the shape g that takes the place of f in it.

With g = f and equal steps, the error falls as a power of the steps. What is left is a smooth
function of the two registers' values, so a few free durations and a polynomial in f cancel it, and
the error falls exponentially.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import least_squares

from qiskit_rank1.core.types import Reals
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.prediction import MIN_SUCCESS_PROBABILITY
from qiskit_rank1.rank1.planning.schedule import Schedule

_DEGREES = {"reflect": 5, "postselect": 12}
"""Of the polynomial. With reflections a higher one saves no step. With postselection the run only
bends the amplitudes, which a polynomial of high degree can undo."""

_FREE_STEPS = 6
"""This many steps at each end have a duration of their own. Those between share one."""

_MAX_EVALUATIONS = 60
"""The fit starts close, and seldom needs half of these."""

_ROUGHNESS_PRICE = 1e-3
"""A unit of mean squared change to f counts as this part of the error that the steps may have."""

_SUCCESS_MARGIN = 1.2
"""The fit keeps this far above the least chance of postselection, which the oracle changes."""


@dataclass(frozen=True, eq=False)
class Shape:
    """``g = f + correction(f)``. The correction is a Chebyshev series on the range of f."""

    low: float
    high: float
    coefficients: Reals

    def correction(self, values: Reals) -> Reals:
        """Beyond the range, where f has no weight, it stays at its last value."""
        return np.asarray(chebyshev.chebval(self.position(values), self.coefficients), float)

    def position(self, values: Reals) -> Reals:
        """The values as points of [-1, 1]."""
        return np.clip(2 * (values - self.low) / (self.high - self.low or 1) - 1, -1, 1)

    def __call__(self, values: Reals) -> Reals:
        return values + self.correction(values)


def ideal_time(nodes: Nodes) -> float:
    """The time in which the exact evolution takes ``|+>`` to f, which is at most a right angle."""
    angle = math.acos(min(abs(float(nodes.uniform**2 @ nodes.values)), 1))
    return 1 / float(np.sinc(angle / math.pi))


def fit_run(
    nodes: Nodes, outline: Schedule, identity: Shape, goal: float, is_time_fixed: bool
) -> tuple[Schedule, Shape]:
    """The durations and the shape of least infidelity, starting from ``outline`` and g = f.

    Args:
        goal: The infidelity that is good enough. Far below it, g is kept close to f instead.
    """
    model = _Model(nodes, outline, identity, goal, is_time_fixed)
    fit = least_squares(
        model.residuals,
        model.start,
        model.jacobian,
        max_nfev=_MAX_EVALUATIONS,
        ftol=1e-3,
        gtol=None,
    )
    durations, weights = model.unpack(fit.x[None])
    total = float(durations.sum())
    schedule = replace(outline, total_time=total, lengths=tuple(durations[0].tolist()))
    return schedule, replace(identity, coefficients=model.basis @ weights[0])


class _Model:
    """The run on the nodes, for a batch of durations and shapes."""

    def __init__(
        self, nodes: Nodes, outline: Schedule, identity: Shape, goal: float, is_time_fixed: bool
    ) -> None:
        self._nodes, self._outline, self._is_time_fixed = nodes, outline, is_time_fixed
        self._roughness = math.sqrt(_ROUGHNESS_PRICE * goal)
        # Corrections are orthonormal, and orthogonal to 1 and f, so the time keeps its meaning.
        degree = min(_DEGREES[outline.ancillas], len(nodes) - 1)
        powers = chebyshev.chebvander(identity.position(nodes.values), degree)
        triangle = np.linalg.qr(nodes.uniform[:, None] * powers, mode="r")
        self.basis = np.linalg.pinv(triangle, rcond=1e-7)[:, 2:]
        self._corrections = (powers @ self.basis).T
        step = np.arange(outline.steps)
        is_middle = (step >= _FREE_STEPS) & (step < outline.steps - _FREE_STEPS)
        _, first, self._group = np.unique(np.where(is_middle, -1, step), True, True)
        self.start = np.append(outline.durations[first], np.zeros(self.basis.shape[1]))
        self._count = len(first)

    def unpack(self, parameters: Reals) -> tuple[Reals, Reals]:
        """Each step's duration, and the weights of the corrections."""
        durations = parameters[:, self._group]
        if self._is_time_fixed:
            durations = durations * self._outline.total_time / durations.sum(axis=1, keepdims=True)
        return durations, parameters[:, self._count :]

    def residuals(self, parameters: Reals) -> Reals:
        residuals: Reals = self._batch(parameters[None])[0]
        return residuals

    def jacobian(self, parameters: Reals) -> Reals:
        """By central differences, all in one batch."""
        nudges = 1e-6 * np.eye(len(parameters))
        above, below = np.split(self._batch(parameters + np.concatenate([nudges, -nudges])), 2)
        slopes: Reals = (above - below).T / 2e-6
        return slopes

    def _batch(self, parameters: Reals) -> Reals:
        """The amplitudes that should be 0, whose squares sum to about the infidelity."""
        durations, weights = self.unpack(parameters)
        root, sign = self._nodes.uniform, self._outline.start.real
        g = sign * (self._nodes.values + weights @ self._corrections)
        is_reflected = self._outline.ancillas == "reflect"
        joint = np.outer(root, root)[None]  # Rows are the main register, and columns the ancillas.
        for duration in durations.T:
            phases = np.exp(1j * duration[:, None] * g)
            rotation = phases[:, :, None] * phases.conj()[:, None]
            joint = rotation.real * joint + rotation.imag * joint.mT
            kept = (joint @ root)[:, :, None] * root
            joint = 2 * kept - joint if is_reflected else kept
        norms = np.linalg.norm(joint, axis=(1, 2))[:, None]
        misses = joint.reshape(len(g), -1) / norms - sign * np.kron(self._nodes.target, root)
        unlikely = np.minimum(norms**2 - _SUCCESS_MARGIN * MIN_SUCCESS_PROBABILITY, 0)
        return np.hstack([misses, unlikely, self._roughness * weights])
