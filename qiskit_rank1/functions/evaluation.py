"""Call a user's function on arrays of points, however it is written.

:class:`Evaluator` wraps a callable that may take arrays or only scalars, and may return any kind of
number. Arrays of doubles come out, or an error that names the x at which the function failed.
"""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.progress import progress
from qiskit_rank1.functions.vectorisation import (
    Bounds,
    Points,
    VectorisationMode,
    as_numbers,
    find_mode,
    is_symbolic,
    judge,
    on_arrays,
    quietly,
    scalar_mode,
)
from qiskit_rank1.stored import Storable

MAX_MAGNITUDE = 1e300
"""Sums of larger values would overflow."""

_CHUNK = 2**14
"""The most points in one call, since f may make large arrays of its own from them."""

_APPROACH = 0.5 ** np.arange(200)
"""The relative distances from which a limit is approached. Even ``x**0.1`` settles within them."""

_FIRST_STEP = 2.0**-10
"""The approach starts one grid spacing away, or at most this part of the domain."""

_LEAST_STEP_DOUBLES = 2.0**12
"""It starts at least this many doubles away, so that there is room for some halvings."""

_SETTLED_CHANGE = 1e-9
"""A limit is taken once three steps in a row change the value by less than this relative amount."""

_DIVERGENT_CHANGE = 1e-5
"""There is no limit if the three calmest steps in a row still change the value by more than
this."""

_DILL_LOCK = threading.RLock()
"""dill swaps the warning filters of the process as it writes, so threads must take turns."""


class Evaluator(Storable, kind="evaluator"):
    """Wraps a user's callable so that it takes arrays, returns doubles, and says where it fails.

    Args:
        function: The callable, with one argument for each variable.
        bounds: The range of each variable, within which it is probed to see how it may be called.
        name: What errors call it.
    """

    def __init__(self, function: Callable[..., Any], bounds: Bounds, name: str = "f") -> None:
        if not callable(function):
            raise TypeError(f"{name} must be callable, not {function!r}.")
        _check_arity(function, len(bounds), name)
        self._function, self._name = function, name
        if isinstance(function, np.vectorize) and not (function.otypes or function.signature):
            # Left to np.vectorize, a first value of 0 would make them all integers.
            self._function = function.pyfunc
            self._mode = scalar_mode(self._function, bounds)
        else:
            self._adopt(find_mode(function, bounds))

    @property
    def function(self) -> Callable[..., Any]:
        """The user's callable."""
        return self._function

    @property
    def takes_arrays(self) -> bool:
        """Whether the function is called on many points at once."""
        return self._mode.takes_arrays

    @property
    def is_local(self) -> bool:
        """Whether a value is repeatable, and independent of the other points in the same call."""
        return self._mode.is_local

    @property
    def is_multiprecision(self) -> bool:
        """Whether the function computes in a library such as mpmath, which is slow."""
        return self._mode.is_multiprecision

    def __call__(self, points: Points, excused: NDArray[np.bool_] | None = None) -> NDArray[Any]:
        """The values at ``points``. An arithmetic error at an ``excused`` point gives NaN."""
        count = len(points[0])
        mode = self._mode
        size = _CHUNK if self.is_local else max(count, 1)
        parts = [slice(at, at + size) for at in range(0, max(count, 1), size)]
        excused = np.zeros(count, bool) if excused is None else excused
        shown = progress(parts, f"evaluating {self._name.lower()}") if len(parts) > 2 else parts
        values = np.concatenate([self._call([x[at] for x in points], excused[at]) for at in shown])
        if mode != self._mode:  # These points have shown that it must be called in another way.
            return self(points, excused)
        return values.real.copy() if np.iscomplexobj(values) and not values.imag.any() else values

    def finite(self, points: Points, bounds: Bounds, spacing: Sequence[float]) -> NDArray[Any]:
        """The values at ``points``, all of them finite.

        Where the formula fails at an end of ``bounds``, as ``sin(x) / x`` does at 0, its limit is
        taken, starting from one ``spacing`` inside. A failure anywhere else is an error.
        """
        is_at_end = np.zeros(len(points[0]), bool)
        for x, (low, high) in zip(points, bounds, strict=True):
            is_at_end |= (x == low) | (x == high)
        values = self(points, is_at_end)
        failed = np.flatnonzero(~np.isfinite(values))
        if failed.size == 0:
            return values
        inside = failed[~is_at_end[failed]]
        if inside.size:
            raise self._not_finite([x[inside[:1]] for x in points])
        ends = np.array([x[failed] for x in points])
        lows, highs = np.array(bounds).T[..., None]
        inward = (ends == lows).astype(np.int8) - (ends == highs)
        first_step = np.minimum(np.array(spacing)[:, None], (highs - lows) * _FIRST_STEP)
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        limits = self._limits(list(ends), inward * first_step, scale)
        values = values.astype(np.result_type(values, limits))
        values[failed] = limits
        return values.real.copy() if np.iscomplexobj(values) and not values.imag.any() else values

    def _limits(self, points: Points, steps: NDArray[Any], scale: float) -> NDArray[Any]:
        """The limits at the points, approached from ``steps`` away by halving the distance.

        It stops where the values first settle, since going further would reach the cancellation in
        formulas like ``(1 - cos x) / x**2``. Changes are measured against ``scale`` at least.
        """
        least = _LEAST_STEP_DOUBLES * np.spacing(np.abs(points))
        steps = np.sign(steps) * np.maximum(np.abs(steps), least)
        path = [x[:, None] + s[:, None] * _APPROACH for x, s in zip(points, steps, strict=True)]
        flat = [x.ravel() for x in path]
        values = self(flat, np.ones(flat[0].size, bool)).reshape(path[0].shape)
        with np.errstate(all="ignore"):
            size = np.fmax(np.abs(values[:, :1]), max(scale, np.finfo(float).tiny))
            change = np.nan_to_num(np.abs(np.diff(values)) / size, nan=np.inf)
        unrest = np.lib.stride_tricks.sliding_window_view(change, 3, axis=1).max(axis=2)
        settled = np.argmin(np.maximum(unrest, _SETTLED_CHANGE), axis=1)
        rows = np.arange(len(settled))
        restless = np.flatnonzero(unrest[rows, settled] > _DIVERGENT_CHANGE)
        if restless.size:
            raise self._not_finite([x[restless[:1]] for x in points])
        limits: NDArray[Any] = values[rows, settled + 3]
        return limits

    def _not_finite(self, point: Points) -> ValueError:
        value = self(point)[0]
        cause = "is infinite (a pole)" if np.isinf(value) else "is NaN"
        return ValueError(
            f"{self._name} {cause} at x = {describe_point([x[0] for x in point])}. Define it "
            "there, or choose a domain that leaves the point out. A density with an integrable "
            'singularity can use encoding="integral".'
        )

    def _adopt(self, mode: VectorisationMode) -> None:
        """Call the function in this way from now on, and warn if arrays give it another meaning."""
        self._mode = mode
        if mode.is_ambiguous:
            warn(
                f"{self._name} gives other values on an array than on its points alone, so it is "
                "called point by point. If it sums over a list of terms, give that sum axis=0. If "
                "it is meant for the whole grid at once, pass the array of its values."
            )

    def _call(self, points: Points, excused: NDArray[np.bool_]) -> NDArray[Any]:
        """The values at one chunk of points, of which a few are checked against single calls."""
        values = on_arrays(self._function, points) if self.takes_arrays else None
        if values is None:
            values = self._one_by_one(points, excused)
        elif self.is_local and len(values) >= 4:
            # The probe may have missed the narrow feature that gives the function away.
            self._adopt(judge(self._function, points, values, 2))
        if (huge := np.flatnonzero(is_huge(values))).size and not excused[huge].all():
            point = describe_point([x[huge[0]] for x in points])
            raise ValueError(
                f"{self._name} is {values[huge[0]]:.3g} at x = {point}, beyond the limit of "
                f"{MAX_MAGNITUDE:g}. Rescale it, or narrow the domain."
            )
        return values

    def _one_by_one(self, points: Points, excused: NDArray[np.bool_]) -> NDArray[Any]:
        """The values from one call for each point."""
        values: list[complex] = []
        with quietly():
            for point in zip(*(x.tolist() for x in points), strict=True):
                try:
                    value = self._at(point)
                except Exception as error:
                    is_arithmetic = isinstance(error, ArithmeticError | ValueError)
                    if not (is_arithmetic and excused[len(values)]):
                        raise ValueError(
                            f"{self._name} failed at x = {describe_point(point)} with "
                            f"{type(error).__name__}: {error}"
                        ) from error
                    value = np.nan
                values.append(value if type(value) is float else self._one_number(value, point))
        return np.array(values)

    def _at(self, point: Sequence[float]) -> Any:
        if self.takes_arrays:
            return self._function(*(np.array([x]) for x in point))
        return self._function(*(map(np.float64, point) if self._mode.is_ambiguous else point))

    def _one_number(self, value: Any, point: Sequence[float]) -> complex:
        """What one call returned as a number, or an error that says why it is none."""
        try:
            number: complex = as_numbers(value).item()
        except (TypeError, ValueError, OverflowError):
            if is_symbolic(value):
                raise TypeError(
                    f"{self._name} must have numeric values, but returned {value!r:.60}. Bind its "
                    "parameters first."
                ) from None
            raise TypeError(
                f"{self._name} must return one number for each point, but at x = "
                f"{describe_point(point)} it returned {value!r:.80}, of the wrong type or shape."
            ) from None
        return number

    def __getstate__(self) -> dict[str, Any]:
        stored = store_function(self._function, self._name, "grid() and target_state()")
        return {"stored": stored, "_name": self._name, "mode": tuple(self._mode)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._function = load_function(vars(self).pop("stored"))
        self._mode = VectorisationMode(*vars(self).pop("mode"))


def store_function(function: object, name: str, what_needs_it: str | None) -> bytes | None:
    """Serialise a function with dill, which also takes lambdas.

    If that fails, the result is None, and a warning says that ``what_needs_it`` will fail after
    loading. The circuit that holds the function can still be saved.
    """
    import dill  # Slow to import, and needed only when something is pickled.

    try:
        with _DILL_LOCK, quietly():
            return bytes(dill.dumps(function, recurse=True))
    except Exception as error:
        loss = f"{what_needs_it} will fail" if what_needs_it else "only its values are kept"
        warn(
            f"{name} cannot be pickled ({type(error).__name__}: {error}). The gates are saved, but "
            f"after loading {loss}."
        )
        return None


def load_function(stored: bytes | None) -> Any:
    """The function that :func:`store_function` stored, or a stand-in that raises an error."""
    import dill  # Slow to import, and needed only when something is pickled.

    return _lost if stored is None else dill.loads(stored)


def is_huge(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values are finite, but too large to work with."""
    size = np.abs(values.real)
    if np.iscomplexobj(values):
        size = np.maximum(size, np.abs(values.imag))
    huge: NDArray[np.bool_] = (size > MAX_MAGNITUDE) & np.isfinite(size)
    return huge


def describe_point(point: Sequence[float]) -> str:
    """A point as it appears in an error."""
    return repr(float(point[0])) if len(point) == 1 else repr(tuple(map(float, point)))


def _check_arity(function: Callable[..., Any], count: int, name: str) -> None:
    """Refuse a function that cannot be called with ``count`` arguments."""
    if isinstance(function, np.ufunc):
        fits = function.nin == count
    else:
        try:
            inspect.signature(function).bind(*range(count))
        except ValueError:  # Some built-in functions have no signature.
            return
        except TypeError:
            fits = False
        else:
            fits = True
    if not fits:
        raise TypeError(
            f"{name} must take {count} argument(s), one for each variable. For several variables "
            "give num_state_qubits one size each, as in f(x, y) with (4, 5)."
        )


def _lost(*_: Any) -> Any:
    raise RuntimeError("the function could not be pickled with its circuit")
