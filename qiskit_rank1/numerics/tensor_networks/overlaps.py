"""Exact overlaps of two chains of cores, and through them the real form of a state that has one.

An infidelity is summed from the parts that are projected away, so even a tiny one keeps its digits.
"""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.numerics.tensor_networks.factorisations import (
    ROUND_OFF_WEIGHT,
    OrthogonalCores,
    orthogonalise,
)
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain


class Overlap(NamedTuple):
    """How two normalised states compare: their inner product, and 1 less its squared modulus."""

    amplitude: complex
    infidelity: float


def overlap(chain: OrthogonalCores, cores: Sequence[Values]) -> Overlap:
    """Return ``<chain|cores>``, for right-canonical cores such as those of a ``TensorTrain``."""
    shared, lost = project(chain.isometries, cores)
    return Overlap((chain.phase.conj() @ shared).item(), lost)


def project(isometries: Sequence[Values], cores: Sequence[Values]) -> tuple[Values, float]:
    """Project the first sites of a right-canonical chain, ``cores``, on a left-canonical state.

    Each isometry projects a part away. The loss is the sum of those parts' weights.

    Returns:
        What is left on the last bond of ``cores``, and the weight that was lost.
    """
    shared: Values = np.ones((1, 1))
    lost = 0.0
    for isometry, core in zip(isometries, cores, strict=True):
        basis = isometry.reshape(-1, isometry.shape[2])
        block = (shared @ core.reshape(len(core), -1)).reshape(len(basis), -1)
        shared = (block.conj().T @ basis).conj().T
        lost += float(np.linalg.norm(block - basis @ shared)) ** 2
    return shared, min(lost, 1.0)


def as_real(train: TensorTrain, tolerance: float) -> tuple[TensorTrain, float]:
    """Return real cores and a global phase for the state, if it has them, and else itself and 0.

    Args:
        tolerance: The weight of an imaginary part that may be dropped. It is added to the error.
    """
    if not any(map(np.iscomplexobj, train.cores)):
        return train, 0.0
    # A real state times exp(i phase) is exp(2 i phase) times its own conjugate.
    turn, distance = overlap(orthogonalise([core.conj() for core in train.cores]), train.cores)
    imaginary = distance / (2 + 2 * abs(turn))
    if imaginary > tolerance:
        return train, 0.0
    phase = cmath.phase(turn) / 2
    # Complex numbers multiply as real 2 by 2 matrices do, whose first entry is the real part.
    cores = [train.cores[0] * cmath.exp(-1j * phase), *train.cores[1:]]
    cores = [np.block([[[core.real, core.imag]], [[-core.imag, core.real]]]) for core in cores]
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1][:, :, :1]
    real = TensorTrain.from_cores(cores, max(imaginary / len(cores), ROUND_OFF_WEIGHT))
    return replace(real, error=train.error + imaginary + real.error), phase
