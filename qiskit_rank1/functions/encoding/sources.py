"""From a function or a distribution to the unnormalised amplitude at each grid point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.encoding.quadrature import NODES_PER_AXIS, cell_means
from qiskit_rank1.functions.evaluation import Evaluator
from qiskit_rank1.functions.grid import Grid, join_index
from qiskit_rank1.functions.vectorisation import Bounds

Source = Callable[[Indices], Values]
"""Gives the unnormalised amplitudes at any grid points."""

ENCODINGS = ("pointwise", "integral")

MAX_QUADRATURE_VARIABLES, _MAX_QUADRATURE_NODES = 6, 2**27
"""A cell's nodes grow exponentially with the variables. More are only taken on so small a grid
that all its nodes stay within the second limit."""

_CDF_PRECISION = 1e-7
"""A difference of the CDF below this part of its value keeps under nine digits."""

_QUADRATURE_BITS, _QUICK_QUADRATURE_BITS = 14, 17
"""Quadrature starts from at least 2**this pieces over the domain, however coarse the grid. The
second is for a vectorised function of one variable."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Amplitudes listed in the order of the basis states."""

    bits: tuple[int, ...]
    values: Values

    def __call__(self, indices: Indices) -> Values:
        return self.values[join_index(indices, self.bits)]


@dataclass(frozen=True)
class Pointwise:
    """The amplitude is f at the grid point, or for a density the root of the point's weight."""

    grid: Grid
    function: Evaluator
    is_density: bool = False
    is_discrete: bool = False

    def __call__(self, indices: Indices) -> Values:
        spacing = [axis.spacing if axis.grid_map is None else np.inf for axis in self.grid.axes]
        values = self.function.finite(self.grid.points(indices), bounds(self.grid), spacing)
        return np.sqrt(values * self.grid.jacobian(indices)) if self.is_density else values


@dataclass(frozen=True)
class Integral:
    """The amplitude is the square root of the cell's mass, divided by the uniform cell size."""

    grid: Grid
    density: Evaluator
    window: Bounds | None = None
    cdf: Evaluator | None = None
    survival: Evaluator | None = None

    def __call__(self, indices: Indices) -> Reals:
        cells = [axis.cells(indices[:, column]) for column, axis in enumerate(self.grid.axes)]
        low, high, width = (np.stack(part, axis=1) for part in zip(*cells, strict=True))
        means = self._means_from_cdf(low[:, 0], high[:, 0])
        missing = np.isnan(means)
        if missing.any():
            is_quick = self.density.takes_arrays and len(cells) == 1
            enough = _QUICK_QUADRATURE_BITS if is_quick else _QUADRATURE_BITS // len(cells)
            presplit = [max(0, enough - bits) for bits in self.grid.bits]
            means[missing] = cell_means(
                self.density, low[missing], high[missing], presplit, self.window
            )
        amplitudes: Reals = np.sqrt(means * width.prod(axis=1))
        return amplitudes

    def _means_from_cdf(self, low: Reals, high: Reals) -> Reals:
        """Mean densities, or NaN where there is no CDF or its difference would be round-off."""
        means = np.full(len(low), np.nan)
        if self.cdf is None:
            return means
        before, after = self.cdf([low]), self.cdf([high])
        upper = before > 0.5
        if self.survival is not None and upper.any():
            before[upper], after[upper] = self.survival([high[upper]]), self.survival([low[upper]])
        mass = after - before
        precise = mass > _CDF_PRECISION * after
        means[precise] = mass[precise] / (high - low)[precise]
        return means


@dataclass(frozen=True)
class Product:
    """The product of one source for each variable."""

    factors: tuple[Source, ...]

    def __call__(self, indices: Indices) -> Values:
        values = (factor(indices[:, [variable]]) for variable, factor in enumerate(self.factors))
        return np.asarray(math.prod(values))


def bounds(grid: Grid) -> list[tuple[float, float]]:
    """The lowest and highest x of each variable."""
    ends = []
    for axis in grid.axes:
        if axis.grid_map is None:
            ends.append((axis.start, axis.stop))
        else:
            low, high = np.sort(axis.points(np.array([0, 2**axis.bits - 1], np.uint64)))
            ends.append((float(low), float(high)))
    return ends


def encode_callable(
    f: Any, grid: Grid, encoding: str, window: Bounds | None
) -> Pointwise | Integral:
    """The amplitudes of a function."""
    function = Evaluator(f, bounds(grid))
    if encoding == "pointwise":
        return Pointwise(grid, function)
    return _integral(grid, function, window)


def encode_density(
    grid: Grid,
    encoding: str,
    window: Bounds | None,
    pdf: Any,
    cdf: Any = None,
    survival: Any = None,
) -> Pointwise | Integral:
    """The amplitudes whose measurement follows a distribution."""
    ends = bounds(grid)
    density = Evaluator(pdf, ends, "The density")
    if encoding == "pointwise":
        return Pointwise(grid, density, is_density=True)
    tails = [None if tail is None else Evaluator(tail, ends, "The CDF") for tail in (cdf, survival)]
    return _integral(grid, density, window, *tails)


def _integral(
    grid: Grid, density: Evaluator, window: Bounds | None, *tails: Evaluator | None
) -> Integral:
    nodes = 2**grid.num_qubits * NODES_PER_AXIS ** len(grid.axes)
    if len(grid.axes) > MAX_QUADRATURE_VARIABLES and nodes > _MAX_QUADRATURE_NODES:
        raise ValueError(
            f'f has {len(grid.axes)} variables, but the limit for encoding="integral" is '
            f'{MAX_QUADRATURE_VARIABLES}. Use encoding="pointwise", or prepare independent '
            "variables one by one."
        )
    for axis in grid.axes:
        if axis.grid_map is not None:
            steps = np.diff(axis.points(np.linspace(0, 2.0**axis.bits - 1, 4097)))
            if (steps > 0).any() and (steps < 0).any():
                raise ValueError(
                    'grid_map must be monotonic for encoding="integral", or the cells overlap.'
                )
    return Integral(grid, density, window, *tails)
