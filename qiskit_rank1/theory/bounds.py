"""The error bounds of Rattew and Koczor (arXiv:2205.00519, Appendix C 2), for any amplitudes.

Each function evaluates one lemma's formula. The bounds are far from tight, so the compiler does not
use them, and sizes its runs with a numerical model instead.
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
    """Bound the spectral gap of ``H(s)`` from below (Lemma 4).

    It holds if the constant ``f_0`` does not point away from the mean of f.

    Args:
        mean_square: ``mean|f|**2``, which is 1 in a preparation.

    Returns:
        The bound.

    >>> round(gap_bound(1), 3)
    0.5
    """
    return mean_square / (mean_square + 1)


def delay_factor_bound(mean_square: float = 1.0) -> float:
    """Bound ``|dH/ds| / gap**2``, which sets the adiabatic time, from above (Lemma 5).

    Args:
        mean_square: ``mean|f|**2``, which is 1 in a preparation.

    Returns:
        The bound.

    >>> round(delay_factor_bound(1), 3)
    8.0
    """
    return 2 * (mean_square + 1) ** 2 / math.sqrt(mean_square) ** 3


def discretisation_bound(steps: int, mean_square: float = 1.0) -> float:
    """Bound how far ``H(s)`` is from its staircase of ``steps`` constant values (Lemma 6).

    For a rescaled f this is ``12 / steps``, where the paper's Corollary 4 prints ``8 / steps``.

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
    """Bound one postselected step's distance from exact evolution, to leading order (Lemma 7).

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
    """Bound the chance that all ancillas read ``|+>`` from below, to leading order (Lemma 8).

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
    """Bound the whole run's distance from continuous adiabatic evolution (Lemma 11).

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
