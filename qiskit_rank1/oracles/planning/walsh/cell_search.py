"""Halve the grid into the cells on which an angle has the shortest Walsh series.

The error is bounded at every point, and the grid may be of any size. The search is a depth-first
branch and bound over the halvings. Its cells shrink towards a kink, a root or a jump, so that each
such feature adds only a few terms for each halving.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.many_variables import has_many_variables
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell
from qiskit_rank1.oracles.planning.walsh.cell_spectrum import CellSampler, CellSpectrum
from qiskit_rank1.oracles.planning.walsh.series import IndexSeries, coarsest_first, is_set

MAX_TERMS = 2**20
"""The gates of more terms would take minutes to write, and gigabytes to hold."""

_MAX_EVALUATIONS = 2**26
"""One search may take this many values of the angle, which is some seconds' work."""

_LEAST_CHARGE = 2**12
"""A cell counts as at least this many values, because its overhead takes as long."""

_MAX_CELL_COORDINATES = 2**24
"""The points of one cell are listed at once, so their coordinates are limited to this many."""

_SURVEYED_CELLS = 24
"""In many variables, this many random cells tell beforehand whether the search can end in time."""

_SURVEY_EXCESS = 8
"""Surveyed cells are so small that visiting all of their size would take this many searches."""

_MOST_ROUGH_CELLS = 2
"""If more surveyed cells than this need halving again, the whole search would pass its limit."""

_FORECAST_AFTER = 2**21
"""A search that has taken this many values forecasts how many it needs to end."""

_LONG_SEARCH = 2**24
"""A search that may take no more values than this ends within seconds, and needs no forecast."""

_FORECAST_CELLS = 8
"""The forecast prices this many cells of each depth."""

_LEAST_FORECAST_VARIABLES = 4
"""In fewer variables, cells are halved so often that the forecast is too uncertain."""

_DESCENTS = 16
"""Against a rival, this many random paths of halvings tell whether a partition can be cheaper."""

_MOST_CHARGED_LIMITS = 8
"""A path counts as at most this many times the limit, so that a rare kink cannot decide alone."""

_HOPELESS_LIMITS = 2
"""The search is not begun if the paths put the cost at more than this many times the limit."""

_MAX_TABLE_BITS = 12
"""A cell is cut into at most ``2**this`` boxes, which bounds the work for each cell."""

_LEAST_BITS_PER_VARIABLE = 2
"""However large the allowed error, it counts as needing this many table bits for each variable."""

_CURVATURE_BITS = 3
"""Each variable gets this many more table bits than a curvature of 1 needs, for sharper curves."""

_TERM = Gates(cx=1.5, rotations=1)
"""The typical gates for one Walsh term."""

_SPLIT = Gates(cx=2, toffoli=2)
"""The gates that one halving adds, to compute and uncompute an indicator."""

_SHARED_TERMS = 1.3
"""A term of a cell costs this many terms: one with its indicator, and one that the cells share."""

_OVERESTIMATE = 2
"""The estimated cost of a series can be this many times what its gates really cost."""

_PATIENCE = 1
"""After a halving that does not pay, this many more are tried before the search turns back."""

_MANY_TERMS = 256
"""A cell with more terms than this is halved further whether or not that pays at once."""


class HopelessSearch(OutOfReach):
    """No search for cells can end within its limit, whatever the cost that it may reach."""


class _PricedCell(NamedTuple):
    """A cell in the search. Its terms and cost are infinite while no series on it is accurate.

    Attributes:
        corner: The first grid point of the cell.
        checks: Those points of the cell at which the caller wants the error checked.
    """

    cell: Cell
    corner: Indices
    checks: Indices
    terms: float = math.inf
    cost: float = math.inf


class CellSearch:
    """Finds the partitions of the grid that are worth building, each with a series for each cell.

    Cells are halved in the order of :func:`coarsest_first`.

    Args:
        angle: The function to encode.
        period: The angle only matters up to multiples of this.
        max_error: The error allowed at every point.
        fragile: A term below this size costs double, as it is split to hide it from the transpiler.
        cost: Prices the gates. Each halving but the first takes one of its ancillas.
        most_evaluations: A limit on the values taken, if that is below the usual one.

    Attributes:
        evaluations: The values of the angle that were taken so far.
    """

    def __init__(
        self,
        angle: GridValues,
        period: float,
        max_error: float,
        fragile: float,
        cost: CostModel,
        most_evaluations: float = math.inf,
    ) -> None:
        self._angle = angle
        self._period = period
        self._max_error = max_error
        self._fragile = fragile
        self._term_cost = cost.estimate(_TERM)
        self._split_cost = cost.estimate(_SPLIT)
        self._order = coarsest_first(angle.grid.bits)
        self._max_depth = min(len(self._order), cost.max_ancillas + 1)
        self._table_bits = (
            len(self._order) if angle.is_whole else _table_bits(len(angle.grid.axes), max_error)
        )
        self._has_rival = math.isfinite(cost.limit)
        self._samplers: dict[int, CellSampler] = {}
        self._most_evaluations = min(_MAX_EVALUATIONS, most_evaluations)
        self._root_to_forecast: _PricedCell | None = None
        self.evaluations = 0

    def partitions(self, checks: Indices, limit: float) -> list[dict[Cell, IndexSeries]]:
        """Return the undivided grid and the best partition, each if it may cost below ``limit``.

        The error is measured at each cell's own probes, and at the grid points ``checks``.

        Raises:
            OutOfReach: If the search would take too many values of the angle.
        """
        corner = np.zeros(len(self._angle.grid.axes), np.uint64)
        # A small grid is transformed whole, which leaves no point to check.
        root = self._priced(
            _PricedCell(ROOT, corner, checks[:0] if self._angle.is_whole else checks)
        )
        limit = min(_OVERESTIMATE * limit, _SHARED_TERMS * root.cost + 1)
        if has_many_variables(self._angle.grid.bits) and math.isinf(root.cost):
            self._refuse_if_hopeless()
            limit = min(limit, _SHARED_TERMS * self._term_cost * MAX_TERMS)
        if self._has_rival and len(corner) > 1 and math.isinf(root.cost):
            self._refuse_if_costlier(root, limit)
        is_long = self._most_evaluations > _LONG_SEARCH and math.isinf(root.cost)
        if is_long and len(corner) >= _LEAST_FORECAST_VARIABLES:
            self._root_to_forecast = root
        found = [[root]]
        if root.cost > 2 * self._split_cost:
            found.append(self._best_of_halves(self._halves(root), _PATIENCE, limit))
        return [
            {leaf.cell: self._spectrum(leaf)[0].truncated() for leaf in leaves}
            for leaves in found
            if self._total(leaves) < limit and sum(leaf.terms for leaf in leaves) <= MAX_TERMS
        ]

    def _refuse_if_hopeless(self) -> None:
        """End the search before it starts, if a sample of small cells shows that it would fail."""
        bits = self._angle.grid.bits
        too_much = _SURVEY_EXCESS * self._most_evaluations
        depths = range(len(self._order))
        depth = next((d for d in depths if self._sampler(d).evaluations << d >= too_much), None)
        if depth is None:
            return
        fixed_bits = np.zeros(len(bits), np.uint64)
        for variable, place in self._order[:depth]:
            fixed_bits[variable] |= np.uint64(1 << place)
        corners = uniform_points(bits, _SURVEYED_CELLS, np.random.default_rng(0)) & fixed_bits
        rough = 0
        for corner in corners:
            spectra = self._sampler(depth).spectra(
                self._angle.source, corner, corners[:0], self._period, self._max_error
            )
            rough += all(spectrum.spare < 0 for spectrum in spectra)
            if rough > _MOST_ROUGH_CELLS:
                raise OutOfReach("The search for cells would pass its limit.")

    def _refuse_if_too_long(self, root: _PricedCell) -> None:
        """End the search if halving all the cells that have no series would pass its limit.

        A random sample of those cells stands for each depth. The sample is not charged, so a search
        that goes on is not changed.
        """
        rng = np.random.default_rng(0)
        charged = self.evaluations
        rough, weight, needed = [root], 1.0, 0.0
        while rough and (depth := rough[0].cell.depth) < self._max_depth:
            halves = [half for node in rough for half in self._unpriced_halves(node)]
            needed += weight * len(halves) * self._charge(depth + 1)
            if needed > self._most_evaluations:
                raise HopelessSearch("The search for cells would pass its limit.")
            sample = [halves[k] for k in rng.permutation(len(halves))[:_FORECAST_CELLS]]
            weight *= len(halves) / len(sample)
            rough = [half for half in sample if math.isinf(self._spectrum(half)[1].cost)]
        self.evaluations = charged

    def _refuse_if_costlier(self, root: _PricedCell, limit: float) -> None:
        """End the search before it starts, if random paths show that it would pass ``limit``.

        This is Knuth's estimate of a search tree (Math. Comp. 29, 121). Each path ends at the cell
        whose cost, times the number of cells of that size, is least.
        """
        rng = np.random.default_rng(0)
        total = 0.0
        for _ in range(_DESCENTS):
            node = root
            least = _MOST_CHARGED_LIMITS * limit
            while (
                node.cell.depth < self._max_depth and 2**node.cell.depth * self._split_cost < least
            ):
                node = self._priced(self._unpriced_halves(node)[rng.integers(2)])
                least = min(least, 2**node.cell.depth * (node.cost + self._split_cost))
            total += least
            if total > _DESCENTS * _HOPELESS_LIMITS * limit:
                raise OutOfReach("The series of cells would cost more than its rival.")

    def _best(self, node: _PricedCell, patience: int, limit: float) -> list[_PricedCell]:
        """The cheapest partition of a cell. If all cost more than ``limit``, any one of them."""
        if min(node.cost, limit) <= self._split_cost or node.cell.depth == self._max_depth:
            return [node]
        halves = self._halves(node)
        is_promising = self._total(halves) < node.cost or node.terms > _MANY_TERMS
        patience = _PATIENCE if is_promising else patience - 1
        if patience < 0:
            return [node]
        leaves = self._best_of_halves(halves, patience, min(limit, node.cost))
        return leaves if self._total(leaves) < node.cost else [node]

    def _best_of_halves(
        self, halves: list[_PricedCell], patience: int, limit: float
    ) -> list[_PricedCell]:
        """Partition both halves of a cell. The upper gets what the lower leaves of ``limit``."""
        lower = self._best(halves[0], patience, limit - self._split_cost)
        spent = self._total(lower) + self._split_cost
        if math.isinf(spent):
            return lower + halves[1:]
        return lower + self._best(halves[1], patience, limit - spent)

    def _total(self, leaves: list[_PricedCell]) -> float:
        """The estimated cost of a partition: that of its series, and that of its halvings."""
        return sum(leaf.cost for leaf in leaves) + self._split_cost * (len(leaves) - 1)

    def _halves(self, node: _PricedCell) -> list[_PricedCell]:
        """The lower and the upper half of a cell, priced."""
        return [self._priced(half) for half in self._unpriced_halves(node)]

    def _unpriced_halves(self, node: _PricedCell) -> list[_PricedCell]:
        variable, place = bit = self._order[node.cell.depth]
        lower, upper = node.cell.halves
        is_upper = is_set(node.checks, bit)
        middle = node.corner.copy()
        middle[variable] |= np.uint64(1 << place)
        return [
            _PricedCell(lower, node.corner, node.checks[~is_upper]),
            _PricedCell(upper, middle, node.checks[is_upper]),
        ]

    def _priced(self, node: _PricedCell) -> _PricedCell:
        """Fill in a cell's terms and cost. Its spectrum is too large to keep for later."""
        if self.evaluations > self._most_evaluations:
            raise OutOfReach("The search for cells passed its limit.")
        if self._root_to_forecast is not None and self.evaluations > _FORECAST_AFTER:
            root, self._root_to_forecast = self._root_to_forecast, None
            self._refuse_if_too_long(root)
        return self._spectrum(node)[1]

    def _charge(self, depth: int) -> int:
        """How many values one cell of this depth counts as."""
        return max(self._sampler(depth).evaluations, _LEAST_CHARGE)

    def _sampler(self, depth: int) -> CellSampler:
        """The sampler that all cells of this depth share."""
        if depth not in self._samplers:
            dimension = len(self._angle.grid.axes)
            self._samplers[depth] = CellSampler(dimension, self._order[depth:], self._table_bits)
        return self._samplers[depth]

    def _spectrum(self, node: _PricedCell) -> tuple[CellSpectrum, _PricedCell]:
        """The cheaper of a cell's spectra, and the cell with that spectrum's terms and cost."""
        depth = node.cell.depth
        sampler = self._sampler(depth)
        self.evaluations += self._charge(depth)
        priced = []
        for spectrum in sampler.spectra(
            self._angle.source, node.corner, node.checks, self._period, self._max_error
        ):
            terms = cost = math.inf
            if spectrum.spare >= 0:
                # Multiplying by an indicator turns each term into two of half the size.
                sizes = spectrum.needed() / (2 if depth else 1)
                terms = len(sizes) + bool(spectrum.terms[0, 0])
                rotations = terms + np.count_nonzero(sizes < self._fragile)
                cost = rotations * self._term_cost * (_SHARED_TERMS if depth else 1)
            priced.append((spectrum, node._replace(terms=terms, cost=cost)))
        return min(priced, key=lambda pair: pair[1].cost)


def _table_bits(dimension: int, max_error: float) -> int:
    """How many top bits cut a cell into boxes on which a smooth angle is linear enough."""
    # A line's error falls fourfold with each bit.
    per_variable = max(math.ceil(-math.log2(max_error) / 2), _LEAST_BITS_PER_VARIABLE)
    # Each box takes a point along every variable, and each point has as many coordinates.
    affordable = max(int(math.log2(_MAX_CELL_COORDINATES / dimension**2)), 0)
    return min(dimension * (per_variable + _CURVATURE_BITS), _MAX_TABLE_BITS, affordable)
