"""The error bounds of Rattew and Koczor (arXiv:2205.00519), for any vector of amplitudes.

``mean_square`` is ``mean|f|**2``, which is 1 in a preparation. ``max_entry`` is the largest entry
of ``A = f f†`` in magnitude. The bounds are far from tight, so the planner does not use them.
"""

import math

__all__ = [
    "delay_factor_bound",
    "discretisation_bound",
    "gap_bound",
    "step_error_bound",
    "success_probability_bound",
    "total_error_bound",
]


def gap_bound(mean_square: float = 1.0) -> float:
    """A lower bound on the gap of ``H(s)``, if ``f_0`` does not point away from the mean of f."""
    return mean_square / (mean_square + 1)


def delay_factor_bound(mean_square: float = 1.0) -> float:
    """An upper bound on ``|dH/ds| / gap**2``, which sets the adiabatic time."""
    return 2 * (mean_square + 1) ** 2 / math.sqrt(mean_square) ** 3


def discretisation_bound(steps: int, mean_square: float = 1.0) -> float:
    """An upper bound on how far ``H(s)`` is from its staircase of ``steps`` values.

    For a rescaled f this is ``12 / steps``, where the paper's corollary prints ``8 / steps``.
    """
    return 2 * (1 + 3 * math.sqrt(mean_square) + 2 * mean_square) / steps


def step_error_bound(step_time: float, max_entry: float) -> float:
    """The leading-order bound on the distance of one postselected step from exact evolution."""
    return 2.5 * (step_time * max_entry) ** 2


def success_probability_bound(total_time: float, steps: int, max_entry: float) -> float:
    """The leading-order lower bound on the chance that every step's ancillas read ``|+>``."""
    return max(0.0, 1 - (total_time * max_entry) ** 2 / steps)


def total_error_bound(
    total_time: float, steps: int, max_entry: float, mean_square: float = 1.0
) -> float:
    """An upper bound on the distance of the whole run from continuous adiabatic evolution."""
    step_time = total_time / steps
    drift = (
        discretisation_bound(steps, mean_square)
        + step_error_bound(step_time, max_entry) / step_time
    )
    return math.sqrt(2 * total_time * drift)
