"""Fit all the two-qubit gates of a long circuit, so that it takes a tensor train to 0.

Each gate is any unitary on two neighbours, and is real if the train is. The *loss* is minus the
logarithm of the fidelity, which adds up along a chain. It is lowered by L-BFGS (Nocedal, 1980).

A step multiplies each gate by a small rotation, so the fit has no singular points. In the angles of
a ``Disentangler`` the identity is one, and every new gate starts there.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.synthesis.light_cone import cone_steps

_MEMORY = 20
"""How many past steps the estimate of the curvature rests on."""

_LEAST_WEIGHT = 0.001
"""This is added to a gate's own curvature, which vanishes for states that never reach the gate."""

_FIRST_SCALE = 0.3
"""The first step is this part of what would be best for each gate alone, as all move at once."""

_LONGEST_TURN = 0.5
"""No step rotates a gate by more radians than this."""

_BACKTRACKING = 0.3 ** np.arange(8)
"""The fractions of a step that are tried in turn, until one lowers the loss."""

_GATE_OVERHEAD = 1000
"""The fixed cost of one gate, as the entries of the head that take the same time."""


class LayerFit:
    """A circuit of two-qubit gates that improves step by step.

    Args:
        firsts: The first qubit of each gate. Its other qubit is the next one.
        gates: Their 4 by 4 matrices, in the order applied to the train.

    Attributes:
        work: What has been spent, as a count that is in proportion to the time.
    """

    def __init__(self, cores: Sequence[Values], firsts: Sequence[int], gates: Values) -> None:
        self._steps = cone_steps([(first, first + 1) for first in firsts], cores)
        self._memory: deque[tuple[Values, Values, float]] = deque(maxlen=_MEMORY)
        self.work = 0
        self.gates = gates
        self.loss, self._environments = self._evaluate(gates)

    def advance(self) -> None:
        """Take one step, unless none lowers the loss."""
        gradient = _gradient(self._environments)
        direction = self._direction(gradient)
        direction *= _LONGEST_TURN / max(np.abs(direction).max(), _LONGEST_TURN)
        for fraction in _BACKTRACKING:
            turns = fraction * direction
            gates = small_rotations(turns) @ self.gates
            loss, environments = self._evaluate(gates)
            if loss < self.loss:
                self.gates, self.loss, self._environments = gates, loss, environments
                change = _gradient(environments) - gradient
                if (curvature := _dot(turns, change)) > 0:
                    self._memory.append((turns, change, curvature))
                return

    def _direction(self, gradient: Values) -> Values:
        """The two-loop recursion, which starts from the curvature of each gate on its own."""
        weights, bases = np.linalg.eigh(self._environments + self._environments.conj().mT)
        weights = np.abs(weights) / 2
        curvatures = weights[:, :, None] + weights[:, None] + _LEAST_WEIGHT

        def precondition(turns: Values) -> Values:
            scaled = bases.conj().mT @ turns @ bases / curvatures
            return np.asarray(bases @ scaled @ bases.conj().mT)

        direction, factors, scale = -gradient, [], _FIRST_SCALE
        for turns, change, curvature in reversed(self._memory):
            factors.append(_dot(turns, direction) / curvature)
            direction -= factors[-1] * change
        if self._memory:
            _, change, curvature = self._memory[-1]
            scale = curvature / _dot(change, precondition(change))
        direction = scale * precondition(direction)
        for turns, change, curvature in self._memory:
            direction += (factors.pop() - _dot(change, direction) / curvature) * turns
        return direction

    def _evaluate(self, gates: Values) -> tuple[float, Values]:
        """The loss, and each gate's *environment* E.

        If that gate is followed by a matrix M, the overlap is multiplied by the trace of M E.
        """
        head: Values = np.ones(1)
        heads = []
        for step in self._steps:
            heads.append(gates[step.gate] @ step.enter(head).reshape(1 << step.places[0], 4, -1))
            head = step.leave(heads[-1])
        self.work += sum(_GATE_OVERHEAD + each.nbytes // 8 for each in heads)
        environments = np.zeros_like(gates)
        if (overlap := abs(head.item())) < np.finfo(float).tiny:
            return math.inf, environments
        head = 1 / head
        for step, after in zip(self._steps[::-1], heads[::-1], strict=True):
            head = step.enter_backwards(head).reshape(after.shape)
            environments[step.gate] = (after @ head.swapaxes(1, 2)).sum(axis=0)
            head = step.leave_backwards(gates[step.gate].T @ head)
        return -2 * math.log(overlap), environments


def small_rotations(turns: Values) -> Values:
    """The unitary close to the exponential of each anti-Hermitian matrix: its Cayley transform."""
    return np.asarray(np.linalg.solve(np.eye(4) - turns / 2, np.eye(4) + turns / 2))


def _gradient(environments: Values) -> Values:
    return environments - environments.conj().mT


def _dot(first: Values, second: Values) -> float:
    return float(np.vdot(first, second).real)
