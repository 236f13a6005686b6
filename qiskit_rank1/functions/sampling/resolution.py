"""Refuse, or warn of, features too narrow for the samples of a large grid to vouch for.

A feature much narrower than the gaps of the scan was found by luck. If such features hold weight,
others like them were probably missed, and the state would be wrong without any sign of it.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import MIN_INFIDELITY
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.evaluation import describe_point
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits
from qiskit_rank1.functions.sampling.checker import Box, Checker

MIN_FILLING_RATIO = 1e-9
"""On a grid that is not evaluated whole, an f that fills less could as well hide other peaks."""

ISOLATED_POINTS = 16
"""A feature that leaves no trace this many points away counts as isolated points."""

_NARROW_BITS = 4
"""A feature is narrow if it leaves no trace at a distance of 2**-this of a cell of the scan."""

_FLAT = 1e-3
"""Surroundings are flat if they vary by less than this part of their level and of the feature's
height."""

_POLE_MASS_RATIO = 10
"""A pole that cannot be resolved is refused if it holds this many times the allowed infidelity."""

_POLE_BLUR = 2.0**-37
"""Within this distance of a pole, relative to x, doubles are too sparse to share out its mass."""


def least_resolved(infidelity: float) -> float:
    """The least infidelity that may be reported from samples taken for this request."""
    return min(MIN_INFIDELITY, ErrorBudget(infidelity).part(shares.RESOLUTION.floor))


def refuse_isolated_points(checker: Checker, sampled: SampledFunction, budget: ErrorBudget) -> None:
    """Refuse an f that has weight in isolated points outside the box that is evaluated whole."""
    distances = [ISOLATED_POINTS] * len(checker.grid.axes)
    if point := _heaviest_feature(checker.grid, sampled, budget, distances, checker.box):
        raise ValueError(
            f"f has weight in isolated points, such as x = {point}, and on a grid this large "
            "others cannot be found. Give window=(a, b) to StatePrep or AdiabaticStatePrep. It is "
            f"evaluated whole if it holds at most 2**{MAX_DENSE_QUBITS} points and f takes NumPy "
            "arrays."
        )


def warn_of_narrow_features(
    checker: Checker, sampled: SampledFunction, budget: ErrorBudget
) -> None:
    """Warn of weight outside the user's window in features that the scan could have missed."""
    grid = checker.grid
    cells = np.subtract(grid.bits, share_bits(grid.bits, checker.scan_bits))
    distances = [2 ** max(int(bits) - _NARROW_BITS, 0) for bits in cells]
    if point := _heaviest_feature(grid, sampled, budget, distances, checker.window_box):
        checker.limit.warn(
            f"f has a feature at x = {point} that is narrower than the gaps between the points "
            "checked, so the state may lack others like it. Name where they lie with "
            "window=(a, b), or narrow the domain."
        )


def is_isolated_peak(source: Source, grid: Grid, point: Indices) -> bool:
    """Whether f stands out from flat surroundings at ``point``, along every variable."""
    if min(grid.bits) <= ISOLATED_POINTS.bit_length() + 1:
        return False
    return bool(_isolated_heights(source, grid, point[None], [ISOLATED_POINTS] * len(point)).all())


def _heaviest_feature(
    grid: Grid,
    sampled: SampledFunction,
    budget: ErrorBudget,
    distances: list[int],
    excused: Box | None,
) -> str | None:
    """Describe the heaviest feature that is no wider than ``distances``, if such features matter.

    They matter if together, outside the ``excused`` box, they hold a noticeable part of ``budget``.
    """
    heights = _isolated_heights(sampled.evaluate, grid, sampled.indices, distances)
    masses = sampled.weights * heights.max(axis=0) ** 2
    if excused is not None:
        masses[excused.holds(sampled.indices)] = 0
    if masses.sum() <= budget.part(shares.RESOLUTION.negligible_features):
        return None
    return describe_point([x[0] for x in grid.points(sampled.indices[[np.argmax(masses)]])])


def _isolated_heights(source: Source, grid: Grid, points: Indices, distances: list[int]) -> Reals:
    """How far f stands out from flat surroundings, with the axes (variable, point).

    On each side of a point, f is read at one and at two times that variable's distance. The height
    is zero unless the two values on each side are nearly equal.
    """
    values = source(points)
    heights = np.zeros(points.shape[::-1])
    for variable, (bits, distance) in enumerate(zip(grid.bits, distances, strict=True)):
        if distance < ISOLATED_POINTS or 2**bits <= 4 * distance:
            continue
        index = points[:, variable]
        step = np.uint64(distance)
        last = np.uint64(2**bits - 1)
        sides = []
        # At an end of the grid, the one side that there is stands for both.
        for is_up in (index < 2 * step, index <= last - 2 * step):
            near, far = points.copy(), points.copy()
            near[:, variable] = np.where(is_up, index + step, index - step)
            far[:, variable] = np.where(is_up, index + 2 * step, index - 2 * step)
            level = source(near)
            height, slope = np.abs(values - level), np.abs(source(far) - level)
            sides.append(height * (slope <= _FLAT * np.minimum(height, np.abs(level))))
        heights[variable] = np.minimum(*sides)
    return heights


def refuse_thin_peak(grid: Grid, sampled: SampledFunction) -> None:
    """Refuse an f whose filling ratio is below ``MIN_FILLING_RATIO``."""
    ratio = float(sampled.mean(np.abs(sampled.values))) / sampled.peak
    if ratio < MIN_FILLING_RATIO:
        peak = grid.points(sampled.indices[[np.argmax(np.abs(sampled.values))]])
        raise ValueError(
            f"f is a spike or has a pole near x = {', '.join(f'{x[0]:.12g}' for x in peak)}: its "
            f"filling ratio is {ratio:.1e}, below the limit of {MIN_FILLING_RATIO:g}. Narrow the "
            "domain, or give window=(a, b) to StatePrep or AdiabaticStatePrep."
        )


def refuse_unresolved_pole(grid: Grid, sampled: SampledFunction, budget: ErrorBudget) -> None:
    """Refuse a pole whose mass lies in cells that are only a few thousand doubles wide."""
    masses = sampled.weights * sampled.values**2
    for axis, x in zip(grid.axes, grid.points(sampled.indices), strict=True):
        pole = x[np.argmax(sampled.values)]
        blur = abs(pole) * _POLE_BLUR
        is_near = np.abs(x - pole) < blur
        is_pole = sampled.peak > 2 * sampled.values[~is_near].max(initial=0) > 0
        if axis.spacing < blur and is_pole and masses[is_near].sum() > _POLE_MASS_RATIO * budget:
            raise ValueError(
                f"f has so much mass at x = {pole:.12g} that a double cannot divide it among cells "
                "this narrow. Use fewer qubits, or shift x so that the point is 0."
            )
