"""The points on which a function is sampled, and the arithmetic of their indices.

A :class:`Grid` has one :class:`Axis` for each variable. A grid point is named by its *indices*: a
row of unsigned integers, one for each variable. Its basis state joins their bits, with the first
variable lowest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import OutOfReach, check_flag, check_integer, check_real
from qiskit_rank1.functions.evaluation import Evaluator
from qiskit_rank1.stored import Storable

MAX_QUBITS = 1024
"""The most qubits for one variable."""

MAX_DENSE_QUBITS = 24
"""The most qubits for which a vector of all 2^n values is made or accepted."""

INDEX_BITS = 64
"""A double cannot tell points apart past this many bits, so lower qubits stay uniform."""

_MAX_KEPT_INDICES = 2**25
"""A table of all the points of a grid is kept up to this many entries, which take 256 MB."""

_BLOCK_ROWS = 2**16
"""A larger table is worked through this many points at a time."""

_MAP_PROBES = 17
"""Two grid maps that agree at this many points are taken to be the same."""

_CELL_SLOPE_BITS = 26
"""For a cell's width, a map's slope is taken over at least 2**-this of the domain. Over a shorter
distance it would be round-off."""

_POINT_SLOPE_BITS = 20
"""For a point's weight, the slope is taken over 2**-this of the domain on each side."""


@dataclass(frozen=True)
class Axis(Storable, kind="axis"):
    """The points of one variable: ``2**num_qubits`` equal steps from ``start`` towards ``stop``.

    Attributes:
        endpoint: Whether the last point is ``stop`` itself.
        grid_map: If given, it takes each of those uniform points to the x at which f is read.
    """

    num_qubits: int
    start: float
    stop: float
    endpoint: bool = False
    grid_map: Evaluator | None = None

    @property
    def bits(self) -> int:
        """The number of bits of an index. They stand for the highest qubits of the variable."""
        return min(self.num_qubits, INDEX_BITS)

    @property
    def spacing(self) -> float:
        """The distance between consecutive indices, before the map."""
        exact_end = self.endpoint and self.num_qubits == self.bits
        return (self.stop - self.start) / float(2**self.bits - exact_end)

    def points(self, index: NDArray[Any]) -> Reals:
        """The x values at whole or fractional indices."""
        position = index.astype(float)
        uniform = self.start + position * self.spacing
        if self.endpoint:
            return self._mapped(np.where(position >= 2.0**self.bits - 1, self.stop, uniform))
        return self._mapped(np.minimum(uniform, np.nextafter(self.stop, self.start)))

    def cells(self, index: NDArray[np.uint64]) -> tuple[Reals, Reals, Reals]:
        """The lower and upper edge of each cell, and its width in units of the spacing.

        A cell runs from its point to the next. With ``endpoint`` it is centred on its point and cut
        off at the ends of the domain.
        """
        left = index.astype(float) - (0.5 if self.endpoint else 0.0)
        width = np.ones(len(index))
        if self.endpoint:
            width[(index == 0) | (index == 2**self.bits - 1)] = 0.5
        low, high = self._edges(left), self._edges(left + 1)
        # Across a very fine cell the difference would be round-off, so take a wider slope.
        width *= self.stretch(left + 0.5, max(0.5, 2.0 ** (self.bits - _CELL_SLOPE_BITS)))
        return np.minimum(low, high), np.maximum(low, high), width

    def stretch(self, position: Reals, radius: float) -> Reals:
        """How much the map widens the grid within ``radius`` indices of each position."""
        if self.grid_map is None:
            return np.ones(len(position))
        low, high = (self._uniform_edges(position + side * radius) for side in (-1, 1))
        return np.abs((self._mapped(high) - self._mapped(low)) / (high - low))

    def index_of(self, x: float) -> int:
        """The last index whose point does not pass ``x``, or 0 if there is none."""
        low, high = 0, 2**self.bits - 1
        first, last = self.points(np.array([low, high], np.uint64))
        direction = 1 if last >= first else -1
        while low < high:
            middle = (low + high + 1) // 2
            if direction * (self.points(np.array([middle], np.uint64))[0] - x) <= 0:
                low = middle
            else:
                high = middle - 1
        return low

    def has_map_of(self, other: Axis) -> bool:
        """Whether the two maps agree on the ends and on some points between."""
        index = np.linspace(0, 2.0**self.bits - 1, _MAP_PROBES)
        mapped = replace(self, grid_map=other.grid_map).points(index)
        return bool(np.allclose(self.points(index), mapped, rtol=1e-12, atol=0))

    def _uniform_edges(self, position: Reals) -> Reals:
        return np.clip(self.start + position * self.spacing, self.start, self.stop)

    def _edges(self, position: Reals) -> Reals:
        return self._mapped(self._uniform_edges(position))

    def _mapped(self, uniform: Reals) -> Reals:
        if self.grid_map is None:
            return uniform
        points = self.grid_map.finite([uniform], [(self.start, self.stop)], [self.spacing])
        if np.iscomplexobj(points):
            raise ValueError("grid_map returned complex numbers; it must give real points.")
        return points


@dataclass(frozen=True)
class Grid(Storable, kind="grid"):
    """The product of one axis for each variable. The first variable is on the lowest qubits."""

    axes: tuple[Axis, ...]

    @property
    def bits(self) -> tuple[int, ...]:
        """The number of index bits of each variable."""
        return tuple(axis.bits for axis in self.axes)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of qubits of each variable."""
        return tuple(axis.num_qubits for axis in self.axes)

    @property
    def num_qubits(self) -> int:
        return sum(self.sizes)

    @property
    def registers(self) -> list[list[int]]:
        """For each variable, the qubits that its index stands for, lowest first."""
        tops = np.cumsum(self.sizes).tolist()
        return [list(range(top - bits, top)) for top, bits in zip(tops, self.bits, strict=True)]

    def points(self, indices: NDArray[Any]) -> list[Reals]:
        """The x values at these indices, as one array for each variable."""
        return [axis.points(indices[:, column]) for column, axis in enumerate(self.axes)]

    def jacobian(self, indices: NDArray[Any]) -> Reals:
        """The volume in x that each point stands for, relative to that on the uniform grid."""
        volume = np.ones(len(indices))
        for column, axis in enumerate(self.axes):
            if axis.grid_map is not None:
                radius = 2.0 ** (axis.bits - _POINT_SLOPE_BITS)
                volume *= axis.stretch(indices[:, column].astype(float), radius)
        return volume

    def require_dense(self, what: str) -> None:
        """Refuse to build ``what``, a vector of all the values, if the grid is too large."""
        if self.num_qubits > MAX_DENSE_QUBITS:
            raise OutOfReach(
                f"{what} would hold 2**{self.num_qubits} values; the limit is "
                f"2**{MAX_DENSE_QUBITS}. Use fewer qubits to look at the whole state."
            )


def all_indices(bits: Sequence[int]) -> Indices:
    """The indices of every point of a grid, in the order of the basis states."""
    return split_index(np.arange(2 ** sum(bits), dtype=np.uint64), bits)


class LazyIndices(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for ``all_indices(bits)`` where that table would be too large to keep.

    For 24 variables of one qubit each, it would take 3 GB. Rows and single columns are instead
    computed from the basis-state numbers when they are asked for. Any other use builds the whole
    table for that use alone, so code that reads indices need not know of this class.
    """

    def __init__(self, bits: Sequence[int]) -> None:
        self.bits = tuple(bits)
        self.shape = (1 << sum(bits), len(bits))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            states = self._states(key)
            return split_index(states.ravel(), self.bits).reshape(*states.shape, len(self.bits))
        if len(key) == 2 and isinstance(key[1], int | np.integer):
            rows, variable = key
            shift = np.uint64(sum(self.bits[:variable]))
            return self._states(rows) >> shift & np.uint64(2 ** self.bits[variable] - 1)
        return np.asarray(self)[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(all_indices(self.bits), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(x) if isinstance(x, LazyIndices) else x for x in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def _states(self, rows: Any) -> NDArray[np.uint64]:
        """The basis-state numbers of the rows that a slice, a mask or positions select."""
        if isinstance(rows, slice):
            return np.arange(*rows.indices(len(self))).astype(np.uint64)
        rows = np.asarray(rows)
        if rows.dtype == bool:
            return np.flatnonzero(rows).astype(np.uint64)
        return np.asarray(np.where(rows < 0, rows + len(self), rows), np.uint64)


def compact_indices(bits: Sequence[int]) -> Indices:
    """Like :func:`all_indices`, but a table that is too large to keep is computed on demand."""
    if 2 ** sum(bits) * len(bits) <= _MAX_KEPT_INDICES:
        return all_indices(bits)
    return cast(Indices, LazyIndices(bits))


def in_blocks(source: Callable[[Indices], Values], indices: Indices) -> Values:
    """``source(indices)``, without ever building the whole table of :class:`LazyIndices`."""
    if not isinstance(indices, LazyIndices):
        return source(indices)
    starts = range(0, len(indices), _BLOCK_ROWS)
    return np.concatenate([source(indices[at : at + _BLOCK_ROWS]) for at in starts])


def split_index(joint: NDArray[np.uint64], bits: Sequence[int]) -> Indices:
    """Cut basis-state numbers into one index for each variable."""
    shifts = np.cumsum([0, *bits[:-1]]).astype(np.uint64)
    indices: Indices = joint[:, None] >> shifts
    indices &= low_mask(np.array(bits))
    return indices


def join_index(indices: Indices, bits: Sequence[int]) -> NDArray[np.uint64]:
    """The basis-state number of each point, for a grid of at most 64 qubits."""
    if isinstance(indices, LazyIndices) and indices.bits == tuple(bits):
        return np.arange(len(indices), dtype=np.uint64)
    shifts = np.cumsum([0, *bits[:-1]]).astype(np.uint64)
    joint: NDArray[np.uint64] = indices @ (np.uint64(1) << shifts)
    return joint


def low_mask(bits: NDArray[Any]) -> NDArray[np.uint64]:
    """``2**bits - 1`` as unsigned integers, computed so that 64 bits do not overflow."""
    return ~(~np.uint64(0) << bits.astype(np.uint64))


def outer_weights(lines: Iterable[Reals]) -> Reals:
    """The weights of a product quadrature from those along each axis, the last running fastest."""
    return reduce(lambda outer, line: np.outer(outer, line).ravel(), lines)


def read_sizes(num_state_qubits: object) -> tuple[int, ...]:
    """Check the user's ``num_state_qubits``, and return it as one size for each variable."""
    sizes = list(num_state_qubits) if is_sequence(num_state_qubits) else [num_state_qubits]  # type: ignore[call-overload]
    if not sizes:
        raise ValueError("num_state_qubits is empty; give one size for each variable.")
    return tuple(check_integer("num_state_qubits", size, 1, MAX_QUBITS) for size in sizes)


def read_intervals(name: str, value: Any, count: int) -> list[tuple[float, float]]:
    """Check the user's ``(a, b)``, or one pair for each variable, and return ``count`` pairs."""
    is_nested = is_sequence(value) and any(is_sequence(entry) for entry in value)
    pairs = list(value) if is_nested else [value] * count
    if len(pairs) != count:
        raise ValueError(f"{name}={value!r} has {len(pairs)} pairs for {count} variable(s).")
    intervals = []
    for pair in pairs:
        if not is_sequence(pair) or len(pair) != 2:
            raise TypeError(f"{name} must be a pair (a, b) for each variable, not {value!r}.")
        low, high = (check_real(f"each end of {name}", end) for end in pair)
        if low >= high:
            fault = "is empty" if low == high else "is reversed"
            raise ValueError(f"{name}=({low:g}, {high:g}) {fault}; give (a, b) with a < b.")
        if not math.isfinite(high - low):
            raise ValueError(f"{name}=({low:g}, {high:g}) is wider than a double; rescale x.")
        intervals.append((low, high))
    return intervals


def make_grid(sizes: Sequence[int], domain: object, endpoint: object, grid_map: Any) -> Grid:
    """Check the user's description of a grid and build it."""
    intervals = read_intervals("domain", (0, 1) if domain is None else domain, len(sizes))
    closed = check_flag("endpoint", endpoint)
    maps: list[Callable[..., Any] | None]
    maps = list(grid_map) if is_sequence(grid_map) else [grid_map] * len(sizes)
    if len(maps) != len(sizes):
        raise ValueError(f"grid_map has {len(maps)} entries for {len(sizes)} variable(s).")
    return Grid(
        tuple(
            Axis(size, *ends, closed, None if q is None else Evaluator(q, [ends], "grid_map"))
            for size, ends, q in zip(sizes, intervals, maps, strict=True)
        )
    )


def amend_grid(grid: Grid, domain: object, endpoint: object, grid_map: Any) -> Grid:
    """A copy of ``grid`` in which each argument that is not None replaces the grid's own."""
    given = make_grid(
        grid.sizes,
        [(axis.start, axis.stop) for axis in grid.axes] if domain is None else domain,
        grid.axes[0].endpoint if endpoint is None else endpoint,
        grid_map,
    )
    if grid_map is not None:
        return given
    pairs = zip(given.axes, grid.axes, strict=True)
    return Grid(tuple(replace(new, grid_map=old.grid_map) for new, old in pairs))


def is_sequence(value: object) -> bool:
    """Whether ``value`` is a list, tuple or array of entries."""
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )
