"""Recognise the functions of one argument that have a cheaper circuit than a plain lookup."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.operations import (
    ARGUMENT,
    Operation,
    fold,
    in_order,
    substitute,
)

_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "cosm1": 2 * math.pi}
"""The period of each periodic function."""

_MAX_HARMONIC = 64
"""Two periods have a common multiple if their ratio has no larger denominator than this."""

_MAX_KINKED = 24
"""A piecewise linear function of more operations than this is cheaper to look up."""

_RATIO_NOISE = 1e-15
"""The relative round-off in such a ratio."""


def period_of(body: Operation) -> float | None:
    """A period of the function ``body``, if it reads its argument only through periodic ones."""

    def own_period(operation: Operation) -> float | None:
        if not operation.operands:
            return None
        scale, inner, _ = operation.operands[0].affine
        period = _PERIODS.get(operation.name)
        if operation.name == "remainder" and operation.operands[1].is_constant:
            period = operation.operands[1].value
        return abs(period / scale) if period and scale and inner == ARGUMENT else None

    reached = in_order([body], lambda operation: own_period(operation) is not None)
    periods = [period for period in map(own_period, reached) if period]
    if ARGUMENT in reached or not periods:
        return None
    common = max(periods)
    for period in periods:
        ratio = Fraction(common / period).limit_denominator(_MAX_HARMONIC)
        if not math.isclose(ratio, common / period, rel_tol=_RATIO_NOISE):
            return None
        common *= ratio.denominator
    return common


def split_at_period(body: Operation) -> tuple[Operation, Operation] | None:
    """``(inner, outer)`` if the function is a periodic one of a nonlinear one, as a chirp is."""
    for operation in in_order([body]):
        inner = operation.operands[0].affine[1] if operation.name in _PERIODS else ARGUMENT
        if inner == ARGUMENT or ARGUMENT in in_order([body], inner.__eq__):
            continue
        outer = substitute(body, {inner: ARGUMENT})
        if period_of(outer):
            return inner, outer
    return None


def kinked_slope(body: Operation) -> float | None:
    """The steepest slope of a function made only of ``abs``, ``maximum``, ``minimum`` and scaling.

    It is None for any other function.
    """
    scale, inner, _ = body.affine
    if inner == ARGUMENT or inner.is_constant:
        return abs(scale) * (inner == ARGUMENT)
    if inner.name not in ("absolute", "maximum", "minimum") or len(in_order([inner])) > _MAX_KINKED:
        return None
    slopes = [kinked_slope(operand) for operand in inner.operands]
    known = [slope for slope in slopes if slope is not None]
    return abs(scale) * max(known) if len(known) == len(slopes) else None


def as_square(body: Operation) -> tuple[float, float, float] | None:
    """``(scale, vertex, height)`` if the function is ``scale * (x - vertex)**2 + height``."""
    scale, inner, height = body.affine
    if inner.name == "square" and inner.operands[0].affine[1] == ARGUMENT:
        rate, _, shift = inner.operands[0].affine
        return (scale * rate**2, -shift / rate, height) if scale * rate else None
    identity: dict[Operation, Reals | None] = {ARGUMENT: np.array([0.0, 1.0])}
    coefficients = fold([body], _expand, identity)[0]
    if coefficients is None or len(coefficients) != 3 or not coefficients[2]:
        return None
    constant, linear, scale = coefficients.tolist()
    vertex = -linear / (2 * scale)
    return scale, vertex, constant - scale * vertex**2


def _expand(operation: Operation, operands: list[Reals | None]) -> Reals | None:
    """The coefficients of an operation as a polynomial of degree 2 at most, or None."""
    if operation.is_constant:
        return np.array([operation.value])
    known = [each for each in operands if each is not None]
    if len(known) < len(operands):
        return None
    left, right = known[0], known[-1]
    polynomial = np.polynomial.polynomial
    result: NDArray[Any] | None = None
    if operation.name in ("add", "subtract"):
        result = polynomial.polyadd(left, right if operation.name == "add" else -right)
    elif operation.name in ("multiply", "square"):
        result = polynomial.polymul(left, right)
    elif operation.name == "negative":
        result = -left
    elif operation.name == "divide" and len(right) == 1 and right[0]:
        result = left / right[0]
    return result if result is not None and len(result) <= 3 else None
