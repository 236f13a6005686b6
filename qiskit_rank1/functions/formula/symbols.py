"""The arguments on which f is called to trace it: numbers and arrays that record what is done.

A :class:`Symbol` stands for one number. A :class:`SymbolArray` is an object array of them, so
NumPy itself does the indexing, stacking and broadcasting, and only the arithmetic is intercepted.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from qiskit_rank1.functions.formula.complex_rules import apply_complex
from qiskit_rank1.functions.formula.operations import call, constant
from qiskit_rank1.functions.formula.recording import blaming, count_operation, refuse
from qiskit_rank1.functions.formula.rules import Parts, apply_real, select, truth


def parts_of(value: Any) -> Parts:
    """A symbol or a plain number as a traced number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = np.asarray(value).item()
    if isinstance(value, Symbol):
        return value.parts
    if not isinstance(value, numbers.Number | np.bool_):
        refuse(f"a {type(value).__name__} as a number")
    number = complex(value)  # type: ignore[arg-type]
    return Parts(constant(number.real), constant(number.imag), isinstance(value, bool | np.bool_))


def apply(name: str, function: Any, *values: Any) -> Symbol:
    """The symbol for the function ``name`` of single numbers."""
    count_operation()
    arguments = [parts_of(value) for value in values]
    if all(argument.is_real for argument in arguments):
        return Symbol(apply_real(name, function, arguments))
    return Symbol(apply_complex(name, arguments))


def plain(value: Any) -> Any:
    """A symbol or an array of symbols as an ordinary object array, which NumPy does not divert."""
    if isinstance(value, Symbol):
        holder = np.empty((), object)
        holder[()] = value
        return holder
    return value.view(np.ndarray) if isinstance(value, SymbolArray) else value


def wrapped(value: Any) -> Any:
    """A result of NumPy, with its object arrays made into arrays of symbols."""
    if type(value) in (tuple, list):
        return type(value)(map(wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value.item()
    return value


def each(rule: Callable[..., Any], *values: Any) -> Any:
    """``rule`` applied to the entries of arrays, with broadcasting."""
    return wrapped(np.frompyfunc(rule, len(values), 1)(*map(plain, values)))


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """``np.where`` for symbols."""
    return each(
        lambda *values: Symbol(select(*map(parts_of, values))), condition, if_true, if_false
    )


def converted(value: Any, dtype: Any) -> Symbol:
    """One number, cast to a NumPy type."""
    parts, kind = parts_of(value), np.dtype(dtype).kind
    if kind == "b":
        return Symbol(Parts(truth(parts), is_bool=True))
    if kind in "iu" and not parts.real.is_boolean:
        return Symbol(Parts(call("trunc", parts.real)))
    return Symbol(Parts(parts.real, parts.imag) if kind in "cO" else Parts(parts.real))


class _Diverted:
    """What symbols and their arrays share: NumPy hands its calls on them to these methods."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (target,) = options.pop("out", (None,))
        mask = options.pop("where", True)
        dtype = options.pop("dtype", None)
        options.pop("casting", None)
        if method == "at" or (mask is not True and (target is None or method != "__call__")):
            refuse(f"{ufunc.__name__} on part of an array")
        if dtype is not None and np.dtype(dtype).kind in "fc":
            inputs = tuple(each(partial(converted, dtype=complex), value) for value in inputs)
        result = _run_ufunc(ufunc, method, [plain(value) for value in inputs], options)
        if mask is not True:
            result = where(mask, result, target)
        if isinstance(target, SymbolArray):
            plain(target)[...] = plain(result)
            return target
        # An array of floats cannot hold symbols, but ``a += x`` binds ``a`` to what is returned.
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        # The replacements are themselves written with symbols, so they are imported late.
        from qiskit_rank1.functions.formula.array_functions import REPLACEMENTS

        run = REPLACEMENTS.get(function) or function._implementation
        return run_named(function.__name__, run, arguments, options)

    @property
    def real(self) -> Any:
        return each(lambda value: Symbol(Parts(parts_of(value).real)), self)

    @property
    def imag(self) -> Any:
        return each(lambda value: Symbol(Parts(parts_of(value).imag)), self)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return each(partial(converted, dtype=dtype), self)

    def round(self, decimals: int = 0, out: None = None) -> Any:
        scale = 10.0**decimals
        return np.rint(np.multiply(self, scale)) / scale  # type: ignore[call-overload]

    def conjugate(self) -> Any:
        return np.conjugate(self)

    conj = conjugate

    def __bool__(self) -> NoReturn:
        refuse("the truth of a value, as `if`, `and`, `or` and Python's `max` and `min` do")

    def __float__(self) -> NoReturn:
        refuse("a conversion to a plain number, as `float` and the `math` module do")

    __complex__ = __int__ = __index__ = __float__


def run_named(name: str, function: Callable[..., Any], arguments: Any, options: Any) -> Any:
    """Call a NumPy function on symbols, so that a failure inside it is blamed on its name."""
    with blaming(name):
        return wrapped(function(*arguments, **options))


def _run_ufunc(ufunc: np.ufunc, method: str, inputs: list[Any], options: dict[str, Any]) -> Any:
    """Call a ufunc, or one of its methods such as ``reduce``, on ordinary arrays of symbols."""
    name = ufunc.__name__
    if ufunc.signature:  # Matrix products have a loop for objects, which uses their operators.
        return wrapped(ufunc(*(np.asarray(value, object) for value in inputs), **options))
    if name == "divmod":
        return tuple(
            _run_ufunc(part, method, inputs, options) for part in (np.floor_divide, np.mod)
        )
    if name == "modf":
        return np.fmod(wrapped(*inputs), 1), np.trunc(wrapped(*inputs))
    if ufunc.nout > 1:
        outputs = [partial(_output, ufunc, k) for k in range(ufunc.nout)]
        return tuple(
            each(partial(apply, f"{name}[{k}]", f), *inputs) for k, f in enumerate(outputs)
        )
    if method in ("reduce", "accumulate") and name in ("add", "multiply"):
        inputs = [plain(each(partial(converted, dtype=complex), *inputs))]  # Booleans are counted.
    loop = np.frompyfunc(partial(apply, name, ufunc), ufunc.nin, 1, identity=ufunc.identity)
    return wrapped(getattr(loop, method)(*inputs, **options))


def _output(ufunc: np.ufunc, place: int, *values: Any) -> Any:
    return ufunc(*values)[place]


class Symbol(_Diverted, np.lib.mixins.NDArrayOperatorsMixin):
    """One traced number."""

    shape = ()
    ndim = 0
    size = 1

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if options.get("out", (None,))[0] is self:  # Like a float, it is not changed in place.
            del options["out"]
        is_single = method == "__call__" and ufunc.nout == 1 and not (options or ufunc.signature)
        if is_single and all(isinstance(value, Symbol | int | float) for value in inputs):
            return apply(ufunc.__name__, ufunc, *inputs)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def __getattr__(self, name: str) -> Any:
        """NumPy computes ``np.exp`` of an ordinary object array by each entry's ``.exp()``."""
        ufunc = vars(np).get(name)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return partial(ufunc, self)

    def __floor__(self) -> Symbol:
        return apply("floor", np.floor, self)

    def __ceil__(self) -> Symbol:
        return apply("ceil", np.ceil, self)

    def __trunc__(self) -> Symbol:
        return apply("trunc", np.trunc, self)


class SymbolArray(_Diverted, np.ndarray[Any, Any]):  # type: ignore[misc, override]
    """An array of traced numbers.

    Indexing by a traced mask keeps every entry, and assigning through one is a selection. So
    ``y[x > 0] = np.log(x[x > 0])`` means what it does for numbers.
    """

    def __getitem__(self, key: Any) -> Any:
        return self.copy() if self._is_mask(key) else super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if self._is_mask(key):
            key, value = ..., where(key, value, self)
        plain(self)[key] = plain(value) if isinstance(value, SymbolArray) else value

    def _is_mask(self, key: Any) -> bool:
        if not isinstance(key, _Diverted):
            return False
        if not all(parts_of(entry).is_bool for entry in plain(key).flat):
            refuse("an index that depends on x")
        return True
