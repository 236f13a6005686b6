"""Fit a brickwork of CZ and one-qubit gates to a small isometry, to round-off.

Each CZ brings four free angles, so a quarter as many CZ as there are conditions is the least that
can do (Shende, Markov and Bullock, arXiv:quant-ph/0308033). With a few to spare, the
Levenberg-Marquardt method finds them from a random start. Qubit 0 is the most significant.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.types import Reals, Values

_ROUND_OFF = 1e-22
"""The squared distance at which a fit is exact. Thousands of them add up to less than 1e-14."""

_SPARE_ANGLES = 0.04
"""With this part more angles than conditions, the first start nearly always converges, and soon."""

_EXTRA_SIZES = 0, 0, 1, 2
"""The CZ that each start adds. Near a product, all may fail, as the fit is ill-conditioned."""

_MOST_STEPS, _PATIENCE, _LEAST_GAIN = 80, 12, 0.8
"""A start fails after the first many steps, or if the second many leave this part of the error."""


class Brickwork(NamedTuple):
    """A circuit that undoes an isometry, but for ``remainder`` on its input.

    Attributes:
        pairs: The first of the two neighbours of each CZ.
        gates: The two one-qubit gates before each CZ, and then a last one for each qubit.
    """

    pairs: list[int]
    gates: Values
    remainder: Values


def brickwork_size(width: int, inputs: int, up_to_unitary: bool) -> int:
    """The CZ for an isometry from ``inputs`` qubits to ``width``, up to a diagonal or a unitary."""
    conditions = count_conditions(width, inputs, up_to_unitary)
    free = 2 * (width - inputs * up_to_unitary)
    # A CZ on a qubit in the state 0 brings fewer angles, and here most qubits start so.
    wasted = width > 3 and inputs < 2
    return math.ceil((conditions - free) * (1 + _SPARE_ANGLES) / 4) + wasted


def count_conditions(width: int, inputs: int, up_to_unitary: bool) -> int:
    """The real numbers that fix such an isometry."""
    rows, columns = 1 << width, 1 << inputs
    return 2 * columns * (rows - columns) + (0 if up_to_unitary else columns * (columns - 1))


def fit_brickwork(
    isometry: Values, up_to_unitary: bool, rng: np.random.Generator
) -> Brickwork | None:
    """A brickwork that takes ``isometry`` to a diagonal, or any unitary, if one is found."""
    width, inputs = (size.bit_length() - 1 for size in isometry.shape)
    if width == 1:
        gates = special_unitaries(isometry[0, :1].conj(), -isometry[1, :1])
        return Brickwork([], gates, (gates[0] @ isometry)[: 2**inputs])
    size = brickwork_size(width, inputs, up_to_unitary)
    for extra in _EXTRA_SIZES:
        # It ends on the first qubit, since a last CZ that is far from it would be wasted.
        pairs = [step % (width - 1) for step in reversed(range(size + extra))]
        start = special_unitaries(*(rng.normal(size=(2, 2 * len(pairs) + width, 2)) @ [1, 1j]))
        if found := _Fit(isometry, pairs, up_to_unitary).descend(start):
            return found
    return None


def special_unitaries(top: Values, bottom: Values) -> Values:
    """The matrices of SU(2) whose first columns are proportional to these."""
    norm = np.hypot(np.abs(top), np.abs(bottom))
    entries = np.stack([top, -bottom.conj(), bottom, top.conj()], axis=-1) / norm[:, None]
    return np.reshape(entries, (-1, 2, 2))


class _Point(NamedTuple):
    """Some gates, the matrix after each of them, and how far the last is from its goal."""

    gates: Values
    partial_products: Values
    remainder: Values
    distance: float


class _Fit:
    def __init__(self, isometry: Values, pairs: list[int], up_to_unitary: bool) -> None:
        self.pairs, self.up_to_unitary = pairs, up_to_unitary
        size, self.columns = isometry.shape
        self.width = size.bit_length() - 1
        self.unitary = completed(isometry).astype(complex)
        qubits = [*(first + k for first in pairs for k in (0, 1)), *range(self.width)]
        bits = np.arange(size) >> (self.width - 1 - np.array(qubits))[:, None] & 1
        # For each gate, the rows of its partial product in which its qubit is 0, and then 1.
        stages = np.minimum(np.arange(len(qubits)) // 2, len(pairs))
        self.halves = np.argsort(bits, axis=1, kind="stable") + size * stages[:, None]
        self.conditions = np.tril_indices(size, -1, self.columns)
        if up_to_unitary:
            self.conditions = tuple(
                at[self.conditions[0] >= self.columns] for at in self.conditions
            )

    def descend(self, gates: Values) -> Brickwork | None:
        point, damping = self._evaluate(gates), 0.1
        distances = [math.inf] * _PATIENCE
        for _ in range(_MOST_STEPS):
            jacobian, residual = self._linearise(point)
            gram, identity = jacobian.T @ jacobian, np.eye(len(residual))
            for _ in range(_PATIENCE):
                shift = damping * math.sqrt(point.distance) + 1e-12
                factor = scipy.linalg.cho_factor(gram + shift * identity, check_finite=False)
                step = jacobian @ scipy.linalg.cho_solve(factor, residual, check_finite=False)
                x, y = step.reshape(2, -1)
                trial = self._evaluate(special_unitaries(np.ones(len(x)), y - 1j * x) @ point.gates)
                if trial.distance < point.distance:
                    point, damping = trial, damping / 2
                    break
                damping *= 4
            if point.distance <= _ROUND_OFF:
                return Brickwork(self.pairs, point.gates, point.remainder)
            if point.distance > _LEAST_GAIN * distances[-_PATIENCE]:
                break
            distances.append(point.distance)
        return None

    def _evaluate(self, gates: Values) -> _Point:
        count, matrix = len(self.pairs), self.unitary
        both = np.einsum("kab,kcd->kacbd", gates[: 2 * count : 2], gates[1 : 2 * count : 2])
        products = np.empty((count + 1, *matrix.shape), complex)
        for product, first, gate in zip(products, self.pairs, both.reshape(-1, 4, 4), strict=False):
            shape = 2**first, 4, -1
            matrix = np.matmul(gate, matrix.reshape(shape), out=product.reshape(shape)).copy()
            matrix[:, 3] *= -1
        for qubit, gate in enumerate(gates[2 * count :]):
            matrix = gate @ matrix.reshape(2**qubit, 2, -1)
        products[-1] = matrix.reshape(self.unitary.shape)
        reached = products[-1, :, : self.columns].copy()
        if self.up_to_unitary:
            left, _, right = np.linalg.svd(reached[: self.columns])
            remainder = left @ right
        else:
            remainder = np.diag(np.exp(1j * np.angle(reached.diagonal())))
        reached[: self.columns] -= remainder
        return _Point(gates, products, remainder, float(np.vdot(reached, reached).real))

    def _linearise(self, point: _Point) -> tuple[Reals, Reals]:
        """The effect of a small X and Y rotation after each gate, seen from the isometry's input.

        A Z rotation would pass through the CZ, and so adds nothing to those of the next gate.
        """
        size, (rows, columns) = len(self.unitary), self.conditions
        zero, one = np.split(point.partial_products.reshape(-1, size)[self.halves], 2, axis=1)
        lowering = zero.conj().swapaxes(1, 2) @ one
        below, above = lowering[:, rows, columns], lowering[:, columns, rows].conj()
        jacobian = np.concatenate([-1j * (below + above), above - below])
        goal = np.zeros((size, size), complex)
        goal[:, : self.columns] = (
            point.partial_products[-1, : self.columns].conj().T @ point.remainder
        )
        residual = goal[rows, columns] - goal[columns, rows].conj()
        # Entries of the square part stand for their mirror images too.
        weights = np.where(rows < self.columns, math.sqrt(2), 1.0)
        return np.ascontiguousarray(jacobian * weights).view(float), (residual / weights).view(
            float
        )


def completed(isometry: Values) -> Values:
    """A unitary whose first columns are these."""
    basis = np.linalg.qr(isometry, mode="complete")[0]
    return np.hstack([isometry, basis[:, isometry.shape[1] :]])
