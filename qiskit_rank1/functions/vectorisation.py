"""Find out how a user's function may be called: on arrays, or only point by point.

That a call on arrays succeeds proves little. ``np.linalg.norm([x, y])`` means one thing for a
point, and quietly sums over the whole grid when it is given arrays. So the values from arrays are
compared with those from single points, and the outcome is a :class:`VectorisationMode`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.alerts import hidden_warnings

Points = Sequence[NDArray[np.float64]]
Bounds = Sequence[tuple[float, float]]

_PROBES = 128
"""The number of trial points: enough to meet each branch of a formula, and few for a slow one."""

_ROUND_OFF = 1e-5
"""Values that differ by less than this part of the largest are equal, as f may use float32."""

_CLEAR_SIGN = 1e-3
"""Only values above this part of the largest have a sign that can be relied on."""

_NATIVE_TYPES = (int, float, complex, np.generic, np.ndarray)
"""A function that returns any other type is taken to compute in a multiprecision library."""


class VectorisationMode(NamedTuple):
    """How a function is called.

    Attributes:
        takes_arrays: Whether it is called on arrays, and not point by point.
        is_local: Whether the value at a point is repeatable and independent of the other points
            in the same call.
        is_ambiguous: Whether arrays are accepted too, but give another function.
        is_multiprecision: Whether it returns the numbers of a library such as mpmath or SymPy.
    """

    takes_arrays: bool
    is_local: bool = True
    is_ambiguous: bool = False
    is_multiprecision: bool = False


def find_mode(function: Callable[..., Any], bounds: Bounds) -> VectorisationMode:
    """Find the mode of a function by trying it all over the domain, on arrays and on scalars."""
    # Irrational strides spread the points evenly. They start over before they lose their fractions.
    repeats, places = np.divmod(np.arange(len(bounds)), 32)
    strides = np.exp((places + 1) / 2.3) + repeats * np.sqrt(2)
    fractions = np.outer(strides, np.arange(_PROBES)) % 1
    probe = [low + (high - low) * row for (low, high), row in zip(bounds, fractions, strict=True)]
    # Like a grid, the probe starts at the lowest corner: np.vectorize takes its type from there.
    for points in (probe, [x[1:] for x in probe]):
        if (values := on_arrays(function, points)) is not None:
            return judge(function, points, values, _PROBES)
    return scalar_mode(function, bounds)


def scalar_mode(function: Callable[..., Any], bounds: Bounds) -> VectorisationMode:
    """The mode of a function that is called point by point."""
    try:
        with quietly():
            value = function(*(low + (high - low) / np.e for low, high in bounds))
    except Exception:
        return VectorisationMode(takes_arrays=False)
    return VectorisationMode(
        takes_arrays=False, is_multiprecision=not isinstance(value, _NATIVE_TYPES)
    )


def judge(
    function: Callable[..., Any], points: Points, values: NDArray[Any], count: int
) -> VectorisationMode:
    """Find the mode by comparing the ``values`` of a call on arrays with calls on single points.

    ``count`` evenly spaced points are called alone, and so is the one with the largest value. If
    they disagree, the function is either not local (it is random, or normalises its output), or it
    is meant for single points and misreads arrays.
    """
    # This runs for every chunk of points, so it avoids NumPy's slower conveniences.
    sizes = np.abs(values)
    peak = int(sizes.argmax())
    if not math.isfinite(sizes[peak]):
        peak = int(np.where(np.isfinite(sizes), sizes, 0).argmax())
    spread = (k * (len(values) - 1) // (count - 1) for k in range(count))
    picked = np.array(sorted({*spread, peak}))
    some, together = [x[picked] for x in points], values[picked]
    alone = _on_scalars(function, some)
    if alone is None:
        fewer = on_arrays(function, [x[1::2] for x in some])
        return VectorisationMode(True, is_local=fewer is None or _agree(together[1::2], fewer))
    if _agree(together, alone):
        return VectorisationMode(takes_arrays=True)
    if count < _PROBES:
        return judge(function, points, values, _PROBES)
    again = _on_scalars(function, some)
    is_random = again is None or not _agree(alone, again)
    if is_random or _is_normalised(together, alone) or _sums_over_points(function, some):
        return VectorisationMode(takes_arrays=True, is_local=False)
    return VectorisationMode(takes_arrays=False, is_ambiguous=True)


def on_arrays(function: Callable[..., Any], points: Points) -> NDArray[Any] | None:
    """The values from one call on whole arrays, or None if the function cannot do that."""
    try:
        with quietly():
            values = as_numbers(function(*(x.copy() for x in points)))
    except Exception:
        # The point-by-point pass reports any real fault, with its x.
        return None
    return values if values.shape == points[0].shape else None


def as_numbers(value: Any) -> NDArray[Any]:
    """``value`` as an array of real or complex doubles."""
    array = np.ma.filled(value.astype(complex), np.nan) if np.ma.isMA(value) else np.asarray(value)
    if array.dtype.kind == "O" and not any(isinstance(entry, str) for entry in array.flat):
        array = np.array([complex(entry) for entry in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"expected numbers, not {array.dtype}")
    return array.astype(complex if array.dtype.kind == "c" else float)


def is_symbolic(value: Any) -> bool:
    """Whether ``value`` is or holds an expression with unbound parameters, Qiskit's or SymPy's."""
    try:
        entries = np.asarray(value, dtype=object).flat
    except ValueError:
        return False
    names = ("parameters", "free_symbols")
    return any(getattr(entry, name, None) for entry in entries for name in names)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide warnings such as log(0): the values are checked, and a fault gets a real error."""
    with np.errstate(all="ignore"), hidden_warnings():
        yield


def _on_scalars(function: Callable[..., Any], points: Points) -> NDArray[Any] | None:
    """The values from one call for each point, or None if the function cannot do that."""
    try:
        with quietly():
            values = as_numbers([function(*point) for point in zip(*points, strict=True)])
    except Exception:
        return None
    return values if values.shape == points[0].shape else None


def _is_normalised(together: NDArray[Any], alone: NDArray[Any]) -> bool:
    """Whether the function seems to normalise its output, as ``g / norm(g)`` does.

    Called on single points, such a function gives a constant, or a constant times its sign.
    """
    defined = alone[np.isfinite(alone)]
    if not defined.size or _agree(defined, np.full(len(defined), defined[0])):
        return True
    largest = np.abs(together[np.isfinite(together)]).max(initial=0)
    is_large = np.abs(together) > _CLEAR_SIGN * largest
    with quietly():
        factors = alone[is_large] / np.sign(together[is_large])
    return factors.size > 0 and _agree(factors, np.full(len(factors), factors[0]))


def _sums_over_points(function: Callable[..., Any], points: Points) -> bool:
    """Whether the function reduces an array over its points, and not over a list of its own terms.

    It is called on a subclass of ``ndarray`` that records when a vector becomes a scalar.
    """
    reductions = []

    class ReductionWatcher(np.ndarray[Any, Any]):
        def __array_function__(self, *call: Any) -> Any:
            result = super().__array_function__(*call)
            if isinstance(result, np.ndarray) and result.ndim:
                return result.view(ReductionWatcher)
            reductions.append(self.ndim == 1 and np.asarray(result).dtype.kind in "fc")
            return result

        def __array_wrap__(self, result: Any, *_: Any) -> Any:
            reductions.append(self.ndim == 1 and result.ndim == 0 and result.dtype.kind in "fc")
            return result.view(ReductionWatcher) if result.ndim else result[()]

    on_arrays(function, [x.view(ReductionWatcher) for x in points])
    return any(reductions)


def _agree(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two sets of values are equal, to the precision of a float32."""
    if (first == second).all():
        return True
    with quietly():
        round_off = _ROUND_OFF * np.abs(first[np.isfinite(first)]).max(initial=0)
        return bool(np.allclose(first, second, rtol=0, atol=round_off, equal_nan=True))
