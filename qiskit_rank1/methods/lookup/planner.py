"""Round every angle of the Grover-Rudolph tree to a word, and choose how to look the words up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.pieces import fit_error
from qiskit_rank1.methods.grover_rudolph.conditional_angles import AngleTree, angle_tree
from qiskit_rank1.methods.grover_rudolph.planner import compare_with_tree

MAX_LEVELS = 18
"""The CX gates grow with the table, and come to five million here."""

_UNIFORM_SHARE = 0.6
"""The part of the budget for leaving low qubits uniform. A level costs more than a bit does."""

_MAX_WORD_BITS = 30
"""Enough for the least infidelity that can be asked for."""

_OTHER_METHODS = 'Ask for a lower accuracy, or use method="mps" or "amplified".'


@dataclass(frozen=True, eq=False)
class Table:
    """A word for each value of the qubits above. It stands for ``2 pi word / 2**bits``."""

    words: Integers
    bits: int

    @property
    def index_bits(self) -> int:
        return len(self.words).bit_length() - 1

    @property
    def distinct_bits(self) -> int:
        """The bits that are looked up. Those above the largest word only repeat its sign."""
        return min(self.bits, int(np.abs(self.words).max()).bit_length() + 1)

    def phases(self, prefixes: Indices) -> Reals:
        phases: Reals = math.tau / 2**self.bits * self.words[prefixes]
        return phases


@dataclass(frozen=True, eq=False)
class Lookups:
    """A table for each of ``qubits``, and a last one by whose phase the state is divided.

    A qubit's table has half of the angle by which it is rotated on from ``|+>``.
    """

    qubits: list[int]
    tables: list[Table]
    phase: float
    infidelity: float

    @property
    def used(self) -> list[Table]:
        return [table for table in self.tables if table.words.any()]

    @property
    def gradient_bits(self) -> int:
        return max((table.bits for table in self.used), default=0)

    def gates(self, low_bits: int) -> Gates:
        """The Toffolis and rotations, if the products of this many index bits are held."""
        toffoli: float = 2 * (2**low_bits - low_bits - 1)
        for table in self.used:
            high = max(table.index_bits - low_bits, 0)
            # A sum of few products is often empty, and then takes no Toffoli.
            mixed = (2**high - 1) * table.distinct_bits * (1 - 0.5 ** (2**low_bits - 1))
            toffoli += 2 * (mixed + 2 * (2**high - high - 1)) + 2 * (table.bits - 1)
        return Gates(toffoli=toffoli, rotations=2 * max(self.gradient_bits - 3, 0))

    def ancillas(self, low_bits: int) -> int:
        """At most: the products, the gradient, the word, and the lookup's or adder's work."""
        high = max((table.index_bits for table in self.used), default=0) - low_bits
        work = max(high, 1) * bool(self.used)
        return int(2**low_bits - low_bits - 1 + 2 * self.gradient_bits + work)

    def best_low_bits(self, cost: CostModel) -> int:
        """The cheapest split of the index within ``max_ancillas``, or else the narrowest."""
        splits = range(max((table.index_bits for table in self.used), default=0) + 1)
        allowed = [bits for bits in splits if self.ancillas(bits) <= cost.max_ancillas]
        if not allowed:
            return min(splits, key=self.ancillas)
        return min(allowed, key=lambda bits: cost.estimate(self.gates(bits)))


def plan_lookups(function: GridFunction, infidelity: float) -> Lookups:
    """The fewest levels, and then the shortest words, that meet ``infidelity``."""
    if function.analysis.fit is None and not function.sampled.is_whole:
        raise OutOfReach(f'method="lookup" needs all values of f, or a fit. {_OTHER_METHODS}')
    misfit = fit_error(function, infidelity)
    budget = function.sampled.spendable(infidelity) - misfit
    tree = angle_tree(function, _UNIFORM_SHARE * budget, 2**MAX_LEVELS, seed=0, depth=MAX_LEVELS)
    spare = budget - tree.cells[-1].roughness.sum()
    # Each level's phase: half of its rotation from |+>, and last what the state is divided by.
    exact = [(angles - math.pi / 2) / 2 for angles in tree.angles]
    exact.append(tree.cells[-1].phases[0] - tree.cells[-1].phases)

    @cache
    def rounded(level: int, bits: int) -> tuple[Table, float]:
        cells, table = tree.cells[level], Table(np.zeros(2**level, np.intp), bits)
        table.words[cells.prefixes] = np.round(exact[level] * 2**bits / math.tau)
        misses = table.phases(cells.prefixes) - exact[level]
        return table, float(cells.probabilities @ misses**2)

    for bits in range(2, _MAX_WORD_BITS if spare > 0 else 0):
        # The first tables are the smallest, so they are the first to get one more bit.
        for finer in range(len(exact)):
            levels = [rounded(level, bits + (level < finer)) for level in range(len(exact))]
            if sum(error for _, error in levels) <= spare:
                tables = [table for table, _ in levels]
                error, phase = _judge(tree, tables)
                if error <= budget:
                    return Lookups(tree.qubits, tables, phase, error + misfit)
    raise OutOfReach(
        f'f has finer detail than method="lookup" can follow with its limit of {MAX_LEVELS} qubits '
        f"that are not uniform. {_OTHER_METHODS}"
    )


def _judge(tree: AngleTree, tables: list[Table]) -> tuple[float, float]:
    """The infidelity, and the global phase that the state lacks."""

    def angles(table: Table, prefixes: Indices) -> Reals:
        return math.pi / 2 + 2 * table.phases(prefixes)

    first = float(tree.cells[-1].phases[0])
    rotations = [partial(angles, table) for table in tables[:-1]]
    error, phase = compare_with_tree(tree, rotations, lambda at: first - tables[-1].phases(at))
    return error, first + phase
