"""Other orderings of the qubits for the tensor train of several variables.

In the order of the qubits, whatever links two variables must be carried past all the low bits of
one. An ordering that leaves out idle bits, or brings the top bits together, has
narrower bonds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.methods.mps.ansatz import Ansatz
from qiskit_rank1.methods.mps.sites import rotation_site
from qiskit_rank1.methods.mps.tensor_train import TensorTrain, train_of_cores, train_of_values

_IDLE_SHARE = 0.3
"""The part of the budget that may be lost by leaving qubits out of the train."""

_MAX_REORDERED_QUBITS = 20
"""Reordering goes through a vector on the qubits of the train."""


@dataclass(frozen=True, eq=False)
class Ordering:
    """A train on some of the qubits, in any order.

    Attributes:
        positions: The qubit of each core, counted from the highest.
        rotations: For each other qubit, the rotation that takes it to 0.
    """

    train: TensorTrain
    positions: list[int]
    rotations: dict[int, Ansatz]


def orderings(train: TensorTrain, bits: Sequence[int], budget: float) -> Iterator[Ordering]:
    """The train without idle qubits: in order, with the last variable reversed, and interleaved."""
    short = _without_idle(train, budget)
    yield short
    if len(short.positions) > _MAX_REORDERED_QUBITS:
        return
    variable = np.repeat(np.arange(len(bits)), bits[::-1])[short.positions]
    depth = np.arange(len(variable)) - np.searchsorted(variable, variable)
    state = short.train.vector().reshape([2] * len(variable))
    for keys in ((np.where(variable == 0, -depth, depth), variable), (variable, depth)):
        order = np.lexsort(keys)
        try:
            reordered = train_of_values(state.transpose(order).ravel(), budget)
        except OutOfReach:
            continue
        if (error := short.train.error + reordered.error) < 0.9 * budget:
            positions = [short.positions[k] for k in order]
            yield Ordering(replace(reordered, error=error), positions, short.rotations)


def _without_idle(train: TensorTrain, budget: float) -> Ordering:
    losses = train.entanglements()
    ranked = np.argsort(losses)[:-1]
    allowance = _IDLE_SHARE * (budget - train.error)
    rotations = {}
    for qubit in ranked[np.cumsum(losses[ranked]) <= allowance].tolist():
        if step := rotation_site(
            train.qubit_state(qubit), 2 * losses[qubit] + 1e-4 * allowance, True
        ):
            assert isinstance(step.site, Ansatz)
            rotations[qubit] = step.site
    cores, carried = [], np.ones((1, 1))
    for qubit, core in enumerate(train.cores):
        core = np.tensordot(carried, core, 1)
        if qubit in rotations:
            carried = rotations[qubit].apply(np.eye(2))[0] @ core
        else:
            cores.append(core)
            carried = np.eye(core.shape[2])
    cores[-1] = cores[-1] @ carried
    positions = [qubit for qubit in range(len(train.cores)) if qubit not in rotations]
    return Ordering(train_of_cores(cores, budget, train.error), positions, rotations)
