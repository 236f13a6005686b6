"""Make the copy of a callable that is traced, so that the callable itself is left as it was.

The copy runs the same code, but sees other values under its global and enclosed names:

- NumPy and ``scipy.special`` are stand-ins that gather lists of symbols into a ``SymbolArray``.
  NumPy has no hook for ``np.array(x)`` or ``np.max(x, axis=0)`` on a tuple, and the plain object
  array that it would make cannot be compared or passed to a special function.
- Lists, dictionaries and the attributes of objects are copies, so no cache keeps a symbol.
- A random generator stops the trace before it is drawn from.
- The functions that it calls are copied in the same way, unless they belong to a library.

Nothing is patched, so other threads see no change.
"""

from __future__ import annotations

import copy
import inspect
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from qiskit_rank1.functions.formula.array_functions import log_sum_exp
from qiskit_rank1.functions.formula.recording import refuse
from qiskit_rank1.functions.formula.symbols import Symbol, SymbolArray, run_named, wrapped

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

_CONVERSIONS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)

_MAX_SEARCHED_ENTRIES = 1024
"""A longer container holds data, so its entries are not searched for functions."""

_MAX_DEPTH = 12
"""Values that are more references than this away from f are shared with it."""


def isolated(function: Any) -> Any:
    """The copy of a callable on which to trace it."""
    twin = _Copier().copy(function, 0)
    # Python looks for ``__call__`` on the class, and would miss the object's own copy of it.
    return getattr(twin, "__dict__", {}).get("__call__", twin)


class _RandomStandIn:
    """Takes the place of a source of random numbers."""

    def __getattr__(self, name: str) -> Any:
        refuse("random numbers")

    def __call__(self, *_: Any, **__: Any) -> Any:
        refuse("random numbers")


class _NumPyStandIn:
    """Takes the place of a module, a function or a ufunc of NumPy or SciPy."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        if isinstance(self._original, np.ufunc) and callable(value):
            return _NumPyStandIn(value)
        return _library_stand_in(value)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function = self._original
        arguments = tuple(
            each._original if type(each) is type(self) else each for each in arguments
        )
        if not _holds_symbols([*arguments, *options.values()]):
            return function(*arguments, **options)
        if function in _CONVERSIONS:
            array = wrapped(np.array(arguments[0], object, ndmin=options.get("ndmin", 0)))
            dtype = arguments[1] if arguments[1:] else options.get("dtype")
            return array if dtype is None else array.astype(dtype)
        gathered = [_gathered(argument) for argument in arguments]
        if isinstance(function, np.ufunc) or hasattr(function, "_implementation"):
            return wrapped(function(*gathered, **options))
        name = function.__name__
        return run_named(name, log_sum_exp if name == "logsumexp" else function, gathered, options)


def _library_stand_in(value: Any) -> Any:
    """The stand-in for a part of NumPy, SciPy or ``random``. Any other value is returned as is."""
    if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
        return _RandomStandIn()
    if isinstance(value, ModuleType):
        if value is random:
            return _RandomStandIn()
        return _NumPyStandIn(value) if value.__name__.split(".")[0] in ("numpy", "scipy") else value
    is_function = callable(value) and hasattr(value, "__name__") and not isinstance(value, type)
    if isinstance(value, np.ufunc) or (is_function and _package(value) in ("numpy", "scipy")):
        return _NumPyStandIn(value)
    return value


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).split(".")[0]


def is_library(module: object) -> bool:
    """Whether the module of this name is Python's, ours or an installed one, and not the user's."""
    package = str(module).split(".")[0]
    folders = Path(getattr(sys.modules.get(package), "__file__", None) or "").parts
    is_installed = "site-packages" in folders or "dist-packages" in folders
    is_known = package in sys.stdlib_module_names or package == __name__.split(".")[0]
    return package != "__main__" and (is_installed or is_known)


def _holds_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    is_objects = isinstance(value, np.ndarray) and value.dtype == object
    return is_objects or isinstance(value, Symbol | SymbolArray)


def _gathered(value: Any) -> Any:
    """A list of symbols as one array, if its entries have the same shape."""
    if isinstance(value, list | tuple) and _holds_symbols(value):
        entries = [_gathered(entry) for entry in value]
        if any(isinstance(entry, list) for entry in entries if _holds_symbols(entry)):
            return entries
        is_regular = len({np.shape(entry) for entry in entries}) == 1
        return wrapped(np.array(entries, object)) if is_regular else entries
    return wrapped(value)


def _names(code: CodeType) -> Iterator[str]:
    """The global names that a piece of code may read, its inner functions included."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


class _Copier:
    """Copies what a callable can reach. A value that is reached twice is copied once."""

    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}

    def copy(self, value: Any, depth: int) -> Any:
        """The value that the traced copy sees in place of ``value``."""
        if id(value) in self._copies:
            return self._copies[id(value)]
        if depth > _MAX_DEPTH or isinstance(value, int | float | str | np.ndarray | type):
            return value
        if (stand_in := _library_stand_in(value)) is not value:
            return stand_in
        inner = partial(self.copy, depth=depth + 1)
        if isinstance(value, MethodType):
            return MethodType(inner(value.__func__), inner(value.__self__))
        if type(value) is partial:
            return partial(inner(value.func), *inner(value.args), **inner(value.keywords))
        if type(value) is tuple:
            return tuple(map(inner, value)) if len(value) <= _MAX_SEARCHED_ENTRIES else value
        if isinstance(value, list | dict | set):
            return self._container(value, inner)
        if isinstance(value, FunctionType):
            is_shared = is_library(value.__globals__.get("__name__"))
            return value if is_shared else self._function(value, inner)
        if isinstance(value, ModuleType) and not is_library(value.__name__):
            twin = self._copies[id(value)] = ModuleType(value.__name__)
            vars(twin)["__getattr__"] = lambda name: inner(getattr(value, name))
            return twin
        if is_library(type(value).__module__) or not hasattr(value, "__dict__"):
            return value
        return self._instance(value, inner)

    def _container(self, value: Any, inner: Any) -> Any:
        twin = self._copies[id(value)] = copy.copy(value)
        if len(value) <= _MAX_SEARCHED_ENTRIES and not isinstance(value, set):
            for key, entry in list(value.items() if isinstance(value, dict) else enumerate(value)):
                twin[key] = inner(entry)
        return twin

    def _function(self, value: FunctionType, inner: Any) -> FunctionType:
        originals = value.__closure__ or ()
        fresh = [cell for cell in originals if id(cell) not in self._copies]
        cells = tuple(self._copies.setdefault(id(cell), CellType()) for cell in originals)
        if id(value.__globals__) not in self._copies:
            self._copies[id(value.__globals__)] = dict(value.__globals__)
        names = self._copies[id(value.__globals__)]
        twin = FunctionType(value.__code__, names, value.__name__, None, cells)
        self._copies[id(value)] = twin
        for name in _names(value.__code__):
            if name in value.__globals__:
                names[name] = inner(value.__globals__[name])
        for cell in fresh:
            with suppress(ValueError):  # The name has no value yet.
                self._copies[id(cell)].cell_contents = inner(cell.cell_contents)
        twin.__defaults__ = inner(value.__defaults__)
        twin.__kwdefaults__ = inner(value.__kwdefaults__)
        twin.__dict__ = inner(value.__dict__)
        return twin

    def _instance(self, value: Any, inner: Any) -> Any:
        """A copy of the user's object, whose methods are copies too."""
        kind: Any = type(value)
        if kind.__new__ is not object.__new__ or hasattr(kind, "__del__"):
            return value  # It holds more than its attributes.
        twin = self._copies[id(value)] = object.__new__(kind)
        for name in dir(kind):
            if isinstance(inspect.getattr_static(kind, name, None), FunctionType):
                vars(twin)[name] = MethodType(inner(getattr(kind, name)), twin)
        vars(twin).update({name: inner(entry) for name, entry in vars(value).items()})
        return twin
