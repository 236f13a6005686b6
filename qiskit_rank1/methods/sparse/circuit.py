"""Prepare the largest entries of a vector, by merging them or by a tree with ancillas."""

from __future__ import annotations

import logging
import math

import numpy as np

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

MAX_ENTRIES, MAX_BITS = 2**17, 2**24
"""The most entries, and entries times qubits. Either takes some ten seconds and a gigabyte."""

_ANY_VECTOR = 2**10
"""With more entries than this, a vector must be mostly zeros, or other methods are sure to win."""

_MAX_MERGING_WORK = 2**31
"""The most entries squared times qubits for merging, which reads every entry for each one."""

_SPENDABLE = 0.95
"""The part of the budget for the entries left out. The rest is for the transpiler."""

_LEAST_PER_ENTRY = Gates(cx=1, rotations=1)
"""No entry but the first two comes cheaper."""

_MOSTLY_ZERO, _LONGEST_RUNS = 8, 4
"""Entries are scattered if one in the first many is nonzero, in runs of at most the second."""


def is_contiguous(function: GridFunction, infidelity: float) -> bool:
    """Whether f is more than a few isolated entries, so that this method is unlikely to win."""
    if function.listed is None:
        return True
    is_entry = np.abs(function.listed) ** 2 > infidelity
    count, runs = np.count_nonzero(is_entry), np.count_nonzero(is_entry[1:] > is_entry[:-1])
    return bool(_MOSTLY_ZERO * count > len(is_entry) or count > _LONGEST_RUNS * (runs + 1))


def build_sparse(function: GridFunction, infidelity: float, cost: CostModel) -> Candidate:
    """Leave out the smallest entries that the budget allows, and prepare the rest exactly.

    Raises:
        OutOfReach: If f is not listed, has too many entries, or the cost would pass its limit.
    """
    bits, amplitudes, lost = _largest_entries(function, infidelity, cost)
    branches = grow_tree(bits, amplitudes)
    by_tree = cost.estimate(tree_gates(branches))
    if 1 + max(branch.depth for branch in branches) > cost.max_ancillas:
        by_tree = math.inf
    if len(bits) * bits.size <= _MAX_MERGING_WORK:
        tolerance = cost.transpiler_tolerance(transpiler_tolerance(lost, infidelity))
        rival = cost.within(min(cost.limit, by_tree))
        if merging := merge_entries(bits, amplitudes, tolerance, rival):
            _logger.info("merging %d entries", len(bits))
            return Candidate(write_merges(merging, cost), "sparse", lost)
    cost.give_up_beyond_limit(by_tree, "sparse")
    if math.isinf(by_tree):
        raise OutOfReach(
            f'f has {len(bits):,} entries that matter, too many for method="sparse" with '
            f"max_ancillas={cost.max_ancillas}. Allow more ancillas, or a larger infidelity."
        )
    _logger.info("a tree of %d entries", len(bits))
    return Candidate(write_tree(branches, cost), "sparse", lost)


def _largest_entries(
    function: GridFunction, infidelity: float, cost: CostModel
) -> tuple[Bits, Values, float]:
    """The bits and amplitudes of the entries to prepare, and the weight of the others."""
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
    dropped = np.cumsum(ranked).searchsorted(_SPENDABLE * infidelity, "right")
    count, size = len(values) - int(dropped), function.grid.num_qubits
    cost.give_up_beyond_limit((count - 2) * cost.estimate(_LEAST_PER_ENTRY), "sparse")
    most = min(MAX_ENTRIES, MAX_BITS // size, max(_ANY_VECTOR, 2**size // _MOSTLY_ZERO))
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
