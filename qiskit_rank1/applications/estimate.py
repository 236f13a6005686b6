"""What a measurement returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

from qiskit_rank1.stored import Storable
from qiskit_rank1.validation import check_real

Number = TypeVar("Number", float, complex)

MIN_CONFIDENCE, MAX_CONFIDENCE = 0.5, 0.999999
"""Further into the tails, the likelihood intervals' normal approximation cannot be trusted."""


@dataclass(frozen=True)
class Estimate(Storable, Generic[Number], kind="Estimate"):
    """A number that was estimated from measured shots, as `verify` and the estimators return it.

    Attributes:
        value: The best estimate.
        interval: Bounds that allow for both shot noise and the circuits' own error. For a complex
            value they are opposite corners of a rectangle.
        confidence: The least chance that ``interval`` holds the true value.
        shots: All shots taken, those of any search included.
        oracle_calls: The oracle calls of all those shots together.

    >>> from qiskit_rank1 import estimate_norm
    >>> low, high = estimate_norm([1, 2], 1, seed=1).interval
    >>> low < 2.5 < high
    True
    """

    value: Number
    interval: tuple[Number, Number]
    confidence: float
    shots: int
    oracle_calls: int


def check_confidence(value: object) -> float:
    """Return ``value`` if it is a confidence level that the estimators can keep to."""
    number = check_real("confidence", value)
    if not MIN_CONFIDENCE <= number <= MAX_CONFIDENCE:
        raise ValueError(
            f"confidence={value} is out of range; use {MIN_CONFIDENCE} to {MAX_CONFIDENCE}."
        )
    return number
