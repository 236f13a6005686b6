"""Choose the few Walsh terms that matter for a weighted table of angles."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.sampled_function import weighted_sums
from qiskit_rank1.methods.grover_rudolph.conditional_angles import draw_sample, sampling_chances
from qiskit_rank1.numerics.walsh import WalshSeries, parity_signs, walsh_transform

_CX_OF_A_CHANGED_BIT = 1.2
"""What a parity adds to the CNOT sequence on average, for each bit from the nearest chosen one."""

_POOL = 64
"""How many candidates are weighed for a batch, beyond one for each term already chosen."""

_FIRST_SAMPLE, _MAX_SAMPLE, _CELLS_A_TERM = 768, 6144, 6
"""The fit works on a sample of the cells, which grows to keep this many for each term."""

_MAX_TRANSFORMED_BITS = 12
"""Up to here every parity is scored. Beyond, only the neighbours of those chosen are."""

_DREGS = 0.01
"""A batch ends at this part of its best offer, as the next pool may well hold better."""

_DIFFUSE = 0.03
"""An error that is spread over this part of the cells is not worth mending cell by cell."""

_SAMPLE_MARGIN = 1.25
"""How much worse than on its sample a fit may be on all cells."""

Term = tuple[int, bool]
"""A mask, or else a cell with an angle of its own, and which of the two it is."""


class Pursuit:
    """Weighted least squares by forward selection, then backward elimination.

    Under peaked weights the parities are far from orthogonal, so each is judged by what it adds
    to those already chosen. A multi-controlled rotation changes one cell, as a jump calls for.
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
        # On a few controls, all the parities together cost less than one such rotation.
        table = cost.estimate(Gates(cx=1, rotations=1)) * 2 ** len(controls)
        is_cheaper = cost.estimate(multi_controlled_gates(len(controls))) < table
        self.controls, self.allows_cells = controls, allows_cells and is_cheaper
        self._cost = cost
        self._all = cells, weights, angles
        self.terms: list[Term] = [(0, False)]
        self._trouble = np.zeros(len(cells))
        self._resample(_FIRST_SAMPLE, float(np.average(angles, weights=weights)))

    @property
    def error(self) -> float:
        return float(self._residual @ self._residual)

    @property
    def cost(self) -> float:
        return float(self._costs(self.terms[1:]).sum())

    @property
    def is_diffuse(self) -> bool:
        """Whether the error is spread over many cells, too many to mend one by one."""
        return bool(self.error**2 > _DIFFUSE * len(self._cells) * np.sum(self._residual**4))

    def grow(self) -> None:
        """Add a batch of terms, those that remove the most error for their cost."""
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
            if offers[best] <= _DREGS * record:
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
        """The terms in the order in which to drop them, with the error added and the cost saved."""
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
        is_cell = np.array([term[1] for term in terms])
        masks = np.array([term[0] for term in terms], np.uint64)
        multi_controlled = dict(
            zip(
                masks[is_cell].tolist(),
                values[is_cell].tolist(),
                strict=True,
            )
        )
        return WalshSeries(
            self.controls,
            masks[~is_cell],
            values[~is_cell],
            multi_controlled,
        )

    def recheck(self, series: WalshSeries, margin: float) -> bool:
        """Whether ``series`` is as good on all cells as on the sample. If not, sample anew."""
        cells, weights, angles = self._all
        if len(self._cells) == len(cells):
            return True
        misses = weights * (series.at(cells) - angles) ** 2
        seen = np.sum((self._scales * series.at(self._cells) - self._target) ** 2)
        if misses.sum() <= _SAMPLE_MARGIN * seen + margin:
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
        is_cell = np.array([term[1] for term in terms], bool)
        columns = parity_signs(masks, self._cells)
        columns[is_cell] = masks[is_cell, None] == self._cells
        columns *= self._scales
        return columns

    def _costs(self, terms: list[Term]) -> Reals:
        parity = self._cost.estimate(parity_gates(1))
        cell = self._cost.estimate(multi_controlled_gates(len(self.controls)))
        return np.array([cell if is_cell else parity for _, is_cell in terms], float)

    def _candidates(self) -> tuple[list[Term], Reals]:
        """The most promising new terms, and the cost that each would add."""
        width, pull = len(self.controls), self._scales * self._residual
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
        is_new, size = ~np.isin(masks, chosen), _POOL + len(chosen)
        masks = masks[is_new][np.argsort(-np.abs(scores[is_new]), kind="stable")[: 4 * size]]
        steps = np.bitwise_count(masks[:, None] ^ chosen).min(axis=1)
        nearest = np.argsort(np.arange(1, len(masks) + 1) * steps.astype(int) ** 2)[:size]
        pool: list[Term] = [(mask, False) for mask in masks[nearest].tolist()]
        costs = np.array([self._cost.estimate(parity_gates(k)) for k in steps[nearest].tolist()])
        if self.allows_cells:
            worst = np.argsort(-np.abs(self._residual) * self._is_certain)[
                : 4 + len(self.terms) // 8
            ]
            multi_controlled = [
                (cell, True) for cell in self._cells[worst[self._is_certain[worst]]].tolist()
            ]
            pool, costs = pool + multi_controlled, np.append(costs, self._costs(multi_controlled))
        return pool, costs


def parity_gates(distance: int) -> Gates:
    """What a Walsh term adds, if its parity is this many bits from the nearest chosen one."""
    return Gates(cx=_CX_OF_A_CHANGED_BIT * distance, rotations=1)


def multi_controlled_gates(width: int) -> Gates:
    """The gates of a rotation with ``width`` controls: each half of them flips the target twice."""
    halves = width // 2, width - width // 2
    toffoli = sum(max(2 * controls - 2, 0) for controls in halves)
    # Qiskit has shorter circuits for up to three controls.
    cx = sum((0, 1, 6, 14)[controls] if controls < 4 else 8 * controls - 6 for controls in halves)
    return Gates(cx=2 * cx - 6 * toffoli, toffoli=2 * toffoli, rotations=4)
