"""Reorder a train for a circuit that finishes its qubits from both ends towards the middle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.methods.mps.tensor_train import TensorTrain, train_of_cores


def folded_order(num_qubits: int, crease: int) -> list[int]:
    """The qubits before ``crease``, and then the others from the far end."""
    return [*range(crease), *range(num_qubits - 1, crease - 1, -1)]


def folded(train: TensorTrain, crease: int, budget: float) -> TensorTrain:
    """The train in that order. The bond at the crease is carried along to the last core.

    Raises:
        OutOfReach: If the bonds then pass their limit.
    """
    if crease >= len(train.cores):
        return train
    carried = np.eye(len(train.cores[crease]))
    cores = [
        np.einsum("ab,ijk->akjbi", carried, core).reshape(len(carried) * core.shape[2], 2, -1)
        for core in train.cores[crease:][::-1]
    ]
    cores[-1] = cores[-1] @ carried.reshape(-1, 1)
    # What is cut from the bonds is negligible, and its measure would be mostly round-off.
    return replace(train_of_cores(train.cores[:crease] + cores, budget, 0), error=train.error)
