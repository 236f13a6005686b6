"""A state as a comb tensor network, the QTT-Tucker format of Dolgov and Khoromskij.

Each variable has a few basis functions, which a train along its bits computes: its *tooth*. A train
along the variables, the *spine*, holds the coefficients of their products.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.scanning import random_words
from qiskit_rank1.functions.sampling.sectors import draw_slips, log_density_with_slips

_TABLE_BITS = 6
"""A tooth is evaluated so many bits at a time, from a table of their products."""

_CHUNK = 2**11
"""The matrices of so many points stay in the processor's cache."""

_FORBIDDEN = 1e-6
"""The state all but forbids a value whose chance is below this part of the uniform chance."""


@dataclass(frozen=True, eq=False)
class Comb:
    """A normalised state. :func:`canonical_comb` makes one.

    Attributes:
        order: The variables along the spine. The other lists follow it.
        teeth: For each bit from the lowest, an isometry over (bond below, bit, bond above).
        spine: Arrays over (bond before, basis function, bond after), with orthonormal rows.
        weights: The probability of each basis function. They are the variable's Schmidt vectors.
        error: The infidelity of the comb itself.
    """

    order: Sequence[int]
    teeth: Sequence[Sequence[Values]]
    spine: Sequence[Values]
    weights: Sequence[Reals]
    error: float

    @property
    def rank(self) -> int:
        """The widest bond."""
        return max(int(core.shape[2]) for cores in (self.spine, *self.teeth) for core in cores)

    def __call__(self, indices: Indices) -> Values:
        """The amplitudes, scaled to mean square 1."""
        parts = []
        for at in range(0, max(len(indices), 1), _CHUNK):
            chunk = indices[at : at + _CHUNK]
            bond: Values = np.ones((len(chunk), 1))
            for place, variable in enumerate(self.order):
                bond = _contract(self._basis(place, chunk[:, variable]), self._opened(place, bond))
            parts.append(bond[:, 0])
        return np.concatenate(parts)

    def on_box(self, first: Sequence[int], shape: Sequence[int]) -> Values:
        """The same on a range of each variable, with the first variable running fastest."""
        values: Values = np.ones(1)
        for place, variable in enumerate(self.order):
            line = np.arange(shape[variable], dtype=np.uint64) + np.uint64(first[variable])
            chunks = np.array_split(line, 1 + len(line) // _CHUNK)
            basis, core = np.vstack([self._basis(place, at) for at in chunks]), self.spine[place]
            values = basis @ self._opened(place, values.reshape(-1, len(core)))
        values = values.reshape([shape[variable] for variable in self.order])
        return values.transpose(np.argsort(self.order)).ravel(order="F")

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """The outcomes of measuring the state."""
        points = np.zeros((count, len(self.order)), np.uint64)
        bond: Values = np.ones((count, 1))
        for place, variable in enumerate(self.order):
            joint = self._opened(place, bond)
            points[:, variable] = self._measure(place, joint, rng)
            bond = _contract(self._basis(place, points[:, variable]), joint)
            bond /= np.linalg.norm(bond, axis=1, keepdims=True)
        return points

    def log_density(self, indices: Indices) -> Reals:
        """The log of the chance that :meth:`draw` gives each point, over the uniform chance."""
        with np.errstate(divide="ignore"):
            logs: Reals = 2 * np.log(np.abs(self(indices)))
        return logs

    def draw_with_slips(self, count: int, rng: np.random.Generator) -> Indices:
        """Outcomes in which a few variables take uniform values, even ones that are forbidden."""
        points = np.zeros((count, len(self.order)), np.uint64)
        bond: Values = np.ones((count, 1))
        for place, is_slip in enumerate(draw_slips(len(self.order), count, rng)):
            joint = self._opened(place, bond)
            uniform = random_words(rng, [count]) & low_mask(np.array(len(self.teeth[place])))
            index = np.where(is_slip, uniform, self._measure(place, joint, rng))
            points[:, self.order[place]], bond = index, self._follow(place, joint, index)[0]
        return points

    def log_density_with_slips(self, indices: Indices) -> Reals:
        """As :meth:`log_density`, for :meth:`draw_with_slips`."""
        conditionals = np.empty((len(self.order), len(indices)))
        for at in range(0, len(indices), _CHUNK):
            chunk = indices[at : at + _CHUNK]
            bond: Values = np.ones((len(chunk), 1))
            for place, variable in enumerate(self.order):
                bond, chances = self._follow(place, self._opened(place, bond), chunk[:, variable])
                conditionals[place, at : at + _CHUNK] = chances
        return log_density_with_slips(conditionals)

    def flattened(self) -> Comb:
        """A state in which the weak parts of this one, such as tails and minor modes, stand out."""
        power = -0.5 / max(len(self.order), 2)
        spine = [
            core * w[:, None] ** power for core, w in zip(self.spine, self.weights, strict=True)
        ]
        return canonical_comb(self.order, self.teeth, spine)

    def _measure(self, place: int, joint: Values, rng: np.random.Generator) -> Indices:
        """One variable's outcomes, from states over (point, basis function, bond after)."""
        index, rows = np.zeros(len(joint), np.uint64), np.arange(len(joint))
        # Measuring the next bond first leaves this variable's odds as they are.
        state = joint[rows, :, _choose((np.abs(joint) ** 2).sum(axis=1), rng)]
        for bit, core in reversed(list(enumerate(self.teeth[place]))):
            halves = (state @ core.reshape(-1, core.shape[2]).T).reshape(len(joint), -1, 2)
            outcome = _choose((np.abs(halves) ** 2).sum(axis=1), rng)
            state = halves[rows, :, outcome]
            index |= outcome.astype(np.uint64) << np.uint64(bit)
        return index

    def _follow(self, place: int, joint: Values, index: Indices) -> tuple[Values, Reals]:
        """The unit bond after a variable's value, and that value's chance over the uniform one.

        After a forbidden value, the bond is that of the likeliest basis function.
        """
        bond = _contract(self._basis(place, index), joint)
        chances = (np.abs(bond) ** 2).sum(axis=1)
        lost = np.flatnonzero(chances < _FORBIDDEN)
        bond[lost] = joint[lost, (np.abs(joint[lost]) ** 2).sum(axis=2).argmax(axis=1)]
        return bond / np.linalg.norm(bond, axis=1, keepdims=True), chances

    def _opened(self, place: int, bond: Values) -> Values:
        core = self.spine[place]
        return (bond @ core.reshape(len(core), -1)).reshape(len(bond), *core.shape[1:])

    def _basis(self, place: int, index: Indices) -> Values:
        values: Values = np.ones((len(index), 1))
        for table in self._tables[place]:
            values = _contract(values, table[(index & np.uint64(len(table) - 1)).astype(np.intp)])
            index = index >> np.uint64(_TABLE_BITS)
        return values

    @cached_property
    def _tables(self) -> list[list[Values]]:
        return [
            [_table(tooth[at : at + _TABLE_BITS]) for at in range(0, len(tooth), _TABLE_BITS)]
            for tooth in self.teeth
        ]


def canonical_comb(
    order: Sequence[int],
    teeth: Sequence[Sequence[Values]],
    spine: Sequence[Values],
    tolerance: float = 0.0,
    error: float = 0.0,
) -> Comb:
    """The comb of any spine. Each bond may lose ``tolerance``, which adds to ``error``."""
    columns, rest = [], np.ones((1, 1))
    for core in spine:
        column, rest = np.linalg.qr(np.tensordot(rest, core, 1).reshape(-1, core.shape[2]))
        columns.append(column.reshape(-1, core.shape[1], column.shape[1]))
        rest = rest / np.linalg.norm(rest)
    parts = []
    for tooth, column in zip(teeth[::-1], columns[::-1], strict=True):
        centre = column @ rest
        basis, weights, lost = leading(np.hstack(list(centre)), tolerance)
        rows = (basis.conj().T @ centre).reshape(len(centre), -1)
        bond, _, also_lost = leading(rows.T, tolerance)
        rest, error = rows @ bond.conj(), error + lost + also_lost
        core = bond.T.reshape(bond.shape[1], len(weights), -1)
        parts.append(([*tooth[:-1], tooth[-1] @ basis], core, weights))
    new_teeth, cores, all_weights = map(list, zip(*parts[::-1], strict=True))
    cores[0] = cores[0] * np.sign(rest.item())
    return Comb(order, new_teeth, cores, all_weights, error)


def leading(
    matrix: Values, tolerance: float, most: int | None = None
) -> tuple[Values, Reals, float]:
    """The left singular vectors that hold all but ``tolerance``, their weights, and the rest."""
    if matrix.shape[1] > 2 * len(matrix):
        matrix = np.asarray(np.linalg.qr(matrix.T, mode="r")).T
    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The fast driver now and then fails to converge.
        vectors, values, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    lost = tails(values**2)
    rank = min(max(1, int(np.count_nonzero(lost > tolerance))), most or len(values))
    return vectors[:, :rank], values[:rank] ** 2, float(lost[rank])


def tails(weights: Reals) -> Reals:
    """What is lost by keeping the first 0, 1, ..., all of these weights."""
    return np.append(np.cumsum(weights[::-1])[::-1], 0.0)


def _table(cores: Sequence[Values]) -> Values:
    """For each value of the cores' bits, their product, scaled for mean squares."""
    table: Values = np.eye(len(cores[0]))[None]
    for core in cores:
        table = np.sqrt(2) * np.concatenate([table @ core[:, 0], table @ core[:, 1]])
    return table


def _contract(vectors: Values, matrices: Values) -> Values:
    products: Values = np.einsum("ka,kab->kb", vectors, matrices)
    return products


def _choose(odds: Reals, rng: np.random.Generator) -> Values:
    """One column for each row, by its odds."""
    sums = np.cumsum(odds, axis=1)
    chosen: Values = (sums < rng.random((len(odds), 1)) * sums[:, -1:]).sum(axis=1)
    return chosen
