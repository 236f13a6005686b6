"""Fit a nearest-neighbour ansatz of CZ gates that returns the first of a few qubits to 0.

The qubits' state is a matrix: its rows are their basis states, the first qubit most significant,
and its columns are their weighted Schmidt vectors. What stays in the lower half of the rows is
lost. Nothing is asked of the upper half, so the bond's gauge is free, and a weak Schmidt vector
is only followed as closely as its weight deserves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.numerics.snapping import BLOCK_THRESHOLD, snapped

_STARTS = {2: (6, 2), 3: (64, 4), 4: (3, 1), 5: (1, 1)}
"""For each number of qubits, the random circuits tried side by side: usually, and if it is easy."""

MAX_WIDTH = max(_STARTS)

DAMPING = 0.06
"""Of a Gauss-Newton step, as a part of the loss. A step that raises the loss is taken too: the
valleys are narrow and curved, and a search that only descends needs several times as many."""


@dataclass(frozen=True, eq=False)
class Ansatz:
    """CZ gates, each after a rotation of both its qubits, and a last rotation of the first qubit.

    Attributes:
        entanglers: The lower qubit of each CZ. The other is the next one.
        angles: One row a rotation: that of an RY, after that of an RZ if the state is complex.
    """

    width: int
    entanglers: Integers
    angles: Reals

    @property
    def cx(self) -> int:
        return len(self.entanglers)

    @property
    def pairs(self) -> Integers:
        """The two qubits of each CZ."""
        return self.entanglers[:, None] + np.arange(2)

    def apply(self, state: Values) -> Values:
        """The state after the circuit."""
        batch = _Batch(self.width, self.entanglers[None], self.angles.shape[1])
        result: Values = batch.states(batch.gates(self.angles.reshape(1, -1)), state)[-1, 0]
        return result


def fit_ansatz(
    state: Values, count: int, allowance: float, is_easy: bool, seed: int = 0
) -> Ansatz | None:
    """An ansatz of ``count`` CZ that loses at most ``allowance``, if one is found.

    The columns of ``state`` must be orthogonal. An easy fit gets few starts.
    """
    width = len(state).bit_length() - 1
    axes = 2 if np.iscomplexobj(state) else 1
    rng = np.random.default_rng([seed, width, count])
    starts = range(_STARTS[width][is_easy])
    entanglers = np.array([_draw_entanglers(width, count, start, rng) for start in starts])
    angles = rng.uniform(-np.pi, np.pi, (len(entanglers), (2 * count + 1) * axes))
    norms = np.linalg.norm(state, axis=0)
    # Columns far above the allowance must all be met almost exactly. Capping their weights at
    # first widens the narrow valleys in which the search would crawl.
    cap, iterations = 3 * math.sqrt(allowance), 12 + 6 * width
    while True:
        capped = state * (np.minimum(norms, cap) / norms)
        batch = _Batch(width, entanglers, axes)
        angles, losses = batch.descend(angles, capped, allowance, iterations)
        if cap >= norms.max():
            angles = _rounded(entanglers, angles, axes)
            losses = batch.losses(angles, state)
        best = np.argsort(np.maximum(losses, 1e-3 * allowance), kind="stable")[:3]
        best = best[losses[best] <= allowance]
        if not len(best):
            return None
        if cap >= norms.max():
            return Ansatz(width, entanglers[best[0]], angles[best[0]].reshape(-1, axes))
        entanglers, angles, cap, iterations = entanglers[best], angles[best], 30 * cap, 8


def angles_to_zero(vector: Values, axes: int) -> Reals:
    """The angles of the rotation that takes one qubit's ``vector`` to 0."""
    if axes == 1:
        return np.array([-2 * np.arctan2(*vector.real[::-1])])
    return np.array([np.angle(vector[0] * vector[1].conj()), -2 * np.arctan2(*abs(vector[::-1]))])


def lone_rotation(vector: Values) -> Ansatz:
    """The ansatz on one qubit that takes ``vector`` to 0."""
    angles = angles_to_zero(vector, 2 if np.iscomplexobj(vector) else 1)
    return Ansatz(1, np.empty(0, np.intp), angles[None])


def shift_ansatz(rotation: Ansatz, width: int) -> Ansatz:
    """Apply ``rotation`` to the last qubit, and pass its 0 up to the first in 2 CZ a step."""
    angles = np.zeros((4 * width - 3, rotation.angles.shape[1]))
    angles[:, -1] = np.pi / 2 * np.array([0, 0, -1, 1] * (width - 1) + [1])
    angles[1] = snapped(rotation.angles[0], BLOCK_THRESHOLD)
    angles[1, -1] -= np.pi / 2
    return Ansatz(width, np.arange(width - 2, -1, -1).repeat(2), angles)


def _draw_entanglers(width: int, count: int, start: int, rng: np.random.Generator) -> Integers:
    """Places for the CZ: regular sweeps for even starts, and a random order for odd ones."""
    if start % 2 == 0 or width == 2:
        return np.arange(count)[::-1] % (width - 1)
    entanglers, runs = [0], np.eye(width - 1)[0]
    while len(entanglers) < count:
        # Two CZ on a pair make any real gate on it, so a third would add nothing.
        odds = np.cumsum(np.select([runs == 0, runs == 1], [1, 0.6 if width == 3 else 0.2], 0))
        entangler = int(np.searchsorted(odds, rng.random() * odds[-1]))
        runs[np.abs(np.arange(width - 1) - entangler) == 1] = 0
        runs[entangler] += 1
        entanglers.append(entangler)
    return np.array(entanglers[::-1])


def _rotated_qubits(entanglers: Integers) -> Integers:
    pairs = (entanglers[:, :, None] + np.arange(2)).reshape(
        len(entanglers), 2 * entanglers.shape[1]
    )
    return np.pad(pairs, ((0, 0), (0, 1)))


def _rounded(entanglers: Integers, angles: Reals, axes: int) -> Reals:
    """The angles, made exactly special wherever the transpiler might otherwise do so."""
    angles = snapped(angles, BLOCK_THRESHOLD)
    y_angles = angles[:, axes - 1 :: axes]
    for later in range(1, entanglers.shape[1]):
        is_paired, is_open = np.zeros(len(entanglers), bool), np.ones(len(entanglers), bool)
        for earlier in range(later - 1, max(later - 8, -1), -1):
            distance = np.abs(entanglers[:, earlier] - entanglers[:, later])
            is_paired |= is_open & (distance == 0)
            is_open &= distance > 1
        # Between two CZ on one pair, equal and opposite rotations are special too.
        a, b = y_angles[:, 2 * later], y_angles[:, 2 * later + 1]
        for sign in (1, -1) if is_paired.any() else ():
            b[:] = snapped(b + sign * a, BLOCK_THRESHOLD * is_paired, np.pi) - sign * a
    return angles


class _Batch:
    """Ansatzes of one length, as stacks of matrices over (rotation, ansatz)."""

    def __init__(self, width: int, entanglers: Integers, axes: int) -> None:
        generators, cz_signs = _operators(width, axes)
        qubits = _rotated_qubits(entanglers).T
        self.generators = (
            generators[qubits].swapaxes(1, 2).reshape(-1, len(entanglers), *[2**width] * 2)
        )
        signs = np.ones(self.generators.shape[:3])
        signs[2 * axes - 1 : -1 : 2 * axes] = cz_signs[entanglers.T]
        self.signs = signs
        self.crossed = signs[..., None] * self.generators

    def gates(self, angles: Reals) -> Values:
        """Each rotation, with the CZ that follows it if there is one."""
        half = angles.T[..., None] / 2
        gates: Values = np.sin(half)[..., None] * self.crossed
        np.einsum("...ii->...i", gates)[...] += np.cos(half) * self.signs
        return gates

    def states(self, gates: Values, state: Values) -> Values:
        """The state before each gate, and after the last."""
        states = np.empty((len(gates) + 1, gates.shape[1], *state.shape), gates.dtype)
        states[0] = state
        for step, gate in enumerate(gates):
            np.matmul(gate, states[step], out=states[step + 1])
        return states

    def losses(self, angles: Reals, state: Values) -> Reals:
        """The weight that each ansatz loses."""
        lost = self.states(self.gates(angles), state)[-1, :, len(state) // 2 :]
        weights: Reals = (np.abs(lost) ** 2).sum(axis=(1, 2))
        return weights

    def linearise(self, angles: Reals, state: Values) -> tuple[Reals, Reals]:
        """The lost amplitudes of each ansatz, and their derivative by each angle."""
        gates, half = self.gates(angles), len(state) // 2
        states = self.states(gates, state)
        onward = np.empty((*gates.shape[:2], half, 2 * half), gates.dtype)
        onward[-1] = gates[-1, :, half:]
        for step in range(len(gates) - 2, -1, -1):
            np.matmul(onward[step + 1], gates[step], out=onward[step])
        slopes = (onward @ (self.generators @ states[:-1])).reshape(*gates.shape[:2], -1)
        lost = states[-1, :, half:].reshape(len(angles), -1)
        return lost.view(float), slopes.view(float).swapaxes(0, 1) / 2

    def descend(
        self, angles: Reals, state: Values, allowance: float, iterations: int
    ) -> tuple[Reals, Reals]:
        """Damped Gauss-Newton on all ansatzes at once. Return their best angles and losses."""
        best, least = angles.copy(), np.full(len(angles), np.inf)
        floor, history = 1e-13 * np.linalg.norm(state) ** 2, []
        for _ in range(iterations + 1):
            lost, slopes = self.linearise(angles, state)
            losses = (lost**2).sum(axis=1)
            won = losses < least
            best[won], least[won] = angles[won], losses[won]
            history.append(least.min())
            is_settled = len(history) > 2 and history[-1] > 0.9 * history[-3]
            is_stuck = len(history) > 5 and history[-1] > max(0.8 * history[-6], 2 * allowance)
            if history[-1] < allowance * (1 if is_settled else 1e-3) or is_stuck:
                break
            normal = slopes @ slopes.swapaxes(1, 2)
            np.einsum("...ii->...i", normal)[...] += (DAMPING * losses + floor)[:, None]
            angles = angles - np.linalg.solve(normal, slopes @ lost[..., None])[..., 0]
        return best, least


@cache
def _operators(width: int, axes: int) -> tuple[Values, Reals]:
    """-iZ (if there are two axes) and -iY on each qubit, and the diagonal of each CZ."""
    y, z = np.array([[0.0, -1], [1, 0]]), np.diag([-1j, 1j])
    generators = [
        [reduce(np.kron, [np.eye(2**q), axis, np.eye(2 ** (width - 1 - q))]) for axis in paulis]
        for q in range(width)
        for paulis in [(z, y)[2 - axes :]]
    ]
    pairs = np.arange(2**width) >> np.arange(width - 2, -1, -1)[:, None] & 3
    return np.array(generators), np.where(pairs == 3, -1.0, 1.0)
