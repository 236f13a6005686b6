"""Recognise a payoff that is constant wherever the distribution has mass.

An option that is far out of the money is an example. Amplitude estimation narrows an interval that
starts as the payoff's whole range, so it could never confirm a mean of exactly zero to a relative
error. With the constant in the payoff's place the range is one point, and one round of shots
suffices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qiskit_rank1.applications.accuracy import meets_tolerance, rtol_out_of_reach
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import MIN_INFIDELITY, OutOfReach
from qiskit_rank1.functions.derived import values_at
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.oracles.values import FunctionValues

_HEAVY_AMPLITUDE = MIN_INFIDELITY**0.25
"""A point clearly carries mass if its amplitude is above this fraction of the largest."""


@dataclass(frozen=True)
class ConstantPayoff:
    """A constant that can stand in for a payoff.

    Attributes:
        radius: A bound on the distance of the mean from ``value``. It comes from tails that are too
            light for any loader to resolve, and is zero if there are none.
    """

    value: float | complex
    radius: float

    def require_within(self, rtol: float, atol: float) -> None:
        """Raise a ``RuntimeError`` if the uncertainty from the tails exceeds both tolerances."""
        error = abs(self._corner)
        if not meets_tolerance(abs(self.value), error, rtol, atol):
            raise rtol_out_of_reach(self.value, error, rtol, 2 * error)

    def widen(self, estimate: Estimate[Any]) -> Estimate[Any]:
        """Turn the estimate for the constant into one for the payoff, by allowing for the tails."""
        interval = self.value - self._corner, self.value + self._corner
        return replace(estimate, value=self.value, interval=interval)

    @property
    def _corner(self) -> float | complex:
        """The offset from ``value`` to the interval's upper end, or corner if it is complex."""
        return self.radius * (1 + 1j) if isinstance(self.value, complex) else self.radius


def find_constant(payoff: FunctionValues, roots: GridFunction) -> ConstantPayoff | None:
    """The value of ``payoff`` under the distribution ``|roots|**2``, or None if it varies there.

    The payoff is checked on the points that test the payoff gate's error, and on the distribution's
    own quadrature sample. A user's oracle is never run, so it never counts as constant.
    """
    if payoff.oracle is not None:
        return None
    try:
        return _find_constant(payoff, roots)
    except OutOfReach:
        return None  # Without a sample of the distribution, there is no telling where its mass is.


def _find_constant(payoff: FunctionValues, roots: GridFunction) -> ConstantPayoff | None:
    """The search of :func:`find_constant`. It raises ``OutOfReach`` if ``roots`` has no fit."""
    amplitudes = partial(values_at, roots) if roots.is_known_whole else roots.source
    indices, values = payoff.values.rounds[0]
    seen = np.abs(amplitudes(indices))
    # Nearly every payoff varies at the first points, which spares the fit of the distribution.
    heavy = values[seen > _HEAVY_AMPLITUDE * seen.max()]
    if len(heavy) and np.abs(heavy - heavy[0]).max() > MIN_INFIDELITY * np.abs(values).max():
        return None
    sample = roots.sampled.indices
    on_sample = payoff.values.source(sample)
    constant = on_sample[np.argmax(np.abs(roots.sampled.values))]

    def deviation(indices: Indices, values: Values) -> Reals:
        """``|payoff - constant|`` times the density. Its mean bounds the constant's error."""
        weighted: Reals = np.abs(values - constant) * np.abs(amplitudes(indices) / roots.scale) ** 2
        return weighted

    spread = payoff.values.largest(lambda _, values: np.abs(values - constant))[1][0]
    radius = max(deviation(sample, on_sample).max(), payoff.values.largest(deviation)[1][0])
    if not radius <= MIN_INFIDELITY * spread:
        return None
    value = float(constant.real) if payoff.is_real else complex(constant)
    return ConstantPayoff(value, float(radius))
