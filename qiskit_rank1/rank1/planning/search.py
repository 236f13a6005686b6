"""Search for the fewest steps that meet an error budget."""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit_rank1.core.validation import OutOfReach

MAX_STEPS = {"reset": 250_000, "postselect": 250_000, "reflect": 20_000}
"""The most steps in one circuit, by what happens to the ancillas."""

_ORDER = {"reset": 1, "postselect": 2, "reflect": 4}
"""The infidelity falls as steps to minus this power."""


def least_steps(
    error: Callable[[int], float], budget: float, ancillas: str, way_out: str, start: int = 1
) -> int:
    """The least ``steps`` with ``error(steps) <= budget``, to within half a per cent."""
    limit, order = MAX_STEPS[ancillas], _ORDER[ancillas]
    fails, passes, steps = 0, None, min(start, limit)
    previous = math.inf
    while passes is None or passes - fails > max(1, passes // 200):
        found = error(steps)
        guess = steps * (found / budget) ** (1 / order)
        if found <= budget:
            passes = steps
        else:
            fails = steps
        if passes is not None:
            margin = max(1, (passes - fails) // 16 if fails else passes // 200)
            steps = min(max(round(guess), fails + margin), passes - margin)
            continue
        # An error that has stopped falling is not the steps' fault, and more will not mend it.
        has_stalled = steps > 1000 and found > 0.9 * previous and found < 0.3
        if steps == limit or has_stalled or (steps > 1000 and guess > 4 * limit):
            raise OutOfReach(
                f"This accuracy would take more than the limit of {limit:,} steps with "
                f'ancillas="{ancillas}". {way_out}'
            )
        previous = found if guess > 1.5 * steps else math.inf
        least = steps + 1 if found < 3 * budget else math.ceil(1.5 * steps)
        steps = min(max(math.ceil(1.01 * guess), least), 8 * steps, limit)
    # With reflections the parity of the count matters, so a shorter run may pass after one fails.
    while ancillas == "reflect" and 2 < passes < 200 and error(passes - 2) <= budget:
        passes -= 2
    return passes
