"""How far the argument of a function may be off: the inverse of its modulus of continuity."""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.functions.formula.nodes import FunctionOf
from qiskit_rank1.oracles.formula.quantity import NEARLY_EXACT, ROUND_OFF, Quantity
from qiskit_rank1.oracles.formula.register_function import not_finite

_STEP_SEARCHES = 12
"""The most steps that are tried in the search for the largest that the function tolerates."""

_GOOD_STEP = 0.8
"""The search ends when the function's change uses this part of what is allowed."""

_FIRST_STEP = 2.0**-10
"""The search starts from this part of the argument's range."""

_SCAN_POINTS = 257
"""The points at which a range is scanned for where the function is defined."""

_JUMP_CELLS = 2**16
"""Jumps are counted on this many cells of a range. No more are followed down to single inputs."""

_JUMP_MARGIN = 8
"""The argument need not be spread evenly, so a step near jumps is smaller by this factor."""


def defined_range(node: FunctionOf, low: float, high: float) -> tuple[float, float]:
    """The argument's range without the ends at which the function is undefined.

    Interval arithmetic can put the argument of a root below zero, where its true value never is.
    """
    if not math.isfinite(high - low):
        raise not_finite()
    points = np.linspace(low, high, _SCAN_POINTS)
    defined = np.flatnonzero(~np.isnan(node(points)))
    if not len(defined):
        raise not_finite()
    first, last = defined[0], defined[-1]
    resolution = ROUND_OFF**2 * (high - low)
    return (
        _edge(node, points[first], points[max(first - 1, 0)], resolution),
        _edge(node, points[last], points[min(last + 1, len(points) - 1)], resolution),
    )


def _edge(node: FunctionOf, inside: float, outside: float, resolution: float) -> float:
    """Bisect for the last point towards ``outside`` at which the function is defined."""
    while abs(inside - outside) > resolution:
        # An edge is most often at zero, which halving would only approach.
        middle = 0.0 if min(inside, outside) < 0 < max(inside, outside) else (inside + outside) / 2
        if middle in (inside, outside):
            break
        if np.isnan(node(np.array([middle]))[0]):
            outside = middle
        else:
            inside = middle
    return float(inside)


def tolerable_step(node: FunctionOf, low: float, high: float, allowed: float) -> float:
    """A large step over which a function changes by at most ``allowed``, or 0 if there is none.

    The change is taken to be a power of the step, whose exponent the last two tries give.
    """
    finest = NEARLY_EXACT * max(-low, high) / 16
    step = (high - low) * _FIRST_STEP
    best = 0.0
    last: tuple[float, float] | None = None
    for _ in range(_STEP_SEARCHES):
        change = node.largest_change(low, high, step)
        if change <= allowed:
            best = max(best, step)
            if change >= _GOOD_STEP * allowed or step >= high - low:
                break
        elif step <= finest or step < best / _GOOD_STEP:
            break
        exponent = 1.0
        if last and 0 < change < math.inf and 0 < last[1] < math.inf:
            exponent = (math.log(change) - math.log(last[1])) / math.log(step / last[0])
        last = step, change
        # The limits keep one poor guess from throwing the search far off.
        ratio = min(max(0.95 * allowed / change, 1e-6), 1e3) if change > 0 else 1e3
        step = min(max(step * ratio ** (1 / min(max(exponent, 0.1), 1)), finest), high - low)
        if step == last[0]:
            break
    return best


def change_on_lattice(node: FunctionOf, argument: Quantity, allowed: float) -> float:
    """How much a register's error can change a function, next to the values that it can hold.

    Unlike the modulus of continuity, this is small if every jump lies between two of those values.
    It is infinite if it cannot be shown to be within ``allowed``.
    """
    reach = 2 * argument.error
    first, last = (np.array([end], np.uint64) for end in argument.possible_codes())
    largest = 0.0
    while 0 < len(first) <= _JUMP_CELLS:
        ends = argument.decode(first), argument.decode(last)
        extent = np.minimum(*ends) - reach, np.maximum(*ends) + reach
        low, high = node.bounds(*extent)
        with np.errstate(invalid="ignore", over="ignore"):
            changes = np.fmin(node.slopes(*extent).magnitude * reach, high - low)
        is_open = changes > allowed
        if (is_open & (first == last)).any():
            return math.inf
        largest = max(largest, float(np.fmax.reduce(changes[~is_open], initial=0)))
        first, last = first[is_open], last[is_open]
        middle = first + (last - first) // np.uint64(2)
        first, last = np.append(first, middle + np.uint64(1)), np.append(middle, last)
    return math.inf if len(first) else largest


def step_past_jumps(
    node: FunctionOf, low: float, high: float, allowed: float, wrong_fraction: float
) -> tuple[float, float]:
    """A step that moves a function by at most ``allowed``, except on a small part of its range.

    Returns:
        The step, and the change that it causes elsewhere.
    """
    points = np.linspace(low, high, _JUMP_CELLS + 1)
    if not np.isfinite(node(points)).all():
        raise not_finite()
    slopes = node.slopes(points[:-1], points[1:]).magnitude
    is_jump = ~np.isfinite(slopes)
    steepest = float(slopes[~is_jump].max(initial=0))
    step = wrong_fraction * (high - low) / (_JUMP_MARGIN * max(int(is_jump.sum()), 1))
    step = min(step, allowed / steepest) if steepest else step
    return step, step * steepest
