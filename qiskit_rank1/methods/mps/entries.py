"""The tensor train of a sparse vector, and what it tells of a pattern among the entries.

Entries without a pattern have as many Schmidt values as there are entries, at nearly every bond.
That shows after a few qubits, so such a vector is refused long before any gate is fitted.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.interpolation import MAX_BOND
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import Entries, SparseFunction, bits_of
from qiskit_rank1.methods.mps.sites import site_gates
from qiskit_rank1.methods.mps.tensor_train import OTHER_METHODS, BudgetedTrainBuilder, too_entangled
from qiskit_rank1.numerics.tensor_networks.factorisations import left_singular, tails
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain

_MAX_ROW_ELEMENTS = 2**25
"""The most numbers that are held at once while a train is built: half a gigabyte, if complex."""

_MANY_ENTRIES = 2**8
"""With more entries than this, it pays to check the width of one bond before building the train."""

_CHECKED_STATES = 4 * MAX_BOND
"""That bond is above the low qubits that have this many states, enough to be far too wide."""

_LEAST_CX_PER_SQUARED_RANK = 0.2
"""A lower bound on a site's CX over its squared rank. The usual ratio, before a refit, is 0.5."""

_SHORT_CIRCUIT_CX = 300
"""A circuit this short is fitted on request, even if writing the entries one by one is cheaper."""

_MAX_LISTED_QUBITS = 20
"""On more qubits, the methods that need a dense array take many seconds to go through it."""

_ENTRIES_PER_RANK = 4
"""Entries follow a pattern if they outnumber the Schmidt values of every bond by this factor."""


def train_of_entries(
    entries: Entries, max_error: float, watch: Callable[[Values], None] = lambda core: None
) -> TensorTrain:
    """Return the train of a sparse vector, in time proportional to its entries times its qubits.

    This is TT-SVD without the rows that are zero. Each row stands for the entries that agree in
    all the higher qubits.

    Args:
        watch: Is called with each new core, weighted by its Schmidt values. It may raise to stop.
    """
    values = entries.values / np.abs(entries.values).max()
    values = (values if values.imag.any() else values.real) / np.linalg.norm(values)
    if len(values) > _MANY_ENTRIES:
        _refuse_wide_bond(entries.states, values, max_error)
    bits = bits_of(entries.states, sum(entries.sizes))
    # The entries are sorted. Each joins the row of the one before it once all the low qubits in
    # which they differ are split off. The first entry never joins another.
    neighbours = itertools.pairwise(entries.states)
    joins_after = np.array([bits.shape[1] + 1, *((a ^ b).bit_length() for a, b in neighbours)])
    builder = BudgetedTrainBuilder(max_error)
    rest = values[:, None]
    first_entries = np.arange(len(values))  # The first entry of each row.
    for qubit in range(bits.shape[1]):
        starts_row = joins_after[first_entries] > qubit + 1
        new_rows = np.cumsum(starts_row) - 1
        if 2 * (new_rows[-1] + 1) * rest.shape[1] > _MAX_ROW_ELEMENTS:
            raise OutOfReach(
                f"f has {len(values):,} entries and bonds of {rest.shape[1]}, too many for method="
                f'"mps". {OTHER_METHODS}'
            )
        rows = np.zeros((new_rows[-1] + 1, 2, rest.shape[1]), values.dtype)
        rows[new_rows, bits[first_entries, qubit].astype(np.intp)] = rest
        first_entries = first_entries[starts_row]
        rest = rows.reshape(len(rows), -1)
        rest = rest @ builder.add_core(rest)
        watch(np.sqrt(builder.spectra[-1])[:, None, None] * builder.cores[-1])
    return builder.finish(rest.item())


def _refuse_wide_bond(states: Sequence[int], values: Values, max_error: float) -> None:
    """Raise if the bond above the lowest few qubits is too wide. Sparse algebra tells quickly."""
    width = _CHECKED_STATES
    rows = np.cumsum([0, *(a // width != b // width for a, b in itertools.pairwise(states))])
    matrix = scipy.sparse.csr_array((values, (rows, [state % width for state in states])))
    weights = np.linalg.eigvalsh((matrix.conj().T @ matrix).toarray())
    if weights[:-MAX_BOND].sum() > max_error + width * np.finfo(float).eps:
        raise too_entangled(max_error)


def affordable_train(entries: Entries, max_error: float, cost: CostModel) -> TensorTrain:
    """Return the train of the entries, unless a circuit for it would cost too much.

    Raises:
        OutOfReach: As soon as a bond is too wide, or the circuit is sure to cost more than the
            limit of ``cost``, or more than writing the entries one by one.
    """
    # Writing the entries one by one takes a CX for about half the bits of each.
    one_by_one_cx = len(entries.states) * sum(entries.sizes) / 2
    least_cx = 0.0

    def watch(core: Values) -> None:
        nonlocal least_cx
        # Only entangled qubits count, as a bond is carried cheaply past the others.
        _, schmidt_values = left_singular(core.swapaxes(0, 1).reshape(2, -1))
        if schmidt_values[1:].sum() ** 2 > max_error:
            weights = np.sum(np.abs(core) ** 2, axis=(1, 2))
            rank = int(np.count_nonzero(tails(weights) > max_error))
            least_cx += _LEAST_CX_PER_SQUARED_RANK * rank**2
            cost.give_up_beyond_limit(cost.estimate(site_gates(least_cx)), "mps")
        if least_cx > max(one_by_one_cx, _SHORT_CIRCUIT_CX):
            raise OutOfReach(
                f'The {len(entries.states):,} entries of f follow no pattern that method="mps" '
                'can use, so it would cost more than writing them one by one. Use method="sparse".'
            )

    return train_of_entries(entries, max_error, watch)


def has_short_train(entries: Entries, infidelity: float) -> bool:
    """Tell whether a circuit for the train is likely to beat one that writes each entry."""
    try:
        affordable_train(entries, infidelity, CX_COUNT.within(len(entries.states) / 2))
    except OutOfReach:
        return False
    return True


def listed_if_patterned(function: GridFunction, infidelity: float) -> GridFunction:
    """Return a sparse vector as a dense array, if that is short and its entries follow a pattern.

    Every method can then make use of the pattern. Any other function is returned as it is.
    """
    if not isinstance(function, SparseFunction) or function.grid.num_qubits > _MAX_LISTED_QUBITS:
        return function
    max_rank = min(MAX_BOND, len(function.entries.states) // _ENTRIES_PER_RANK)

    def watch(core: Values) -> None:
        if len(core) > max_rank:
            raise too_entangled(infidelity)

    try:
        train_of_entries(function.entries, infidelity, watch)
    except OutOfReach:
        return function
    return function.with_zeros()
