"""Halve the grid into the cells on which an angle has the shortest Walsh series, at every point.

The cells shrink towards a kink, a root or a jump, so that each adds a few terms for each halving.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.planning.cell_spectrum import CellSampler, Spectrum
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.index_series import Series, coarsest_first, is_set
from qiskit_rank1.oracles.planning.many_variables import has_many_variables
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell

MAX_TERMS = 2**20
"""More would take minutes to write, and gigabytes."""

_MAX_EVALUATIONS, _LEAST_CHARGE = 2**26, 2**12
"""Some seconds' work. A cell takes at least as long as the second number of values."""

_MAX_CELL_COORDINATES = 2**24
"""The points of one cell are listed at once, and their number grows with the variables."""

_SURVEYED_CELLS = 24
"""In many variables, so many random cells tell beforehand whether the search can end in time."""

_SURVEY_EXCESS = 8
"""They are so small that visiting all of their size would take this many times the limit."""

_MOST_ROUGH_CELLS = 2
"""If more of them must be halved again, their like and the halves would pass the limit."""

_MAX_TABLE_BITS, _CURVATURE_BITS = 12, 3
"""A line's error falls fourfold with each bit of the table. The second allows for sharp curves."""

_TERM, _SPLIT = Gates(cx=1.5, rotations=1), Gates(cx=2, toffoli=2)

_SHARED_TERMS = 1.3
"""A term of a cell is a parity with its indicator, and one without that the cells share."""

_OVERESTIMATE = 2
"""The price of a series can be this many times what its gates cost."""

_PATIENCE, _MANY_TERMS = 1, 256
"""A halving that does not pay is followed this much further, and a long series to its end."""


class _Node(NamedTuple):
    cell: Cell
    corner: Indices
    checks: Indices
    terms: float = math.inf
    cost: float = math.inf


class CellSearch:
    """Finds the partitions worth building.

    Args:
        budget: The error allowed at every point.
        fragile: A term of the whole grid below this size is applied twice, for the transpiler.
        most_evaluations: A limit on the values taken, if that is below the usual one.

    Attributes:
        evaluations: The values taken so far.
    """

    def __init__(
        self,
        angle: GridValues,
        period: float,
        budget: float,
        fragile: float,
        cost: CostModel,
        most_evaluations: float = math.inf,
    ) -> None:
        self._angle, self._period, self._budget, self._fragile = angle, period, budget, fragile
        self._term, self._split = cost.estimate(_TERM), cost.estimate(_SPLIT)
        self._order, dimension = coarsest_first(angle.grid.bits), len(angle.grid.axes)
        per_variable = max(math.ceil(-math.log2(budget) / 2), 2) + _CURVATURE_BITS
        table_bits = min(dimension * per_variable, _MAX_TABLE_BITS)
        # Each box takes a point along every variable.
        table_bits = min(table_bits, max(int(math.log2(_MAX_CELL_COORDINATES / dimension**2)), 0))
        self._table_bits = len(self._order) if angle.is_whole else table_bits
        self._samplers: dict[int, CellSampler] = {}
        self.evaluations = 0
        self._most_evaluations = min(_MAX_EVALUATIONS, most_evaluations)

    def partitions(self, checks: Indices, limit: float) -> list[dict[Cell, Series]]:
        """The series of the whole grid and of the best cells, if they may cost below ``limit``."""
        corner = np.zeros(len(self._angle.grid.axes), np.uint64)
        root = self._priced(_Node(ROOT, corner, checks[:0] if self._angle.is_whole else checks))
        limit = min(_OVERESTIMATE * limit, _SHARED_TERMS * root.cost + 1)
        if has_many_variables(self._angle.grid.bits) and math.isinf(root.cost):
            self._refuse_if_hopeless()
            limit = min(limit, _SHARED_TERMS * self._term * MAX_TERMS)
        found = [[root]]
        if root.cost > 2 * self._split:
            found.append(self._best_of(self._halves(root), _PATIENCE, limit))
        return [
            {node.cell: self._spectrum(node)[0].truncated() for node in nodes}
            for nodes in found
            if self._total(nodes) < limit and sum(node.terms for node in nodes) <= MAX_TERMS
        ]

    def _refuse_if_hopeless(self) -> None:
        """End the search before it starts, if a sample of small cells shows that it would fail."""
        bits, too_much = self._angle.grid.bits, _SURVEY_EXCESS * self._most_evaluations
        depths = range(len(self._order))
        depth = next((d for d in depths if self._sampler(d).evaluations << d >= too_much), None)
        if depth is None:
            return
        fixed = np.zeros(len(bits), np.uint64)
        for variable, place in self._order[:depth]:
            fixed[variable] |= np.uint64(1 << place)
        corners = uniform_points(bits, _SURVEYED_CELLS, np.random.default_rng(0)) & fixed
        rough = 0
        for corner in corners:
            spectra = self._sampler(depth).spectra(
                self._angle.source, corner, corners[:0], self._period, self._budget
            )
            rough += all(spectrum.spare < 0 for spectrum in spectra)
            if rough > _MOST_ROUGH_CELLS:
                raise OutOfReach("The search for cells would pass its limit.")

    def _best(self, node: _Node, patience: int, limit: float) -> list[_Node]:
        """The cheapest leaves for a cell, or any that pass ``limit`` if all do."""
        if min(node.cost, limit) <= self._split or node.cell.depth == len(self._order):
            return [node]
        halves = self._halves(node)
        if self._total(halves) < node.cost or node.terms > _MANY_TERMS:
            patience = _PATIENCE
        elif (patience := patience - 1) < 0:
            return [node]
        leaves = self._best_of(halves, patience, min(limit, node.cost))
        return leaves if self._total(leaves) < node.cost else [node]

    def _best_of(self, halves: list[_Node], patience: int, limit: float) -> list[_Node]:
        lower = self._best(halves[0], patience, limit - self._split)
        if math.isinf(spent := self._total(lower) + self._split):
            return lower + halves[1:]
        return lower + self._best(halves[1], patience, limit - spent)

    def _total(self, leaves: list[_Node]) -> float:
        return sum(leaf.cost for leaf in leaves) + self._split * (len(leaves) - 1)

    def _halves(self, node: _Node) -> list[_Node]:
        variable, place = bit = self._order[node.cell.depth]
        (lower, upper), is_upper = node.cell.halves, is_set(node.checks, bit)
        middle = node.corner.copy()
        middle[variable] |= np.uint64(1 << place)
        return [
            self._priced(_Node(lower, node.corner, node.checks[~is_upper])),
            self._priced(_Node(upper, middle, node.checks[is_upper])),
        ]

    def _priced(self, node: _Node) -> _Node:
        if self.evaluations > self._most_evaluations:
            raise OutOfReach("The search for cells passed its limit.")
        return self._spectrum(node)[1]

    def _sampler(self, depth: int) -> CellSampler:
        if depth not in self._samplers:
            dimension = len(self._angle.grid.axes)
            self._samplers[depth] = CellSampler(dimension, self._order[depth:], self._table_bits)
        return self._samplers[depth]

    def _spectrum(self, node: _Node) -> tuple[Spectrum, _Node]:
        """The better spectrum of the node's cell, and the node with its price."""
        depth = node.cell.depth
        sampler, priced = self._sampler(depth), []
        self.evaluations += max(sampler.evaluations, _LEAST_CHARGE)
        for spectrum in sampler.spectra(
            self._angle.source, node.corner, node.checks, self._period, self._budget
        ):
            terms = cost = math.inf
            if spectrum.spare >= 0:
                sizes = spectrum.needed() / (2 if depth else 1)
                terms = len(sizes) + bool(spectrum.terms[0, 0])
                rotations = terms + np.count_nonzero(sizes < self._fragile)
                cost = rotations * self._term * (_SHARED_TERMS if depth else 1)
            priced.append((spectrum, node._replace(terms=terms, cost=cost)))
        return min(priced, key=lambda pair: pair[1].cost)
