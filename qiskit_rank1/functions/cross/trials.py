"""Measure the error of a comb on points that it was not made from.

:class:`CombTrial` estimates the infidelity by importance sampling, and checks the known peaks.
:class:`FeatureCheck` then looks for features that are too narrow for a random sample. Both return
the worst points, from which the next round of cross interpolation learns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.cross.comb import FittedComb
from qiskit_rank1.functions.cross.edges import CELL_BITS, roughest_points
from qiskit_rank1.functions.cross.pair_steps import pair_steps
from qiskit_rank1.functions.cross.peaks import log_volumes
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.checker import (
    BATCH_BITS,
    Batch,
    Box,
    Checker,
    Ranking,
    highest,
)
from qiskit_rank1.functions.sampling.limits import LEAST_BITS
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.functions.sampling.sectors import log_density_by_weight, points_by_weight

_SAMPLE_BITS = 12
"""Each kind of fresh point numbers 2**this, which gives the error to a few percent."""

_WORK_BITS = 29
"""A comb with a large spine gets fewer points, so that they take about 2**this multiplications."""

_LEAST_SAMPLE_BITS = 9
"""Even so, each kind numbers at least 2**this."""

_SLIP_SAMPLES = 4
"""Points with slips are this many times as numerous, since few of them keep a conservation law."""

_MISFITS = 32
"""Each check returns at most this many of its worst points."""

_LINES = 16
"""Jumps are looked for on this many lines along each variable."""

_MISSED_HEIGHT = 0.3
"""A peak counts as missed if the comb is off by this part of its height."""

_WEIGHED_PEAKS = 128
"""The weight of at most this many missed peaks is estimated."""

_PEAK_MARGIN = 1e-2
"""A peak matters from this part of the allowed error on, as its widths along the axes understate
the weight of a slanted one."""


@dataclass(frozen=True, eq=False)
class CombTrial:
    """A comparison of a comb with f on an importance sample.

    The points come in equal numbers from the comb, from a flattened comb that favours its weak
    parts, and from the uniform distribution.

    Attributes:
        sampled: f on the sample, with mean square 1.
        scale: The root mean square of f.
        errors: What each point adds to the comb's infidelity.
    """

    comb: FittedComb
    sampled: SampledFunction
    scale: float
    errors: Reals

    @classmethod
    def of(
        cls,
        comb: FittedComb,
        checker: Checker,
        rng: np.random.Generator,
        across_sectors: bool = False,
        sample_bits: int = _SAMPLE_BITS,
    ) -> CombTrial:
        """Compare the comb with f on fresh points.

        ``across_sectors`` adds the points of ``sampling.sectors``, for an f with a conservation
        law.
        """
        work = sum(core.size for core in comb.spine)
        most = max(_WORK_BITS - work.bit_length(), _LEAST_SAMPLE_BITS)
        # All the kinds together make eight times the count, which must stay within the limit.
        count = 2 ** min(sample_bits, most, checker.limit.bits - 3)
        flat = comb.flattened()
        kinds = comb.draw(count, rng), flat.draw(count, rng)
        points = np.vstack([*kinds, uniform_points(checker.grid.bits, count, rng)])
        if across_sectors:
            slipped = comb.draw_with_slips(_SLIP_SAMPLES * count, rng)
            points = np.vstack([points, slipped, points_by_weight(checker.grid.bits, count, rng)])
        values, fitted = checker.source(points), comb(points)
        # Each point is weighted by the sum of the densities of all the kinds.
        densities = 1 + np.abs(fitted) ** 2 + np.abs(flat(points)) ** 2
        if across_sectors:
            with np.errstate(over="ignore"):  # Such a point has no weight.
                densities += _SLIP_SAMPLES * np.exp(comb.log_density_with_slips(points))
                densities += np.exp(log_density_by_weight(checker.grid.bits, points))
        weights = 1 / count / densities
        peak = max(np.abs(values).max(), np.finfo(float).tiny)
        scale = float(peak * np.sqrt(weights @ np.abs(values / peak) ** 2)) or 1.0
        values = values / scale
        sampled = SampledFunction(
            checker.grid.bits, lambda at: checker.source(at) / scale, points, weights, values, False
        )
        fitted = fitted * sampled.mean(fitted.conj() * values) / sampled.mean(np.abs(fitted) ** 2)
        errors = weights * np.abs(values - fitted) ** 2 if values.any() else weights
        return cls(comb, sampled, scale, errors)

    @cached_property
    def gain(self) -> complex:
        """The factor that takes the comb closest to f, in the units of f."""
        fitted, mean = self.comb(self.sampled.indices), self.sampled.mean
        gain: complex = mean(fitted.conj() * self.sampled.values) / mean(np.abs(fitted) ** 2)
        return gain * self.scale

    def misses(self, values: Values, fitted: Values) -> Reals:
        """The squared errors of the comb's ``fitted`` values, relative to the mean square of f."""
        squares: Reals = (np.abs(values - self.gain * fitted) / self.scale) ** 2
        return squares

    def resample(self, count: int, rng: np.random.Generator) -> tuple[Indices, Reals]:
        """Draw weighted points for the next round: half by ``|f|**2``, and half by the error."""
        masses = self.sampled.weights * np.abs(self.sampled.values) ** 2
        odds = masses + self.errors / max(self.errors.sum(), np.finfo(float).tiny)
        chosen = rng.choice(len(odds), count, p=odds / odds.sum())
        # Where f is far below the comb, the point must still count enough to correct it.
        weights = (masses + self.errors)[chosen] / odds[chosen]
        return self.sampled.indices[chosen], weights / weights.sum()

    def missed_peaks(
        self, checker: Checker, peaks: Indices, allowed: float, rng: np.random.Generator
    ) -> Indices:
        """Some of the peaks that the comb lacks, if they could hold a weight that matters."""
        values = checker.source(peaks)
        misses = self.misses(values, self.comb(peaks))
        least = _PEAK_MARGIN * allowed
        missed = np.flatnonzero(
            misses > np.maximum((_MISSED_HEIGHT * abs(values) / self.scale) ** 2, least)
        )
        if not len(missed):
            return peaks[:0]
        missed = np.union1d(missed[:1], rng.permutation(missed)[:_WEIGHED_PEAKS])
        masses = np.log(misses[missed]) + log_volumes(
            checker.source, checker.grid.bits, peaks[missed]
        )
        chosen: Indices = peaks[rng.permutation(missed[masses > np.log(least)])[:_MISFITS]]
        return chosen

    def missed_neighbours(
        self, checker: Checker, allowed: float, rng: np.random.Generator
    ) -> tuple[float, Indices]:
        """Estimate the infidelity from pair steps away from the comb's samples.

        A point counts for its own weight or, if that is more, for the weight that a Metropolis step
        would carry to it. Neither sum can exceed the whole error.

        Returns:
            The estimate and, if it is more than ``allowed``, the worst points.
        """
        bits, count = checker.grid.bits, len(self.errors) // 2
        starts = self.comb.draw(max(count // _SLIP_SAMPLES, 1), rng)
        heights = np.repeat(np.abs(self.comb(starts)) ** 2, _SLIP_SAMPLES)
        points = pair_steps(bits, starts, _SLIP_SAMPLES, rng).reshape(-1, len(bits))
        values = checker.source(points)
        # What the comb has too much of, its own samples show.
        kept = np.flatnonzero(values)
        kept = kept[np.unique(points[kept], axis=0, return_index=True)[1]]
        misses = self.misses(values[kept], self.comb(points[kept]))
        carried = misses / np.maximum(misses, heights[kept]) / count
        errors = np.maximum(np.ldexp(misses, -sum(bits)), carried)
        worst = kept[_largest(errors)] if errors.sum() > allowed else kept[:0]
        return float(errors.sum()), points[worst]


class FeatureCheck:
    """Checks combs for narrow features: on the scan, along jumps, and on all of the checker's box.

    It keeps the values in the box, so that later rounds need not evaluate them again.
    """

    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self._in_box: Values | None = None

    def __call__(self, trial: CombTrial, allowed: float) -> tuple[float, Indices]:
        """The largest infidelity that a check shows, and the worst points of those that fail."""
        found = []
        if not self._checker.covers_grid:
            found += [self._on_scan(trial, allowed), self._on_edges(trial, allowed)]
        if (box := self._checker.box) is not None:
            found.append(self._on_box(trial, box))
        worst = [points if error > allowed else points[:0] for error, points in found]
        return max(error for error, _ in found), np.vstack(worst)

    def _on_scan(self, trial: CombTrial, allowed: float) -> tuple[float, Indices]:
        ranking = Ranking(len(self._checker.grid.axes), _MISFITS)
        total, count = 0.0, 0
        for points, values in self._checker.even_scan():
            count += len(points)
            # The comb's own samples show where it is too large, so only large f is looked at.
            matters = np.abs(values) > trial.scale * np.sqrt(_PEAK_MARGIN * allowed)
            batch = Batch(points[matters], values[matters])
            misses = trial.misses(batch.values, trial.comb(batch.points))
            total += misses.sum()
            ranking.add(batch, misses)
        return total / count, ranking.points[_largest(ranking.scores)]

    def _on_box(self, trial: CombTrial, box: Box) -> tuple[float, Indices]:
        if self._in_box is None:
            self._in_box = box.evaluate(self._checker.source)
        fitted = trial.comb.on_box(box.first, box.shape)
        parts = (slice(at, at + 2**BATCH_BITS) for at in range(0, box.size, 2**BATCH_BITS))
        misses = np.concatenate([trial.misses(self._in_box[at], fitted[at]) for at in parts])
        error = float(np.ldexp(misses.sum(), -sum(self._checker.grid.bits)))
        return error, box.points_at(_largest(misses))

    def _on_edges(self, trial: CombTrial, allowed: float) -> tuple[float, Indices]:
        """Check the points that bisection finds on lines through typical points of f."""
        sampled = trial.sampled
        rng = np.random.default_rng(0)
        masses = sampled.weights * np.abs(sampled.values) ** 2
        count = min(_LINES, 2 ** (self._checker.limit.bits - LEAST_BITS))
        anchors = sampled.indices[rng.choice(len(masses), count, p=masses / masses.sum())]
        total = 0.0
        found = [anchors[:0]]
        for variable in np.flatnonzero(np.array(sampled.bits) > CELL_BITS).tolist():
            points, values, weights = roughest_points(
                sampled.evaluate, sampled.bits, anchors, variable
            )
            fitted = trial.comb(np.vstack(list(points))).reshape(values.shape)
            errors = (weights * trial.misses(values * trial.scale, fitted)).sum(axis=0)
            total += errors.sum()
            # The last point of a bisection lies in all the cells before it.
            worst = _largest(errors)
            found.append(points[-1, worst[errors[worst] > _PEAK_MARGIN * allowed]])
        return total, np.vstack(found)


def _largest(misses: Reals) -> Integers:
    """The positions of the worst misses, without those that are negligible beside the worst."""
    places = np.flatnonzero(misses > misses.max(initial=0) / _MISFITS)
    return places[highest(misses[places], _MISFITS)]
