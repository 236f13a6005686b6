"""The state as a binary tree of cells, with the angle by which each cell divides its amplitude.

Level ``k`` of the tree decides one qubit, which is bit ``k`` of a cell's *prefix*. Where a level
has too many cells to list, a weighted sample stands for them, and each cell in it is still exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_rank1.functions.grid import Indices, Reals, Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.piecewise import Integers, Piecewise
from qiskit_rank1.functions.signal import Signal, weighted_sums
from qiskit_rank1.theory.pieces import Pieces

MAX_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one level.

    Attributes:
        parents: Each cell's position in the level above.
        multiplicity: How many cells each stands for.
        norms: The norm of the state in each cell.
        overlaps: Its overlap with the uniform state on that cell.
        phases: The phase of that overlap up to a sign, as close to the parent's as can be.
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
        return self.multiplicity * np.maximum(self.norms**2 - np.abs(self.overlaps) ** 2, 0)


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
    bits, fit = function.grid.bits, function.fit
    # The variables take turns, so that each is known coarsely before any is known finely.
    splits = [
        (variable, size - done)
        for done in range(max(bits))
        for variable, size in reversed(list(enumerate(bits)))
        if done < size
    ]
    qubits = [sum(bits[:variable]) + size - 1 for variable, size in splits]
    source = _Pyramid(function.signal, qubits) if fit is None else _Boxes(fit, splits)
    rng, phase = np.random.default_rng(seed), np.angle([source.overlap])
    one, zero = np.ones(1), np.zeros(1, np.intp)
    levels = [Cells(zero.astype(np.uint64), zero, one, one, one * source.overlap, phase, True)]
    angles: list[Reals] = []
    for level in range(min(depth, len(splits))):
        cells = levels[-1]
        if cells.roughness.sum() < negligible:
            break
        children = _children(cells, level, *source.split(level))
        lower, upper = children.norms.reshape(2, -1) * np.sign(cells.norms)
        angles.append(np.pi / 2 + 2 * np.arctan2(upper - lower, upper + lower))
        chances = (children.norms != 0).astype(float)
        if fit is not None:
            chances = sampling_chances(children.probabilities, children.roughness, most_cells)
        levels.append(_sampled(children, chances, rng))
        source.keep(levels[-1].parents + len(cells.norms) * _bit(levels[-1].prefixes, level))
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


def draw_sample(chances: Reals, neighbourhoods: Any, rng: np.random.Generator) -> Integers:
    """Positions drawn with these chances, spread evenly over the neighbourhoods and in order."""
    if np.isin(chances, (0, 1)).all():
        return np.flatnonzero(chances)
    order = np.argsort(neighbourhoods + rng.random(len(chances)))
    tickets = np.floor(np.cumsum(np.append(rng.random(), chances[order])))
    return order[np.diff(tickets) > 0]


def _bit(prefixes: Indices, level: int) -> Integers:
    return (prefixes >> np.uint64(level) & np.uint64(1)).astype(np.intp)


def _children(cells: Cells, level: int, masses: Reals, overlaps: Values) -> Cells:
    """All lower halves of the cells, then all upper halves."""
    parents = np.tile(np.arange(len(cells.norms)), 2)
    phases, norms = cells.phases[parents], np.sqrt(masses)
    relative = overlaps * np.exp(-1j * phases)
    # A mean of nearly zero has no phase worth following.
    relative = np.where(np.abs(relative) > 1e-6 * norms, relative, np.sign(cells.norms[parents]))
    signs = np.where(relative.real < 0, -1, 1)
    if np.iscomplexobj(overlaps):
        phases = phases + np.angle(signs * relative)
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


class _Pyramid:
    """The masses and overlaps of cells, from all the values."""

    def __init__(self, signal: Signal, qubits: list[int]) -> None:
        axes = [len(qubits) - 1 - qubit for qubit in reversed(qubits)]
        state = signal.values.reshape([2] * len(axes)).transpose(axes).ravel()
        self.overlaps = [state / np.linalg.norm(state)]
        self.masses = [np.abs(self.overlaps[0]) ** 2]
        for _ in qubits:
            self.overlaps.insert(0, self.overlaps[0].reshape(2, -1).sum(axis=0) / np.sqrt(2))
            self.masses.insert(0, self.masses[0].reshape(2, -1).sum(axis=0))
        self.overlap = self.overlaps[0].item()
        self.prefixes = np.zeros(1, np.intp)

    def split(self, level: int) -> tuple[Reals, Values]:
        self.prefixes = np.concatenate([self.prefixes, self.prefixes | 1 << level])
        return self.masses[level + 1][self.prefixes], self.overlaps[level + 1][self.prefixes]

    def keep(self, kept: Integers) -> None:
        self.prefixes = self.prefixes[kept]


class _Boxes:
    """The masses and overlaps of cells, from the pieces of a fit that lie in each."""

    def __init__(self, fit: Piecewise, splits: list[tuple[int, int]]) -> None:
        self.pieces, self.splits, self.num_qubits = Pieces.of(fit), splits, sum(fit.bits)
        self.owners, self.count = np.zeros(len(fit), np.intp), 1
        self.overlap = self._overlaps(0).item()

    def split(self, level: int) -> tuple[Reals, Values]:
        variable, size = self.splits[level]
        cut = np.flatnonzero(self.pieces.sizes[:, variable] == size)
        self.pieces = self.pieces.halved(cut, variable, size)
        sides = _bit(self.pieces.starts[:, variable], size - 1)
        self.owners = np.concatenate([self.owners, self.owners[cut]]) + self.count * sides
        self.count *= 2
        parts = self.pieces.coefficients.view(float)
        masses = weighted_sums(self.owners, np.einsum("kp,kp->k", parts, parts), self.count)
        return masses, self._overlaps(level + 1)

    def keep(self, kept: Integers) -> None:
        position = np.full(self.count, -1)
        position[kept] = np.arange(len(kept))
        owners = position[self.owners]
        self.pieces, self.owners = self.pieces.take(owners >= 0), owners[owners >= 0]
        self.count = len(kept)

    def _overlaps(self, level: int) -> Values:
        shares = np.exp2((self.pieces.sizes.sum(axis=1) - self.num_qubits + level) / 2)
        return weighted_sums(self.owners, shares * self.pieces.coefficients[:, 0], self.count)
