"""Spend one error budget over all the rotations of the Grover-Rudolph construction."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.pieces import fit_error
from qiskit_rank1.methods.grover_rudolph.conditional_angles import (
    MAX_LEVELS,
    AngleTree,
    Cells,
    angle_tree,
)
from qiskit_rank1.methods.grover_rudolph.walsh_pursuit import Pursuit
from qiskit_rank1.numerics.walsh import (
    MAX_TABLE_BITS,
    WalshSeries,
    informative_bits,
    pack,
    walsh_transform,
)

_logger = logging.getLogger(__name__)

AnglesAt = Callable[[Indices], Reals]
"""The angle at each of some prefixes."""

MAX_TERMS = 1024
"""The most terms for one qubit, unless all the cells above it can be listed."""

_CELLS = 2**12, 2**15, 2**17
"""How many cells stand for a level of a fit: at first, and if that proves too few."""

_UNIFORM_SHARE = 2e-3
"""The part of the budget that may be lost by leaving all lower qubits uniform."""

_UNREAD_SHARE = 1e-3
"""A control that is constant but for this part of the budget is not read."""

_LEAST_SHARE = 0.05
"""The part of the budget that the finest detail of f must leave for the rotations."""

_OVERSHOOT, _OVERSHOOT_FOR_T = 0.8, 0.1
"""Terms are added until the error is this part of the goal, so that pruning has a choice. Where
every term is a long word, a wider choice is worth its time."""

_FEW_TERMS = 300
"""With more, the wider choice is slow and saves little."""

_WELL_SPENT = 0.6
"""With this part of the budget spent, another attempt would save next to nothing."""

_NOISE_TERMS, _NOISE_FLOOR = 40, 0.3
"""Angles that keep this part of their error after so many terms are noise, and are tabulated."""

_SMALL_TABLE_BITS = 6
"""Up to here the pursuit is quick enough to run to its end."""

_PRUNED_PURSUIT, _PRUNED_TABLE = 0.5, 0.5
"""Pruning seldom leaves less than these parts of a level's cost."""

_TABLE_ENTRY = Gates(cx=1, rotations=1)

_HEAD_START = Gates(cx=8, rotations=7)
"""Counted with every level, so that one with no terms yet is not infinitely attractive."""

_OTHER_METHODS = 'Ask for a lower accuracy, or use method="mps" or "amplified".'


@dataclass(frozen=True, eq=False)
class Rotations:
    """The RY of each of ``qubits`` given those before it, then a phase given all of them."""

    qubits: list[int]
    angles: list[WalshSeries]
    phases: WalshSeries
    infidelity: float


class RotationPlanner:
    """Chooses few terms that meet ``infidelity``, as judged on cells that they were not fitted to.

    Attributes:
        has_tried_multi_controlled: Whether any search so far took up a multi-controlled rotation,
            even one that it dropped again. If none did, a search without them would be the same.
    """

    def __init__(self, function: GridFunction, infidelity: float) -> None:
        if function.analysis.fit is None and not function.sampled.is_whole:
            raise OutOfReach(
                'method="grover_rudolph" needs all values of f or a fit to them, and an oracle on '
                'a grid this large gives neither. Use method="amplified".'
            )
        self._misfit = fit_error(function, infidelity)
        self._budget = function.sampled.spendable(infidelity) - self._misfit
        # A second search needs the same two trees: the one that is fitted, and its judge.
        self._angle_tree = lru_cache(maxsize=2)(partial(angle_tree, function))
        self.has_tried_multi_controlled = False

    def choose(self, cost: CostModel, allows_multi_controlled: bool) -> Rotations:
        """The rotations, made of Walsh terms and, if allowed, multi-controlled rotations."""
        for most_cells in _CELLS:
            tree = self._angle_tree(_UNIFORM_SHARE * self._budget, most_cells, seed=0)
            levels = _levels_of(tree, self._budget, cost, allows_multi_controlled)
            try:
                rotations = self._fit_tree(tree, levels, cost, most_cells)
            finally:
                terms = (term for level in levels for term in level.pursuit.terms)
                self.has_tried_multi_controlled |= any(is_cell for _, is_cell in terms)
            if rotations:
                counts = [len(each.masks) for each in rotations.angles]
                _logger.info("terms on each qubit: %s", counts)
                return replace(rotations, infidelity=rotations.infidelity + self._misfit)
        raise OutOfReach(
            'The angles of f are too irregular for method="grover_rudolph" to learn from the limit '
            f"of {_CELLS[-1]:,} cells a qubit. {_OTHER_METHODS}"
        )

    def _fit_tree(
        self, tree: AngleTree, levels: list[_Level], cost: CostModel, most_cells: int
    ) -> Rotations | None:
        """The rotations, unless those that suit one sample of cells fail on another."""
        budget, goal = self._budget, _first_goal(tree, self._budget)
        judge, best = tree if tree.cells[-1].is_complete else None, None
        for attempt in range(8):
            *angles, phases = _select(levels, goal, cost)
            judge = judge or self._angle_tree(0.0, 2 * most_cells, seed=1, depth=len(tree.qubits))
            error, phase = compare_with_tree(judge, angles, phases)
            if error <= budget:
                phases.coefficients[0] += phase
                best = Rotations(tree.qubits, angles, phases, error)
            elif error > budget + compare_with_tree(tree, angles, phases)[0]:
                break
            # The sum of squared angles can be far too cautious, and then more terms may go.
            if best is not None and (
                error > _WELL_SPENT * budget or error < 1e-3 * budget or attempt >= 2
            ):
                break
            goal *= min(3, max(0.2, 0.97 * (budget / error) ** (1.5 if best is None else 0.7)))
        return best


def _first_goal(tree: AngleTree, budget: float) -> float:
    """The error that the rotations may have, after that of the qubits left uniform."""
    return float(0.99 * (budget - tree.cells[-1].roughness.sum()))


def _levels_of(
    tree: AngleTree, budget: float, cost: CostModel, allows_multi_controlled: bool
) -> list[_Level]:
    """One level for each qubit of the tree, and a last one for the phase."""
    if _first_goal(tree, budget) <= _LEAST_SHARE * abs(budget):
        raise OutOfReach(
            f'f has finer detail than method="grover_rudolph" can follow with the limit of '
            f"{MAX_LEVELS} qubits that are not uniform. {_OTHER_METHODS}"
        )
    levels = [
        _Level(cells, depth, angles, budget, cost, allows_cells=allows_multi_controlled)
        for depth, (cells, angles) in enumerate(zip(tree.cells, tree.angles, strict=False))
    ]
    leaves = tree.cells[-1]
    return [*levels, _Level(leaves, len(tree.qubits), leaves.phases, budget, cost, is_phase=True)]


class _Level:
    """The angles of one level: a pursuit of few terms, or else a table of all of them."""

    def __init__(
        self,
        cells: Cells,
        depth: int,
        angles: Reals,
        budget: float,
        cost: CostModel,
        *,
        allows_cells: bool = False,
        is_phase: bool = False,
    ):
        self.entry_cost, unread = cost.estimate(_TABLE_ENTRY), _UNREAD_SHARE * budget
        self.controls = informative_bits(cells.prefixes, cells.probabilities, depth, unread)
        if np.ptp(angles) == 0:
            self.controls = []
        self.cells, self.angles = pack(cells.prefixes, self.controls), angles
        # An RY is a rotation by half its angle.
        self.weight = 1.0 if is_phase else 0.25
        self.can_tabulate = cells.is_complete and len(self.controls) <= MAX_TABLE_BITS
        self.weights = self.weight * cells.probabilities
        self.pursuit = Pursuit(self.controls, self.cells, self.weights, angles, allows_cells, cost)
        self.noise_floor = _NOISE_FLOOR * self.pursuit.error
        self.table: Reals | None = None

    def grow(self) -> None:
        before = len(self.pursuit.terms)
        self.pursuit.grow()
        count, width = len(self.pursuit.terms), len(self.controls)
        is_noise = (
            count > _NOISE_TERMS
            and self.pursuit.error > self.noise_floor
            and self.pursuit.is_diffuse
        )
        is_dearer = self.pursuit.cost > 2**width * self.entry_cost
        is_futile = is_noise or count > MAX_TERMS // 2 or is_dearer
        is_spent = count == before
        if self.can_tabulate and (is_spent or (is_futile and width > _SMALL_TABLE_BITS)):
            table = np.full(2 ** len(self.controls), np.median(self.angles))
            # Where cells differ only in bits that are not read, the heaviest is written last.
            order = np.argsort(self.weights)
            table[self.cells[order]] = self.angles[order]
            self.table = walsh_transform(table) / len(table)
        elif is_spent or count > MAX_TERMS:
            raise _too_many_terms()

    def least_cost(self, goal: float) -> float:
        """A cautious estimate of what this level will cost."""
        if self.table is None:
            return _PRUNED_PURSUIT * self.pursuit.cost
        needed = float(np.count_nonzero(self.weight * self.table**2 > goal))
        return _PRUNED_TABLE * needed * self.entry_cost


def _select(levels: list[_Level], goal: float, cost: CostModel) -> list[WalshSeries]:
    """Few terms for each level, with errors that sum to ``goal``."""
    for _ in range(5):
        _grow(levels, _OVERSHOOT * goal, cost)
        if cost.prices.rotations and sum(len(each.pursuit.terms) for each in levels) < _FEW_TERMS:
            with suppress(OutOfReach):
                _grow(levels, _OVERSHOOT_FOR_T * goal, cost.within(math.inf))
        chosen = _prune(levels, goal)
        verdicts = [
            level.pursuit.recheck(series, 0.02 * goal)
            for level, series in zip(levels, chosen, strict=True)
            if level.table is None
        ]
        if all(verdicts):
            break
    return chosen


def _grow(levels: list[_Level], goal: float, cost: CostModel) -> None:
    """Add terms wherever they are the best buy, until the levels' errors sum to ``goal``."""
    head_start = cost.estimate(_HEAD_START)
    while True:
        cost.give_up_beyond_limit(sum(level.least_cost(goal) for level in levels), "grover_rudolph")
        growing = [level for level in levels if level.table is None]
        if sum(level.pursuit.error for level in growing) <= goal:
            return
        # Errors fall about as a power of the number of terms, which gives the worth of one more.
        level = max(growing, key=lambda each: each.pursuit.error / (each.pursuit.cost + head_start))
        level.grow()


def _prune(levels: list[_Level], goal: float) -> list[WalshSeries]:
    """Drop the terms that buy least, over all levels, until the error reaches ``goal``."""
    spare = goal - sum(level.pursuit.error for level in levels if level.table is None)
    orders, losses, prices = [], [], []
    order: Any
    for level in levels:
        if level.table is None:
            order, loss, saved = level.pursuit.eliminations()
        else:
            order = np.argsort(np.abs(level.table[1:])) + 1
            loss, saved = (
                level.weight * level.table[order] ** 2,
                np.full(len(order), level.entry_cost),
            )
        orders.append(order)
        losses.append(loss)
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
    """The infidelity of the prepared state, and the global phase that it lacks.

    The overlap is summed from what each cell loses, so that sampling gives a small relative error.
    """
    made, deficit = np.ones(1), 0.0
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


def _too_many_terms() -> OutOfReach:
    return OutOfReach(
        f'method="grover_rudolph" needs more than the limit of {MAX_TERMS:,} rotations on one '
        f"qubit for this f. {_OTHER_METHODS}"
    )
