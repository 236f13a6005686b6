"""The error budget: an allowed error that is handed down, and split by name on the way.

The user's ``infidelity`` becomes one :class:`ErrorBudget`. A stage of the compiler takes a
:meth:`~ErrorBudget.part` of it, finds out what it really lost, and hands on what is left
:meth:`~ErrorBudget.after` that loss. The size of every part is listed in ``shares.py``.

>>> window = Split(left_out=0.25)
>>> budget = ErrorBudget(1e-3)
>>> budget.part(window.left_out)
0.00025
>>> budget.after("the window", 2e-4)
0.0008
"""

from __future__ import annotations

import math
from typing import NamedTuple

from qiskit_rank1.core.validation import OutOfReach


class Share(NamedTuple):
    """The fraction of a budget that one cause of error may take."""

    cause: str
    fraction: float


class Split:
    """How one stage divides its budget: a :class:`Share` for each keyword, read as an attribute.

    What the shares leave goes to the stages that follow.

    Raises:
        ValueError: If the fractions add up to more than 1, or one is not positive.
    """

    def __init__(self, **fractions: float) -> None:
        if math.fsum(fractions.values()) > 1 or min(fractions.values()) <= 0:
            raise ValueError(f"Shares must be positive and add up to at most 1, not {fractions}.")
        vars(self).update({cause: Share(cause, size) for cause, size in fractions.items()})

    def __getattr__(self, cause: str) -> Share:
        raise AttributeError(f"There is no share {cause!r}, only {', '.join(vars(self))}.")


class ErrorBudget(float):
    """The most error that a stage may cause. It is a number, so errors compare with it directly.

    It is an infidelity unless the stage says otherwise. No method returns a larger budget than the
    one that it was called on.
    """

    def part(self, share: Share) -> ErrorBudget:
        """The allowance of one cause of error."""
        return ErrorBudget(share.fraction * self)

    def without(self, share: Share) -> ErrorBudget:
        """What is left when that cause is given its whole allowance in advance."""
        return ErrorBudget(self - self.part(share))

    def equal_part(self, count: int) -> ErrorBudget:
        """The allowance of each of ``count`` like parts, such as the registers of a product."""
        return ErrorBudget(self / max(count, 1))

    def after(self, cause: str, lost: float) -> ErrorBudget:
        """What is left once ``cause`` is known to lose ``lost``.

        Raises:
            OutOfReach: If that is more than the whole.
        """
        if not lost <= self:
            raise OutOfReach(
                f"The error of {cause}, {lost:.2g}, is more than the {self:.2g} that is left for "
                "it. Allow a larger error."
            )
        return ErrorBudget(self - max(lost, 0.0))

    def __reduce__(self) -> tuple[type[float], tuple[float]]:
        """A pickle names no internal class, so it holds the plain number."""
        return float, (float(self),)
