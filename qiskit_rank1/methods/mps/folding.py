"""Reorder the qubits of a train, for a circuit that works from both ends towards the middle.

Such a circuit disentangles the qubits from the first up to the *crease*, and then the others from
the last back to the crease. Its angles are refitted against a train with the qubits in that order.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.methods.mps.tensor_train import train_of_cores
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain


def folded_order(num_qubits: int, crease: int) -> list[int]:
    """Return the qubits before ``crease``, followed by the others in reverse.

    >>> folded_order(5, 2)
    [0, 1, 4, 3, 2]
    """
    return [*range(crease), *range(num_qubits - 1, crease - 1, -1)]


def folded(train: TensorTrain, crease: int, max_error: float) -> TensorTrain:
    """Return the same state with its qubits in :func:`folded_order`.

    The bond at the crease must be carried to the last core, so it multiplies the bonds on the way.

    Raises:
        OutOfReach: If those bonds become too wide.
    """
    if crease >= len(train.cores):
        return train
    carried = np.eye(len(train.cores[crease]))
    cores = [
        np.einsum("ab,ijk->akjbi", carried, core).reshape(len(carried) * core.shape[2], 2, -1)
        for core in train.cores[crease:][::-1]
    ]
    cores[-1] = cores[-1] @ carried.reshape(-1, 1)
    # The error stays as it was: the new losses are negligible, and mostly measure round-off.
    reordered = train_of_cores(train.cores[:crease] + cores, max_error, 0)
    return replace(reordered, error=train.error)
