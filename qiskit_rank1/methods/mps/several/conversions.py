"""Between a comb and a train that goes through one variable after another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.cross.comb import Comb, canonical_comb, leading
from qiskit_rank1.methods.mps.tensor_train import TensorTrain, train_of_cores

_LOSS_SHARE = 0.003
"""The part of the budget that one conversion may lose, to keep the bonds narrow."""


def train_of_comb(comb: Comb, budget: float, *, is_upwards: bool) -> TensorTrain:
    """The train along the spine, through each variable from its lowest bit or from its highest."""
    tolerance = _LOSS_SHARE * budget / sum(map(len, comb.teeth))
    comb = canonical_comb(comb.order, comb.teeth, comb.spine, tolerance, comb.error)
    cores: list[Values] = []
    for tooth, centre in zip(comb.teeth, comb.spine, strict=True):
        centre = centre if is_upwards else centre.T
        # The bond to the neighbour beyond the lowest bit is carried past all the bits.
        own = [np.kron(np.eye(len(centre))[:, None], core) for core in tooth]
        own[-1] = own[-1] @ centre.reshape(-1, centre.shape[2])
        cores += own if is_upwards else [core.T for core in own[::-1]]
    return train_of_cores(cores, budget, comb.error, tolerance)


def comb_of_train(
    train: TensorTrain, order: Sequence[int], bits: Sequence[int], budget: float
) -> Comb:
    """The comb of a train that takes the variables in ``order``, each from its highest bit."""
    tolerance, error = _LOSS_SHARE * budget / len(train.cores), train.error
    roots, teeth, spine, end = [np.ones(1), *map(np.sqrt, train.spectra)], [], [], 0
    for variable in order:
        start, end = end, end + bits[variable]
        block: Values = np.eye(train.cores[end - 1].shape[2])[:, None]
        tooth = []
        for qubit in range(end - 1, start - 1, -1):
            block = np.tensordot(train.cores[qubit], block, 1).swapaxes(1, 2)
            block = block.reshape(len(block), -1, block.shape[3])
            weighted = np.hstack(list(block * roots[qubit][:, None, None]))
            basis, weights, lost = leading(weighted, tolerance)
            tooth.append(basis.reshape(-1, 2, len(weights)))
            block, error = basis.conj().T @ block, error + lost
        teeth.append(tooth)
        spine.append(block)
    return canonical_comb(order, teeth, spine, tolerance, error)
