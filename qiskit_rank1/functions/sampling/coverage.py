"""The warning that f was not evaluated at every grid point, so that weight may be missing."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Indices


class CoverageWarning(UserWarning):
    """f was searched and not evaluated at every grid point, so the state may lack weight.

    The reported infidelity holds for the weight that was found. No search can rule out a narrow
    mode elsewhere, but bounds on the formula of f often can. So on a grid that is too large to
    evaluate whole, a callable of more than 6 variables gives this warning unless it is written in
    NumPy operations and their bounds cover it. With fewer variables, it is given when the bounds
    show weight that cannot be found, or when a check is cut short or finds a sign of such weight.

    To avoid it, pass the values as an array or a dictionary, or a distribution with an ``rvs``
    method, or name where f lives with a ``window`` that is small enough to evaluate whole. If you
    know that f has no hidden mode, filter the warning.

    Args:
        *args: The message, as for any warning.

    >>> import math, warnings
    >>> from qiskit_rank1 import StatePrep
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     prep = StatePrep(lambda *x: math.exp(sum(x)), (4,) * 7, infidelity=1e-2)
    >>> caught[0].category.__name__
    'CoverageWarning'
    """

    __module__ = "qiskit_rank1"


@dataclass(frozen=True, eq=False)
class Cover:
    """What the bounds on a formula say of the features that a scan could miss.

    Attributes:
        points: Arrays of grid points in and beside such features, at which any fit is checked.
        peaks: Arrays of the points that show its spikes and modes.
        is_complete: Whether the bounds rule out any other feature that matters.
        shows_hidden_weight: Whether they show one that the search could neither list nor rule out.
            Bounds that are merely too loose to tell make both of these false.
    """

    points: tuple[Indices, ...] = ()
    peaks: tuple[Indices, ...] = ()
    is_complete: bool = False
    shows_hidden_weight: bool = False


NO_COVER = Cover()
"""The cover of a function that has no formula."""


@dataclass(eq=False)
class CoverageNotice:
    """Keeps a function to one warning, however many functions derived from it are searched."""

    is_given: bool = False

    def give(self, message: str) -> None:
        """Warn, unless that has been done."""
        if not self.is_given:
            self.is_given = True
            warn(message, CoverageWarning)
