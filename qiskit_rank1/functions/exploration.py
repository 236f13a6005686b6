"""Learn a function whose grid is too large to evaluate whole."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.functions.fitting import largest_errors
from qiskit_rank1.functions.grid import Grid, Indices, Reals, Values, all_indices, low_mask
from qiskit_rank1.functions.piecewise import Piecewise
from qiskit_rank1.functions.refinement import Refinement
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits
from qiskit_rank1.validation import OutOfReach

Source = Callable[[Indices], Values]

SCAN_BITS = 20
"""The scan for narrow features covers up to 2**this points. Of a larger grid it takes as many, or a
quarter of that for several variables."""

SCAN_SECONDS = 2.0
"""A slow function gets a coarser scan: no round starts that would take longer than this."""

MAX_FIT_SEGMENTS = 2**14
MAX_FIT_VARIABLES = 6
MAX_FIT_NODES = 2**22
"""From four variables on, the values that all the segments take are the tighter limit."""

_MOST_PURSUITS, _PURSUED = 4, 16

_DEGREES = {1: 7, 2: 5, 3: 5, 4: 3}
_FIT_SHARES = {1: 1e-6, 2: 1e-6}
"""The fit's worst error as a part of the infidelity, so small that it cannot sway a prediction."""

_WIDE_FIT_SHARE = 1e-3
"""In more variables the worst error is in the corners, and far above the typical one."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A fast stand-in for a function: its fit, except on segments that stayed rough."""

    fit: Piecewise
    is_rough: NDArray[np.bool_]
    source: Source

    def __call__(self, indices: Indices) -> Values:
        segments = self.fit.locate(indices)
        values = self.fit(indices, segments)
        rough = self.is_rough[segments]
        if rough.any():
            exact = self.source(indices[rough])
            values[rough] = exact if np.iscomplexobj(values) else exact.real
        return values


def explore(source: Source, grid: Grid, infidelity: float, hints: Sequence[Indices]) -> Surrogate:
    """Fit ``source`` far better than ``infidelity``, and check the fit on a dense scan.

    ``hints`` are further points to look at.
    """
    if len(grid.axes) > MAX_FIT_VARIABLES:
        raise OutOfReach(
            f"f has {len(grid.axes)} variables and is not a product of one-variable functions. "
            f"On a grid this large the limit is {MAX_FIT_VARIABLES}; use fewer qubits."
        )
    rounds = list(scan(source, grid, hints))
    indices, values = rounds[0]
    start = SampledFunction(
        grid.bits, source, indices, np.zeros(len(values)), values, is_whole=False
    )
    refinement = Refinement(start, _DEGREES.get(len(grid.axes), 2))
    budget = max(infidelity * _FIT_SHARES.get(len(grid.axes), _WIDE_FIT_SHARE), 1e-26)
    limit = min(MAX_FIT_SEGMENTS, MAX_FIT_NODES // refinement.nodes_per_segment)
    pursuits = 0
    while True:
        rms = _refine(refinement, budget, limit)
        fit = refinement.result()
        errors = refinement.worst if len(grid.axes) in _FIT_SHARES else refinement.typical
        if errors.any() and not (rms and fit.volumes @ (errors / rms) ** 2 <= infidelity):
            cause = "looks like noise, or oscillates too fast"
            raise OutOfReach(
                f"f is too rough to fit within the limit of {limit:,} segments: it "
                f"{cause if len(grid.axes) < 4 else 'has too much detail for so many variables'}. "
                "Use 20 qubits or fewer, a lower accuracy, or your own circuit through "
                "FunctionOracle.from_circuit."
            )
        tolerance = rms * np.sqrt(budget)
        surprises = [_surprises(fit, tolerance, *part) for part in rounds[1:]]
        surprises = [found for found in surprises if len(found[0])]
        if not surprises:
            return Surrogate(fit, fit.errors > 10 * tolerance, source)
        for found in surprises:
            refinement.add_checks(*found)
        if (pursuits := pursuits + 1) <= _MOST_PURSUITS:
            # The rest of a feature may lie in the next segment, which would never be split.
            centres = np.concatenate([indices[:_PURSUED] for indices, _ in surprises])
            nearby = around(centres, grid, count=128, seed=pursuits)
            rounds.append((nearby, source(nearby)))


def _refine(refinement: Refinement, budget: float, limit: int) -> float:
    """Split until the relative squared error meets ``budget``. Return the rms value."""
    while True:
        unit = max(refinement.level.max(), refinement.worst.max())
        if unit == 0:
            return 0.0
        errors = refinement.volumes * (refinement.worst / unit) ** 2
        energy = max(refinement.volumes @ (refinement.level / unit) ** 2, 1e-300)
        room = limit - len(refinement)
        if errors.sum() <= budget * energy or room == 0:
            return float(unit * np.sqrt(energy))
        refinement.split(largest_errors(errors, budget * energy / 4)[:room])


def _surprises(
    fit: Piecewise, tolerance: float, indices: Indices, values: Values
) -> tuple[Indices, Values]:
    """The scanned points where the fit is clearly worse than it believes, the worst first."""
    segments = fit.locate(indices)
    miss = np.abs(values - fit(indices, segments))
    found = np.flatnonzero(miss > 2 * fit.errors[segments] + tolerance)
    found = found[np.argsort(-miss[found])[:4096]]
    return indices[found], values[found]


def scan(
    source: Source, grid: Grid, hints: Sequence[Indices] = ()
) -> Iterator[tuple[Indices, Values]]:
    """Ever denser rounds of points, one in each cell of an even division of the grid."""
    rng = np.random.default_rng(0)
    most = sum(grid.bits)
    if most > SCAN_BITS:
        most = SCAN_BITS if len(grid.axes) == 1 else SCAN_BITS - 2
    first = np.concatenate([_landmarks(grid, 2), *hints, _stratified(grid.bits, 8, rng)])
    started = time.thread_time()
    yield first, source(first)
    cost = (time.thread_time() - started) / len(first)
    for level in sorted({min(level, most) for level in (11, 14, 17, most)}):
        if cost * 2**level > SCAN_SECONDS:
            return
        indices = _stratified(grid.bits, level, rng)
        if level == 14:
            indices = np.concatenate([indices, _landmarks(grid, 4)])
        started = time.thread_time()
        values = source(indices)
        cost = (time.thread_time() - started) / len(indices)
        yield indices, values


def _stratified(bits: Sequence[int], level: int, rng: np.random.Generator) -> Indices:
    top = share_bits(bits, level)
    rest = np.subtract(bits, top)
    corners = all_indices(top) << rest.astype(np.uint64)
    points: Indices = corners | (random_words(rng, corners.shape) & low_mask(rest))
    return points


def _landmarks(grid: Grid, digits: int) -> Indices:
    """Where people put features: at round values of x, and at simple fractions of the domain."""
    dimension = len(grid.axes)
    digits = max(digits // dimension, 1) if dimension < 4 else 0
    lines = []
    for axis in grid.axes:
        width = axis.stop - axis.start
        step = 10.0 ** (np.ceil(np.log10(width)) - digits)
        round_x = (np.ceil(axis.start / step) + np.arange(10**digits)) * step
        halves = np.arange(2 ** (3 * digits)) / 2 ** (3 * digits)
        near_ends = 0.5 ** np.arange(1, axis.bits if dimension == 1 else 2)
        fractions = np.concatenate([halves, near_ends, 1 - near_ends]) * 2.0**axis.bits
        position = np.concatenate([np.round((round_x - axis.start) / axis.spacing), fractions])
        inside = position[(position >= 0) & (position < 2.0**axis.bits)].astype(np.uint64)
        lines.append(np.union1d(inside, np.array([2**axis.bits - 1], np.uint64)))
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, dimension)


def around(centres: Indices, grid: Grid, count: int, seed: int = 0) -> Indices:
    """The centres, and for each ``count`` random points at every distance from it."""
    rng, bits = np.random.default_rng(seed), np.array(grid.bits)
    starts = np.repeat(centres, count, axis=0)
    halvings = rng.integers(0, min(bits.max(), 32), (len(starts), 1))
    shift = random_words(rng, starts.shape) & low_mask(np.maximum(bits - halvings, 1))
    moved = np.where(rng.random(starts.shape) < 0.5, starts + shift, starts - shift)
    return np.concatenate([centres, moved & low_mask(bits)])


def random_words(rng: np.random.Generator, shape: Sequence[int]) -> Indices:
    """Uniform 64-bit integers."""
    return rng.integers(0, 2**64, tuple(shape), dtype=np.uint64)


def stratified_survey(fit: Piecewise, level: int, seed: int) -> tuple[Indices, Reals]:
    """Points and weights for means over the grid: a mirrored random pair in each small box.

    About ``2**level`` boxes each are shared out by volume, by probability and by segment, so that
    peaks, tails and singular points are all well sampled. Mirroring cancels the linear error.
    """
    magnitude = np.abs(fit.coefficients).sum(axis=1)
    mass = fit.volumes * (magnitude / magnitude.max()) ** 2
    share = np.maximum(np.maximum(fit.volumes, mass / mass.sum()), 0.5 / len(fit))
    halvings = np.ceil(np.log2(share) + level - 0.01).astype(int)
    starts, sizes = fit.starts, fit.sizes
    # A segment is as long in each variable as f allows, so the boxes keep its shape.
    cuts = np.zeros_like(sizes)
    while (chosen := np.flatnonzero((halvings > 0) & sizes.any(axis=1))).size:
        variable = np.where(sizes[chosen] > 0, cuts[chosen], 999).argmin(axis=1)
        starts, sizes, cuts, halvings = (
            np.concatenate([column, column[chosen]]) for column in (starts, sizes, cuts, halvings)
        )
        upper = len(starts) - len(chosen) + np.arange(len(chosen))
        for half in (chosen, upper):
            sizes[half, variable] -= 1
            cuts[half, variable] += 1
            halvings[half] -= 1
        starts[upper, variable] |= np.uint64(1) << sizes[upper, variable].astype(np.uint64)
    inside = low_mask(sizes)
    offsets = random_words(np.random.default_rng(seed), starts.shape) & inside
    indices = np.concatenate([starts | offsets, starts | (offsets ^ inside)])
    return indices, np.tile(np.ldexp(0.5, sizes.sum(axis=1) - sum(fit.bits)), 2)
