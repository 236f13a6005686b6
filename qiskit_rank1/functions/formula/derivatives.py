"""Differentiate a graph of operations, so that interval arithmetic can bound its slopes.

A jump has the derivative ``jump(step)``, an operation that is unbounded on any interval in which
the step changes and zero elsewhere. A function with no rule here is differenced numerically.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qiskit_rank1.functions.formula.monotonicity import ERRATIC, STEPS
from qiskit_rank1.functions.formula.operations import Operation, call, constant, fold

_DIFFERENCE_STEP = 2.0**-17
"""The step of a central difference, at which its truncation and its round-off are about equal."""


def _times(*factors: Operation | float) -> Operation:
    return call("multiply", factors[0], _times(*factors[1:]) if factors[2:] else factors[1])


def _one_minus_square(value: Operation) -> Operation:
    return call("subtract", 1, call("square", value))


def _one_plus_square(value: Operation) -> Operation:
    return call("add", 1, call("square", value))


def _bell(value: Operation, rate: float, height: float) -> Operation:
    return _times(height, call("exp", _times(-rate, call("square", value))))


_RULES: dict[str, Callable[[Operation, Operation], Operation]] = {
    "negative": lambda x, y: constant(-1),
    "absolute": lambda x, y: call("sign", x),
    "square": lambda x, y: _times(2, x),
    "reciprocal": lambda x, y: call("negative", call("square", y)),
    "sqrt": lambda x, y: call("divide", 0.5, y),
    "cbrt": lambda x, y: call("divide", 1 / 3, call("square", y)),
    "exp": lambda x, y: y,
    "exp2": lambda x, y: _times(math.log(2), y),
    "expm1": lambda x, y: call("exp", x),
    "log": lambda x, y: call("reciprocal", x),
    "log2": lambda x, y: call("divide", 1 / math.log(2), x),
    "log10": lambda x, y: call("divide", 1 / math.log(10), x),
    "log1p": lambda x, y: call("reciprocal", call("add", x, 1)),
    "sin": lambda x, y: call("cos", x),
    "cos": lambda x, y: call("negative", call("sin", x)),
    "tan": lambda x, y: _one_plus_square(y),
    "sinh": lambda x, y: call("cosh", x),
    "cosh": lambda x, y: call("sinh", x),
    "tanh": lambda x, y: call("power", call("cosh", x), -2),
    "arcsin": lambda x, y: call("power", _one_minus_square(x), -0.5),
    "arccos": lambda x, y: call("negative", call("power", _one_minus_square(x), -0.5)),
    "arctan": lambda x, y: call("reciprocal", _one_plus_square(x)),
    "arcsinh": lambda x, y: call("power", _one_plus_square(x), -0.5),
    "arccosh": lambda x, y: call("power", call("negative", _one_minus_square(x)), -0.5),
    "arctanh": lambda x, y: call("reciprocal", _one_minus_square(x)),
    "erf": lambda x, y: _bell(x, 1, 2 / math.sqrt(math.pi)),
    "erfc": lambda x, y: _bell(x, 1, -2 / math.sqrt(math.pi)),
    "ndtr": lambda x, y: _bell(x, 0.5, 1 / math.sqrt(2 * math.pi)),
    "expit": lambda x, y: _times(0.25, call("power", call("cosh", _times(0.5, x)), -2)),
}
"""The derivative of each function, from its argument x and its value y."""


def derivative(root: Operation, leaf: Operation) -> Operation:
    """The derivative of ``root`` with respect to one of its leaves."""
    return fold([root], _chain_rule, {leaf: constant(1)})[0]


def _chain_rule(operation: Operation, slopes: list[Operation]) -> Operation:
    """The derivative of an operation, from those of its operands."""
    name, operands = operation.name, operation.operands
    if all(slope.is_constant and not slope.value for slope in slopes):
        return constant(0)
    if operation.is_boolean or name in STEPS or name in ERRATIC:
        return _jump(operation)
    if name in ("add", "subtract"):
        return call(name, *slopes)
    if name == "multiply":
        return call("add", _times(slopes[0], operands[1]), _times(slopes[1], operands[0]))
    if name == "divide":
        return call(
            "divide", call("subtract", slopes[0], _times(operation, slopes[1])), operands[1]
        )
    if name == "where":
        return call("add", call("where", operands[0], *slopes[1:]), slopes[0])
    if name in ("maximum", "minimum"):
        first, second = slopes if name == "minimum" else reversed(slopes)
        return call("where", call("less", *operands), first, second)
    place = [operand.is_constant for operand in operands].index(False)
    return _times(_outer_derivative(operation, place), slopes[place])


def _outer_derivative(operation: Operation, place: int) -> Operation:
    """The derivative of a call with respect to its one operand that varies."""
    name, operands = operation.name, operation.operands
    if name in _RULES:
        return _RULES[name](operands[0], operation)
    if name == "power" and place == 0:
        return _times(operands[1], call("power", operands[0], operands[1].value - 1))
    if name == "power" and operands[0].value > 0:
        return _times(math.log(operands[0].value), operation)
    if name in ("remainder", "fmod") and place == 0:
        return call("add", 1, _jump(call("floor_divide", *operands)))

    def difference(*values: Any) -> Any:
        before, x, after = values[:place], values[place], values[place + 1 :]
        above, below = (x + side * _DIFFERENCE_STEP for side in (1, -1))
        ends = [1.0 * operation.function(*before, end, *after) for end in (above, below)]
        return (ends[0] - ends[1]) / (above - below)

    return call(f"slope of {name}", *operands, function=difference)


def _jump(step: Operation) -> Operation:
    return call("jump", step, function=np.zeros_like)
