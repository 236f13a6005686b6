"""A function of the grid index, with the weighted sample on which every error is measured.

Planners never sum over a large grid. They take means over a :class:`SampledFunction`, whose points
and weights are a quadrature rule for the grid.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.encoding.sources import Samples
from qiskit_rank1.functions.grid import all_indices, compact_indices

_TINY_GRID_BITS = 5
"""Up to this many index bits a planner may spend nearly all of its error budget."""


@dataclass(frozen=True, eq=False)
class SampledFunction:
    """A function of the grid index, together with its quadrature sample.

    A mean over the grid is the weighted sum over the sample.

    Attributes:
        bits: The index bits of each variable.
        evaluate: Gives the values at any indices.
        indices: The points of the sample.
        weights: Their quadrature weights, which sum to 1.
        values: The function at those points.
        is_whole: Whether the sample is every point in the order of the basis states, so that means
            are exact.
        importance: Gives how much an error at each index matters, if not equally everywhere.
    """

    bits: tuple[int, ...]
    evaluate: Callable[[Indices], Values]
    indices: Indices
    weights: Reals
    values: Values
    is_whole: bool
    importance: Callable[[Indices], Reals] | None = None

    @classmethod
    def whole(cls, bits: Sequence[int], values: Values) -> SampledFunction:
        """The function with these values, in the order of the basis states."""
        weights = np.full(len(values), 1 / len(values))
        table = Samples(tuple(bits), values)
        return cls(tuple(bits), table, compact_indices(bits), weights, values, is_whole=True)

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.values)

    @property
    def peak(self) -> float:
        """The largest modulus on the sample."""
        return float(np.abs(self.values).max())

    @property
    def error_weights(self) -> Reals:
        """The weight of a squared error at each sample point."""
        if self.importance is None:
            return self.weights
        return self.weights * self.importance(self.indices)

    def mean(self, at_sample: Values) -> Any:
        """The mean over the grid of a quantity that is given at the sample points."""
        return self.weights @ at_sample

    @property
    def margin(self) -> Share:
        """The part of an error budget that a planner may aim for on this sample."""
        # Fine grids all keep the same margin, so that adding qubits does not change the circuit.
        is_tiny = self.is_whole and sum(self.bits) <= _TINY_GRID_BITS
        return (shares.TINY_GRID if is_tiny else shares.SAMPLED_GRID).planned

    def spendable(self, infidelity: float) -> ErrorBudget:
        """The error to aim for on the sample, so that the true one is at most ``infidelity``."""
        return ErrorBudget(infidelity).part(self.margin)

    def left_after(self, cause: str, lost: float, budget: ErrorBudget) -> ErrorBudget:
        """What remains of ``budget`` once the sample shows that ``cause`` loses ``lost``."""
        return budget.after(cause, lost / self.margin.fraction)

    def infidelity(self, amplitudes: Values) -> float:
        """The infidelity of the state that is proportional to ``amplitudes`` at the sample."""
        norm = self.mean(np.abs(amplitudes) ** 2)
        if norm == 0:
            return 1.0
        # The residual after projection keeps its precision where 1 - |overlap|**2 would not.
        residual = self.values - amplitudes * (self.mean(np.conj(amplitudes) * self.values) / norm)
        return float(self.mean(np.abs(residual) ** 2) / self.mean(np.abs(self.values) ** 2))

    def mapped(self, transform: Callable[[Values], Values]) -> SampledFunction:
        """The function with ``transform`` applied to every value."""
        return self.derived(lambda values, _: transform(values))

    def derived(self, transform: Callable[[Values, Indices], Values]) -> SampledFunction:
        """The function with ``transform(values, indices)`` in place of the values."""
        return replace(
            self,
            evaluate=lambda indices: transform(self.evaluate(indices), indices),
            values=transform(self.values, self.indices),
        )

    def cell_of(self, indices: Indices, top_bits: Sequence[int]) -> Any:
        """The cell of each point: the number that the ``top_bits`` of its indices form together.

        The first variable gives the lowest bits of that number.
        """
        cell = np.zeros(len(indices), np.uint64)
        place = 0
        for variable, (bits, top) in enumerate(zip(self.bits, top_bits, strict=True)):
            if top:
                cell |= indices[:, variable] >> np.uint64(bits - top) << np.uint64(place)
                place += top
        return cell.astype(np.intp)

    def cell_means(self, top_bits: Sequence[int]) -> Values:
        """The mean of the function over each cell, in the order of :meth:`cell_of`."""
        count = 2 ** sum(top_bits)
        cell = self.cell_of(self.indices, top_bits)
        means: Values = weighted_sums(cell, self.weights * self.values, count) * count
        if self.is_whole:
            return means
        # Cells that are finer than the sample are small enough to judge by their centres.
        is_covered = np.isclose(np.bincount(cell, self.weights, count) * count, 1, rtol=1e-9)
        fine = ~is_covered | (np.bincount(cell, minlength=count) < 2)
        if fine.any():
            dropped = np.subtract(self.bits, top_bits).astype(np.uint64)
            corners = all_indices(top_bits)[fine] << dropped
            upper = corners | np.where(dropped > 0, np.uint64(1) << (dropped - 1), 0)
            lower = upper - (dropped > 0)
            means[fine] = (self.evaluate(upper) + self.evaluate(lower)) / 2
        return means


def weighted_sums(group: Any, values: Values, count: int) -> Values:
    """The sum of the real or complex ``values`` in each of ``count`` groups."""
    sums: Values = np.bincount(group, values.real, count)
    if np.iscomplexobj(values):
        sums = sums + 1j * np.bincount(group, values.imag, count)
    return sums


def share_bits(bits: Sequence[int], total: int) -> list[int]:
    """Divide ``total`` bits evenly among the variables, giving none more than its own ``bits``."""
    if len(bits) == 1:
        return [min(bits[0], total)]
    given = [0] * len(bits)
    for _ in range(min(total, sum(bits))):
        unfilled = [axis for axis, most in enumerate(bits) if given[axis] < most]
        given[min(unfilled, key=given.__getitem__)] += 1
    return given


def top_positions(bits: Sequence[int], top_bits: Sequence[int]) -> list[int]:
    """The positions of each variable's ``top_bits`` in the joint index, lowest first."""
    ends = np.cumsum(bits).tolist()
    return [p for end, top in zip(ends, top_bits, strict=True) for p in range(end - top, end)]
