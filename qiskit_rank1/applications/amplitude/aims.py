"""Divide the way to a tolerance into stages, each of which takes one job.

Every half-width here is that of an interval for the angle. The *target* is the one that the
estimate must reach in the end, and a stage's *aim* is the one that the stage should reach. Its
*climb* is the factor by which it narrows the interval. The target of a relative error is *blind*
while the mean may still be close to zero, since it may then change a lot.
"""

from __future__ import annotations

import math

WIDEST = math.pi / 4
"""The half-width before any shot is taken."""

COARSEST = 0.07
"""The widest target. A wider one would save a hundred calls, and leave too few to show noise."""

_LAST_CLIMB = 3
"""The last stage narrows the interval by this factor. A longer one would fit its rungs worse."""

_FITTED_CLIMB = 12
"""The last two stages narrow it by this factor together."""

_STRETCH = 1.5
"""A stage may be this much longer than planned, if that saves a job."""

LEAST_BLIND_CLIMB = 6
"""While the target is blind, a stage narrows the interval this much at least, to save jobs."""

_MOST_BLIND_CLIMB = 32
"""It narrows the interval this much at most, or it might overshoot the real target."""

EARLY_RISK = 0.03
"""The most risk that an earlier stage is planned for. The later ones rely on its interval."""


def next_aim(half_width: float, target: float, is_blind: bool = False) -> float:
    """The half-width that the next stage aims at, on the way from ``half_width`` to ``target``."""
    if half_width <= _STRETCH * _LAST_CLIMB * target:
        return target
    if is_blind:
        # The first target is only that of the middle of the range, so it is kept further off.
        room = LEAST_BLIND_CLIMB if half_width >= WIDEST else _LAST_CLIMB
        aim = min(room * target, half_width / LEAST_BLIND_CLIMB)
        return max(aim, half_width / _MOST_BLIND_CLIMB, target)
    if half_width <= _STRETCH * _FITTED_CLIMB * target:
        return _LAST_CLIMB * target
    return min(_FITTED_CLIMB * target, half_width * _LAST_CLIMB / _FITTED_CLIMB)
