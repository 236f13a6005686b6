"""A function in its own units, and the points at which a bound on an error is checked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.encoding.sources import Samples, Source
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.functions.sampling.budget import SCAN_BITS, WHOLE_QUBITS, Budget
from qiskit_rank1.functions.sampling.exhaustive import Box
from qiskit_rank1.functions.sampling.scanning import around, scan
from qiskit_rank1.oracles.planning.many_variables import (
    has_many_variables,
    has_too_many_landmarks,
    random_rounds,
)

_KEPT, _LEADERS = 4096, 64
"""A score may have many peaks. So many of its best points are kept, and so many climbed from."""

_CLIMBS, _NEIGHBOURS = 4, 256
"""How often the surroundings of those are searched, and at how many points each."""


@dataclass(frozen=True, eq=False)
class GridValues:
    """Unlike a ``GridFunction`` it is neither normalised nor fitted, so it may be zero or huge."""

    grid: Grid
    source: Source
    budget: Budget

    @classmethod
    def of(cls, grid: Grid, source: Source, budget: Budget) -> GridValues:
        """The function, evaluated in one call if the grid is small enough to keep whole."""
        if grid.num_qubits <= WHOLE_QUBITS:
            return cls(grid, Samples(grid.bits, source(all_indices(grid.bits))), Budget())
        if budget.bits < min(grid.num_qubits, SCAN_BITS) and not budget.is_smooth:
            budget.warn(
                f"The function is slow to evaluate, so it is checked on only 2**{budget.bits} of "
                f"its 2**{grid.num_qubits} grid points, and a narrow feature between them may be "
                "missed. The check is fullest for a function that takes NumPy arrays."
            )
        return cls(grid, source, budget)

    @property
    def is_whole(self) -> bool:
        return self.grid.num_qubits <= WHOLE_QUBITS

    @cached_property
    def rounds(self) -> list[tuple[Indices, Values]]:
        """Ever denser sets of points with their values, or just one of every point."""
        if self.is_whole:
            indices = all_indices(self.grid.bits)
            return [(indices, self.source(indices))]
        scan_bits = self.budget.scan_bits(self.grid)
        if has_too_many_landmarks(self.grid.bits):
            return [(at, self.source(at)) for at in random_rounds(self.grid.bits, scan_bits)]
        return list(scan(self.source, self.grid, scan_bits))

    def mapped(self, transform: Callable[[Values], Values]) -> GridValues:
        """The function with ``transform`` applied to every value."""
        return GridValues(self.grid, lambda at: transform(self.source(at)), self.budget)

    def largest(self, score: Callable[[Indices, Values], Reals]) -> tuple[Indices, Reals]:
        """The points of highest ``score`` and their scores, the highest first.

        Every point is tried if the budget covers the grid. Otherwise the search climbs from the
        best points of a scan.
        """
        points, scores = np.empty((0, len(self.grid.axes)), np.uint64), np.empty(0)

        def consider(indices: Indices, values: Values) -> None:
            nonlocal points, scores
            points, scores = np.vstack([points, indices]), np.append(scores, score(indices, values))
            best = np.argpartition(-scores, min(_KEPT, len(scores)) - 1)[:_KEPT]
            best = best[np.argsort(-scores[best], kind="stable")]
            points, scores = points[best], scores[best]

        for batch in self._batches():
            consider(*batch)
        for seed in range(0 if self.is_whole else _CLIMBS):
            nearby = around(points[:_LEADERS], self.grid, _NEIGHBOURS, seed)[_LEADERS:]
            consider(nearby, self.source(nearby))
        return points, scores

    def warn_if_not_covered(self) -> None:
        """Warn that a bound for a function of many variables rests on a search."""
        bits = self.grid.bits
        is_covered = self.is_whole or self.budget.is_smooth or self.budget.covers(2 ** sum(bits))
        if has_many_variables(bits) and not is_covered:
            self.budget.warn(
                f"The function has {len(bits)} variables, so its 2**{sum(bits)} grid points were "
                "searched and not covered. The error bound does not hold at a narrow feature that "
                "the search missed. To rule that out, take the terms of a sum one at a time, or "
                "give your own circuit through FunctionOracle.from_circuit. If there is no such "
                "feature, filter qiskit_rank1.CoverageWarning."
            )

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value of a real function."""
        below, above = (self.largest(lambda _, v, s=sign: s * v)[1][0] for sign in (-1, 1))  # type: ignore[misc]
        return -float(below), float(above)

    def _batches(self) -> Iterator[tuple[Indices, Values]]:
        yield from self.rounds
        box = Box((0,) * len(self.grid.axes), tuple(2**bits for bits in self.grid.bits))
        if len(self.rounds[-1][0]) < box.size and self.budget.covers(box.size):
            yield from ((indices, self.source(indices)) for indices in box.batches())
