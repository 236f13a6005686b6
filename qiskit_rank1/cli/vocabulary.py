"""The variables, constants, operators and functions that a formula may use.

These tables are complete: evaluating a formula calls nothing else.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

Function = Callable[..., Any]


def _on_reals(function: Function) -> Function:
    """Make ``function`` refuse complex arguments, which NumPy would silently put in some order."""

    def checked(*values: Any) -> Any:
        if any(np.iscomplexobj(value) and np.any(np.imag(value)) for value in values):
            raise ValueError("complex numbers have no order; take abs or real first")
        return 1.0 * function(*map(np.real, values))

    return checked


def _special(name: str) -> Function:
    """A function of ``scipy.special``, which is slow to import and so loads on the first call."""

    def call(value: Any) -> Any:
        from scipy import special

        return getattr(special, name)(value)

    return call


def variable_names(count: int) -> list[str]:
    """The names of ``count`` variables in the report: x, y and z, or else x1, x2 and so on."""
    return [*VARIABLES[:count]] if count <= len(VARIABLES) else [f"x{k + 1}" for k in range(count)]


def place_of(name: str) -> int | None:
    """Which argument of f the variable ``name`` is, from 0, or None if it is not a variable."""
    if numbered := NUMBERED.fullmatch(name):
        return int(numbered[1]) - 1
    return VARIABLES.index(name) if name in VARIABLES else None


VARIABLES = ("x", "y", "z")

NUMBERED = re.compile(r"x([1-9][0-9]{0,2})(?![0-9])")
"""The other way to name variables, from x1 to x999."""

CONSTANTS: dict[str, complex] = {"pi": np.pi, "e": np.e, "i": 1j, "j": 1j}

OPERATORS: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": _on_reals(np.mod),
    "^": np.power,
}

COMPARISONS: dict[str, Function] = {
    "<": _on_reals(np.less),
    "<=": _on_reals(np.less_equal),
    ">": _on_reals(np.greater),
    ">=": _on_reals(np.greater_equal),
    "==": lambda a, b: 1.0 * np.equal(a, b),
    "!=": lambda a, b: 1.0 * np.not_equal(a, b),
}

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY = ("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "sign", "conj")

_OF_ONE_ARGUMENT: dict[str, Function] = {
    **{name: getattr(np, name) for name in (*_TRIGONOMETRIC, *_NUMPY, "real", "imag")},
    **{arc + name: getattr(np, f"arc{name}") for name in _TRIGONOMETRIC for arc in ("a", "arc")},
    **{name: _special(name) for name in ("erf", "erfc", "gamma", "zeta")},
    "ln": np.log,
    "arg": np.angle,
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "sech": lambda x: 1 / np.cosh(x),
    "floor": _on_reals(np.floor),
    "ceil": _on_reals(np.ceil),
}

FUNCTIONS: dict[str, tuple[Function, int]] = {
    **{name: (function, 1) for name, function in _OF_ONE_ARGUMENT.items()},
    **dict.fromkeys(["min", "minimum"], (_on_reals(np.minimum), 2)),
    **dict.fromkeys(["max", "maximum"], (_on_reals(np.maximum), 2)),
    **dict.fromkeys(["atan2", "arctan2"], (_on_reals(np.arctan2), 2)),
    "where": (np.where, 3),
}
"""Each function with its number of arguments."""
