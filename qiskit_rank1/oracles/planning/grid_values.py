"""A function in its own units, and the search for the points where a score of it is highest.

Angle gates and payoffs need bounds that hold at every grid point, such as the largest error of a
circuit. :class:`GridValues` finds the worst points with the same checker that tests the fits of f.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.covering.search import cover_values
from qiskit_rank1.functions.encoding.sources import Samples, Source
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.tracing import NO_TRACE, Trace, trace
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.functions.sampling.checker import Batch, Checker, Ranking
from qiskit_rank1.functions.sampling.limits import (
    MAX_FIT_VARIABLES,
    SCAN_BITS,
    WHOLE_QUBITS,
    EvaluationLimit,
)

_KEPT_POINTS = 4096
"""A score may have many peaks, so this many of its highest points are returned."""

_PURSUITS = 4
"""The surroundings of the highest points are searched this many times."""

_PURSUED_POINTS = 64
"""Each time, the surroundings of this many points are searched."""

_NEIGHBOURS = 256
"""The number of random points in the surroundings of each."""


@dataclass(frozen=True, eq=False)
class GridValues:
    """A function on a grid. Unlike a ``GridFunction``, it is neither normalised nor fitted.

    Attributes:
        source: The values at any indices. They may all be zero.
        limit: How many points one pass over the function may visit.
        trace: The outcome of reading the function as a formula.
    """

    grid: Grid
    source: Source
    limit: EvaluationLimit
    trace: Trace = NO_TRACE

    @classmethod
    def of(cls, grid: Grid, source: Source, limit: EvaluationLimit) -> GridValues:
        """Wrap a source. On a small grid, it is evaluated whole in one call."""
        if grid.num_qubits <= WHOLE_QUBITS:
            samples = Samples(grid.bits, source(all_indices(grid.bits)))
            return cls(grid, samples, EvaluationLimit(), trace(source))
        traced = trace(source)
        # The bounds of a formula find the narrow features that a short scan would miss.
        is_short = limit.bits < min(grid.num_qubits, SCAN_BITS) and not limit.is_smooth
        if is_short and traced.formula is None:
            limit.warn(
                f"The function is slow to evaluate, so it is checked on only 2**{limit.bits} of "
                f"its 2**{grid.num_qubits} grid points, and a narrow feature between them may be "
                "missed. The check is fullest for a function that takes NumPy arrays."
            )
        return cls(grid, source, limit, traced)

    @property
    def formula(self) -> Formula | None:
        """The formula of the values, or None. ``trace.require()`` says why there is none."""
        return self.trace.formula

    @property
    def is_whole(self) -> bool:
        """Whether the grid is small enough for all its values to be kept."""
        return self.grid.num_qubits <= WHOLE_QUBITS

    @cached_property
    def rounds(self) -> list[Batch]:
        """The rounds of the scan with their values or, on a small grid, one round of all points."""
        if self.is_whole:
            points = all_indices(self.grid.bits)
            return [Batch(points, self.source(points))]
        return list(self._checker.scan())

    def mapped(self, transform: Callable[[Values], Values]) -> GridValues:
        """The function with ``transform`` applied to every value."""
        mapped = self.trace.mapped(transform)
        return GridValues(self.grid, lambda at: transform(self.source(at)), self.limit, mapped)

    def largest(self, score: Callable[[Indices, Values], Reals]) -> tuple[Indices, Reals]:
        """The points of highest ``score(points, values)`` and their scores, the highest first.

        The points tried are the scan, the whole grid if the limit covers it, and the surroundings
        of the best of those.
        """
        ranking = Ranking(len(self.grid.axes), _KEPT_POINTS)
        for batch in self._batches():
            ranking.add(batch, score(*batch))
        for seed in range(0 if self.is_whole else _PURSUITS):
            centres = ranking.points[:_PURSUED_POINTS]
            points, values = self._checker.surroundings(centres, _NEIGHBOURS, seed)
            fresh = Batch(points[len(centres) :], values[len(centres) :])
            ranking.add(fresh, score(*fresh))
        return ranking.points, ranking.scores

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value of a real function."""
        _, negated = self.largest(lambda _, values: -values)
        _, greatest = self.largest(lambda _, values: values)
        return -float(negated[0]), float(greatest[0])

    def warn_if_not_covered(self) -> None:
        """Warn if a bound on the function rests on a search that may have missed a feature."""
        bits = self.grid.bits
        if self.is_whole or self.limit.is_smooth or self._checker.covers_grid:
            return
        cover = self._checker.cover
        if cover.shows_hidden_weight:
            self.limit.warn(
                "Bounds on the formula of the function show narrow features that could not all be "
                "found or ruled out, and the error bound may not hold at them. Use fewer qubits, "
                "or give your own circuit through FunctionOracle.from_circuit."
            )
        elif len(bits) > MAX_FIT_VARIABLES and not cover.is_complete:
            self.limit.warn(
                f"The function has {len(bits)} variables, so its 2**{sum(bits)} grid points were "
                "searched and not covered. The error bound does not hold at a narrow feature that "
                "the search missed. To rule that out, take the terms of a sum one at a time, or "
                "give your own circuit through FunctionOracle.from_circuit. If there is no such "
                "feature, filter qiskit_rank1.CoverageWarning."
            )

    @cached_property
    def _checker(self) -> Checker:
        return Checker(self.grid, self.source, self.limit, None, partial(cover_values, self.trace))

    def _batches(self) -> Iterator[Batch]:
        """The scan, and then the whole grid if the limit covers it and the scan has not."""
        yield from self.rounds
        box = self._checker.box
        if box is not None and len(self.rounds[-1].points) < box.size:
            yield from box.batches(self.source)
