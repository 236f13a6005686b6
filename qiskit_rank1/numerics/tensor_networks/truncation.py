"""Narrow the bonds of a state as far as an infidelity allows, and measure exactly what that loses.

The state comes as a left-canonical chain, and leaves as a ``TensorTrain``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.numerics.tensor_networks.factorisations import OrthogonalCores


class Overlap(NamedTuple):
    """How two normalised states compare: their inner product, and 1 less its squared modulus."""

    amplitude: complex
    infidelity: float


def overlap(chain: OrthogonalCores, cores: Sequence[Values]) -> Overlap:
    """Return ``<chain|cores>``, for right-canonical cores such as those of a ``TensorTrain``.

    Each isometry of the chain projects a part of the other state away. The infidelity is the sum
    of those parts' weights, so it keeps its digits however small it is.
    """
    shared: Values = np.ones((1, 1))
    lost = 0.0
    for isometry, core in zip(chain.isometries, cores, strict=True):
        basis = isometry.reshape(-1, isometry.shape[2])
        block = (shared @ core.reshape(len(core), -1)).reshape(len(basis), -1)
        shared = (block.conj().T @ basis).conj().T
        lost += float(np.linalg.norm(block - basis @ shared)) ** 2
    return Overlap(complex((chain.phase.conj() @ shared).item()), min(lost, 1.0))
