"""Round the Grover-Rudolph angles to tables of integers, and choose how to look them up.

A function and a budget go in, and a :class:`LookupPlan` comes out. A lookup splits its index in
two. All products (ANDs) of the ``low_bits`` first qubits are computed once and held in ancillas, so
Toffolis are spent only on the values of the other bits. More low bits thus trade ancillas for
Toffolis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.pieces import fit_error
from qiskit_rank1.methods.grover_rudolph.conditional_angles import AngleTree, angle_tree
from qiskit_rank1.methods.grover_rudolph.planner import compare_with_tree, tree_losses
from qiskit_rank1.numerics.boolean_polynomials import (
    normal_form,
    product_qubits,
    split_lookup_toffolis,
)

MAX_LEVELS = 18
"""The most qubits that get a table. The CX grow with the tables, and reach five million here."""

_MIN_ENTRY_BITS = 2
"""The coarsest rounding that is tried, to multiples of a right angle."""

_CLIFFORD_T_GRADIENT_BITS = 3
"""The top qubits of a phase gradient take only Z, S and T gates, and no free rotation."""

_MAX_ENTRY_BITS = 30
"""Entries are shorter than this, which is enough for the least infidelity that can be asked for."""

_OTHER_METHODS = 'Ask for a lower accuracy, or use method="mps" or "amplified".'


@dataclass(frozen=True, eq=False)
class AngleTable:
    """One signed integer for each value of the earlier qubits.

    An entry ``k`` stands for the phase ``2 pi k / 2**bits``.
    """

    entries: Integers
    bits: int

    @property
    def index_bits(self) -> int:
        return len(self.entries).bit_length() - 1

    @cached_property
    def terms(self) -> Integers:
        """The normal form of the bits that are looked up. Higher ones only repeat the sign."""
        largest = int(np.maximum(self.entries, ~self.entries).max())
        bits = min(self.bits, largest.bit_length() + bool(self.entries.min() < 0))
        return normal_form(self.entries & (1 << bits) - 1)

    def phases(self, prefixes: Indices) -> Reals:
        """The phases, in radians, that the table holds for these prefixes."""
        phases: Reals = math.tau / 2**self.bits * self.entries[prefixes]
        return phases


@dataclass(frozen=True, eq=False)
class LookupPlan:
    """The tables of a circuit. Qubits that are not listed are left uniform.

    Attributes:
        qubits: The qubits in the order in which they are rotated.
        tables: For each of them, half the angle by which it is rotated on from ``|+>``. One more
            table follows, whose phase is subtracted from the state's.
        phase: The global phase.
        infidelity: The predicted infidelity.
        losses: Its causes, as in ``Candidate``.
    """

    qubits: list[int]
    tables: list[AngleTable]
    phase: float
    infidelity: float
    losses: tuple[tuple[str, float], ...]

    @property
    def used(self) -> list[AngleTable]:
        """The tables that are not all zero, and so need gates."""
        return [table for table in self.tables if table.entries.any()]

    @property
    def gradient_bits(self) -> int:
        """The size of the phase gradient register, into which every entry is added."""
        return max((table.bits for table in self.used), default=0)

    def gates(self, low_bits: int) -> Gates:
        """Predict the Toffolis and rotations, if the products of ``low_bits`` qubits are held."""
        toffoli = 2 * product_qubits(low_bits)
        for table in self.used:
            lookup = split_lookup_toffolis(table.terms, low_bits)
            addition = 2 * (table.bits - 1)
            toffoli += 2 * lookup + addition  # The lookup is also uncomputed.
        return Gates(
            toffoli=toffoli, rotations=2 * max(self.gradient_bits - _CLIFFORD_T_GRADIENT_BITS, 0)
        )

    def ancillas(self, low_bits: int) -> int:
        """Bound the ancillas: the products, the gradient, one entry, and scratch qubits."""
        high = max((table.index_bits for table in self.used), default=0) - low_bits
        work = max(high, 1) * bool(self.used)
        return product_qubits(low_bits) + 2 * self.gradient_bits + work

    def best_low_bits(self, cost: CostModel) -> int:
        """The cheapest split of the index within ``max_ancillas``, or else the narrowest."""
        splits = range(max((table.index_bits for table in self.used), default=0) + 1)
        allowed = [bits for bits in splits if self.ancillas(bits) <= cost.max_ancillas]
        if not allowed:
            return min(splits, key=self.ancillas)
        return min(allowed, key=lambda bits: cost.estimate(self.gates(bits)))


def plan_lookups(
    function: GridFunction, budget: ErrorBudget, max_levels: int = MAX_LEVELS
) -> LookupPlan:
    """Find the fewest levels, and then the shortest table entries, that meet the budget.

    Raises:
        OutOfReach: If f is neither listed nor fitted, or needs more than ``max_levels`` tables.
    """
    if function.analysis.fit is None and not function.sampled.is_whole:
        raise OutOfReach(f'method="lookup" needs all values of f, or a fit. {_OTHER_METHODS}')
    misfit = fit_error(function, budget)
    budget = function.sampled.spendable(budget).after("the fit of f", misfit)
    negligible = budget.part(shares.LOOKUP.uniform_qubits)
    tree = angle_tree(function, negligible, 2**max_levels, seed=0, depth=max_levels)
    spare = budget - tree.cells[-1].roughness.sum()
    # A qubit's table holds half of its rotation from |+>. The last table holds the state's phase,
    # negated and measured from that of the first cell.
    exact = [(angles - math.pi / 2) / 2 for angles in tree.angles]
    exact.append(tree.cells[-1].phases[0] - tree.cells[-1].phases)

    @cache
    def rounded(level: int, bits: int) -> tuple[AngleTable, float]:
        cells = tree.cells[level]
        table = AngleTable(np.zeros(2**level, np.intp), bits)
        table.entries[cells.prefixes] = np.round(exact[level] * 2**bits / math.tau)
        misses = table.phases(cells.prefixes) - exact[level]
        return table, float(cells.probabilities @ misses**2)

    for bits in range(_MIN_ENTRY_BITS, _MAX_ENTRY_BITS if spare > 0 else 0):
        # The first tables are the smallest, so they are the first to get one more bit.
        for finer in range(len(exact)):
            levels = [rounded(level, bits + (level < finer)) for level in range(len(exact))]
            if sum(error for _, error in levels) <= spare:
                tables = [table for table, _ in levels]
                error, phase = _compare_tables(tree, tables)
                if error <= budget:
                    losses = tree_losses(tree, error, misfit)
                    return LookupPlan(tree.qubits, tables, phase, error + misfit, losses)
    raise OutOfReach(
        f'f has finer detail than method="lookup" can follow with its limit of {max_levels} qubits '
        f"that are not uniform. {_OTHER_METHODS}"
    )


def _compare_tables(tree: AngleTree, tables: list[AngleTable]) -> tuple[float, float]:
    """Return the infidelity of the state that the tables prepare, and the global phase it lacks."""

    def angles(table: AngleTable, prefixes: Indices) -> Reals:
        return math.pi / 2 + 2 * table.phases(prefixes)

    first = float(tree.cells[-1].phases[0])
    rotations = [partial(angles, table) for table in tables[:-1]]
    error, phase = compare_with_tree(tree, rotations, lambda at: first - tables[-1].phases(at))
    return error, first + phase
