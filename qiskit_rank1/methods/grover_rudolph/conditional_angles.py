"""Compute the exact Grover-Rudolph angles of a function, as a binary tree of cells.

Level ``k`` of the tree halves each cell by one qubit, and the cell's angle is the RY that divides
its amplitude between the halves. A cell's *prefix* holds the values of the qubits above it, with
that of level ``k`` in bit ``k``. Where a level has too many cells to list, a weighted random sample
represents them. Each sampled cell's own numbers are still exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.grover_rudolph.cell_sums import (
    MAX_COMPLETE_LEVELS,
    CellSource,
    CellSums,
    FittedCells,
    ListedCells,
    bit_at,
)

MAX_LEVELS = 64
"""A cell's prefix is held in a 64-bit integer."""

_LISTED_CELLS = 2**20
"""Each level of a listed function that is too large to keep whole has about this many cells."""

_CANCELLED_SUM = 1e-6
"""A sum over a cell that cancels to below this fraction has no phase or sign worth following."""

_RESCALING_ROUNDS = 4
"""How often chances are scaled up again, to make up for those that were capped at 1."""


@dataclass(frozen=True, eq=False)
class LevelCells:
    """The cells of one level, or a sample of them. Each array has one entry for each cell.

    Attributes:
        prefixes: The values of the qubits that select the cell.
        parents: The position of its parent in the level above.
        multiplicity: How many cells it represents, which is 1 unless the level is sampled.
        norms: The norm of the state in the cell, with the sign of the state there.
        overlaps: The inner product of the state with the normalised uniform state on the cell.
        phases: The phase of the state there up to a sign, chosen closest to the parent's.
        is_complete: Whether every cell that has any weight is present.
    """

    prefixes: Indices
    parents: Integers
    multiplicity: Reals
    norms: Reals
    overlaps: Values
    phases: Reals
    is_complete: bool

    @property
    def probabilities(self) -> Reals:
        """The probability of each cell, together with the cells that it represents."""
        return self.multiplicity * self.norms**2

    @property
    def roughness(self) -> Reals:
        """The weight that each cell loses if all lower qubits are left uniform."""
        excess: Reals = np.maximum(self.norms**2 - np.abs(self.overlaps) ** 2, 0)
        return self.multiplicity * excess


@dataclass(frozen=True, eq=False)
class AngleTree:
    """The levels of cells from the root to the leaves, below which f is nearly constant.

    Attributes:
        qubits: The qubit by which each level is halved.
        cells: The cells of each level. There is one level more than there are qubits.
        angles: For each cell above the leaves, the angle of the RY that gives its children's norms.
    """

    qubits: list[int]
    cells: list[LevelCells]
    angles: list[Reals]


def angle_tree(
    function: GridFunction, negligible: float, most_cells: int, seed: int, depth: int = MAX_LEVELS
) -> AngleTree:
    """Halve the cells of the grid until f is nearly constant on each.

    Args:
        function: A function that has a piecewise fit, or whose values are all listed.
        negligible: The descent stops once leaving all lower qubits uniform loses less than this.
        most_cells: About how many cells each level keeps, if they come from a fit.
        seed: Seeds the choice of those cells.
        depth: The most levels to descend.
    """
    bits = function.grid.bits
    fit = function.analysis.fit
    # The variables take turns, so that each is known coarsely before any is known finely.
    splits = [
        (variable, size - done)
        for done in range(max(bits))
        for variable, size in reversed(list(enumerate(bits)))
        if done < size
    ]
    qubits = [sum(bits[:variable]) + size - 1 for variable, size in splits]
    source: CellSource = (
        ListedCells(function.sampled, qubits) if fit is None else FittedCells(fit, splits)
    )
    if fit is None:
        most_cells = 2**MAX_COMPLETE_LEVELS if len(splits) <= MAX_COMPLETE_LEVELS else _LISTED_CELLS
    rng = np.random.default_rng(seed)
    sums = source.sums()
    root = LevelCells(
        prefixes=np.zeros(1, np.uint64),
        parents=np.zeros(1, np.intp),
        multiplicity=np.ones(1),
        norms=np.ones(1),
        overlaps=sums.overlaps,
        phases=np.angle(sums.squares) / 2,
        is_complete=True,
    )
    levels = [root]
    angles: list[Reals] = []
    for level in range(min(depth, len(splits))):
        cells = levels[-1]
        if cells.roughness.sum() < negligible:
            break
        children = _children(cells, level, source.split(level))
        lower, upper = children.norms.reshape(2, -1) * np.sign(cells.norms)
        angles.append(np.pi / 2 + 2 * np.arctan2(upper - lower, upper + lower))
        chances = sampling_chances(children.probabilities, children.roughness, most_cells)
        levels.append(_sample_cells(children, chances, rng))
        source.keep(levels[-1].parents + len(cells.norms) * bit_at(levels[-1].prefixes, level))
    return AngleTree(qubits[: len(angles)], levels, angles)


def sampling_chances(weights: Reals, roughness: Reals, count: int) -> Reals:
    """Give each cell a probability of being sampled, so that about ``count`` are kept.

    Cells with much weight or roughness are favoured. The square roots of both count as well, so
    that the tails are not missed.
    """
    if np.count_nonzero(weights) <= count:
        return (weights > 0).astype(float)
    parts = weights, np.sqrt(weights), roughness, np.sqrt(roughness)
    importance = sum(part / (part.sum() or 1) for part in parts)
    chances = np.zeros(len(weights))
    for _ in range(_RESCALING_ROUNDS):
        is_open = chances < 1
        scale = (count - np.count_nonzero(~is_open)) / ((importance * is_open).sum() or 1)
        chances = np.where(is_open, np.minimum(1, scale * importance), 1)
    return chances


def draw_sample(chances: Reals, families: Integers, rng: np.random.Generator) -> Integers:
    """Draw positions with these probabilities, by systematic sampling.

    Positions with the same number in ``families`` are kept next to each other, so each family gets
    close to its expected count.
    """
    if ((chances == 0) | (chances == 1)).all():
        return np.flatnonzero(chances)
    # In a regular order the equal steps could resonate with some bit of the prefixes, so shuffle.
    order = np.argsort(rng.permutation(families.max() + 1)[families] + rng.random(len(chances)))
    tickets = np.floor(np.cumsum(np.append(rng.random(), chances[order])))
    drawn: Integers = order[np.diff(tickets) > 0]
    return drawn


def _children(cells: LevelCells, level: int, sums: CellSums) -> LevelCells:
    """Make the next level from the sums over all lower halves and then all upper halves."""
    parents = np.tile(np.arange(len(cells.norms)), 2)
    phases = cells.phases[parents]
    norms = np.sqrt(sums.masses)
    overlaps = sums.overlaps
    # Squaring hides the sign, so that the phase passes smoothly through a zero of f. A sum of
    # nearly zero has no phase or sign worth following, and the parent's stay.
    along = overlaps
    if np.iscomplexobj(overlaps):
        shift = np.angle(sums.squares * np.exp(-2j * phases)) / 2
        phases = phases + shift * (np.abs(sums.squares) > _CANCELLED_SUM * sums.masses)
        along = (overlaps * np.exp(-1j * phases)).real
    signs = np.sign(np.where(np.abs(along) > _CANCELLED_SUM * norms, along, cells.norms[parents]))
    prefixes = np.concatenate([cells.prefixes, cells.prefixes | np.uint64(1 << level)])
    multiplicity = cells.multiplicity[parents]
    return LevelCells(
        prefixes, parents, multiplicity, signs * norms, overlaps, phases, cells.is_complete
    )


def _sample_cells(cells: LevelCells, chances: Reals, rng: np.random.Generator) -> LevelCells:
    """Draw cells with these probabilities, and weight them to represent those that are dropped."""
    kept = draw_sample(chances, cells.parents, rng)
    return LevelCells(
        cells.prefixes[kept],
        cells.parents[kept],
        cells.multiplicity[kept] / chances[kept],
        cells.norms[kept],
        cells.overlaps[kept],
        cells.phases[kept],
        cells.is_complete and bool((chances[cells.probabilities > 0] == 1).all()),
    )
