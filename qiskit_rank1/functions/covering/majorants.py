"""Upper bounds on one product of a formula, from which points can be drawn.

The logarithm of the product goes in, as a sum of terms. Those of one variable are bounded cell by
cell, a concave quadratic form is its own bound, and the rest are replaced by their maximum. Points
drawn from such a *majorant* reach all the weight of the product, if the product comes close to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.functions.covering.terms import Term, by_variables
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.quadratics import descended, probe_points, quadratic_through
from qiskit_rank1.functions.formula.simplification import simplify
from qiskit_rank1.functions.grid import Grid, low_mask
from qiskit_rank1.functions.sampling.scanning import random_integers, uniform_points

_FIRST_CELL_BITS = 10
"""A variable starts with 2**this cells, or with one for each of its points."""

_CUT_BITS = 4
"""A cell whose bound is loose is cut into 2**this."""

_CUT_CELLS = 64
"""Each round cuts at most this many cells."""

_MAX_ROUNDS = 16
"""This many rounds reach single points of the widest variable."""

_MAX_LOOSENESS = 0.01
"""Cutting ends once the bounds exceed the values by this part of the weight, at most."""

_MAX_CONDITION = 1e4
"""A quadratic form whose curvatures differ by more is a ridge, which no single peak shows."""


def log_sum(logs: Reals) -> float:
    """The logarithm of the sum of the numbers with these logarithms."""
    return float(np.logaddexp.reduce(logs))


@dataclass(frozen=True, eq=False)
class CellBounds:
    """Upper bounds on a term of one variable, on cells of ``2**sides`` indices from ``starts``."""

    variable: int
    bits: int
    starts: Indices
    sides: Integers
    tops: Reals

    @classmethod
    def of(cls, term: Term) -> CellBounds:
        """Cut the cells in which the bound on ``exp(term)`` is loosest, until it is tight."""
        (bits,) = term.bits
        starts, sides = _cut(np.zeros(1, np.uint64), np.array([bits]), _FIRST_CELL_BITS)
        tops, centres = _top_and_centre(term, starts, sides)
        for _ in range(_MAX_ROUNDS):
            reference = centres.max() if np.isfinite(centres.max()) else tops.max()
            upper, lower = (np.ldexp(np.exp(2 * (v - reference)), sides) for v in (tops, centres))
            gaps = np.nan_to_num(upper - lower) * (sides > 0)
            if gaps.sum() <= _MAX_LOOSENESS * lower.sum():
                break
            is_cut = np.zeros(len(gaps), bool)
            is_cut[np.lexsort((-tops, -gaps))[:_CUT_CELLS]] = True
            is_cut &= gaps > 0
            parts = _cut(starts[is_cut], sides[is_cut], _CUT_BITS)
            fresh: tuple[Any, ...] = (*parts, *_top_and_centre(term, *parts))
            kept = (old[~is_cut] for old in (starts, sides, tops, centres))
            columns: list[Any] = [np.append(*pair) for pair in zip(kept, fresh, strict=True)]
            starts, sides, tops, centres = columns
        order = np.argsort(starts)
        return cls(term.variables[0], bits, starts[order], sides[order], tops[order])

    @property
    def log_weights(self) -> Reals:
        """The log of what each cell adds to the mean square of the exponential."""
        return np.asarray(2 * self.tops + (self.sides - self.bits) * np.log(2))

    @property
    def peaks(self) -> Indices:
        """The centres of the cells that are higher than their neighbours, the highest first."""
        padded = np.pad(self.tops, 1, constant_values=-np.inf)
        cells = np.flatnonzero((self.tops > padded[:-2]) & (self.tops >= padded[2:]))
        cells = cells[np.argsort(-self.tops[cells], kind="stable")]
        return self.starts[cells] + low_mask(self.sides[cells]) // np.uint64(2)

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Indices that follow the square of the exponential."""
        odds = np.exp(self.log_weights - self.log_weights.max())
        cells = rng.choice(len(odds), count, p=odds / odds.sum())
        return self.starts[cells] | random_integers(rng, [count]) & low_mask(self.sides[cells])

    def __call__(self, indices: Indices) -> Reals:
        return self.tops[np.searchsorted(self.starts, indices, "right") - 1]


def _cut(starts: Indices, sides: Integers, count: int) -> tuple[Indices, Integers]:
    """The cells from halving each of these ``count`` times, or down to single points."""
    smaller = np.maximum(sides - count, 0)
    parents, places = np.nonzero(np.arange(2**count) < 2 ** (sides - smaller)[:, None])
    steps = places.astype(np.uint64) << smaller[parents].astype(np.uint64)
    return starts[parents] + steps, smaller[parents]


def _top_and_centre(term: Term, starts: Indices, sides: Integers) -> tuple[Reals, Reals]:
    """The upper bound on each cell and the value at its centre, with -inf where undefined."""
    last = low_mask(sides)
    centres = term((starts + last // np.uint64(2))[:, None])
    tops = centres
    if sides.any():
        tops = np.where(sides, term.bounds(starts[:, None], (starts + last)[:, None]).high, centres)
    return np.fmax(tops, -np.inf), np.fmax(centres, -np.inf)


@dataclass(frozen=True, eq=False)
class Paraboloid:
    """A strictly concave quadratic term, in fractions of the domain of each of its variables.

    Attributes:
        centre: Where it is highest within the domain.
        curvature: Its Hessian, negated.
    """

    term: Term
    centre: Reals
    curvature: Reals

    @classmethod
    def of(cls, term: Term) -> Paraboloid | None:
        """Read the form off its values, or return None if it has no single round peak."""
        count = len(term.variables)
        # The probes stay in the lower half of each domain, which t spans from -1 to 3.
        values = term(np.ldexp((probe_points(count) + 1) / 4, np.array(term.bits)))
        _, linear, matrix = quadratic_through(-values, count)
        curvature = 2 * 4**2 * matrix
        diagonal = np.diag(curvature)
        if not (np.isfinite(curvature).all() and (diagonal > 0).all()):
            return None
        spectrum = np.linalg.eigvalsh(curvature / np.sqrt(np.outer(diagonal, diagonal)))
        if spectrum[0] * _MAX_CONDITION < spectrum[-1]:
            return None
        t = descended(linear, matrix, np.linalg.solve(2 * matrix, -linear), -1, 3)
        return cls(term, (t + 1) / 4, curvature)

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Points that roughly follow the square of its exponential. The first is the peak."""
        noise = rng.standard_normal((len(self.centre), count))
        noise[:, 0] = 0
        places = self.centre + np.linalg.solve(np.linalg.cholesky(2 * self.curvature).T, noise).T
        bits = np.array(self.term.bits)
        indices = np.ldexp(places, bits) + 0.5
        return np.asarray(indices.clip(0, np.ldexp(1 - 2.0**-53, bits)), np.uint64)


class Majorant:
    """An upper bound on a sum of terms, which is the logarithm of a product.

    Attributes:
        paraboloid: The quadratic form that couples some variables, if it has a single peak.
        lines: The bounds on the terms of each other variable.
        others: The terms that are replaced by their maximum.
    """

    def __init__(self, grid: Grid, terms: Sequence[Term]) -> None:
        self._grid = grid
        couplings = [term for term in terms if len(term.variables) > 1 and term.degree <= 2]
        coupled = {k for term in couplings for k in term.variables}
        inside = [term for term in terms if coupled & set(term.variables) and term.degree <= 2]
        self.paraboloid = Paraboloid.of(Term.total(grid, inside)) if coupled else None
        if self.paraboloid is None:
            coupled, inside = set(), []
        free = [t for t in terms if len(t.variables) == 1 and t.variables[0] not in coupled]
        self.lines = [CellBounds.of(term) for term in by_variables(free)]
        bounded = {*inside, *free}
        self.others = [term for term in terms if term not in bounded]

    @cached_property
    def level(self) -> float:
        """The bound on the other terms."""
        groups = by_variables(self.others)
        formula = Formula(self._grid, simplify([term.operation for term in groups]))
        return sum(formula.ranges[node][1] for node in formula.outputs)

    @property
    def can_draw(self) -> bool:
        """Whether the bound for each variable is finite, and not zero everywhere."""
        return all(np.isfinite(line.tops.max()) for line in self.lines)

    @property
    def log_weight(self) -> float:
        """A bound on the log of the mean square of the product."""
        return 2 * self._height + sum(log_sum(line.log_weights) for line in self.lines)

    @property
    def log_peak(self) -> float:
        """A bound on the log of the product."""
        return self._height + sum(float(line.tops.max()) for line in self.lines)

    @cached_property
    def _height(self) -> float:
        if (bowl := self.paraboloid) is None:
            return self.level
        return self.level + float(
            bowl.term(np.ldexp(bowl.centre, np.array(bowl.term.bits))[None])[0]
        )

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Grid points that follow the square of the majorant. The first is its peak."""
        points = uniform_points(self._grid.bits, count, rng)
        for line in self.lines:
            points[:, line.variable] = np.append(line.peaks[0], line.draw(count - 1, rng))
        if self.paraboloid is not None:
            points[:, self.paraboloid.term.variables] = self.paraboloid.draw(count, rng)
        return points

    def __call__(self, points: Indices) -> Reals:
        logs = np.full(len(points), self.level)
        for line in self.lines:
            logs += line(points[:, line.variable])
        if self.paraboloid is not None:
            logs += self.paraboloid.term(points[:, self.paraboloid.term.variables])
        return logs
