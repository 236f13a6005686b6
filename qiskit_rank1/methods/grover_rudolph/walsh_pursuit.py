"""Choose the few Walsh terms that matter for a weighted table of angles."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from qiskit_rank1.functions.grid import Indices, Reals
from qiskit_rank1.functions.sampled_function import weighted_sums
from qiskit_rank1.methods.grover_rudolph.conditional_angles import draw_sample, sampling_chances
from qiskit_rank1.numerics.walsh import WalshSeries, parity_signs, walsh_transform

_TERM_CX = 1.5
"""What a parity next to one already chosen adds to the tour, on average."""

_POOL = 64
_FIRST_SAMPLE, _MAX_SAMPLE = 768, 6144
_CELLS_A_TERM = 6

Term = tuple[int, bool]
"""A mask, or else a cell with an angle of its own, and which of the two it is."""


class Pursuit:
    """Weighted least squares by forward selection, then backward elimination.

    Under peaked weights the parities are far from orthogonal, so each is judged by what it adds
    to those already chosen. A *spike* turns one cell alone, as a step in f calls for.
    """

    def __init__(
        self,
        controls: list[int],
        cells: Indices,
        weights: Reals,
        angles: Reals,
        allows_multi_controlled: bool,
    ) -> None:
        self.controls, self.allows_multi_controlled = controls, allows_multi_controlled
        self._all = cells, weights, angles
        self.terms: list[Term] = [(0, False)]
        self._trouble = np.zeros(len(cells))
        self._resample(_FIRST_SAMPLE, float(np.average(angles, weights=weights)))

    @property
    def error(self) -> float:
        return float(self._residual @ self._residual)

    @property
    def cx(self) -> float:
        return float(self._costs(self.terms[1:]).sum())

    @property
    def is_diffuse(self) -> bool:
        """Whether the error is spread over many cells, where no spike will help."""
        return bool(self.error**2 > 0.03 * len(self._cells) * np.sum(self._residual**4))

    def grow(self) -> None:
        """Add a batch of terms, those that remove the most error for each CX."""
        pool, costs = self._candidates()
        columns = self._columns(pool)
        columns -= (columns @ self._basis.T) @ self._basis
        gram, gains = columns @ columns.T, columns @ self._residual
        floor = 1e-7 * gram.diagonal() + 1e-15
        picks: list[int] = []
        record = 0.0
        while len(picks) < min(len(pool), 4 + len(self.terms) // 2):
            norms = gram.diagonal()
            offers = np.where(norms > floor, gains**2 / np.maximum(norms, floor), 0) / costs
            best = int(np.argmax(offers))
            record = max(record, offers[best])
            # The next pool may well hold something better than the dregs of this one.
            if offers[best] <= 0.01 * record:
                break
            picks.append(best)
            shadow = gram[best] / norms[best]
            gains, gram = gains - shadow * gains[best], gram - np.outer(shadow, gram[best])
        if picks:
            self.terms += [pool[pick] for pick in picks]
            self._extend(columns[picks])
        if len(self.terms) * _CELLS_A_TERM > self._size < min(len(self._all[0]), _MAX_SAMPLE):
            self._resample(min(3 * self._size, _MAX_SAMPLE), self.series([]).at(self._all[0]))

    def eliminations(self) -> tuple[list[Term], Reals, Reals]:
        """The terms in the order in which to drop them, with the error added and the CX saved."""
        triangle = self._basis @ self._columns(self.terms).T
        root = scipy.linalg.pinv(triangle, rtol=1e-12)
        coefficients, inverse = root @ (self._basis @ self._target), root @ root.T
        costs, is_kept = self._costs(self.terms), np.arange(len(self.terms)) > 0
        order, losses = [], []
        while is_kept.any():
            pivots = np.maximum(inverse.diagonal(), 1e-3)
            worst = int(np.argmin(np.where(is_kept, coefficients**2 / pivots / costs, np.inf)))
            order.append(worst)
            losses.append(coefficients[worst] ** 2 / pivots[worst])
            shadow, is_kept[worst] = inverse[worst] / pivots[worst], False
            coefficients = coefficients - shadow * coefficients[worst]
            inverse -= np.outer(shadow, inverse[worst])
        return [self.terms[k] for k in order], np.array(losses), costs[order]

    def series(self, dropped: list[Term]) -> WalshSeries:
        """The best angles without the ``dropped`` terms."""
        terms = sorted(set(self.terms) - set(dropped))
        triangle = self._basis @ self._columns(terms).T
        values = scipy.linalg.lstsq(triangle, self._basis @ self._target, lapack_driver="gelsy")[0]
        is_multi_controlled = np.array([term[1] for term in terms])
        masks = np.array([term[0] for term in terms], np.uint64)
        multi_controlled = dict(
            zip(
                masks[is_multi_controlled].tolist(),
                values[is_multi_controlled].tolist(),
                strict=True,
            )
        )
        return WalshSeries(
            self.controls,
            masks[~is_multi_controlled],
            values[~is_multi_controlled],
            multi_controlled,
        )

    def recheck(self, series: WalshSeries, margin: float) -> bool:
        """Whether ``series`` is as good on all cells as on the sample. If not, sample anew."""
        cells, weights, angles = self._all
        if len(self._cells) == len(cells):
            return True
        misses = weights * (series.at(cells) - angles) ** 2
        seen = np.sum((self._scales * series.at(self._cells) - self._target) ** 2)
        if misses.sum() <= 1.25 * seen + margin:
            return True
        self._resample(min(3 * self._size // 2, _MAX_SAMPLE), series.at(cells))
        return False

    def _resample(self, size: int, fitted: Reals | float) -> None:
        """Work on about ``size`` of the cells, favouring those that were ever fitted badly."""
        cells, weights, angles = self._all
        misses = weights * (angles - fitted) ** 2
        self._trouble = np.maximum(self._trouble, misses / (misses.sum() or 1))
        chances = sampling_chances(weights, self._trouble, size)
        chances[
            np.isin(cells, np.array([c for c, is_cell in self.terms if is_cell], np.uint64))
        ] = 1
        kept = draw_sample(chances, np.zeros(len(cells), np.intp), np.random.default_rng(size))
        self._size, self._cells, self._is_certain = size, cells[kept], chances[kept] == 1
        self._scales = np.sqrt(weights[kept] / chances[kept])
        self._target = self._residual = self._scales * angles[kept]
        self._basis = np.empty((0, len(kept)))
        self._extend(self._columns(self.terms))

    def _extend(self, columns: Reals) -> None:
        columns = columns - (columns @ self._basis.T) @ self._basis
        new = scipy.linalg.qr(columns.T, mode="economic", check_finite=False)[0].T
        self._basis = np.concatenate([self._basis, new])
        self._residual = self._residual - (new @ self._residual) @ new

    def _columns(self, terms: list[Term]) -> Reals:
        masks = np.array([term[0] for term in terms], np.uint64)
        is_multi_controlled = np.array([term[1] for term in terms], bool)
        columns = parity_signs(masks, self._cells)
        columns[is_multi_controlled] = masks[is_multi_controlled, None] == self._cells
        columns *= self._scales
        return columns

    def _costs(self, terms: list[Term]) -> Reals:
        return np.array(
            [multi_controlled_cx(len(self.controls)) if s else _TERM_CX for _, s in terms], float
        )

    def _candidates(self) -> tuple[list[Term], Reals]:
        """The most promising new terms, and the CX that each would add."""
        width, pull = len(self.controls), self._scales * self._residual
        chosen = np.array(
            [mask for mask, is_multi_controlled in self.terms if not is_multi_controlled], np.uint64
        )
        if width <= 12:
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
        is_new, size = ~np.isin(masks, chosen), _POOL + len(chosen)
        masks = masks[is_new][np.argsort(-np.abs(scores[is_new]), kind="stable")[: 4 * size]]
        steps = np.bitwise_count(masks[:, None] ^ chosen).min(axis=1)
        nearest = np.argsort(np.arange(1, len(masks) + 1) * steps.astype(int) ** 2)[:size]
        pool: list[Term] = [(mask, False) for mask in masks[nearest].tolist()]
        costs = _TERM_CX * steps[nearest]
        if self.allows_multi_controlled:
            worst = np.argsort(-np.abs(self._residual) * self._is_certain)[
                : 4 + len(self.terms) // 8
            ]
            multi_controlled = [
                (cell, True) for cell in self._cells[worst[self._is_certain[worst]]].tolist()
            ]
            pool, costs = pool + multi_controlled, np.append(costs, self._costs(multi_controlled))
        return pool, costs


def multi_controlled_cx(width: int) -> int:
    """About what a rotation with ``width`` controls costs without ancillas."""
    return max(4, 16 * width - 24)
