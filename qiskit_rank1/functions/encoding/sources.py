"""Turn a function or a density into a *source*: a callable from grid indices to amplitudes.

With the pointwise encoding, an amplitude is the value of f at its grid point. With the integral
encoding, it is the root of the mass in its cell. Amplitudes are not normalised.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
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

MAX_QUADRATURE_VARIABLES = 6
"""The most variables for the integral encoding, as a cell's nodes grow exponentially with them."""

_MAX_QUADRATURE_NODES = 2**27
"""More variables are accepted on a grid so small that all its cells have at most this many
nodes."""

_CDF_PRECISION = 1e-7
"""A difference of the CDF below this part of its value has under nine digits, so is not used."""

_QUADRATURE_BITS = 14
"""Quadrature starts from at least 2**this pieces over the domain, however coarse the grid is."""

_QUICK_QUADRATURE_BITS = 17
"""A vectorised function of one variable is cheap enough to start from 2**this pieces."""

_MONOTONIC_PROBES = 4097
"""A grid map is checked to be monotonic at this many points."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A source that looks its amplitudes up in a list, in the order of the basis states."""

    bits: tuple[int, ...]
    values: Values

    def __call__(self, indices: Indices) -> Values:
        return self.values[join_index(indices, self.bits)]


@dataclass(frozen=True)
class Pointwise:
    """A source whose amplitude is the value of the function at the grid point.

    Attributes:
        is_density: Whether the function is a density. The amplitude is then the root of its value
            times the Jacobian of the grid map.
        is_discrete: Whether it is a probability mass function, which exists only at the grid
            points.
    """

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
    """A source whose amplitude is the root of a cell's mass, over the size of a uniform cell.

    Attributes:
        window: Where the user says that the mass is, so that quadrature looks there closely.
        cdf: The cumulative distribution function, if it is known. It spares the quadrature.
        survival: One minus the CDF, if it is known. It keeps more digits in the upper tail.
    """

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
class IndependentVariables:
    """A source that is a product. Each factor comes with the variables that it reads."""

    factors: tuple[tuple[Source, slice], ...]

    def __call__(self, indices: Indices) -> Values:
        return np.asarray(math.prod(self.each(indices)))

    def each(self, indices: Indices) -> Iterator[Values]:
        """The values of each factor at these points."""
        return (factor(indices[:, variables]) for factor, variables in self.factors)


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
    """The source of a user's callable, in the given encoding."""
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
    """The source of the amplitudes whose measurement follows the density ``pdf``."""
    ends = bounds(grid)
    density = Evaluator(pdf, ends, "The density")
    if encoding == "pointwise":
        return Pointwise(grid, density, is_density=True)
    tails = [None if tail is None else Evaluator(tail, ends, "The CDF") for tail in (cdf, survival)]
    return _integral(grid, density, window, *tails)


def _integral(
    grid: Grid, density: Evaluator, window: Bounds | None, *tails: Evaluator | None
) -> Integral:
    """The integral encoding, after a check that the cells are few enough and do not overlap."""
    nodes = 2**grid.num_qubits * NODES_PER_AXIS ** len(grid.axes)
    if len(grid.axes) > MAX_QUADRATURE_VARIABLES and nodes > _MAX_QUADRATURE_NODES:
        raise ValueError(
            f'f has {len(grid.axes)} variables, but the limit for encoding="integral" is '
            f'{MAX_QUADRATURE_VARIABLES}. Use encoding="pointwise", or prepare independent '
            "variables one by one."
        )
    for axis in grid.axes:
        if axis.grid_map is not None:
            steps = np.diff(axis.points(np.linspace(0, 2.0**axis.bits - 1, _MONOTONIC_PROBES)))
            if (steps > 0).any() and (steps < 0).any():
                raise ValueError(
                    'grid_map must be monotonic for encoding="integral", or the cells overlap.'
                )
    return Integral(grid, density, window, *tails)
