"""The error bounds of Rattew and Koczor (arXiv:2205.00519), for any vector of amplitudes.

The bounds are far from tight, so the planner does not use them.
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
    """A lower bound on the gap of ``H(s)``, if ``f_0`` does not point away from the mean of f.

    Args:
        mean_square: ``mean|f|**2``, which is 1 in a preparation.

    Returns:
        The bound.

    >>> round(gap_bound(1), 3)
    0.5
    """
    return mean_square / (mean_square + 1)


def delay_factor_bound(mean_square: float = 1.0) -> float:
    """An upper bound on ``|dH/ds| / gap**2``, which sets the adiabatic time.

    Args:
        mean_square: ``mean|f|**2``, which is 1 in a preparation.

    Returns:
        The bound.

    >>> round(delay_factor_bound(1), 3)
    8.0
    """
    return 2 * (mean_square + 1) ** 2 / math.sqrt(mean_square) ** 3


def discretisation_bound(steps: int, mean_square: float = 1.0) -> float:
    """An upper bound on how far ``H(s)`` is from its staircase of ``steps`` values.

    For a rescaled f this is ``12 / steps``, where the paper's corollary prints ``8 / steps``.

    Args:
        steps: The number of steps.
        mean_square: ``mean|f|**2``, which is 1 in a preparation.

    Returns:
        The bound.

    >>> round(discretisation_bound(1000, 1), 3)
    0.012
    """
    return 2 * (1 + 3 * math.sqrt(mean_square) + 2 * mean_square) / steps


def step_error_bound(step_time: float, max_entry: float) -> float:
    """The leading-order bound on the distance of one postselected step from exact evolution.

    Args:
        step_time: The duration of one step.
        max_entry: The largest entry of ``A = f f†`` in magnitude.

    Returns:
        The bound.

    >>> round(step_error_bound(0.1, 2), 3)
    0.1
    """
    return 2.5 * (step_time * max_entry) ** 2


def success_probability_bound(total_time: float, steps: int, max_entry: float) -> float:
    """The leading-order lower bound on the chance that every step's ancillas read ``|+>``.

    Args:
        total_time: The duration of the run.
        steps: The number of steps.
        max_entry: The largest entry of ``A = f f†`` in magnitude.

    Returns:
        The bound.

    >>> round(success_probability_bound(5, 1000, 2), 3)
    0.9
    """
    return max(0.0, 1 - (total_time * max_entry) ** 2 / steps)


def total_error_bound(
    total_time: float, steps: int, max_entry: float, mean_square: float = 1.0
) -> float:
    """An upper bound on the distance of the whole run from continuous adiabatic evolution.

    Args:
        total_time: The duration of the run.
        steps: The number of steps.
        max_entry: The largest entry of ``A = f f†`` in magnitude.
        mean_square: ``mean|f|**2``, which is 1 in a preparation.

    Returns:
        The bound.

    >>> round(total_error_bound(5, 1000, 2, 1), 3)
    0.787
    """
    step_time = total_time / steps
    drift = (
        discretisation_bound(steps, mean_square)
        + step_error_bound(step_time, max_entry) / step_time
    )
    return math.sqrt(2 * total_time * drift)
