"""Tell from the tensor train of a sparse vector whether its entries follow a pattern.

Entries without a pattern have as many Schmidt values as there are entries, at nearly every bond.
That shows after a few qubits, long before any gate is fitted.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.comb import tails
from qiskit_rank1.functions.cross.interpolation import MAX_BOND
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import Entries, SparseFunction
from qiskit_rank1.methods.mps.sites import site_gates
from qiskit_rank1.methods.mps.tensor_train import (
    TensorTrain,
    left_singular,
    too_entangled,
    train_of_entries,
)

_LEAST_PER_SQUARED_RANK = 0.2
"""A site takes about half its rank squared in CX. No refit brings a whole circuit below this."""

_SHORT_CIRCUIT = 300
"""So many entanglers are fitted on request, even if writing the entries one by one takes fewer."""

_MAX_LISTED_QUBITS = 20
"""On more qubits, the methods that need the zeros take many seconds to go through them."""

_ENTRIES_PER_RANK = 4
"""Entries follow a pattern if they outnumber the Schmidt values of every bond by this factor."""


def affordable_train(entries: Entries, budget: float, cost: CostModel) -> TensorTrain:
    """The train of the entries.

    Raises:
        OutOfReach: As soon as its bonds pass their limit, or the cost is sure to pass its own,
            or that of writing each entry.
    """
    # Writing the entries one by one takes a CX for about half the bits of each.
    entanglers, one_by_one = 0.0, len(entries.states) * sum(entries.sizes) / 2

    def watch(core: Values) -> None:
        nonlocal entanglers
        # A bond is carried cheaply past a qubit that is not entangled.
        if left_singular(core.swapaxes(0, 1).reshape(2, -1))[1][1:].sum() ** 2 > budget:
            rank = np.count_nonzero(tails(np.sum(np.abs(core) ** 2, axis=(1, 2))) > budget)
            entanglers += _LEAST_PER_SQUARED_RANK * int(rank) ** 2
            cost.give_up_beyond_limit(cost.estimate(site_gates(entanglers)), "mps")
        if entanglers > max(one_by_one, _SHORT_CIRCUIT):
            raise OutOfReach(
                f'The {len(entries.states):,} entries of f follow no pattern that method="mps" '
                'can use, so it would cost more than writing them one by one. Use method="sparse".'
            )

    return train_of_entries(entries, budget, watch)


def has_short_train(entries: Entries, infidelity: float) -> bool:
    """Whether a sequential circuit is likely to beat one that spends gates on each entry."""
    try:
        affordable_train(entries, infidelity, CX_COUNT.within(len(entries.states) / 2))
    except OutOfReach:
        return False
    return True


def listed_if_patterned(function: GridFunction, infidelity: float) -> GridFunction:
    """The equal array of a sparse vector, if that is short and has a pattern to exploit."""
    if not isinstance(function, SparseFunction) or function.grid.num_qubits > _MAX_LISTED_QUBITS:
        return function
    most_rank = min(MAX_BOND, len(function.entries.states) // _ENTRIES_PER_RANK)

    def watch(core: Values) -> None:
        if len(core) > most_rank:
            raise too_entangled(infidelity)

    try:
        train_of_entries(function.entries, infidelity, watch)
    except OutOfReach:
        return function
    return function.with_zeros()
