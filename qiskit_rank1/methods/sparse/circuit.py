"""The method ``"sparse"``: prepare the largest entries of a vector, and leave out the rest.

A dictionary of entries or a listed function goes in, and a :class:`Candidate` comes out. Its
circuit merges the entries, grows a tree of them or hashes them, whichever is cheapest within
``max_ancillas``.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

import numpy as np

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.sparse.entries import KeptEntries, RankedEntries
from qiskit_rank1.methods.sparse.hashed import build_hashed
from qiskit_rank1.methods.sparse.merging import merge_entries
from qiskit_rank1.methods.sparse.tree import grow_tree, tree_gates
from qiskit_rank1.methods.sparse.writing import write_merges, write_tree
from qiskit_rank1.numerics.snapping import transpiler_tolerance
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.fault_tolerant import fewest_t_gates

_logger = logging.getLogger(__name__)

_Circuit = tuple[str, Callable[[RankedEntries, CostModel], Candidate]]
"""One of the three circuits: its name for the log, and its builder."""

_MAX_TREE_ENTRIES = 2**17
"""The most entries of a tree. This many take about ten seconds and a gigabyte."""

_MAX_TREE_BITS = 2**24
"""The limit on a tree's entries times qubits, at which the time and memory are about the same."""

_MAX_DENSE_ENTRIES = 2**10
"""With more entries than this, a vector must be mostly zeros, or other methods are sure to win."""

_MAX_MERGING_WORK = 2**31
"""The limit on entries squared times qubits for merging, since each merge reads every entry."""

_MIN_HASHED_ENTRIES = 12
"""Fewer entries are merged in fewer T gates, once the words have been chosen for their state."""

_MAX_COMPARED_IN_WORDS = 2**8
"""For T gates and up to this many entries, a tree or merging does not give up against the hash.

Their estimates take every angle to be free, but equal entries give many that cost one T or none.
"""

_LEAST_WORDS_RATIO = 0.35
"""Words that are chosen for the state seldom take less than this fraction of their estimate."""

_LEAST_GATES_PER_ENTRY = Gates(cx=1, rotations=1)
"""Every entry after the first two costs at least this, when it is merged or in a tree."""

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
    """Leave out the smallest entries, and prepare the rest by the cheapest of the three circuits.

    Raises:
        OutOfReach: If f is not listed, has too many entries, or the cost would pass its limit.
    """
    entries = RankedEntries(function, budget)
    most = max(_MAX_DENSE_ENTRIES, 2**function.grid.num_qubits // _MIN_POINTS_PER_ENTRY)
    if entries.fewest > (most := min(most, entries.most)):
        raise OutOfReach(
            f'f has {entries.fewest:,} entries that matter, and the limit of method="sparse" on '
            f"{function.grid.num_qubits:,} qubits is {most:,}. Allow a larger infidelity, or use "
            "another method."
        )
    exact: list[_Circuit] = [("a tree", _build_tree), ("merging", _build_merged)]
    hashed: list[_Circuit] = [("a hash", build_hashed)] * (entries.fewest >= _MIN_HASHED_ENTRIES)
    if cost.keeps_rotations_exact():
        best = _cheapest(exact + hashed, entries, cost)
    elif entries.fewest > _MAX_COMPARED_IN_WORDS:
        best = _cheapest(hashed + exact, entries, cost)
    else:
        best = _cheapest(hashed, entries, cost)
        rival = _cheapest(exact, entries, cost)
        if best is None or (rival and _wins_in_words(rival, best, entries, cost)):
            best = rival
    if best is None:
        cost.give_up_beyond_limit(math.inf, "sparse")
        raise OutOfReach(
            f'f has {entries.fewest:,} entries that matter, too many for method="sparse" with '
            f"max_ancillas={cost.max_ancillas:g}. Allow more ancillas, or a larger infidelity."
        )
    return best


def _cheapest(
    circuits: list[_Circuit], entries: RankedEntries, cost: CostModel
) -> Candidate | None:
    """The best of these circuits. With the likeliest winner first, the others give up early."""
    best = None
    for name, build in circuits:
        try:
            candidate = build(entries, cost).require_width(entries.function, cost)
        except OutOfReach as refusal:
            _logger.debug("%s gives up: %s", name, refusal)
            continue
        if (spent := cost.of(candidate.resources)) <= cost.limit:
            _logger.info("%s costs %.0f %s", name, spent, cost.unit)
            best, cost = candidate, cost.within(spent)
    return best


def _wins_in_words(
    exact: Candidate, hashed: Candidate, entries: RankedEntries, cost: CostModel
) -> bool:
    """Whether a circuit with free angles will beat the hashed one, which has its words already."""
    to_beat, estimate = cost.of(hashed.resources), cost.of(exact.resources)
    if _LEAST_WORDS_RATIO * estimate < to_beat < estimate:
        finished = fewest_t_gates([hashed, exact], entries.function, entries.budget)
        return cost.of(finished.resources) < to_beat
    return estimate <= to_beat


def _build_tree(entries: RankedEntries, cost: CostModel) -> Candidate:
    most = min(_MAX_TREE_ENTRIES, _MAX_TREE_BITS // entries.function.grid.num_qubits)
    kept = _fewest_entries(entries, most, cost)
    branches = grow_tree(kept.bits, kept.amplitudes)
    if 1 + max(branch.depth for branch in branches) > cost.max_ancillas:
        raise OutOfReach("The tree is deeper than max_ancillas allows.")
    cost.give_up_beyond_limit(cost.estimate(tree_gates(branches)), "sparse")
    return kept.prepared_by(write_tree(branches, cost))


def _build_merged(entries: RankedEntries, cost: CostModel) -> Candidate:
    most = math.isqrt(_MAX_MERGING_WORK // entries.function.grid.num_qubits)
    kept = _fewest_entries(entries, most, cost)
    tolerance = cost.transpiler_tolerance(transpiler_tolerance(kept.lost, entries.budget))
    if merging := merge_entries(kept.bits, kept.amplitudes, tolerance, cost):
        return kept.prepared_by(write_merges(merging, cost))
    raise OutOfReach("The merges cost more than their rival.")


def _fewest_entries(entries: RankedEntries, most: int, cost: CostModel) -> KeptEntries:
    """The entries for a circuit that is exact, has gates for each of them, and takes ``most``."""
    if (count := entries.fewest) > most:
        raise OutOfReach(f"It takes at most {most:,} entries.")
    cost.give_up_beyond_limit((count - 2) * cost.estimate(_LEAST_GATES_PER_ENTRY), "sparse")
    return entries.largest(count)
