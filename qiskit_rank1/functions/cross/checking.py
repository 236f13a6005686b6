"""Judge a comb on points that it was not made from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.cross.comb import Comb
from qiskit_rank1.functions.cross.edges import CELL_BITS, roughest_points
from qiskit_rank1.functions.cross.pair_steps import pair_steps
from qiskit_rank1.functions.cross.peaks import log_volumes
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.budget import LEAST_BITS, MAX_FIT_VARIABLES
from qiskit_rank1.functions.sampling.inspection import Inspection
from qiskit_rank1.functions.sampling.scanning import scan, uniform_points
from qiskit_rank1.functions.sampling.sectors import log_density_by_weight, points_by_weight

_SAMPLE_BITS = 12
"""Each of the three kinds of fresh points has 2**this, which gives the error to some percent."""

_WORK_BITS, _LEAST_SAMPLE_BITS = 29, 9
"""A large spine gets fewer, so that they take 2**this products, but no fewer than the second."""

_SLIP_SAMPLES = 4
"""Points with slips are so many times as many, since few of them keep a conservation law."""

_BATCH_BITS, _MISFITS = 14, 32
"""The points of the scan that are evaluated at once, and the worst ones that are kept."""

_LINES = 16
"""Jumps are looked for on so many lines along each variable."""

_MISSED, _WEIGHED_PEAKS = 0.3, 128
"""A peak is missed if the comb is off by this part of its height. So many of those are weighed."""

_PEAK_MARGIN = 1e-2
"""Widths along the axes understate a slanted peak, so this part of the allowed error counts."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A comb beside f, on an importance sample from the comb, from its weak parts and the grid.

    Attributes:
        sampled: f on the sample, with mean square 1.
        scale: The root mean square of f.
        errors: What each point adds to the comb's infidelity.
    """

    comb: Comb
    sampled: SampledFunction
    scale: float
    errors: Reals

    @classmethod
    def of(
        cls,
        comb: Comb,
        task: Inspection,
        rng: np.random.Generator,
        across_sectors: bool = False,
        sample_bits: int = _SAMPLE_BITS,
    ) -> Trial:
        """The trial on fresh points. ``across_sectors`` adds those of ``sampling.sectors``."""
        work = sum(core.size for core in comb.spine)
        most = max(_WORK_BITS - work.bit_length(), _LEAST_SAMPLE_BITS)
        count, flat = 2 ** min(sample_bits, most, task.budget.bits - 3), comb.flattened()
        kinds = comb.draw(count, rng), flat.draw(count, rng)
        points = np.vstack([*kinds, uniform_points(task.grid.bits, count, rng)])
        if across_sectors:
            slipped = comb.draw_with_slips(_SLIP_SAMPLES * count, rng)
            points = np.vstack([points, slipped, points_by_weight(task.grid.bits, count, rng)])
        values, fitted = task.source(points), comb(points)
        densities = 1 + np.abs(fitted) ** 2 + np.abs(flat(points)) ** 2
        if across_sectors:
            with np.errstate(over="ignore"):  # Such a point has no weight.
                densities += _SLIP_SAMPLES * np.exp(comb.log_density_with_slips(points))
                densities += np.exp(log_density_by_weight(task.grid.bits, points))
        weights = 1 / count / densities
        peak = max(np.abs(values).max(), np.finfo(float).tiny)
        scale = float(peak * np.sqrt(weights @ np.abs(values / peak) ** 2)) or 1.0
        values = values / scale
        sampled = SampledFunction(
            task.grid.bits, lambda at: task.source(at) / scale, points, weights, values, False
        )
        fitted = fitted * sampled.mean(fitted.conj() * values) / sampled.mean(np.abs(fitted) ** 2)
        errors = weights * np.abs(values - fitted) ** 2 if values.any() else weights
        return cls(comb, sampled, scale, errors)

    @cached_property
    def gain(self) -> complex:
        """The factor that takes the comb closest to f in its own units."""
        fitted, mean = self.comb(self.sampled.indices), self.sampled.mean
        gain: complex = mean(fitted.conj() * self.sampled.values) / mean(np.abs(fitted) ** 2)
        return gain * self.scale

    def misses(self, values: Values, fitted: Values) -> Reals:
        """The squared errors, over the mean square of f."""
        squares: Reals = (np.abs(values - self.gain * fitted) / self.scale) ** 2
        return squares

    def resample(self, count: int, rng: np.random.Generator) -> tuple[Indices, Reals]:
        """Weighted points that follow ``|f|**2``, half of them from where the comb is wrong."""
        masses = self.sampled.weights * np.abs(self.sampled.values) ** 2
        odds = masses + self.errors / max(self.errors.sum(), np.finfo(float).tiny)
        chosen = rng.choice(len(odds), count, p=odds / odds.sum())
        # Where f is far below the comb, the point must still count enough to correct it.
        weights = (masses + self.errors)[chosen] / odds[chosen]
        return self.sampled.indices[chosen], weights / weights.sum()

    def missed_peaks(
        self, task: Inspection, peaks: Indices, allowed: float, rng: np.random.Generator
    ) -> Indices:
        """Some of the peaks that the comb lacks, if they could hold a weight that matters."""
        values = task.source(peaks)
        misses = self.misses(values, self.comb(peaks))
        least = _PEAK_MARGIN * allowed
        missed = np.flatnonzero(
            misses > np.maximum((_MISSED * abs(values) / self.scale) ** 2, least)
        )
        if not len(missed):
            return peaks[:0]
        missed = np.union1d(missed[:1], rng.permutation(missed)[:_WEIGHED_PEAKS])
        masses = np.log(misses[missed]) + log_volumes(task.source, task.grid.bits, peaks[missed])
        chosen: Indices = peaks[rng.permutation(missed[masses > np.log(least)])[:_MISFITS]]
        return chosen

    def missed_neighbours(
        self, task: Inspection, allowed: float, rng: np.random.Generator
    ) -> tuple[float, Indices]:
        """The infidelity that pairs of steps from the comb's samples show, and the worst points.

        A point counts for its own weight, or if that is more, for the weight that a Metropolis
        step would carry to it. Neither adds up to more than the whole error.
        """
        bits, count = task.grid.bits, len(self.errors) // 2
        starts = self.comb.draw(max(count // _SLIP_SAMPLES, 1), rng)
        heights = np.repeat(np.abs(self.comb(starts)) ** 2, _SLIP_SAMPLES)
        points = pair_steps(bits, starts, _SLIP_SAMPLES, rng).reshape(-1, len(bits))
        values = task.source(points)
        # What the comb has too much of, its own samples show.
        kept = np.flatnonzero(values)
        kept = kept[np.unique(points[kept], axis=0, return_index=True)[1]]
        misses = self.misses(values[kept], self.comb(points[kept]))
        carried = misses / np.maximum(misses, heights[kept]) / count
        errors = np.maximum(np.ldexp(misses, -sum(bits)), carried)
        worst = kept[_largest(errors)] if errors.sum() > allowed else kept[:0]
        return float(errors.sum()), points[worst]


class FeatureCheck:
    """The check for narrow features that every fit must pass: the scan, jumps, and a whole box."""

    def __init__(self, task: Inspection) -> None:
        self._task = task

    def __call__(self, trial: Trial, allowed: float) -> tuple[float, Indices]:
        """The infidelity that these points show, and the worst of them."""
        box, found = self._task.box, []
        if box != self._task.whole_box:
            found += [self._of_scan(trial, allowed), self._of_edges(trial, allowed)]
        if box is not None:
            fitted = trial.comb.on_box(box.first, box.shape)
            parts = (slice(at, at + 2**_BATCH_BITS) for at in range(0, box.size, 2**_BATCH_BITS))
            misses = np.concatenate([trial.misses(self._in_box[at], fitted[at]) for at in parts])
            worst = np.unravel_index(_largest(misses), box.shape, order="F")
            points = np.array(worst, np.uint64).T + np.array(box.first, np.uint64)
            found.append((float(np.ldexp(misses.sum(), -sum(self._task.grid.bits))), points))
        worst_points = [points for error, points in found if error > allowed]
        return max(error for error, _ in found), np.vstack([found[0][1][:0], *worst_points])

    @cached_property
    def _in_box(self) -> Values:
        assert self._task.box is not None
        return self._task.box.evaluate(self._task.source)

    def _of_scan(self, trial: Trial, allowed: float) -> tuple[float, Indices]:
        total, count, kept = 0.0, 0, []
        for points, values in self._scan():
            count += len(points)
            # What the comb has too much of, its own samples show. So only f's weight is looked at.
            matters = np.abs(values) > trial.scale * np.sqrt(_PEAK_MARGIN * allowed)
            misses = trial.misses(values[matters], trial.comb(points[matters]))
            total, worst = total + misses.sum(), _largest(misses)
            kept.append((points[matters][worst], misses[worst]))
        points, misses = map(np.concatenate, zip(*kept, strict=True))
        return total / count, points[_largest(misses)]

    def _of_edges(self, trial: Trial, allowed: float) -> tuple[float, Indices]:
        sampled, rng = trial.sampled, np.random.default_rng(0)
        masses = sampled.weights * np.abs(sampled.values) ** 2
        count = min(_LINES, 2 ** (self._task.budget.bits - LEAST_BITS))
        anchors = sampled.indices[rng.choice(len(masses), count, p=masses / masses.sum())]
        total, found = 0.0, [anchors[:0]]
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

    def _scan(self) -> Iterator[tuple[Indices, Values]]:
        grid, source = self._task.grid, self._task.source
        bits, rng = self._task.budget.scan_bits(grid), np.random.default_rng(0)
        if len(grid.axes) <= MAX_FIT_VARIABLES:
            yield from scan(source, grid, bits)
            return
        for _ in range(2 ** max(bits - _BATCH_BITS, 0)):
            points = uniform_points(grid.bits, 2 ** min(bits, _BATCH_BITS), rng)
            yield points, source(points)


def _largest(misses: Reals) -> Values:
    is_large = misses > misses.max(initial=0) / _MISFITS
    places = np.flatnonzero(is_large)
    return places[np.argsort(-misses[places], kind="stable")[:_MISFITS]]
