"""Choose the terms of every Grover-Rudolph rotation, so that together they meet one error budget.

A function and a budget go in, and a :class:`RotationPlan` comes out. Each level of the tree of
angles has its own greedy fit. Terms are added to whichever level gains most for the cost, until the
error is a little below the goal. The least useful terms of all levels are then pruned.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.pieces import fit_error
from qiskit_rank1.methods.grover_rudolph.conditional_angles import (
    MAX_LEVELS,
    AngleTree,
    LevelCells,
    angle_tree,
)
from qiskit_rank1.methods.grover_rudolph.walsh_pursuit import TABLE_ENTRY, WalshPursuit
from qiskit_rank1.numerics.walsh import (
    MAX_TABLE_BITS,
    WalshSeries,
    informative_bits,
    pack,
    walsh_transform,
)

_logger = logging.getLogger(__name__)

AnglesAt = Callable[[Indices], Reals]
"""A function that gives the angle at each of an array of prefixes."""

MAX_TERMS = 1024
"""The most terms for one qubit, unless all its cells can be listed in a full table."""

_SAMPLE_SIZES = 2**12, 2**15, 2**17
"""The numbers of cells that represent a level of a fit. Each is tried if the last was too few."""

_OVERSHOOT = 0.8
"""Terms are added until the error is this fraction of the goal, so that pruning has a choice."""

_OVERSHOOT_FOR_T = 0.1
"""The same where every rotation becomes a long Clifford+T word, so that a wider choice pays."""

_MAX_TERMS_FOR_WIDE_CHOICE = 300
"""With more terms than this, the wider choice is slow and saves little."""

_NOISE_TERMS = 40
"""A level is tested for being noise once it has more terms than this."""

_NOISE_ERROR_RATIO = 0.3
"""Angles that then keep this fraction of their first error are noise, and get a full table."""

_SMALL_TABLE_BITS = 6
"""With at most this many controls, the pursuit is quick enough to run to its end."""

_LEAST_KEPT_BY_PRUNING = 0.5
"""Pruning seldom leaves less than this fraction of a level's cost."""

_HEAD_START = Gates(cx=8, rotations=7)
"""This is added to every level's cost, so that one with no terms is not infinitely attractive."""

_MAX_RECHECKS = 5
"""How often terms are selected anew because a level's sample of cells proved misleading."""

_RECHECK_MARGIN = 0.02
"""A level's error outside its sample is ignored up to this fraction of the goal."""

# The *goal* is the sum of weighted squared angle errors that the terms aim for. It only
# approximates the infidelity, so it is adjusted over a few attempts.

_FIRST_GOAL_RATIO = 0.99
"""The first goal is this fraction of the allowed error, so that it usually just succeeds."""

_LATER_GOAL_RATIO = 0.97
"""Each later goal aims this far below the allowed error, for the same reason."""

_MAX_ATTEMPTS = 8
"""The most goals that are tried on one sample of cells."""

_MAX_ATTEMPTS_IF_MET = 3
"""Once some attempt has met the budget, the search stops after this many in all."""

_WELL_SPENT = 0.6
"""With this fraction of the budget spent, a looser goal would save next to nothing."""

_NEARLY_EXACT = 1e-3
"""With less than this fraction spent, the terms are exact and a looser goal would drop none."""

_EXPONENT_UNTIL_MET = 1.5
"""The goal is scaled by budget / error to this power, which overcorrects to reach the budget."""

_EXPONENT_ONCE_MET = 0.7
"""The power once the budget has been met, which undercorrects so as to stay within it."""

_GOAL_FACTOR_RANGE = 0.2, 3.0
"""The least and the greatest factor by which one attempt changes the goal."""

_MOST_LOOSENING = _GOAL_FACTOR_RANGE[1] ** (_MAX_ATTEMPTS_IF_MET - 1)
"""No later attempt has a goal of more than this many times the present one."""

_OTHER_METHODS = 'Ask for a lower accuracy, or use method="mps" or "amplified".'


@dataclass(frozen=True, eq=False)
class RotationPlan:
    """The rotations of a circuit. Qubits that are not listed are left uniform.

    Attributes:
        qubits: The qubits in the order in which they are rotated.
        angles: Each one's RY angle, as a function of the qubits before it.
        phases: The phase that is applied last, as a function of all of them.
        infidelity: The predicted infidelity.
        losses: Its causes, as in ``Candidate``.
        is_sampled: Whether that prediction rests on a sample of the cells.
    """

    qubits: list[int]
    angles: list[WalshSeries]
    phases: WalshSeries
    infidelity: float
    losses: tuple[tuple[str, float], ...]
    is_sampled: bool


class RotationPlanner:
    """Searches for few terms that prepare a function within a budget.

    Attributes:
        has_tried_multi_controlled: Whether any search so far added a multi-controlled rotation,
            even one that it dropped again. If none did, a search without them would be the same.
    """

    def __init__(self, function: GridFunction, budget: ErrorBudget) -> None:
        if function.analysis.fit is None and not function.sampled.is_whole:
            raise OutOfReach(
                'method="grover_rudolph" needs all values of f or a fit to them, and an oracle on '
                'a grid this large gives neither. Use method="amplified".'
            )
        self._misfit = fit_error(function, budget)
        self._budget = function.sampled.spendable(budget).after("the fit of f", self._misfit)
        # A second search needs the same two trees: the one that is fitted, and the one that judges.
        self._angle_tree = lru_cache(maxsize=2)(partial(angle_tree, function))
        self.has_tried_multi_controlled = False

    def choose(self, cost: CostModel, allows_multi_controlled: bool) -> RotationPlan:
        """Plan the rotations, from Walsh terms and, if allowed, multi-controlled rotations.

        Raises:
            OutOfReach: If f needs too many terms or cells, or the cost is sure to pass its limit.
        """
        negligible = self._budget.part(shares.GROVER_RUDOLPH.uniform_qubits)
        for most_cells in _SAMPLE_SIZES:
            tree = self._angle_tree(negligible, most_cells, seed=0)
            levels = _start_fits(tree, self._budget, cost, allows_multi_controlled)
            try:
                rotations = self._fit_tree(tree, levels, cost, most_cells)
            finally:
                terms = (term for level in levels for term in level.pursuit.terms)
                self.has_tried_multi_controlled |= any(term.is_cell for term in terms)
            if rotations:
                counts = [len(each.masks) for each in rotations.angles]
                _logger.info("terms on each qubit: %s", counts)
                return rotations
        raise OutOfReach(
            'The angles of f are too irregular for method="grover_rudolph" to learn from the limit '
            f"of {_SAMPLE_SIZES[-1]:,} cells a qubit. {_OTHER_METHODS}"
        )

    def _fit_tree(
        self, tree: AngleTree, levels: list[_LevelFit], cost: CostModel, most_cells: int
    ) -> RotationPlan | None:
        """Adjust the goal until the infidelity is just within the budget, and return that plan.

        The result is None if terms that suit this sample of cells fail on another.
        """
        budget = self._budget
        goal = _first_goal(tree, budget)
        # A sampled tree is judged on a second, independent sample, which reveals overfitting.
        is_sampled = not tree.cells[-1].is_complete
        judge = None if is_sampled else tree
        best = None
        for attempt in range(1, _MAX_ATTEMPTS + 1):
            *angles, phases = _select_terms(levels, goal, cost)
            judge = judge or self._angle_tree(0.0, 2 * most_cells, seed=1, depth=len(tree.qubits))
            error, phase = compare_with_tree(judge, angles, phases)
            if error <= budget:
                phases.coefficients[0] += phase
                losses = tree_losses(judge, error, self._misfit)
                infidelity = error + self._misfit
                best = RotationPlan(tree.qubits, angles, phases, infidelity, losses, is_sampled)
            elif error > budget + compare_with_tree(tree, angles, phases)[0]:
                break  # Overfitting alone takes the whole budget, so more cells are needed.
            # The sum of squared angles can be far too cautious, and then more terms may go.
            could_drop_terms = _NEARLY_EXACT * budget <= error <= _WELL_SPENT * budget
            if best is not None and (not could_drop_terms or attempt >= _MAX_ATTEMPTS_IF_MET):
                break
            exponent = _EXPONENT_UNTIL_MET if best is None else _EXPONENT_ONCE_MET
            factor = _LATER_GOAL_RATIO * (budget / error) ** exponent
            goal *= float(np.clip(factor, *_GOAL_FACTOR_RANGE))
        return best


def _first_goal(tree: AngleTree, budget: float) -> float:
    """The error to aim for in the angles, after the loss from the qubits that are left uniform."""
    return float(_FIRST_GOAL_RATIO * (budget - tree.cells[-1].roughness.sum()))


def _start_fits(
    tree: AngleTree, budget: ErrorBudget, cost: CostModel, allows_multi_controlled: bool
) -> list[_LevelFit]:
    """Start one fit for each qubit of the tree, and a last one for the phase."""
    if _first_goal(tree, budget) <= budget.part(shares.GROVER_RUDOLPH.least_for_rotations):
        raise OutOfReach(
            f'f has finer detail than method="grover_rudolph" can follow with the limit of '
            f"{MAX_LEVELS} qubits that are not uniform. {_OTHER_METHODS}"
        )
    levels = [
        _LevelFit(cells, depth, angles, budget, cost, allows_cells=allows_multi_controlled)
        for depth, (cells, angles) in enumerate(zip(tree.cells, tree.angles, strict=False))
    ]
    leaves = tree.cells[-1]
    return [
        *levels,
        _LevelFit(leaves, len(tree.qubits), leaves.phases, budget, cost, is_phase=True),
    ]


class _LevelFit:
    """The approximation of one level's angles: a pursuit of few terms, or else a full table.

    Attributes:
        controls: The levels above whose qubits are worth reading.
        weight: The infidelity for each unit of squared error in an angle.
        pursuit: The greedy fit.
        table: All Walsh coefficients of the angles, once the pursuit has been abandoned for them.
    """

    def __init__(
        self,
        cells: LevelCells,
        depth: int,
        angles: Reals,
        budget: ErrorBudget,
        cost: CostModel,
        *,
        allows_cells: bool = False,
        is_phase: bool = False,
    ):
        self.entry_cost = cost.estimate(TABLE_ENTRY)
        unread = budget.part(shares.GROVER_RUDOLPH.unread_control)
        self.controls = informative_bits(cells.prefixes, cells.probabilities, depth, unread)
        if np.ptp(angles) == 0:
            self.controls = []
        self.cells = pack(cells.prefixes, self.controls)
        self.angles = angles
        # An RY turns the state by half its angle, so its squared error counts a quarter.
        self.weight = 1.0 if is_phase else 0.25
        self.can_tabulate = cells.is_complete and len(self.controls) <= MAX_TABLE_BITS
        self.weights = self.weight * cells.probabilities
        self.pursuit = WalshPursuit(
            self.controls, self.cells, self.weights, angles, allows_cells, cost
        )
        self.noise_floor = _NOISE_ERROR_RATIO * self.pursuit.error
        self.table: Reals | None = None

    def grow(self) -> None:
        """Add a batch of terms, or switch to a full table if the pursuit is not paying off."""
        before = len(self.pursuit.terms)
        self.pursuit.grow()
        count = len(self.pursuit.terms)
        width = len(self.controls)
        is_noise = (
            count > _NOISE_TERMS
            and self.pursuit.error > self.noise_floor
            and self.pursuit.is_diffuse
        )
        costs_more_than_table = self.pursuit.cost > 2**width * self.entry_cost
        is_futile = is_noise or count > MAX_TERMS // 2 or costs_more_than_table
        is_exhausted = count == before
        if self.can_tabulate and (is_exhausted or (is_futile and width > _SMALL_TABLE_BITS)):
            table = np.full(2 ** len(self.controls), np.median(self.angles))
            # Where cells differ only in bits that are not read, the heaviest is written last.
            order = np.argsort(self.weights)
            table[self.cells[order]] = self.angles[order]
            self.table = walsh_transform(table) / len(table)
        elif is_exhausted or count > MAX_TERMS:
            raise _too_many_terms()

    def least_cost(self, goal: float) -> float:
        """Estimate, on the low side, what this level will cost after pruning to ``goal``."""
        if self.table is None:
            return _LEAST_KEPT_BY_PRUNING * self.pursuit.cost
        needed = float(np.count_nonzero(self.weight * self.table**2 > goal))
        return _LEAST_KEPT_BY_PRUNING * needed * self.entry_cost


def _select_terms(levels: list[_LevelFit], goal: float, cost: CostModel) -> list[WalshSeries]:
    """Grow and prune the fits until their errors sum to ``goal``, and return their series."""
    for _ in range(_MAX_RECHECKS):
        _grow(levels, _OVERSHOOT * goal, cost)
        num_terms = sum(len(level.pursuit.terms) for level in levels)
        if cost.prices.rotations and num_terms < _MAX_TERMS_FOR_WIDE_CHOICE:
            with suppress(OutOfReach):
                _grow(levels, _OVERSHOOT_FOR_T * goal, cost.within(math.inf))
        chosen = _prune(levels, goal)
        verdicts = [
            level.pursuit.recheck(series, _RECHECK_MARGIN * goal)
            for level, series in zip(levels, chosen, strict=True)
            if level.table is None
        ]
        if all(verdicts):
            break
    return chosen


def _grow(levels: list[_LevelFit], goal: float, cost: CostModel) -> None:
    """Add terms where they gain most for their cost, until the levels' errors sum to ``goal``."""
    head_start = cost.estimate(_HEAD_START)
    while True:
        cost.give_up_beyond_limit(sum(level.least_cost(goal) for level in levels), "grover_rudolph")
        growing = [level for level in levels if level.table is None]
        if sum(level.pursuit.error for level in growing) <= goal:
            return
        # Errors fall about as a power of the number of terms, which gives the worth of one more.
        level = max(growing, key=lambda each: each.pursuit.error / (each.pursuit.cost + head_start))
        level.grow()
        if level.table is not None:
            cost.give_up_beyond_limit(_least_cost_of_tables(levels, goal), "grover_rudolph")


def _least_cost_of_tables(levels: list[_LevelFit], goal: float) -> float:
    """Estimate, on the low side, what the full tables will cost together after pruning.

    A table of noise has no large entry, yet few of its many small ones can go within the goal.
    """
    losses = [each.weight * each.table[1:] ** 2 for each in levels if each.table is not None]
    dropped = np.cumsum(np.sort(np.concatenate(losses)))
    needed = np.count_nonzero(dropped > _MOST_LOOSENING * goal / _OVERSHOOT)
    return float(_LEAST_KEPT_BY_PRUNING * needed * levels[0].entry_cost)


def _prune(levels: list[_LevelFit], goal: float) -> list[WalshSeries]:
    """Drop the terms that gain least for their cost, until the levels' errors reach ``goal``."""
    spare = goal - sum(level.pursuit.error for level in levels if level.table is None)
    orders, losses, prices = [], [], []
    order: Any
    for level in levels:
        if level.table is None:
            order, loss, saved = level.pursuit.eliminations()
        else:
            order = np.argsort(np.abs(level.table[1:])) + 1
            loss = level.weight * level.table[order] ** 2
            saved = np.full(len(order), level.entry_cost)
        orders.append(order)
        losses.append(loss)
        # The running maximum keeps each level's terms in their order when all are ranked together.
        prices.append(np.maximum.accumulate(loss / saved))
    owners = np.repeat(np.arange(len(levels)), [len(loss) for loss in losses])
    ranking = np.argsort(np.concatenate(prices), kind="stable")
    is_affordable = np.cumsum(np.concatenate(losses)[ranking]) <= spare
    counts = np.bincount(owners[ranking[is_affordable]], minlength=len(levels))
    chosen = []
    for level, order, count in zip(levels, orders, counts, strict=True):
        if level.table is None:
            chosen.append(level.pursuit.series(order[:count]))
        else:
            masks = np.sort(np.append(order[count:], 0)).astype(np.uint64)
            chosen.append(WalshSeries(level.controls, masks, level.table[masks]))
    return chosen


def compare_with_tree(
    tree: AngleTree, angles: Sequence[AnglesAt], phases: AnglesAt
) -> tuple[float, float]:
    """Return the infidelity of the state that these angles prepare, and the global phase it lacks.

    One minus the overlap is summed directly, from what each cell loses. On a sampled tree the
    result then has a small relative error, which it would not if the overlap itself were estimated.
    """
    made = np.ones(1)  # The amplitude that the circuit gives each cell of the current level.
    deficit = 0.0
    for depth, series in enumerate(angles):
        cells, children = tree.cells[depth : depth + 2]
        made_angles = series(cells.prefixes)
        misses = 2 * np.sin((made_angles - tree.angles[depth]) / 4) ** 2
        deficit += (cells.multiplicity * cells.norms * made) @ misses
        halves = np.array([np.cos(made_angles / 2), np.sin(made_angles / 2)]) * made
        made = halves[(children.prefixes >> np.uint64(depth)).astype(np.intp), children.parents]
    leaves = tree.cells[len(angles)]
    misses = leaves.norms - leaves.overlaps * np.exp(-1j * phases(leaves.prefixes))
    total = complex(deficit + (leaves.multiplicity * made) @ misses)
    return max(0.0, 2 * total.real - abs(total) ** 2), float(np.angle(1 - total))


def tree_losses(tree: AngleTree, error: float, misfit: float) -> tuple[tuple[str, float], ...]:
    """Name the causes of a circuit's ``error`` against the tree, beside the fit's ``misfit``."""
    uniform = min(float(tree.cells[-1].roughness.sum()), error)
    return (
        ("the fit of f", misfit),
        ("the qubits left uniform", uniform),
        ("the approximate angles", error - uniform),
    )


def _too_many_terms() -> OutOfReach:
    return OutOfReach(
        f'method="grover_rudolph" needs more than the limit of {MAX_TERMS:,} rotations on one '
        f"qubit for this f. {_OTHER_METHODS}"
    )
