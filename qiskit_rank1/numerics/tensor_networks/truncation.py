"""Narrow the bonds of a state as far as an infidelity allows, and measure exactly what that loses.

The state comes as a left-canonical chain, and leaves as a ``TensorTrain``. Its bonds are chosen
together and cut by SVD. That is within a few thousandths of the least infidelity for those bonds,
where the infidelity is 1e-2 or less, so no variational sweep follows.
"""

from __future__ import annotations

import bisect
import cmath
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.tensor_networks.factorisations import (
    ROUND_OFF_WEIGHT,
    OrthogonalCores,
    orthogonalise,
    truncated_svd,
)
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain, TrainBuilder

_NEGLIGIBLE = 1e-3
"""A loss of this fraction of the allowed infidelity hardly changes which bonds can be narrowed."""

_SPARE_WIDTH = 2
"""The bonds are chosen on a copy of the state whose own are at most this many times the limit."""

_ROUND_OFF_IMAGINARY = 1e-20
"""An imaginary part with less weight than this is the round-off of a long chain."""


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

    Each isometry projects a part away. The loss is the sum of those parts' weights, so it keeps
    its digits however small it is.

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


def truncate(chain: OrthogonalCores, max_error: float, max_bond: int | None = None) -> TensorTrain:
    """Return a train with bonds as narrow as ``max_error`` allows, and its exact infidelity.

    The error is larger only if ``max_bond`` forces that. The global phase is kept. A state that is
    real up to its gauge and global phase stays so, even where equal Schmidt values are parted.
    """
    negligible = _NEGLIGIBLE * max_error
    per_bond = max(negligible / len(chain.isometries), ROUND_OFF_WEIGHT)
    wide = TrainBuilder(per_bond, max_bond and _SPARE_WIDTH * max_bond).compress_chain(chain)
    aim = max_error - wide.error
    wide = as_real(wide, negligible)[0]
    while True:
        cores, lost = _narrowest(wide, aim, per_bond, max_bond)
        train = TensorTrain.from_cores(cores, ROUND_OFF_WEIGHT)
        amplitude, error = overlap(chain, train.cores)
        if error <= max_error or lost > aim:
            break
        # The two compressions have lost a little more together than each on its own.
        aim = lost - (error - max_error)
    highest = train.cores[0] / (np.sign(amplitude) or 1)
    cores = [highest, *(core.astype(highest.dtype) for core in train.cores[1:])]
    return TensorTrain(cores, train.spectra, error)


def as_real(
    train: TensorTrain, tolerance: float = _ROUND_OFF_IMAGINARY
) -> tuple[TensorTrain, float]:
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


def _narrowest(
    train: TensorTrain, max_error: float, per_bond: float, max_bond: int | None
) -> tuple[list[Values], float]:
    """Return the :func:`_cut` at the highest threshold that loses at most ``max_error``.

    Neighbouring bonds often drop the same part of the state, so their weights are not added up in
    advance. The loss of each threshold is measured.
    """
    worths = np.concatenate([_worths(weights)[1:] for weights in train.spectra])
    thresholds = np.unique([0, *worths[worths <= max_error]])
    first_excessive = bisect.bisect(
        thresholds, max_error, lo=1, key=lambda least: _cut(train, least, per_bond, max_bond)[1]
    )
    return _cut(train, thresholds[first_excessive - 1], per_bond, max_bond)


def _worths(weights: Reals) -> Reals:
    """Return each weight over the price of its vector. The cost of a bond grows as its square."""
    return weights / np.arange(1, len(weights) + 1)


def _cut(
    train: TensorTrain, threshold: float, per_bond: float, max_bond: int | None
) -> tuple[list[Values], float]:
    """Keep as many vectors of each bond as are worth more than ``threshold``.

    Each bond may also lose ``per_bond``. Return left-canonical cores, and their infidelity.
    """
    cores, lost = [], 0.0
    rest: Values = np.ones((1, 1))
    for core, weights in zip(train.cores, train.spectra, strict=True):
        rank = max(1, int(np.count_nonzero(_worths(weights[:max_bond]) > threshold)))
        block = (rest @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        kept = truncated_svd(block, per_bond, rank)
        cores.append(kept.basis.reshape(-1, 2, kept.rank))
        rest = kept.basis.conj().T @ block
        lost += kept.lost
    return cores, lost
