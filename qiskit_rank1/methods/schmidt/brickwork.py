"""Fit a brickwork of CZ and one-qubit gates to a small isometry, exactly up to round-off.

Each CZ brings four free angles, so an isometry needs at least a quarter as many CZ as it has real
parameters (Shende, Markov and Bullock, arXiv:quant-ph/0308033). With a few angles to spare, damped
least squares finds them from a random start. Qubit 0 is the most significant.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.numerics.least_squares import Descent, Linearisation
from qiskit_rank1.synthesis.shannon import complete_to_unitary

_ROUND_OFF = 1e-22
"""The squared distance at which a fit is exact. Thousands of them add up to less than 1e-14."""

_SPARE_ANGLES = 0.04
"""With this fraction more angles than conditions, the first start nearly always converges soon."""

_EXTRA_SIZES = (0, 0, 1, 2)
"""The CZ gates that each start adds. Near a product state the fit is ill-conditioned, and all of
them may fail."""

_MAX_STEPS = 100
"""The most Gauss-Newton steps from one start."""

_STALL_STEPS = 12
"""The number of steps over which a fit must make progress."""

_STALL_RATIO = 0.8
"""A start is given up if those steps leave more than this fraction of its squared distance."""


class Brickwork(NamedTuple):
    """A circuit that undoes an isometry, up to a matrix on the isometry's input qubits.

    Attributes:
        pairs: The first qubit of each CZ. Its other qubit is the next one.
        gates: The two one-qubit gates before each CZ, and then a last one for each qubit.
        remainder: The diagonal or unitary matrix that is left on the input qubits.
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
    """How many real numbers fix an isometry, up to a diagonal or a unitary on its inputs."""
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
        if found := _BrickworkFit(isometry, pairs, up_to_unitary).descend(start):
            return found
    return None


def special_unitaries(top: Values, bottom: Values) -> Values:
    """The matrices of SU(2) whose first columns are proportional to ``(top, bottom)``."""
    norm = np.hypot(np.abs(top), np.abs(bottom))
    entries = np.stack([top, -bottom.conj(), bottom, top.conj()], axis=-1) / norm[:, None]
    return np.reshape(entries, (-1, 2, 2))


class _BrickworkFit:
    """The least-squares problem of one brickwork and one isometry.

    A point is the stack of one-qubit matrices. A step multiplies each by a small rotation about X
    and Y. One about Z would pass through the CZ, and so adds nothing to those of the next gate.
    """

    def __init__(self, isometry: Values, pairs: list[int], up_to_unitary: bool) -> None:
        self._pairs = pairs
        self._up_to_unitary = up_to_unitary
        self._unitary = complete_to_unitary(isometry).astype(complex)
        size, self._columns = isometry.shape
        width = size.bit_length() - 1
        qubits = [*(first + k for first in pairs for k in (0, 1)), *range(width)]
        bits = np.arange(size) >> (width - 1 - np.array(qubits))[:, None] & 1
        # For each gate, the rows of its partial product in which its qubit is 0, and then 1.
        stages = np.minimum(np.arange(len(qubits)) // 2, len(pairs))
        self._halves = np.argsort(bits, axis=1, kind="stable") + size * stages[:, None]
        # The entries that must vanish: those below the diagonal, or below the whole square part.
        rows, columns = np.tril_indices(size, -1, self._columns)
        is_condition = rows >= (self._columns if up_to_unitary else 0)
        self._conditions = rows[is_condition], columns[is_condition]

    def descend(self, gates: Values) -> Brickwork | None:
        """The exact brickwork that a descent from these gates reaches, unless it stalls."""
        descent = Descent(self._linearise, gates[None], _rotated)
        history = [math.inf] * _STALL_STEPS
        for _ in range(_MAX_STEPS):
            descent.advance()
            distance = descent.best_losses.item()
            if distance <= _ROUND_OFF:
                gates = descent.best_points[0]
                remainder = self._nearest_remainder(self._partial_products(gates)[-1])
                return Brickwork(self._pairs, gates, remainder)
            if distance > _STALL_RATIO * history[-_STALL_STEPS]:
                break
            history.append(distance)
        return None

    def _partial_products(self, gates: Values) -> Values:
        """The completed isometry after each pair of one-qubit gates, and after all the gates."""
        count = len(self._pairs)
        matrix = self._unitary
        both = np.einsum("kab,kcd->kacbd", gates[: 2 * count : 2], gates[1 : 2 * count : 2])
        products = np.empty((count + 1, *matrix.shape), complex)
        for product, first, gate in zip(
            products, self._pairs, both.reshape(-1, 4, 4), strict=False
        ):
            shape = 2**first, 4, -1
            matrix = np.matmul(gate, matrix.reshape(shape), out=product.reshape(shape)).copy()
            matrix[:, 3] *= -1  # This is the CZ.
        for qubit, gate in enumerate(gates[2 * count :]):
            matrix = gate @ matrix.reshape(2**qubit, 2, -1)
        products[-1] = matrix.reshape(self._unitary.shape)
        return products

    def _nearest_remainder(self, product: Values) -> Values:
        """The unitary, or diagonal unitary, that is closest to what is left on the inputs."""
        square = product[: self._columns, : self._columns]
        if self._up_to_unitary:
            left, _, right = np.linalg.svd(square)
            return np.asarray(left @ right)
        return np.diag(np.exp(1j * np.angle(square.diagonal())))

    def _linearise(self, points: Values, _: Integers) -> Linearisation:
        """The error and the effect of each small rotation, both seen from the isometry's input."""
        size = len(self._unitary)
        rows, columns = self._conditions
        products = self._partial_products(points[0])
        remainder = self._nearest_remainder(products[-1])
        miss = products[-1, :, : self._columns].copy()
        miss[: self._columns] -= remainder
        zero, one = np.split(products.reshape(-1, size)[self._halves], 2, axis=1)
        lowering = zero.conj().swapaxes(1, 2) @ one
        below = lowering[:, rows, columns]
        above = lowering[:, columns, rows].conj()
        jacobian = np.concatenate([-1j * (below + above), above - below])
        goal = np.zeros((size, size), complex)
        goal[:, : self._columns] = products[-1, : self._columns].conj().T @ remainder
        residual = goal[rows, columns] - goal[columns, rows].conj()
        # Entries of the square part stand for their mirror images too.
        weights = np.where(rows < self._columns, math.sqrt(2), 1.0)
        return Linearisation(
            np.ascontiguousarray(jacobian * weights).view(float)[None],
            (residual / weights).view(float)[None],
            np.array([np.vdot(miss, miss).real]),
        )


def _rotated(points: Values, steps: Reals) -> Values:
    """Multiply each one-qubit gate by the small rotation about X and Y that the step gives it."""
    x, y = steps.reshape(2, -1)
    return np.asarray(special_unitaries(np.ones(len(x)), y - 1j * x) @ points)
