"""Versions for symbols of the NumPy functions whose own code needs real numbers.

Most functions, such as ``sum``, ``cumsum``, ``stack`` and ``dot``, need none, as they are written
in terms of ufuncs or work on object arrays.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qiskit_rank1.functions.formula.recording import refuse
from qiskit_rank1.functions.formula.symbols import (
    Symbol,
    apply,
    each,
    parts_of,
    plain,
    where,
    wrapped,
)


def _symbols(value: Any) -> Any:
    """Any number or array as symbols."""
    return each(lambda entry: Symbol(parts_of(entry)), value)


def _is_complex(value: Any) -> bool:
    return not all(parts_of(entry).is_real for entry in np.asarray(plain(value), object).flat)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (isinstance(axis, tuple) or (axis is None and np.ndim(x) > 1)):
        refuse("the norm of a matrix")
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(np.abs(x), axis=axis, keepdims=keepdims)
    power = 2 if ord is None else ord
    sizes = x if power == 2 and not _is_complex(x) else np.abs(x)
    return np.sum(sizes**power, axis=axis, keepdims=keepdims) ** (1 / power)


def _mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    total = np.sum(a, axis=axis, keepdims=keepdims)
    return total / (np.size(a) // np.size(total))


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = np.square(np.abs(a - _mean(a, axis, keepdims=True)))
    total = np.sum(squares, axis=axis, keepdims=keepdims)
    return total / (np.size(a) // np.size(total) - ddof)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    if np.shape(weights) != np.shape(a):
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis=axis) / np.sum(weights, axis=axis)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def _choose(a: Any, choices: Any) -> Any:
    return _select([a == place for place in range(len(choices))], choices)


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    conditions = [condlist] if np.ndim(condlist) == np.ndim(x) else list(condlist)
    pieces = [piece(x) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0
    return _select(conditions[::-1], pieces[::-1], default)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    a = a if low is None else np.maximum(a, low)
    return np.positive(a, **named) if high is None else np.minimum(a, high, **named)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return np.abs(a - b) <= atol + rtol * np.abs(b)


def _sort(a: Any, axis: int = -1) -> Any:
    """Sort by a network of maxima and minima, since symbols cannot be compared."""
    rows = list(np.moveaxis(a, axis, 0))
    for sweep in range(len(rows)):
        for k in range(sweep % 2, len(rows) - 1, 2):
            rows[k : k + 2] = np.minimum(*rows[k : k + 2]), np.maximum(*rows[k : k + 2])
    return np.moveaxis(wrapped(np.array(rows, object)), 0, axis)


def _einsum(*operands: Any, **_: Any) -> Any:
    arrays: Any = (part if isinstance(part, str) else np.asarray(part, object) for part in operands)
    return np.einsum(*arrays)


def _of_one_value(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Record a function of one value as a single operation, as if it were a ufunc."""
    return partial(each, partial(apply, function.__name__, function))


def _nan_to_num(x: Any, copy: bool = True, nan: float = 0.0) -> Any:
    return where(np.isnan(x), nan, x)


def log_sum_exp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    """``scipy.special.logsumexp``, for positive weights ``b``."""
    options: dict[str, Any] = {"axis": axis, "keepdims": keepdims}
    return np.logaddexp.reduce(a if b is None else a + np.log(b), **options)


def _filled(value: Any) -> Callable[..., Any]:
    return lambda a, dtype=None, shape=None, **_: _full_like(a, value, dtype, shape=shape)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    filled = _symbols(np.full(np.shape(a) if shape is None else shape, plain(fill_value), object))
    return filled if dtype is None else filled.astype(dtype)


def _truth_over(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **options: ufunc.reduce(a, axis=axis, **options)


REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    np.where: where,
    np.select: _select,
    np.choose: _choose,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.linalg.norm: _norm,
    np.mean: _mean,
    np.average: _average,
    np.var: _variance,
    np.std: lambda *given, **options: np.sqrt(_variance(*given, **options)),
    np.all: _truth_over(np.logical_and),
    np.any: _truth_over(np.logical_or),
    np.count_nonzero: lambda a, axis=None: np.sum(a != 0, axis=axis),
    np.sort: _sort,
    np.einsum: _einsum,
    np.angle: lambda z: np.arctan2(z.imag, z.real),
    np.iscomplexobj: _is_complex,
    np.isrealobj: lambda x: not _is_complex(x),
    np.copy: lambda a, **_: _symbols(a),
    np.broadcast_to: lambda array, shape, **_: np.broadcast_to(plain(array), shape),
    np.zeros_like: _filled(0.0),
    np.empty_like: _filled(0.0),
    np.ones_like: _filled(1.0),
    np.full_like: _full_like,
    **{function: _of_one_value(function) for function in (np.sinc, np.i0)},
}
"""What is run in place of each of these functions."""
