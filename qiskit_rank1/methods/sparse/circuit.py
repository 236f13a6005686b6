"""The method ``"sparse"``: prepare the largest entries of a vector, and leave out the rest.

A dictionary of entries or a listed function goes in, and a :class:`Candidate` comes out. Its
circuit merges the entries or grows a tree of them, whichever is cheaper within ``max_ancillas``.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import Bits, SparseFunction, bits_of
from qiskit_rank1.methods.sparse.merging import merge_entries
from qiskit_rank1.methods.sparse.tree import grow_tree, tree_gates
from qiskit_rank1.methods.sparse.writing import write_merges, write_tree
from qiskit_rank1.numerics.snapping import transpiler_tolerance
from qiskit_rank1.preparation.candidate import Candidate

_logger = logging.getLogger(__name__)

MAX_ENTRIES = 2**17
"""The most entries to prepare. This many take about ten seconds and a gigabyte."""

MAX_BITS = 2**24
"""The limit on entries times qubits, at which the time and memory are about the same."""

_MAX_DENSE_ENTRIES = 2**10
"""With more entries than this, a vector must be mostly zeros, or other methods are sure to win."""

_MAX_MERGING_WORK = 2**31
"""The limit on entries squared times qubits for merging, since each merge reads every entry."""

_LEAST_GATES_PER_ENTRY = Gates(cx=1, rotations=1)
"""Every entry after the first two costs at least this, in either circuit."""

_MIN_POINTS_PER_ENTRY = 8
"""A vector counts as mostly zeros if it has at least this many points for each entry."""

_MAX_MEAN_RUN = 4
"""Entries count as isolated if their runs of consecutive indices average at most this length."""


def is_contiguous(function: GridFunction, max_error: float) -> bool:
    """Whether f is more than a few isolated entries, so that this method is unlikely to win."""
    if function.listed is None:
        return True
    is_entry = np.abs(function.listed) ** 2 > max_error
    count = np.count_nonzero(is_entry)
    runs = 1 + np.count_nonzero(is_entry[1:] > is_entry[:-1])
    return bool(_MIN_POINTS_PER_ENTRY * count > len(is_entry) or count > _MAX_MEAN_RUN * runs)


def build_sparse(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Leave out the smallest entries that the budget allows, and prepare the rest exactly.

    Raises:
        OutOfReach: If f is not listed, has too many entries, or the cost would pass its limit.
    """
    bits, amplitudes, lost = _largest_entries(function, budget, cost)
    losses = (("the entries left out", lost),)
    branches = grow_tree(bits, amplitudes)
    tree_cost = cost.estimate(tree_gates(branches))
    if 1 + max(branch.depth for branch in branches) > cost.max_ancillas:
        tree_cost = math.inf
    if len(bits) * bits.size <= _MAX_MERGING_WORK:
        tolerance = cost.transpiler_tolerance(transpiler_tolerance(lost, budget))
        rival = cost.within(min(cost.limit, tree_cost))
        if merging := merge_entries(bits, amplitudes, tolerance, rival):
            _logger.info("merging %d entries", len(bits))
            return Candidate(write_merges(merging, cost), "sparse", lost, losses=losses)
    cost.give_up_beyond_limit(tree_cost, "sparse")
    if math.isinf(tree_cost):
        raise OutOfReach(
            f'f has {len(bits):,} entries that matter, too many for method="sparse" with '
            f"max_ancillas={cost.max_ancillas}. Allow more ancillas, or a larger infidelity."
        )
    _logger.info("a tree of %d entries", len(bits))
    return Candidate(write_tree(branches, cost), "sparse", lost, losses=losses)


def _largest_entries(
    function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> tuple[Bits, Values, float]:
    """Return the bits and amplitudes of the entries to prepare, and the weight of the rest."""
    if isinstance(function, SparseFunction):
        values = function.entries.values
    elif function.listed is not None:
        values = function.listed
    else:
        raise OutOfReach(
            'method="sparse" needs every nonzero value of f, and this grid is only sampled. Pass f '
            "as an {index: amplitude} dictionary, or use another method."
        )
    values = values / np.abs(values).max()
    weights = np.abs(values) ** 2 / np.linalg.norm(values) ** 2
    ranked = np.sort(weights)
    dropped = np.cumsum(ranked).searchsorted(budget.part(shares.SPARSE.left_out), "right")
    count = len(values) - int(dropped)
    size = function.grid.num_qubits
    cost.give_up_beyond_limit((count - 2) * cost.estimate(_LEAST_GATES_PER_ENTRY), "sparse")
    most = min(
        MAX_ENTRIES, MAX_BITS // size, max(_MAX_DENSE_ENTRIES, 2**size // _MIN_POINTS_PER_ENTRY)
    )
    if count > most:
        raise OutOfReach(
            f'f has {count:,} entries that matter, and the limit of method="sparse" on {size:,} '
            f"qubits is {most:,}. Allow a larger infidelity, or use another method."
        )
    kept = np.sort(np.argsort(weights, kind="stable")[dropped:]).tolist()
    states = (
        [function.entries.states[k] for k in kept] if isinstance(function, SparseFunction) else kept
    )
    return bits_of(states, size), values[kept], float(ranked[:dropped].sum())
