"""A state of several variables as a comb tensor network (QTT-Tucker, by Dolgov and Khoromskij).

Each variable has a few basis functions. They are computed by a train along the variable's bits,
which is its *tooth*. A train along the variables, the *spine*, holds the coefficients of the
products of basis functions. So a bond between two variables need not pass through their low bits,
as it must in a single train.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.numerics.tensor_networks.factorisations import (
    ROUND_OFF_WEIGHT,
    orthogonalise,
    truncated_svd,
)
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain, TrainBuilder

POINTS_PER_BATCH = 2**11
"""So many points are evaluated at once, as their matrices then stay in the processor's cache."""

_TABLE_BITS = 6
"""A tooth is evaluated this many bits at a time, from a table of the products of their cores."""


@dataclass(frozen=True, eq=False)
class Comb:
    """A normalised state in canonical form. :meth:`canonical` and :meth:`from_train` make one.

    A variable's *place* is its position along the spine. The lists are indexed by place.

    Attributes:
        order: The variable at each place.
        teeth: For each bit from the lowest, an isometry over (bond below, bit, bond above). The
            top bond numbers the variable's basis functions, which are its Schmidt vectors.
        spine: Arrays over (bond before, basis function, bond after), with orthonormal rows.
        weights: The probability of each basis function, the largest first.
        error: The infidelity of the comb against the state that it was made from.
    """

    order: Sequence[int]
    teeth: Sequence[Sequence[Values]]
    spine: Sequence[Values]
    weights: Sequence[Reals]
    error: float

    @classmethod
    def canonical(
        cls,
        order: Sequence[int],
        teeth: Sequence[Sequence[Values]],
        spine: Sequence[Values],
        tolerance: float = 0.0,
        error: float = 0.0,
    ) -> Self:
        """Return the comb of isometric teeth and a spine of any gauge and scale.

        Each bond of the spine, and the top bond of each tooth, may lose ``tolerance``. What they
        lose is added to ``error``.
        """
        chain = orthogonalise(spine)
        builder = TrainBuilder(tolerance, error=error)
        rest = chain.phase
        new_teeth, weights = [], []
        for tooth, isometry in zip(teeth[::-1], chain.isometries[::-1], strict=True):
            centre = isometry @ rest
            kept = truncated_svd(np.hstack(list(centre)), tolerance)
            builder.record(kept)
            new_teeth.append([*tooth[:-1], tooth[-1] @ kept.basis])
            weights.append(kept.weights)
            rows = (kept.basis.conj().T @ centre).reshape(len(centre), -1)
            rest = rows @ builder.add_core(rows, kept.rank)
        cores = builder.finish(rest.item()).cores
        return cls(order, new_teeth[::-1], cores, weights[::-1], builder.error)

    @classmethod
    def from_train(
        cls, train: TensorTrain, order: Sequence[int], bits: Sequence[int], tolerance: float
    ) -> Self:
        """Return the comb of a train, letting each bond lose ``tolerance``.

        Args:
            order: The variables as the train passes them, each from its highest bit.
            bits: The number of bits of each variable, indexed by variable.
        """
        schmidt_values = [np.ones(1), *map(np.sqrt, train.spectra)]
        teeth, spine = [], []
        error = train.error
        end = 0
        for variable in order:
            start, end = end, end + bits[variable]
            # The block is over (the train's bond above, the tooth's bond, the next variable).
            block: Values = np.eye(train.cores[end - 1].shape[2])[:, None]
            tooth = []
            for qubit in reversed(range(start, end)):
                block = np.tensordot(train.cores[qubit], block, 1).swapaxes(1, 2)
                block = block.reshape(len(block), -1, block.shape[3])
                weighted = block * schmidt_values[qubit][:, None, None]
                kept = truncated_svd(np.hstack(list(weighted)), tolerance)
                tooth.append(kept.basis.reshape(-1, 2, kept.rank))
                block = kept.basis.conj().T @ block
                error += kept.lost
            teeth.append(tooth)
            spine.append(block)
        return cls.canonical(order, teeth, spine, tolerance, error)

    def train_cores(self, *, is_upwards: bool) -> list[Values]:
        """Return the state as one chain of cores that passes the variables in :attr:`order`.

        Args:
            is_upwards: Whether each variable starts with its lowest bit, and not its highest.
        """
        cores: list[Values] = []
        for tooth, centre in zip(self.teeth, self.spine, strict=True):
            centre = centre if is_upwards else centre.T
            # The bond to the neighbour beyond the lowest bit is carried past all the bits.
            own = [np.kron(np.eye(len(centre))[:, None], core) for core in tooth]
            own[-1] = own[-1] @ centre.reshape(-1, centre.shape[2])
            cores += own if is_upwards else [core.T for core in own[::-1]]
        return cores

    def tooth_train(self, place: int, count: int) -> TensorTrain:
        """Return a variable's first ``count`` basis functions as a train from its lowest bit up.

        The last bond is left open, and numbers the functions. Each is scaled by the root of its
        weight, so the train has the variable's reduced state, less the functions left out.
        """
        tooth = self.teeth[place]
        weights = self.weights[place][:count]
        builder = TrainBuilder(ROUND_OFF_WEIGHT)
        rest = np.eye(tooth[-1].shape[2], len(weights)) * np.sqrt(weights)
        for core in tooth[::-1]:
            rows = (core @ rest).reshape(len(core), -1)
            rest = rows @ builder.add_core(rows)
        cores = [builder.cores[-1] * rest.item(), *builder.cores[-2::-1]]
        return TensorTrain(cores, [*builder.spectra[-2::-1], weights], 0.0)

    @property
    def rank(self) -> int:
        """The size of the widest bond."""
        return max(int(core.shape[2]) for cores in (self.spine, *self.teeth) for core in cores)

    def __call__(self, indices: Indices) -> Values:
        """Return the amplitudes at some points, scaled to mean square 1 over the grid."""
        parts = []
        for start in range(0, max(len(indices), 1), POINTS_PER_BATCH):
            batch = indices[start : start + POINTS_PER_BATCH]
            bond: Values = np.ones((len(batch), 1))
            for place, variable in enumerate(self.order):
                bond = self.fix_variable(place, self.enter(place, bond), batch[:, variable])
            parts.append(bond[:, 0])
        return np.concatenate(parts)

    def on_box(self, first: Sequence[int], shape: Sequence[int]) -> Values:
        """Return the scaled amplitudes on a box of the grid, with variable 0 running fastest.

        The box has ``shape[v]`` consecutive indices of variable ``v``, from ``first[v]`` on.
        """
        values: Values = np.ones(1)
        for place, variable in enumerate(self.order):
            line = np.arange(shape[variable], dtype=np.uint64) + np.uint64(first[variable])
            batches = np.array_split(line, 1 + len(line) // POINTS_PER_BATCH)
            basis = np.vstack([self._basis_values(place, batch) for batch in batches])
            values = basis @ self.enter(place, values.reshape(-1, len(self.spine[place])))
        values = values.reshape([shape[variable] for variable in self.order])
        return values.transpose(np.argsort(self.order)).ravel(order="F")

    def enter(self, place: int, bond: Values) -> Values:
        """Multiply one bond vector for each point by a core of the spine.

        The result is an array over (point, basis function, bond after).
        """
        core = self.spine[place]
        return (bond @ core.reshape(len(core), -1)).reshape(len(bond), *core.shape[1:])

    def fix_variable(self, place: int, joint: Values, index: Indices) -> Values:
        """Give the variable a value at each point of :meth:`enter`, and return the next bonds."""
        return _row_products(self._basis_values(place, index), joint)

    def _basis_values(self, place: int, index: Indices) -> Values:
        """Evaluate a variable's basis functions, scaled to mean square 1, with a row an index."""
        values: Values = np.ones((len(index), 1))
        for table in self._tables[place]:
            low_bits = (index & np.uint64(len(table) - 1)).astype(np.intp)
            values = _row_products(values, table[low_bits])
            index = index >> np.uint64(_TABLE_BITS)
        return values

    @cached_property
    def _tables(self) -> list[list[Values]]:
        return [
            [_table(tooth[bit : bit + _TABLE_BITS]) for bit in range(0, len(tooth), _TABLE_BITS)]
            for tooth in self.teeth
        ]


def _table(cores: Sequence[Values]) -> Values:
    """Return the product of some cores for each value of their bits, times sqrt(2) for each."""
    table: Values = np.eye(len(cores[0]))[None]
    for core in cores:
        table = np.sqrt(2) * np.concatenate([table @ core[:, 0], table @ core[:, 1]])
    return table


def _row_products(vectors: Values, matrices: Values) -> Values:
    """Multiply each row vector by its own matrix."""
    products: Values = np.einsum("ka,kab->kb", vectors, matrices)
    return products
