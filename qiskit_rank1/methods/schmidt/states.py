"""Break the exact preparation of any vector into steps, and predict the gates of that.

A vector on a few qubits is fitted whole. A larger complex one is split in the middle by its Schmidt
decomposition. A real one, or one that is too wide to split, loses one qubit at a time to a
multiplexor. Qubits are listed with the most significant first.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.methods.schmidt.isometries import (
    MAX_FITTED_WIDTH,
    FittedDecomposition,
    isometry_gates,
    total,
)
from qiskit_rank1.methods.schmidt.multiplexors import disentangle_last

MAX_WIDTH = 8
"""The most qubits of one isometry. A unitary on this many takes 256 fits, or ten seconds."""


class PairwiseCx(NamedTuple):
    """A step that applies a CX from each of ``controls`` to the matching one of ``targets``."""

    controls: Sequence[int]
    targets: Sequence[int]


class InverseMultiplexor(NamedTuple):
    """A step that undoes the ``gates`` of :func:`disentangle_last` on ``qubits``.

    If there is a qubit ``flag``, the complex conjugate of that circuit acts where the flag is 1.
    """

    gates: Values
    qubits: Sequence[int]
    flag: int | None


class RealAndImaginary(NamedTuple):
    """A step that maps ``(|0>|v> + |1>|v*>) / sqrt(2)`` to ``|0>|Re v> + |1>|Im v>``.

    It acts only on the first qubit, ``flag``.
    """

    flag: int


@cache
def complex_gates(size: int) -> Gates:
    """Predict the gates of :func:`add_complex_state` on ``size`` qubits."""
    half = size // 2
    if size <= MAX_FITTED_WIDTH:
        return isometry_gates(size, 0)
    if size > 2 * MAX_WIDTH:
        return total(complex_gates(size - 1), _multiplexor_gates(size - 1))
    if size % 2:
        return total(complex_gates(size - 1), isometry_gates(half + 1, half, up_to_unitary=True))
    return total(complex_gates(half), Gates(cx=half), *[isometry_gates(half, half)] * 2)


def real_gates(size: int) -> Gates:
    """Predict the gates of :func:`add_real_state` on ``size`` qubits."""
    levels = range(MAX_FITTED_WIDTH - 1, size - 1)
    head = complex_gates(min(size, MAX_FITTED_WIDTH))
    return total(head, *map(_multiplexor_gates, levels), Gates(cx=2 * len(levels)))


def _multiplexor_gates(controls: int) -> Gates:
    return Gates(cx=2**controls - 1, rotations=2 ** (controls + 1))


def add_complex_state(
    decomposition: FittedDecomposition, state: Values, qubits: Sequence[int]
) -> float:
    """Add steps that prepare ``state`` from 0, and return the global phase that they lack.

    The Schmidt coefficients are prepared on one half of the qubits and copied to the other by CX. A
    unitary on each half then turns basis states into Schmidt vectors (Plesch and Brukner,
    arXiv:1003.5760).
    """
    size = len(qubits)
    half = size // 2
    if (phase := decomposition.try_leaf(state[:, None], qubits, up_to_unitary=True)) is not None:
        return float(np.angle(phase.item()))
    if size > 2 * MAX_WIDTH:
        gates, rest = disentangle_last(state, decomposition.rng)
        decomposition.steps.append(InverseMultiplexor(gates, qubits, None))
        return add_complex_state(decomposition, rest, qubits[:-1])
    left, weights, right = np.linalg.svd(state.reshape(-1, 2**half), full_matrices=False)
    upper, lower = qubits[:-half], qubits[-half:]
    if size % 2:
        # The upper part has one qubit more than the Schmidt rank needs, so an isometry frees it.
        rest = decomposition.add_isometry(left, upper, up_to_unitary=True) * weights @ right
        return add_complex_state(decomposition, rest.ravel(), qubits[1:])
    # Both diagonal remainders only multiply the Schmidt coefficients by phases.
    phases = (
        decomposition.add_isometry(left, upper).diagonal()
        * decomposition.add_isometry(right.T, lower).diagonal()
    )
    decomposition.steps.append(PairwiseCx(upper, lower))
    return add_complex_state(decomposition, weights * phases, upper)


def add_real_state(
    decomposition: FittedDecomposition, state: Values, qubits: Sequence[int]
) -> float:
    """Add steps that prepare a real ``state``, and return the global phase that they lack."""
    steps, rest = shorten_real_state(state, qubits, MAX_FITTED_WIDTH, decomposition.rng)
    decomposition.steps += steps
    return add_complex_state(decomposition, rest, qubits[:MAX_FITTED_WIDTH])


def shorten_real_state(
    state: Values, qubits: Sequence[int], keep: int, rng: np.random.Generator
) -> tuple[list[InverseMultiplexor | RealAndImaginary], Values]:
    """Find steps that grow a real ``state`` out of a complex one on the first ``keep`` qubits.

    This costs about as much as a complex state of half the length. The two halves of the vector are
    read as the real and imaginary parts of a complex vector v. In the Y basis of the first qubit,
    the state is then v or its conjugate. One multiplexor serves both, because between two Y gates
    on its target it becomes its own conjugate, apart from a Z on its highest control.

    ``state`` may have a second axis that runs over many vectors.

    Returns:
        The steps, from the last that acts to the first, and the state that they start from.
    """
    if len(qubits) <= keep:
        return [], state
    flag, *others = qubits
    real, imaginary = np.split(state, 2)
    rest = real + 1j * imaginary
    sign = 1
    steps: list[InverseMultiplexor | RealAndImaginary] = [RealAndImaginary(flag)]
    while len(others) >= keep:
        gates, rest = disentangle_last(rest, rng)
        steps.append(InverseMultiplexor(gates, others, flag))
        others = others[:-1]
        sign = -sign  # Each conjugated multiplexor leaves a Z on the highest control.
    lower, upper = np.split(rest.conj(), 2)
    return steps, np.concatenate([rest, lower, sign * upper]) / np.sqrt(2)
