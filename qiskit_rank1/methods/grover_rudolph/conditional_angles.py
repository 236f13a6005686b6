"""The state as a binary tree of cells, with the angle by which each cell divides its amplitude.

Level ``k`` of the tree decides one qubit, which is bit ``k`` of a cell's *prefix*. Where a level
has too many cells to list, a weighted sample stands for them, and each cell in it is still exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.grover_rudolph.cell_sums import Boxes, CellSums, Pyramid, bit_at

MAX_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one level.

    Attributes:
        parents: Each cell's position in the level above.
        multiplicity: How many cells each stands for.
        norms: The norm of the state in each cell.
        overlaps: Its overlap with the uniform state on that cell.
        phases: The phase of the state there up to a sign, as close to the parent's as can be.
        is_complete: Whether every cell that has any weight is here.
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
        return self.multiplicity * self.norms**2

    @property
    def roughness(self) -> Reals:
        """The weight that each cell loses if all lower qubits are left uniform."""
        excess: Reals = np.maximum(self.norms**2 - np.abs(self.overlaps) ** 2, 0)
        return self.multiplicity * excess


@dataclass(frozen=True, eq=False)
class AngleTree:
    """The levels that matter, from the root to the leaves.

    Attributes:
        qubits: The qubit that each level decides.
        cells: One more than there are qubits. Their norms carry the sign of the state.
        angles: For each cell but the leaves, the RY that gives its children's norms.
    """

    qubits: list[int]
    cells: list[Cells]
    angles: list[Reals]


def angle_tree(
    function: GridFunction, negligible: float, most_cells: int, seed: int, depth: int = MAX_LEVELS
) -> AngleTree:
    """Descend until the cells are flat to within ``negligible``. A fit is sampled, an array not."""
    bits, fit = function.grid.bits, function.analysis.fit
    # The variables take turns, so that each is known coarsely before any is known finely.
    splits = [
        (variable, size - done)
        for done in range(max(bits))
        for variable, size in reversed(list(enumerate(bits)))
        if done < size
    ]
    qubits = [sum(bits[:variable]) + size - 1 for variable, size in splits]
    source = Pyramid(function.sampled, qubits) if fit is None else Boxes(fit, splits)
    rng, root = np.random.default_rng(seed), source.sums()
    phase = np.angle(root.squares) / 2
    one, zero = np.ones(1), np.zeros(1, np.intp)
    levels = [Cells(zero.astype(np.uint64), zero, one, one, root.overlaps, phase, True)]
    angles: list[Reals] = []
    for level in range(min(depth, len(splits))):
        cells = levels[-1]
        if cells.roughness.sum() < negligible:
            break
        children = _children(cells, level, source.split(level))
        lower, upper = children.norms.reshape(2, -1) * np.sign(cells.norms)
        angles.append(np.pi / 2 + 2 * np.arctan2(upper - lower, upper + lower))
        chances = (children.norms != 0).astype(float)
        if fit is not None:
            chances = sampling_chances(children.probabilities, children.roughness, most_cells)
        levels.append(_sampled(children, chances, rng))
        source.keep(levels[-1].parents + len(cells.norms) * bit_at(levels[-1].prefixes, level))
    return AngleTree(qubits[: len(angles)], levels, angles)


def sampling_chances(weights: Reals, roughness: Reals, count: int) -> Reals:
    """Chances that keep about ``count`` cells: heavy ones, irregular ones and some of the tails."""
    if np.count_nonzero(weights) <= count:
        return (weights > 0).astype(float)
    parts = weights, np.sqrt(weights), roughness, np.sqrt(roughness)
    importance = sum(part / (part.sum() or 1) for part in parts)
    chances = np.zeros(len(weights))
    for _ in range(4):
        is_open = chances < 1
        scale = (count - np.count_nonzero(~is_open)) / ((importance * is_open).sum() or 1)
        chances = np.where(is_open, np.minimum(1, scale * importance), 1)
    return chances


def draw_sample(chances: Reals, families: Integers, rng: np.random.Generator) -> Integers:
    """Positions drawn with these chances, so that each family gets close to its due."""
    if ((chances == 0) | (chances == 1)).all():
        return np.flatnonzero(chances)
    # In any regular order, equal steps would fall in time with some of the bits.
    order = np.argsort(rng.permutation(families.max() + 1)[families] + rng.random(len(chances)))
    tickets = np.floor(np.cumsum(np.append(rng.random(), chances[order])))
    drawn: Integers = order[np.diff(tickets) > 0]
    return drawn


def _children(cells: Cells, level: int, sums: CellSums) -> Cells:
    """All lower halves of the cells, then all upper halves."""
    parents = np.tile(np.arange(len(cells.norms)), 2)
    phases, norms, overlaps = cells.phases[parents], np.sqrt(sums.masses), sums.overlaps
    # Squaring hides the sign, so that the phase passes smoothly through a zero of f. A sum of
    # nearly zero has no phase or sign worth following, and the parent's stay.
    along = overlaps
    if np.iscomplexobj(overlaps):
        shift = np.angle(sums.squares * np.exp(-2j * phases)) / 2
        phases = phases + shift * (np.abs(sums.squares) > 1e-6 * sums.masses)
        along = (overlaps * np.exp(-1j * phases)).real
    signs = np.sign(np.where(np.abs(along) > 1e-6 * norms, along, cells.norms[parents]))
    prefixes = np.concatenate([cells.prefixes, cells.prefixes | np.uint64(1 << level)])
    multiplicity = cells.multiplicity[parents]
    return Cells(
        prefixes, parents, multiplicity, signs * norms, overlaps, phases, cells.is_complete
    )


def _sampled(cells: Cells, chances: Reals, rng: np.random.Generator) -> Cells:
    kept = draw_sample(chances, cells.parents, rng)
    return Cells(
        cells.prefixes[kept],
        cells.parents[kept],
        cells.multiplicity[kept] / chances[kept],
        cells.norms[kept],
        cells.overlaps[kept],
        cells.phases[kept],
        cells.is_complete and bool((chances[cells.probabilities > 0] == 1).all()),
    )
