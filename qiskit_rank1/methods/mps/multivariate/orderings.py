"""Orders of the qubits that may give the train of several variables narrower bonds.

In the qubits' own order, the bond between two variables must be carried past all the low bits of
one of them. It helps to bring the top bits together, and to leave out the *idle* qubits, which are
nearly independent of all others and need only a rotation each.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.methods.mps.sites import rotation_site
from qiskit_rank1.methods.mps.tensor_train import train_of_cores, train_of_values
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler

_ROUNDING_SLACK = 1e-4
"""The fraction of the idle qubits' allowance that rounding one qubit's rotation may lose."""

_MAX_REORDERED_QUBITS = 20
"""Reordering lists all the amplitudes of the train, so a train on more qubits keeps its order."""


@dataclass(frozen=True, eq=False)
class Ordering:
    """A train on the qubits that are not idle, in some order.

    Attributes:
        train: The state of those qubits.
        positions: The qubit of each core, counted from the most significant.
        rotations: For each idle qubit, the rotation that takes it to 0.
    """

    train: TensorTrain
    positions: list[int]
    rotations: dict[int, Disentangler]


def orderings(train: TensorTrain, bits: Sequence[int], budget: ErrorBudget) -> Iterator[Ordering]:
    """Yield the train without its idle qubits, in up to three orders.

    The first is the qubits' own. The second reverses the last variable, so that its top bit is next
    to that of its neighbour. The third interleaves the variables' bits by significance.

    Args:
        bits: The number of qubits of each variable, from the least significant end of the train.
    """
    short = _without_idle(train, budget)
    yield short
    if len(short.positions) > _MAX_REORDERED_QUBITS:
        return
    # Find the variable of each core, and how far the core is below its top bit.
    variable = np.repeat(np.arange(len(bits)), bits[::-1])[short.positions]
    depth = np.arange(len(variable)) - np.searchsorted(variable, variable)
    state = short.train.vector().reshape([2] * len(variable))
    top_bits_adjacent = np.lexsort((np.where(variable == 0, -depth, depth), variable))
    interleaved = np.lexsort((variable, depth))
    for order in (top_bits_adjacent, interleaved):
        try:
            reordered = train_of_values(state.transpose(order).ravel(), budget)
        except OutOfReach:
            continue
        error = short.train.error + reordered.error
        if error < budget.part(shares.TENSOR_TRAIN.most):
            positions = [short.positions[k] for k in order]
            yield Ordering(replace(reordered, error=error), positions, short.rotations)


def _without_idle(train: TensorTrain, budget: ErrorBudget) -> Ordering:
    """Take the least entangled qubits out of the train, within their share of the budget."""
    losses = train.entanglements()
    ranked = np.argsort(losses)[:-1]  # At least one qubit stays in the train.
    allowance = budget.after("the train", train.error).part(shares.MPS_TRAIN.idle_qubits)
    rotations = {}
    for qubit in ranked[np.cumsum(losses[ranked]) <= allowance].tolist():
        max_loss = 2 * losses[qubit] + _ROUNDING_SLACK * allowance
        if step := rotation_site(train.qubit_state(qubit), max_loss, is_alone=True):
            assert isinstance(step.site, Disentangler)
            rotations[qubit] = step.site
    # Projecting an idle qubit on its own state leaves a matrix, which joins the next core.
    cores = []
    carried = np.ones((1, 1))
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
