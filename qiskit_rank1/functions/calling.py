"""Find out how a user's function may be called: on arrays, or only point by point.

That a call on arrays succeeds proves little. ``np.linalg.norm([x, y])`` means one thing for a
point, and quietly sums over the whole grid when it is given arrays.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = Sequence[NDArray[np.float64]]
Bounds = Sequence[tuple[float, float]]

_FIRST_PROBES, _MORE_PROBES = 6, 64


class Manner(NamedTuple):
    """How a function is called.

    Attributes:
        is_local: Whether the value at a point is repeatable and independent of the other points
            in the same call.
        is_ambiguous: Whether arrays are accepted too, but give another function.
    """

    takes_arrays: bool
    is_local: bool = True
    is_ambiguous: bool = False


def find_manner(function: Callable[..., Any], bounds: Bounds) -> Manner:
    """Try the function on a few points, together and alone."""
    probe = _probe(bounds, _FIRST_PROBES)
    inner = [x[1:] for x in probe]
    together = on_arrays(function, inner)
    if together is None:
        return Manner(takes_arrays=False)
    alone = _on_scalars(function, inner)
    fewer = on_arrays(function, [x[:3] for x in inner])
    # A grid starts at the lower end, and np.vectorize takes its type from the first value.
    from_the_end = on_arrays(function, probe)
    rivals = alone, fewer, None if from_the_end is None else from_the_end[1:]
    if all(rival is None or _agree(together[: len(rival)], rival) for rival in rivals):
        return Manner(takes_arrays=True)
    first, again = (_on_scalars(function, _probe(bounds, _MORE_PROBES, 1)) for _ in range(2))
    if first is None or again is None or not _agree(first, again) or _is_normalised(first):
        return Manner(takes_arrays=True, is_local=False)
    return Manner(takes_arrays=False, is_ambiguous=True)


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


@contextmanager
def quietly() -> Iterator[None]:
    """Hide warnings such as log(0): the values are checked, and a fault gets a real error."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _probe(bounds: Bounds, stop: int, start: int = 0) -> Points:
    """Points spread evenly but irregularly. Number 0 is the lowest corner."""
    strides = np.exp(np.arange(1, len(bounds) + 1) / 2.3)
    fractions = np.outer(strides, np.arange(start, stop)) % 1
    return [low + (high - low) * row for (low, high), row in zip(bounds, fractions, strict=True)]


def _on_scalars(function: Callable[..., Any], points: Points) -> NDArray[Any] | None:
    try:
        with quietly():
            values = as_numbers([function(*point) for point in zip(*points, strict=True)])
    except Exception:
        return None
    return values if values.shape == points[0].shape else None


def _is_normalised(alone: NDArray[Any]) -> bool:
    """Whether single points all get one magnitude, as in ``g / np.linalg.norm(g)``."""
    sizes = np.abs(alone[np.isfinite(alone)])
    return not sizes.size or _agree(sizes, np.full(len(sizes), sizes[0]))


def _agree(first: NDArray[Any], second: NDArray[Any]) -> bool:
    with quietly():
        round_off = 1e-9 * np.abs(first[np.isfinite(first)]).max(initial=0)
        return bool(np.allclose(first, second, rtol=1e-6, atol=round_off, equal_nan=True))
