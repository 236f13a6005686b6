"""Rank the entries of a vector by weight, so that a circuit can leave out the smallest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import Bits, SparseFunction, bits_of
from qiskit_rank1.preparation.candidate import Candidate

MAX_INDEX_BITS = 20
"""At most 2**this entries are prepared, since the hash's dense vector must be listed whole."""

MAX_BITS = 2**26
"""The limit on entries times qubits. The circuit has a CX for every second or third bit."""


class KeptEntries(NamedTuple):
    """The index bits and the amplitudes of the entries to prepare, and the weight of the rest."""

    bits: Bits
    amplitudes: Values
    lost: float

    def prepared_by(self, program: Program, error: float = 0.0) -> Candidate:
        """The candidate whose program prepares these entries, with the infidelity ``error``."""
        losses = (("the entries left out", self.lost),)
        return Candidate(program, "sparse", self.lost + (1 - self.lost) * error, losses=losses)


class RankedEntries:
    """The entries of a sparse vector or of a listed function.

    Attributes:
        lost: For each count, the weight that is lost by keeping only that many. It ends at 0.
        fewest: The least count that the budget allows.
        most: The greatest count that the limits allow.
        is_real: Whether no entry has an imaginary part.

    Raises:
        OutOfReach: If f is only sampled.
    """

    def __init__(self, function: GridFunction, budget: ErrorBudget) -> None:
        if isinstance(function, SparseFunction):
            values = function.entries.values
        elif function.listed is not None:
            values = function.listed
        else:
            raise OutOfReach(
                'method="sparse" needs every nonzero value of f, and this grid is only sampled. '
                "Pass f as an {index: amplitude} dictionary, or use another method."
            )
        self.function, self.budget = function, budget
        self.is_real = not values.imag.any()
        self._values = (values.real if self.is_real else values) / np.abs(values).max()
        self._weights = np.abs(self._values) ** 2 / np.linalg.norm(self._values) ** 2
        self._rising = np.sort(self._weights[self._weights > 0])
        self.lost = np.append(np.cumsum(self._rising)[::-1], 0.0)
        self.fewest = int(np.count_nonzero(self.lost > budget.part(shares.SPARSE.left_out)))
        self.most = min(2**MAX_INDEX_BITS, MAX_BITS // function.grid.num_qubits)

    def largest(self, count: int) -> KeptEntries:
        """The ``count`` largest entries, in the order of their indices."""
        function = self.function
        heavy = np.flatnonzero(self._weights >= self._rising[-count])
        kept = np.sort(heavy[np.argsort(self._weights[heavy], kind="stable")[-count:]]).tolist()
        states = kept
        if isinstance(function, SparseFunction):
            states = [function.entries.states[k] for k in kept]
        bits = bits_of(states, function.grid.num_qubits)
        return KeptEntries(bits, self._values[kept], float(self.lost[count]))
