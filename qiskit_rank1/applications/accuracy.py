"""The arguments that say how accurate an estimate must be: their limits, checks and meaning."""

from __future__ import annotations

from qiskit_rank1.applications.phase.norm_meter import MIN_RTOL
from qiskit_rank1.core.validation import check_real, check_relative_error

DEFAULT_MAX_SHOTS = 10**7
"""The default of ``max_shots``. It is the size of one full job on IBM's service."""

MIN_CONFIDENCE = 0.5
"""An interval with less confidence would miss the true value more often than hold it."""

MAX_CONFIDENCE = 0.999999
"""Further into the tails, the normal approximation of the likelihood cannot be trusted."""

MAX_READING_INFIDELITY = 1e-4
"""However loose ``rtol`` is, f is sampled and fitted as closely as for a default ``StatePrep``."""


def check_rtol(value: object) -> float:
    """Return ``value`` if it is a relative error that the estimators can aim for."""
    if check_real("rtol", value) == 0:
        raise ValueError(
            f"rtol=0 is out of range. The least is rtol={MIN_RTOL:g}, which leaves a larger atol "
            "to decide, since an estimate ends once it meets either."
        )
    return check_relative_error("rtol", value, MIN_RTOL)


def check_atol(value: object) -> float:
    """Return ``value`` if it is a valid absolute error."""
    if (number := check_real("atol", value)) < 0:
        raise ValueError(f"atol must not be negative, but is {number}.")
    return number


def check_confidence(value: object) -> float:
    """Return ``value`` if it is a confidence level that the estimators can keep to."""
    number = check_real("confidence", value)
    if not MIN_CONFIDENCE <= number <= MAX_CONFIDENCE:
        raise ValueError(
            f"confidence={value} is out of range; use {MIN_CONFIDENCE} to {MAX_CONFIDENCE}."
        )
    return number


def reading_infidelity(rtol: float) -> float:
    """The infidelity to which f is sampled and fitted for an estimate of this relative error."""
    return min(rtol**2, MAX_READING_INFIDELITY)


def rtol_out_of_reach(value: complex, error: float, rtol: float, atol: float) -> RuntimeError:
    """The refusal of a result that is within ``error`` of ``value``, with an ``atol`` to advise."""
    return RuntimeError(
        f"The result is within {error:.1e} of {value:g}, so rtol={rtol:g} is out of reach: no "
        f"circuit is built that precisely. Give a larger atol, such as atol={atol:.0e}."
    )


def meets_tolerance(magnitude: float, error: float, rtol: float, atol: float) -> bool:
    """Whether an estimate of this magnitude and error is within ``rtol`` or within ``atol``.

    The relative error is taken against the smallest magnitude that the true value can have.

    >>> meets_tolerance(1.0, 0.1, rtol=0.1, atol=0), meets_tolerance(1.2, 0.1, rtol=0.1, atol=0)
    (False, True)
    """
    return error <= max(atol, rtol * (magnitude - error))
