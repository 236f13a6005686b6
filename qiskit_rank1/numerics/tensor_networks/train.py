"""The tensor train, or matrix product state, with one core for each qubit.

A vector or a chain of cores goes in, and a compressed train in right-canonical form comes out. The
algorithms are Oseledets's TT-SVD and TT-rounding. Except where all amplitudes are listed, time and
memory are linear in the number of qubits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.tensor_networks.factorisations import (
    OrthogonalCores,
    Truncation,
    left_singular,
    orthogonalise,
    truncated_svd,
)


@dataclass(frozen=True, eq=False)
class TensorTrain:
    """A normalised state in which each amplitude is a product of one matrix for each qubit.

    Qubits are counted from the most significant, which is the reverse of Qiskit's order.

    >>> ghz = TensorTrain.from_vector(np.array([1.0, 0, 0, 0, 0, 0, 0, 1]))
    >>> [core.shape for core in ghz.cores], ghz.spectra[0]
    ([(1, 2, 2), (2, 2, 2), (2, 2, 1)], array([0.5, 0.5]))

    Attributes:
        cores: For each qubit, an array over (bond above, bit, bond below). Its rows are
            orthonormal once the last two axes are merged. So the product of the first few cores
            has the reduced state of their qubits, whatever cores follow.
        spectra: The squared Schmidt values of the bond below each core, the largest first.
        error: The infidelity of the train against the state that it was made from.
    """

    cores: list[Values]
    spectra: list[Reals]
    error: float

    @staticmethod
    def from_vector(
        values: Values, tolerance: float = 0.0, max_bond: int | None = None
    ) -> TensorTrain:
        """Return the train of the state that is proportional to ``2**n`` values.

        Each bond may lose ``tolerance``, and more where it would be wider than ``max_bond``.
        """
        return TrainBuilder(tolerance, max_bond).compress_vector(values)

    @staticmethod
    def from_cores(
        cores: Sequence[Values], tolerance: float = 0.0, max_bond: int | None = None
    ) -> TensorTrain:
        """Return the train of the state that is proportional to a product of cores.

        The cores are laid out like :attr:`cores`, but may have any gauge and scale. The other
        arguments are those of :meth:`from_vector`.

        Raises:
            ValueError: If the product is zero.
        """
        chain = orthogonalise(cores)
        if chain.is_zero:
            raise ValueError("The product of the cores is zero, so it describes no state.")
        return TrainBuilder(tolerance, max_bond).compress_chain(chain)

    def vector(self) -> Values:
        """Return all ``2**n`` amplitudes."""
        return contract(self.cores)

    def qubit_state(self, qubit: int) -> Values:
        """Return a matrix L with two rows, such that L L^dagger is one qubit's reduced state."""
        above = self.spectra[qubit - 1] if qubit else np.ones(1)
        weighted: Values = np.sqrt(above)[:, None, None] * self.cores[qubit]
        return weighted.swapaxes(0, 1).reshape(2, -1)

    def entanglements(self) -> Reals:
        """Return, for each qubit, the weight that is lost by making it independent of the rest."""
        return self._entanglements.copy()

    @cached_property
    def _entanglements(self) -> Reals:
        states = map(self.qubit_state, range(len(self.cores)))
        return np.array([np.sum(left_singular(state)[1][1:] ** 2) for state in states])


def contract(cores: Sequence[Values]) -> Values:
    """Return all the amplitudes of a chain of cores, of which the first is the highest qubit."""
    state: Values = np.ones((1, 1))
    for core in cores:
        state = (state @ core.reshape(len(core), -1)).reshape(2 * len(state), -1)
    return state[:, 0]


class TrainBuilder:
    """Makes one train by splitting off a core at a time, from the least significant qubit up.

    Args:
        tolerance: The weight that each bond may lose.
        max_bond: The widest bond to keep, even if that loses more.
        error: The infidelity that the state has before it is compressed.

    Attributes:
        cores: The cores so far, from the least significant qubit.
        spectra: The squared Schmidt values of the bond above each of them.
        error: The infidelity so far.
    """

    def __init__(
        self, tolerance: float = 0.0, max_bond: int | None = None, error: float = 0.0
    ) -> None:
        self._tolerance = tolerance
        self._max_bond = max_bond
        self.error = error
        self.cores: list[Values] = []
        self.spectra: list[Reals] = []

    def add_core(self, rows: Values, dimension: int = 2) -> Values:
        """Split off the next core, and return the matrix that takes ``rows`` to its upper bond.

        Args:
            rows: The state, with a column for each pair (value of the site, bond below). The rows
                may stand for any orthonormal states of the higher sites.
            dimension: The number of values of the site.
        """
        kept = truncated_svd(rows.T, self._tolerance, self._max_bond)
        self.record(kept)
        self.cores.append(kept.basis.T.reshape(kept.rank, dimension, -1))
        self.spectra.append(kept.weights)
        return kept.basis.conj()

    def record(self, kept: Truncation) -> None:
        """Add what a bond has lost to the error. A subclass may raise here to give up early."""
        self.error += kept.lost

    def finish(self, top: complex) -> TensorTrain:
        """Return the train, given the one number that is left above the highest core."""
        highest = self.cores[-1] * (top / abs(top))
        spectra = [*self.spectra[-2::-1], np.ones(1)]
        return TensorTrain([highest, *self.cores[-2::-1]], spectra, self.error)

    def compress_vector(self, values: Values) -> TensorTrain:
        """Return the train of the state that is proportional to ``values``."""
        rest = values / np.linalg.norm(values)
        while len(rest) > 1:
            rows = rest.reshape(len(rest) // 2, -1)
            rest = rows @ self.add_core(rows)
        return self.finish(rest.item())

    def compress_chain(self, chain: OrthogonalCores) -> TensorTrain:
        """Return the train of a left-canonical chain, without its norm."""
        rest = chain.phase
        for isometry in reversed(chain.isometries):
            rows = (isometry.reshape(-1, isometry.shape[2]) @ rest).reshape(len(isometry), -1)
            rest = rows @ self.add_core(rows)
        return self.finish(rest.item())
