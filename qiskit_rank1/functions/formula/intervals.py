"""Interval arithmetic: bounds on operations, from bounds on their leaves, for many boxes at once.

Every result is widened for round-off. Points at which an operation is undefined are left out of
its bounds, and both ends are NaN if it is defined nowhere. ``undefined`` sees to it that no
comparison gives such a point a value. Bounds are rigorous for arithmetic and for the functions
whose turning points ``monotonicity`` lists. Any other function is evaluated densely, and has no
finite bounds unless those values resolve it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.monotonicity import ERRATIC, Profile, known_range, profile_of
from qiskit_rank1.functions.formula.operations import COMPARISONS, LOGIC, Operation, fold

SAFE_ROUND_OFF = 2.0**-50
"""A relative error of four units in the last place, which covers a call of a library function."""

_DENSE_POINTS = 4096
"""A function with unknown turning points is evaluated at this many points, over all intervals."""

_LEAST_DENSE_POINTS = 13
"""Each interval gets at least this many, which resolve a parabola."""

_OFF_STEP = (5**0.5 - 1) / 2
"""One more point lies at this part of the first step, which is far from any simple fraction."""

_RESOLVED_BEND = 0.1
"""Those points resolve it if no second difference exceeds this part of the spread of its values."""

_DENSE_NOISE = 1e-9
"""Second differences below this part of the values are the noise of a special function."""


class Interval(NamedTuple):
    """Lower and upper bounds, with one entry for each box."""

    low: Reals
    high: Reals

    @classmethod
    def of(cls, low: Any, high: Any) -> Interval:
        """The interval between two numbers or arrays."""
        return cls(np.asarray(low, float), np.asarray(high, float))

    @property
    def magnitude(self) -> Reals:
        """The largest modulus in each interval."""
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def holds(self, point: Any) -> Any:
        """Whether each interval contains the point."""
        return (self.low <= point) & (point <= self.high)

    def widened(self, relative: float = SAFE_ROUND_OFF) -> Interval:
        """The interval with each end moved outwards by this part of itself."""
        low = self.low * (1 - relative * np.sign(self.low))
        return Interval(low, self.high * (1 + relative * np.sign(self.high)))


def bound(
    roots: Sequence[Operation],
    leaves: Mapping[Operation, Interval],
    known: Mapping[Operation, Interval] | None = None,
) -> list[Interval]:
    """Bounds on each root, where the leaves and any ``known`` operations lie in these intervals."""

    def narrowed(operation: Operation, ends: Interval) -> Interval:
        if not known or operation not in known:
            return ends
        low, high = known[operation]
        return Interval(np.maximum(ends.low, low), np.minimum(ends.high, high))

    shape = np.broadcast_shapes(*{np.shape(end) for ends in leaves.values() for end in ends})
    given = {leaf: narrowed(leaf, ends) for leaf, ends in leaves.items()}
    with np.errstate(all="ignore"):
        found = fold(roots, lambda part, below: narrowed(part, bound_operation(part, below)), given)
    return [Interval(*(np.broadcast_to(end, shape).copy() for end in ends)) for ends in found]


def bound_call(name: str, operands: Sequence[Interval]) -> Interval:
    """Bounds on arithmetic, a comparison, logic or a selection.

    Rounding is monotonic, so the ends bound what NumPy computes with no slack.
    """
    first, last = operands[0], operands[-1]
    if name == "add":
        return Interval(first.low + last.low, first.high + last.high)
    if name == "subtract":
        return Interval(first.low - last.high, first.high - last.low)
    if name == "multiply":
        return _multiply(first, last)
    if name == "divide":
        return _divide(first, last)
    if name in ("maximum", "minimum", "logical_and", "logical_or"):
        choose = np.maximum if name in ("maximum", "logical_or") else np.minimum
        return Interval(choose(first.low, last.low), choose(first.high, last.high))
    if name == "logical_not":
        return Interval(1 - first.high, 1 - first.low)
    if name == "where":
        pairs = (first.high > 0, operands[1]), (first.low < 1, last)
        lows, highs = ([np.where(may, ends[k], np.nan) for may, ends in pairs] for k in (0, 1))
        return Interval(np.fmin(*lows), np.fmax(*highs))
    if name in ("less", "less_equal"):
        holds = getattr(np, name)
        return Interval.of(holds(first.high, last.low), holds(first.low, last.high))
    may_meet = (first.low <= last.high) & (last.low <= first.high)
    must_meet = (first.low == last.high) & (last.low == first.high)
    if name == "equal":
        return Interval.of(must_meet, may_meet)
    return Interval.of(~may_meet, ~must_meet)


_JOINS = {"add", "subtract", "multiply", "divide", "maximum", "minimum", "where"}
_JOINS.update(COMPARISONS, LOGIC)


def bound_operation(operation: Operation, operands: list[Interval]) -> Interval:
    """Bounds on any call or constant, from those on its operands."""
    name = operation.name
    if operation.is_constant:
        return Interval.of(operation.value, operation.value)
    if name in _JOINS:
        return bound_call(name, operands)
    if name == "jump":
        size = np.where(operands[0].low < operands[0].high, np.inf, 0.0)
        return Interval(-size, size)
    # Every other call has one operand that varies, and perhaps constant parameters.
    parameters = operation.parameters
    argument = operands[parameters.index(None)]

    def function(values: Any) -> Any:
        return 1.0 * operation.function(*(values if p is None else p for p in parameters))

    if name in ("remainder", "fmod") and parameters[1]:
        return _remainder(function, argument, parameters[1], name == "fmod")
    if (profile := profile_of(name, parameters)) is not None:
        return _piecewise_monotonic(function, argument, profile)
    limits = known_range(name, parameters)
    if name in ERRATIC:
        is_point = argument.low == argument.high
        return Interval(*(np.where(is_point, function(argument.low), end) for end in limits))
    return _dense(function, argument, limits)


def _multiply(left: Interval, right: Interval) -> Interval:
    corners = [a * b for a in left for b in right]
    low, high = reduce(np.fmin, corners), reduce(np.fmax, corners)
    # Zero times an unbounded value is zero.
    is_zero = np.isnan(low) & ~np.isnan(left.low) & ~np.isnan(right.low)
    return Interval(np.where(is_zero, 0.0, low), np.where(is_zero, 0.0, high))


def _divide(left: Interval, right: Interval) -> Interval:
    corners = [a / b for a in left for b in right]
    has_pole = _changes_sign(right) & (left.magnitude > 0)
    low, high = reduce(np.fmin, corners), reduce(np.fmax, corners)
    return Interval(np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high))


def _changes_sign(argument: Interval) -> Any:
    """Whether an interval has both signs. A zero at an end counts by its own, as in ``1 / x``."""
    return np.signbit(argument.low) & ~np.signbit(argument.high)


def _remainder(
    function: Callable[[Any], Any], argument: Interval, modulus: float, keeps_sign: bool
) -> Interval:
    low, high = function(argument.low), function(argument.high)
    is_unbroken = (argument.high - argument.low < abs(modulus) / 2) & (low <= high)
    least: Any = min(modulus, 0)
    most: Any = max(modulus, 0)
    if keeps_sign:
        least, most = -abs(modulus) * (argument.low < 0), abs(modulus) * (argument.high > 0)
    return Interval(np.where(is_unbroken, low, least), np.where(is_unbroken, high, most))


def _piecewise_monotonic(
    function: Callable[[Any], Any], argument: Interval, profile: Profile
) -> Interval:
    """Bounds from the values at the ends, and at the turning points and poles between them."""
    start, stop = profile.domain
    inside = Interval(np.maximum(argument.low, start), np.minimum(argument.high, stop))
    ends = function(inside.low), function(inside.high)
    low, high = np.fmin(*ends), np.fmax(*ends)
    for point in (*profile.turns, *profile.poles):
        if profile.period:
            reach = inside.widened()
            nearest = point + profile.period * np.ceil((reach.low - point) / profile.period)
            is_met = reach.holds(nearest) | np.isinf(nearest)
        else:  # The only pole that does not repeat is at zero.
            is_met = _changes_sign(inside) if point in profile.poles else inside.holds(point)
        if point in profile.poles:
            low, high = np.where(is_met, -np.inf, low), np.where(is_met, np.inf, high)
        else:
            value = np.where(is_met, function(np.float64(point)), np.nan)
            low, high = np.fmin(low, value), np.fmax(high, value)
    low, high = Interval(low, high).widened(profile.round_off * SAFE_ROUND_OFF)
    is_defined = inside.low <= inside.high
    return Interval(
        *(np.where(is_defined, np.clip(e, *profile.range), np.nan) for e in (low, high))
    )


def _dense(
    function: Callable[[Any], Any], argument: Interval, limits: tuple[float, float]
) -> Interval:
    """Bounds from equally spaced values, widened by the largest of their second differences.

    That is eight times what a parabola can hide between two points. Where the values do not resolve
    the function, only the ``limits`` that hold everywhere are returned.
    """
    count = max(_DENSE_POINTS // max(argument.low.size, 1), _LEAST_DENSE_POINTS)
    values = function(np.linspace(argument.low, argument.high, count))
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    bend = np.abs(np.diff(values, 2, axis=0)).max(axis=0)
    # A point out of step shows a wave whose period happens to divide the spacing.
    stray = function(argument.low + (argument.high - argument.low) * _OFF_STEP / (count - 1))
    bend = np.maximum(bend, np.abs(stray - values[0] - _OFF_STEP * (values[1] - values[0])))
    noise = _DENSE_NOISE * Interval(low, high).magnitude
    is_resolved = np.isfinite(bend) & (bend <= _RESOLVED_BEND * (high - low) + noise)
    slack = bend + noise
    low = np.where(is_resolved, np.maximum(low - slack, limits[0]), limits[0])
    return Interval(low, np.where(is_resolved, np.minimum(high + slack, limits[1]), limits[1]))
