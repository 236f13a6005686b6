"""What each ufunc does to one traced number, in terms of real operations.

A complex number goes by its parts. A function of two values that vary, such as ``hypot``, is
rewritten in arithmetic, selections and functions of one value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.functions.formula.operations import (
    COMPARISONS,
    LOGIC,
    Operation,
    call,
    constant,
    in_order,
    substitute,
)
from qiskit_rank1.functions.formula.recording import refuse

ZERO = constant(0)

_SYNONYMS = {"fabs": "absolute", "float_power": "power"}

_ON_BOOLEANS = {
    "add": "logical_or",
    "multiply": "logical_and",
    "maximum": "logical_or",
    "minimum": "logical_and",
    "fmax": "logical_or",
    "fmin": "logical_and",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
"""What NumPy means by these ufuncs if all their arguments are Boolean."""

_POWERS = {2.0: "square", 0.5: "sqrt", -1.0: "reciprocal"}
"""NumPy computes these powers of an array by other ufuncs."""


class Parts(NamedTuple):
    """A traced number.

    Attributes:
        is_bool: Whether NumPy would hold it as a ``bool``, for which ``+`` and ``~`` are logic.
    """

    real: Operation
    imag: Operation = ZERO
    is_bool: bool = False

    @property
    def is_real(self) -> bool:
        return self.imag == ZERO

    @property
    def is_constant(self) -> bool:
        return self.real.is_constant and self.imag.is_constant


def truth(value: Parts) -> Operation:
    """The operation that is 1 where the value is not zero."""
    if not value.is_real:
        return call("logical_or", truth(Parts(value.real)), truth(Parts(value.imag)))
    return value.real if value.real.is_boolean else call("not_equal", value.real, 0)


def select(condition: Parts, if_true: Parts, if_false: Parts) -> Parts:
    """``np.where`` for single numbers."""
    test = truth(condition)
    real = call("where", test, if_true.real, if_false.real)
    imag = call("where", test, if_true.imag, if_false.imag)
    return Parts(real, imag, if_true.is_bool and if_false.is_bool)


def apply_real(name: str, function: Any, arguments: Sequence[Parts]) -> Parts:
    """The result of the function ``name`` on real arguments."""
    if name in _SYNONYMS:
        name, function = _SYNONYMS[name], None
    if name in _ON_BOOLEANS and all(argument.is_bool for argument in arguments):
        name = _ON_BOOLEANS[name]
    operands = [argument.real for argument in arguments]
    if name in LOGIC:
        return Parts(call(name, *map(truth, arguments)), is_bool=True)
    if name in ("greater", "greater_equal"):
        return Parts(_ordering(name.replace("greater", "less"), *reversed(operands)), is_bool=True)
    if name in ("less", "less_equal"):
        return Parts(_ordering(name, *operands), is_bool=True)
    if name in COMPARISONS:
        return Parts(call(name, *operands), is_bool=True)
    if name == "isnan":
        return Parts(_is_nan(*operands), is_bool=True)
    if name in ("isinf", "isfinite"):
        test = call("equal" if name == "isinf" else "less", call("absolute", *operands), math.inf)
        return Parts(test, is_bool=True)
    if name in ("positive", "conjugate"):
        return arguments[0]
    if name in ("add", "subtract", "multiply", "divide", "maximum", "minimum"):
        return Parts(call(name, *operands))
    if name == "power" and operands[1].is_constant and operands[1].value in _POWERS:
        return Parts(call(_POWERS[operands[1].value], operands[0]))
    varying = sum(not operand.is_constant for operand in operands)
    is_whole = operands[-1].is_constant or (name == "power" and varying == 1)
    if name in _REWRITTEN and not (name in _KEPT_WHOLE and is_whole):
        return Parts(_REWRITTEN[name](*operands))
    if varying > 1:
        refuse(f"{name} of several values that depend on x")
    return _one_argument(name, function or getattr(np, name), operands)


def _ordering(name: str, left: Operation, right: Operation) -> Operation:
    """``left < right`` or ``left <= right``. An extremum is tested through its candidates.

    So ``max(path) < barrier`` becomes ``all(path < barrier)``, which computes no maximum. Rounding
    is monotonic, so the two agree exactly.
    """
    whole = call(name, left, right)
    scale, extremum, _ = (right if left.is_constant else left).affine
    if left.is_constant == right.is_constant or extremum.name not in ("maximum", "minimum"):
        return whole

    def is_candidate(part: Operation) -> bool:
        return part.name != extremum.name or any(each.is_constant for each in part.operands)

    candidates = filter(is_candidate, in_order([extremum], is_candidate))
    needs_all = (extremum.name == "maximum") == ((scale > 0) == right.is_constant)
    tests = [substitute(whole, {extremum: candidate}) for candidate in candidates]
    if not needs_all:  # One candidate that is NaN makes the extremum NaN, and the test false.
        tests = [reduce(partial(call, "logical_or"), tests), call("equal", extremum, extremum)]
    return reduce(partial(call, "logical_and"), tests)


def _is_nan(value: Operation) -> Operation:
    return call("not_equal", value, value)


def _ignoring_nan(name: str, left: Operation, right: Operation) -> Operation:
    """The maximum or the minimum of two values, or the one that is not NaN."""
    sides = (left, right), (right, left)
    return call(name, *(call("where", _is_nan(own), other, own) for own, other in sides))


def _one_argument(name: str, function: Any, operands: Sequence[Operation]) -> Parts:
    """A function of one value and constant parameters. A trial shows the type of its result."""
    values = [each.value if each.is_constant else np.full(1, 0.5) for each in operands]
    if name in _ON_INTEGERS:
        function = partial(_with_integers, function, range(len(operands)))
    try:
        trial = function(*values)
    except TypeError:  # A parameter such as the degree of a polynomial must be an integer.
        whole = [k for k, each in enumerate(operands) if each.is_constant and each.value % 1 == 0]
        function = partial(_with_integers, function, whole)
        trial = function(*values)
    if np.iscomplexobj(trial):
        real = call(f"{name}.real", *operands, function=lambda *x: function(*x).real)
        return Parts(real, call(f"{name}.imag", *operands, function=lambda *x: function(*x).imag))
    result = call(name, *operands, function=function)
    if np.asarray(trial).dtype == bool:
        return Parts(truth(Parts(result)), is_bool=True)
    return Parts(result)


def _with_integers(function: Any, places: Sequence[int], *values: Any) -> Any:
    """Call a function with its arguments at these places made integers."""
    return function(*(np.int64(v) if k in places else v for k, v in enumerate(values)))


def angle(imag: Operation, real: Operation) -> Operation:
    """``arctan2``, from the arctangent of whichever quotient is at most 1."""
    is_negative = call("less", imag, 0)
    half_turn = call("where", is_negative, -math.pi, math.pi)
    is_flat = call("less_equal", call("absolute", imag), call("absolute", real))
    flat = call("where", call("equal", real, 0), 0, call("arctan", call("divide", imag, real)))
    flat = call("add", flat, call("where", call("less", real, 0), half_turn, 0))
    steep = call("arctan", call("divide", real, imag))
    return call("where", is_flat, flat, call("subtract", call("divide", half_turn, 2), steep))


def hypot(left: Operation, right: Operation) -> Operation:
    """The root of the sum of two squares."""
    return call("sqrt", call("add", call("square", left), call("square", right)))


def log_add_exp(left: Operation, right: Operation, rate: float = 1.0) -> Operation:
    """``logaddexp`` to the base ``exp(rate)``, as a maximum and a correction."""
    left, right = sorted([left, right], key=lambda operand: operand.key)
    gap = call("multiply", call("absolute", call("subtract", left, right)), -rate)
    excess = call("divide", call("log1p", call("exp", gap)), rate)
    return call("add", call("maximum", left, right), excess)


def _heaviside(value: Operation, tie: Operation) -> Operation:
    if tie.is_constant and tie.is_boolean:
        return call("less_equal" if tie.value else "less", 0, value)
    return call("where", call("equal", value, 0), tie, call("less", 0, value))


def _remainder(left: Operation, right: Operation, rounding: str) -> Operation:
    whole = call(rounding, call("divide", left, right))
    return call("subtract", left, call("multiply", right, whole))


_REWRITTEN: dict[str, Callable[..., Operation]] = {
    "clip": lambda x, low, high: call("minimum", call("maximum", x, low), high),
    "fmax": partial(_ignoring_nan, "maximum"),
    "fmin": partial(_ignoring_nan, "minimum"),
    "hypot": hypot,
    "deg2rad": lambda x: call("multiply", x, math.pi / 180),
    "radians": lambda x: call("multiply", x, math.pi / 180),
    "rad2deg": lambda x: call("multiply", x, 180 / math.pi),
    "degrees": lambda x: call("multiply", x, 180 / math.pi),
    "heaviside": _heaviside,
    "logaddexp": log_add_exp,
    "logaddexp2": lambda x, y: log_add_exp(x, y, math.log(2)),
    "copysign": lambda x, y: call(
        "multiply", call("absolute", x), call("where", call("less", y, 0), -1, 1)
    ),
    "arctan2": angle,
    "power": lambda x, y: call("exp", call("multiply", y, call("log", x))),
    "floor_divide": lambda x, y: call("floor", call("divide", x, y)),
    "remainder": lambda x, y: _remainder(x, y, "floor"),
    "fmod": lambda x, y: _remainder(x, y, "trunc"),
    "xlogy": lambda x, y: call(
        "where", call("equal", x, 0), 0, call("multiply", x, call("log", y))
    ),
}
"""Functions of several values that vary, in terms of simpler operations."""

_KEPT_WHOLE = ("floor_divide", "remainder", "fmod", "power", "xlogy")
"""With a constant last argument these stay one operation, which has the round-off of NumPy's."""

_ON_INTEGERS = (
    *("bitwise_and", "bitwise_or", "bitwise_xor", "bitwise_count", "invert"),
    *("left_shift", "right_shift", "gcd", "lcm"),
)
"""These ufuncs take only integers, which a formula holds as doubles."""
