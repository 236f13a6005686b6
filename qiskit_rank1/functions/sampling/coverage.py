"""The warning that f was not evaluated at every grid point, so that weight may be missing."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_rank1.core.alerts import warn


class CoverageWarning(UserWarning):
    """f was searched and not evaluated at every grid point, so the state may lack weight.

    The reported infidelity holds for the weight that was found. No search can rule out a narrow
    mode elsewhere, so a callable of more than 6 variables always gives this warning on a grid that
    is too large to evaluate whole. With fewer, it is given when a check is cut short, or finds a
    sign of missing weight.

    To avoid it, pass the values as an array or a dictionary, or a distribution with an ``rvs``
    method, or name where f lives with a ``window`` that is small enough to evaluate whole. If you
    know that f has no hidden mode, filter the warning.

    Args:
        *args: The message, as for any warning.

    >>> import warnings
    >>> from qiskit_rank1 import StatePrep
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     prep = StatePrep(lambda *x: 2.0 ** sum(x), (4,) * 7, infidelity=1e-2)
    >>> caught[0].category.__name__
    'CoverageWarning'
    """

    __module__ = "qiskit_rank1"


@dataclass(eq=False)
class CoverageNotice:
    """Keeps a function to one warning, however many functions derived from it are searched."""

    is_given: bool = False

    def give(self, message: str) -> None:
        """Warn, unless that has been done."""
        if not self.is_given:
            self.is_given = True
            warn(message, CoverageWarning)
