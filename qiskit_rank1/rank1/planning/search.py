"""Find the fewest steps at which a run is accurate enough.

A function that predicts the error of a run goes in. The search extrapolates with the power law by
which that error falls, until it has a count that passes, and then narrows the bracket.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit_rank1.core.validation import OutOfReach

MAX_STEPS = {"reset": 250_000, "postselect": 250_000, "reflect": 20_000}
"""The most steps in one circuit, by what happens to the ancillas."""

_ORDER = {"reset": 1, "postselect": 2, "reflect": 4}
"""The infidelity is proportional to ``steps ** -order``."""

_RESOLUTION = 200
"""The search ends when it knows the count to one part in this many."""

_BRACKET_PARTS = 16
"""Each trial stays one part in this many inside the bracket, so that the bracket shrinks."""

_ASYMPTOTIC_STEPS = 1000
"""Beyond this many steps the power law holds, and can show that a search is hopeless."""

_HOPELESS_FACTOR = 4
"""Give up once the power law asks for this many times the limit."""

_STALL_RATIO = 0.9
"""The error has stalled if many more steps leave over this fraction of it."""

_SATURATED_ERROR = 0.3
"""An error above this is near its ceiling, so it may stay level before it starts to fall."""

_NEAR_MISS = 3
"""An error within this factor of the goal may need just one more step."""

_MIN_GROWTH = 1.5
"""After a wider miss, the count grows by this factor at least."""

_MAX_GROWTH = 8
"""The count grows by this factor at most, since the power law is poor for short runs."""

_OVERSHOOT = 1.01
"""Aim this far beyond the power law's count, so that the next trial is likely to pass."""

_PARITY_STEPS = 200
"""Below this many steps with reflections, odd and even counts have different errors."""


def least_steps(
    error: Callable[[int], float], max_error: float, ancillas: str, way_out: str, start: int = 1
) -> int:
    """Return the least ``steps`` with ``error(steps) <= max_error``, to within half a per cent.

    The first count that is tried is ``start``.

    Raises:
        OutOfReach: If no count up to ``MAX_STEPS`` passes. The message ends with ``way_out``.
    """
    limit = MAX_STEPS[ancillas]
    fails = 0  # The largest count that is known to fail.
    passes = None  # The smallest that is known to pass.
    steps = min(start, limit)
    previous = math.inf
    while passes is None or passes - fails > max(1, passes // _RESOLUTION):
        found = error(steps)
        guess = steps * (found / max_error) ** (1 / _ORDER[ancillas])
        if found <= max_error:
            passes = steps
        else:
            fails = steps
        if passes is not None:
            margin = max(1, (passes - fails) // _BRACKET_PARTS if fails else passes // _RESOLUTION)
            steps = min(max(round(guess), fails + margin), passes - margin)
            continue
        # An error that has stopped falling is not the steps' fault, and more will not mend it.
        has_stalled = _STALL_RATIO * previous < found < _SATURATED_ERROR
        is_hopeless = has_stalled or guess > _HOPELESS_FACTOR * limit
        if steps == limit or (steps > _ASYMPTOTIC_STEPS and is_hopeless):
            raise OutOfReach(
                f"This accuracy would take more than the limit of {limit:,} steps with "
                f'ancillas="{ancillas}". {way_out}'
            )
        previous = found if guess > _MIN_GROWTH * steps else math.inf
        least = steps + 1 if found < _NEAR_MISS * max_error else math.ceil(_MIN_GROWTH * steps)
        steps = min(max(math.ceil(_OVERSHOOT * guess), least), _MAX_GROWTH * steps, limit)
    # With reflections the parity of the count matters, so a shorter run may pass after one fails.
    while ancillas == "reflect" and 2 < passes < _PARITY_STEPS and error(passes - 2) <= max_error:
        passes -= 2
    return passes
