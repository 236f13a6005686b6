"""Approximate the angles of one qubit by a few Walsh terms and multi-controlled rotations.

A weighted table of angles goes in, and a :class:`WalshSeries` comes out. A Walsh term is a rotation
whose sign is a parity of the controls. The algorithm is greedy least squares: forward selection of
terms (orthogonal matching pursuit), followed by backward elimination.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.sampled_function import weighted_sums
from qiskit_rank1.methods.grover_rudolph.conditional_angles import draw_sample, sampling_chances
from qiskit_rank1.numerics.walsh import WalshSeries, parity_signs, walsh_transform

TABLE_ENTRY = Gates(cx=1, rotations=1)
"""The gates for each angle of a multiplexed rotation that has all its Walsh terms."""

_CX_OF_A_CHANGED_BIT = 1.2
"""The mean number of CX that a parity adds, for each bit from the nearest chosen parity."""

_POOL_SIZE = 64
"""How many candidate parities are weighed for a batch, plus one for each that is already chosen."""

_SHORTLIST_FACTOR = 4
"""The pool is picked by cost from this many times as many of the best-scoring parities."""

_MIN_BATCH_SIZE = 4
"""A batch may add this many terms, plus half as many as are already chosen."""

_MIN_CELLS_TRIED = 4
"""How many of the worst-fitted cells are tried for a multi-controlled rotation, at first."""

_TERMS_PER_CELL_TRIED = 8
"""One more such cell is tried for each this many terms that are already chosen."""

_FIRST_SAMPLE = 768
"""The number of cells on which the fit starts. A small sample keeps the first batches quick."""

_MAX_SAMPLE = 6144
"""The most cells on which the fit works, which bounds the time of a batch."""

_CELLS_PER_TERM = 6
"""The sample grows to keep this many cells for each term, so that it is not overfitted."""

_SAMPLE_GROWTH = 3
"""The factor by which the sample grows when it has too few cells for the terms."""

_MAX_TRANSFORMED_BITS = 12
"""With up to this many controls all parities are scored. Beyond, only neighbours of chosen ones."""

_BATCH_END_RATIO = 0.01
"""End a batch when the gain for the cost falls to this fraction of its best. A new pool is due."""

_DEPENDENT_RATIO = 1e-7
"""A candidate depends on the batch so far if only this fraction of its squared norm is left."""

_ROUND_OFF = 1e-15
"""A candidate whose squared norm is below this is zero but for round-off."""

_SINGULAR_RATIO = 1e-12
"""Singular values below this fraction of the largest are dropped when the terms are inverted."""

_MIN_PIVOT = 1e-3
"""Pivots of the inverse Gram matrix are raised to this, so that round-off is never divided by."""

_DIFFUSE_FRACTION = 0.03
"""An error that is spread over this fraction of the cells is not worth mending cell by cell."""

_SAMPLE_MARGIN = 1.25
"""The factor by which a fit's error on all cells may exceed its error on the sample."""


class AngleTerm(NamedTuple):
    """One term of a level's angles: a parity of the controls, or the rotation of a single cell.

    Attributes:
        bits: The mask of the parity, or the value of the controls that selects the cell.
        is_cell: Whether it is the multi-controlled rotation of a cell.
    """

    bits: int
    is_cell: bool


class WalshPursuit:
    """A weighted least-squares fit of one qubit's angles, to which terms are added in batches.

    Under peaked weights the parities are far from orthogonal, so each is judged by what it adds to
    those already chosen. A multi-controlled rotation changes one cell alone, which suits a jump in
    f. The fit works on a sample of the cells, which grows with the number of terms.

    Args:
        controls: The levels of the tree whose qubits the rotation reads.
        cells: The value of those controls in each cell.
        weights: The infidelity that a unit of squared error in each cell's angle causes.
        angles: The exact angle of each cell.
        allows_cells: Whether multi-controlled rotations may be chosen.
        cost: Prices the terms.

    Attributes:
        terms: The terms so far. The first is the constant.
        error: The weighted squared error of their best fit, on the sample.
        cost: The estimated cost of their gates.
    """

    def __init__(
        self,
        controls: list[int],
        cells: Indices,
        weights: Reals,
        angles: Reals,
        allows_cells: bool,
        cost: CostModel,
    ) -> None:
        self.controls = controls
        self._parity_cost = cost.estimate(parity_gates(1))
        self._cell_cost = cost.estimate(multi_controlled_gates(len(controls)))
        # On a few controls, all the parities together cost less than one multi-controlled rotation.
        table_cost = cost.estimate(TABLE_ENTRY) * 2 ** len(controls)
        self.allows_cells = allows_cells and self._cell_cost < table_cost
        self._cost_model = cost
        self._all_cells = cells
        self._weights = weights
        self._angles = angles
        self.terms = [AngleTerm(0, False)]
        self.cost = 0.0
        self._worst_misses = np.zeros(len(cells))
        self._resample(_FIRST_SAMPLE, float(np.average(angles, weights=weights)))

    @property
    def is_diffuse(self) -> bool:
        """Whether the error is spread over many cells, too many to mend one by one."""
        return bool(
            self.error**2 > _DIFFUSE_FRACTION * len(self._cells) * np.sum(self._residual**4)
        )

    def grow(self) -> None:
        """Add a batch of terms, each the one that removes the most error for its cost."""
        pool, costs = self._candidates()
        columns = self._columns(pool)
        columns -= (columns @ self._basis.T) @ self._basis
        gram = columns @ columns.T
        gains = columns @ self._residual
        floor = _DEPENDENT_RATIO * gram.diagonal() + _ROUND_OFF
        picks: list[int] = []
        record = 0.0
        while len(picks) < min(len(pool), _MIN_BATCH_SIZE + len(self.terms) // 2):
            norms = gram.diagonal()
            offers = np.where(norms > floor, gains**2 / np.maximum(norms, floor), 0) / costs
            best = int(np.argmax(offers))
            record = max(record, offers[best])
            if offers[best] <= _BATCH_END_RATIO * record:
                break
            picks.append(best)
            # Make the other candidates orthogonal to this pick.
            projection = gram[best] / norms[best]
            gains = gains - projection * gains[best]
            gram = gram - np.outer(projection, gram[best])
        if picks:
            self.terms += [pool[pick] for pick in picks]
            self.cost = float(self._costs(self.terms[1:]).sum())
            self._extend(columns[picks])
        can_sample_more = self._size < min(len(self._all_cells), _MAX_SAMPLE)
        if can_sample_more and len(self.terms) * _CELLS_PER_TERM > self._size:
            size = min(_SAMPLE_GROWTH * self._size, _MAX_SAMPLE)
            self._resample(size, self.series([]).at(self._all_cells))

    def eliminations(self) -> tuple[list[AngleTerm], Reals, Reals]:
        """Return the terms in the order to drop them, with the error added and cost saved."""
        if len(self.terms) == 1:
            return [], np.empty(0), np.empty(0)
        triangle = self._basis @ self._columns(self.terms).T
        root = scipy.linalg.pinv(triangle, rtol=_SINGULAR_RATIO)
        coefficients = root @ (self._basis @ self._target)
        inverse = root @ root.T
        costs = self._costs(self.terms)
        is_kept = np.arange(len(self.terms)) > 0  # The constant term is free, and is never dropped.
        order, losses = [], []
        while is_kept.any():
            pivots = np.maximum(inverse.diagonal(), _MIN_PIVOT)
            worst = int(np.argmin(np.where(is_kept, coefficients**2 / pivots / costs, np.inf)))
            order.append(worst)
            losses.append(coefficients[worst] ** 2 / pivots[worst])
            is_kept[worst] = False
            # Refit the other terms without it, by a rank-1 update of the inverse Gram matrix.
            projection = inverse[worst] / pivots[worst]
            coefficients = coefficients - projection * coefficients[worst]
            inverse -= np.outer(projection, inverse[worst])
        return [self.terms[k] for k in order], np.array(losses), costs[order]

    def series(self, dropped: list[AngleTerm]) -> WalshSeries:
        """Fit the coefficients of all terms except the ``dropped`` ones."""
        terms = sorted(set(self.terms) - set(dropped))
        triangle = self._basis @ self._columns(terms).T
        values = scipy.linalg.lstsq(triangle, self._basis @ self._target, lapack_driver="gelsy")[0]
        is_cell = np.array([term.is_cell for term in terms])
        masks = np.array([term.bits for term in terms], np.uint64)
        multi_controlled = dict(zip(masks[is_cell].tolist(), values[is_cell].tolist(), strict=True))
        return WalshSeries(self.controls, masks[~is_cell], values[~is_cell], multi_controlled)

    def recheck(self, series: WalshSeries, margin: float) -> bool:
        """Whether ``series`` is about as good on all cells as on the sample.

        ``margin`` is an extra error that is always tolerated. If the check fails, a larger sample
        is drawn, which favours the cells that were missed.
        """
        cells, weights, angles = self._all_cells, self._weights, self._angles
        if len(self._cells) == len(cells):
            return True
        misses = weights * (series.at(cells) - angles) ** 2
        seen = np.sum((self._scales * series.at(self._cells) - self._target) ** 2)
        if misses.sum() <= _SAMPLE_MARGIN * seen + margin:
            return True
        self._resample(min(3 * self._size // 2, _MAX_SAMPLE), series.at(cells))
        return False

    def _resample(self, size: int, fitted: Reals | float) -> None:
        """Draw about ``size`` cells and refit, favouring cells that were ever fitted badly.

        ``fitted`` is the current approximation of the angle in every cell.
        """
        cells, weights, angles = self._all_cells, self._weights, self._angles
        misses = weights * (angles - fitted) ** 2
        self._worst_misses = np.maximum(self._worst_misses, misses / (misses.sum() or 1))
        chances = sampling_chances(weights, self._worst_misses, size)
        # A cell with a rotation of its own must stay in the sample, or its angle would be unknown.
        rotated_cells = np.array([term.bits for term in self.terms if term.is_cell], np.uint64)
        chances[np.isin(cells, rotated_cells)] = 1
        kept = draw_sample(chances, np.zeros(len(cells), np.intp), np.random.default_rng(size))
        self._size = size
        self._cells = cells[kept]
        self._is_certain = chances[kept] == 1
        self._scales = np.sqrt(weights[kept] / chances[kept])
        self._target = self._residual = self._scales * angles[kept]
        self._basis = np.empty((0, len(kept)))
        self._extend(self._columns(self.terms))

    def _extend(self, columns: Reals) -> None:
        """Add the span of ``columns`` to the orthonormal basis, and update the residual."""
        columns = columns - (columns @ self._basis.T) @ self._basis
        new = scipy.linalg.qr(columns.T, mode="economic", check_finite=False)[0].T
        self._basis = np.concatenate([self._basis, new])
        self._residual = self._residual - (new @ self._residual) @ new
        self.error = float(self._residual @ self._residual)

    def _columns(self, terms: list[AngleTerm]) -> Reals:
        """Evaluate each term on the sampled cells, scaled by the roots of their weights."""
        masks = np.array([term.bits for term in terms], np.uint64)
        is_cell = np.array([term.is_cell for term in terms], bool)
        columns = parity_signs(masks, self._cells)
        columns[is_cell] = masks[is_cell, None] == self._cells
        columns *= self._scales
        return columns

    def _costs(self, terms: list[AngleTerm]) -> Reals:
        """The cost of each term, if every parity is one bit away from another."""
        costs = [self._cell_cost if term.is_cell else self._parity_cost for term in terms]
        return np.array(costs, float)

    def _candidates(self) -> tuple[list[AngleTerm], Reals]:
        """Find the new terms that correlate best with the residual, and the cost of each."""
        width = len(self.controls)
        pull = self._scales * self._residual
        chosen = np.array([mask for mask, is_cell in self.terms if not is_cell], np.uint64)
        if width <= _MAX_TRANSFORMED_BITS:
            masks = np.arange(2**width, dtype=np.uint64)
            scores = walsh_transform(weighted_sums(self._cells.astype(np.intp), pull, 2**width))
        else:
            singles = np.uint64(1) << np.arange(width, dtype=np.uint64)
            bases = np.union1d(chosen, singles)
            scores = (
                parity_signs(bases, self._cells) @ (parity_signs(singles, self._cells) * pull).T
            )
            masks, first = np.unique(bases[:, None] ^ singles, return_index=True)
            scores = scores.ravel()[first]
        is_new = ~np.isin(masks, chosen)
        size = _POOL_SIZE + len(chosen)
        by_score = np.argsort(-np.abs(scores[is_new]), kind="stable")
        masks = masks[is_new][by_score[: _SHORTLIST_FACTOR * size]]
        # A parity that is close to a chosen one takes fewer CX, so it moves up the ranking.
        distances = np.bitwise_count(masks[:, None] ^ chosen).min(axis=1)
        best = np.argsort(np.arange(1, len(masks) + 1) * distances.astype(int) ** 2)[:size]
        pool = [AngleTerm(mask, False) for mask in masks[best].tolist()]
        cost_at = [self._cost_model.estimate(parity_gates(k)) for k in range(width + 1)]
        costs = np.array(cost_at)[distances[best]]
        if self.allows_cells:
            # A cell that was sampled by chance represents others, which its rotation would miss.
            count = _MIN_CELLS_TRIED + len(self.terms) // _TERMS_PER_CELL_TRIED
            worst = np.argsort(-np.abs(self._residual) * self._is_certain)[:count]
            cells = self._cells[worst[self._is_certain[worst]]]
            multi_controlled = [AngleTerm(cell, True) for cell in cells.tolist()]
            pool += multi_controlled
            costs = np.append(costs, self._costs(multi_controlled))
        return pool, costs


def parity_gates(distance: int) -> Gates:
    """The gates that a Walsh term adds, if its parity is this many bits from a chosen one."""
    return Gates(cx=_CX_OF_A_CHANGED_BIT * distance, rotations=1)


def multi_controlled_gates(width: int) -> Gates:
    """Count the gates of :func:`multi_controlled_ry` with ``width`` controls."""
    halves = width // 2, width - width // 2
    toffoli = sum(max(2 * controls - 2, 0) for controls in halves)
    # These are the CX of Qiskit's synth_mcx_n_dirty_i15, which is shorter for up to three controls.
    cx = sum((0, 1, 6, 14)[controls] if controls < 4 else 8 * controls - 6 for controls in halves)
    return Gates(cx=2 * cx - 6 * toffoli, toffoli=2 * toffoli, rotations=4)
