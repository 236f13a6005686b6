"""Checks on plain arguments. Each error names the argument, its value and what is allowed."""

import math
import numbers
from collections.abc import Collection

import numpy as np

MIN_INFIDELITY = 1e-12
"""Below this, round-off in double precision swamps the prediction."""

MAX_VALUE_BITS = 40
"""Beyond this, double precision cannot vouch for the last bits of a value."""


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not an option; use one of {allowed}.")
    return value


def check_flag(name: str, value: object) -> bool:
    """Return ``value`` if it is a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return ``value`` as an ``int`` if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name}={value} is too small; use at least {least}.")
    if int(value) > most:
        raise ValueError(f"{name}={value} is beyond the limit; use at most {most:,}.")
    return int(value)


def check_real(name: str, value: object) -> float:
    """Return ``value`` as a ``float`` if it is real and finite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def check_positive(name: str, value: object) -> float:
    """Return ``value`` as a ``float`` if it is finite and above zero."""
    number = check_real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return number


def check_relative_error(name: str, value: object, least: float) -> float:
    """Return ``value`` as a ``float`` if it is at least ``least`` and less than 1."""
    number = check_real(name, value)
    if not least <= number < 1:
        raise ValueError(f"{name}={value} is out of range; use at least {least:g} and less than 1.")
    return number


def check_infidelity(value: object) -> float:
    """Return ``value`` if it is an infidelity that the compiler can aim for."""
    return check_relative_error("infidelity", value, MIN_INFIDELITY)


def check_value_bits(value: object) -> int:
    """Return ``value`` if it is a precision that an oracle can reach."""
    return check_integer("value_bits", value, 1, MAX_VALUE_BITS)


class OutOfReach(ValueError):
    """One way of building a circuit would pass a stated limit. Another way may still work.

    The message names the limit and a way out.

    >>> from qiskit_rank1 import AdiabaticStatePrep
    >>> AdiabaticStatePrep([1, 2], 1, infidelity=1e-8)
    Traceback (most recent call last):
    qiskit_rank1.OutOfReach: This accuracy would take more than the limit of 250,000 steps...
    """

    __module__ = "qiskit_rank1"
