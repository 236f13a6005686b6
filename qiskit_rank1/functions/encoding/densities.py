"""Evaluate and integrate a density where it is undefined, negative or singular.

Near a pole, the density is integrated in the log of the distance, and the last stretch is
extrapolated as a power law.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.evaluation import Evaluator, describe_point
from qiskit_rank1.functions.vectorisation import quietly

_NEAREST = 2.0**-32
"""The least distance from a pole, relative to x, that a double still gives precisely."""

_MAX_POWER = 0.999
"""A pole like ``x**-power`` is integrable only for a power below 1, and is refused above this."""

_ROUND_OFF = 1e-13
"""A negative value below this part of the largest is round-off, and counts as zero."""

_SAME_POLE = 2.0**-20
"""Unresolved pieces that are within this part of their cell of each other belong to one pole."""

_DEEPEST = 2.0**-200
"""A pole at 0 is followed down to this part of the distance that is integrated."""

_ZOOMS = 8
"""The search for a pole narrows its interval this many times."""

_ZOOM_STEPS = 64
"""Each time, it cuts the interval into this many steps and keeps two."""


def density_values(density: Evaluator, points: Reals) -> Reals:
    """The density at ``points``, with NaN where it is undefined. A negative value is an error."""
    values = density(list(points.T), np.ones(len(points), bool))
    is_finite = np.isfinite(values)
    round_off = _ROUND_OFF * np.abs(values[is_finite]).max(initial=0)
    wrong = np.flatnonzero(is_finite & ((values.real < -round_off) | (values.imag != 0)))
    if wrong.size:
        raise ValueError(
            f'encoding="integral" needs a density, but f is {values[wrong[0]]:.3g} at x = '
            f"{describe_point(points[wrong[0]])}. A negative or complex f needs "
            'encoding="pointwise".'
        )
    return np.where(is_finite, np.maximum(values.real, 0), np.nan)


def singular_mean(
    density: Evaluator, low: float, high: float, corners: Reals, sides: Reals
) -> float:
    """The mean of a density of one variable from ``low`` to ``high``, where it has poles.

    The poles lie in the pieces that halving could not resolve, which start at ``corners`` and have
    the lengths ``sides``.
    """
    gap = max((high - low) * _SAME_POLE, abs(high) * _NEAREST)
    apart = np.flatnonzero(np.diff(corners) > gap) + 1
    clusters = zip(np.split(corners, apart), np.split(corners + sides, apart), strict=True)
    poles = np.unique(np.clip([_summit(density, a[0], b[-1]) for a, b in clusters], low, high))
    edges = itertools.pairwise([low, *(poles[1:] + poles[:-1]) / 2, high])
    masses = (
        _mass_beside(density, pole, end - pole)
        for pole, ends in zip(poles.tolist(), edges, strict=True)
        for end in ends
        if end != pole
    )
    return sum(masses) / (high - low)


def _mass_beside(density: Evaluator, pole: float, extent: float) -> float:
    """The mass between ``pole`` and ``pole + extent``.

    Doubles are too sparse to follow a pole all the way in, so the last stretch is a power law.
    """
    from scipy.integrate import quad  # Slow to import, and seldom needed.

    def weighted(log_distance: float) -> float:
        x = pole + math.copysign(math.exp(log_distance), extent)
        return abs(x - pole) * float(np.nan_to_num(density_values(density, np.array([[x]]))[0]))

    far = math.log(abs(extent))
    near = math.log(max(abs(pole) * _NEAREST, abs(extent) * _DEEPEST))
    inner, outer = weighted(near), weighted(near + 1)
    growth = math.log(outer / inner) if inner and outer else 1.0
    if growth < 1 - _MAX_POWER:
        raise diverges([pole])
    if far <= near:
        return inner * math.exp(growth * (far - near)) / growth
    with quietly():
        rest, _ = quad(weighted, near, far, epsabs=0, epsrel=1e-9, limit=200)
    return inner / growth + float(rest)


def _summit(density: Evaluator, left: float, right: float) -> float:
    """Where between ``left`` and ``right`` the density is undefined or largest."""
    for _ in range(_ZOOMS):
        x = np.linspace(left, right, _ZOOM_STEPS + 1)
        best = int(np.argmax(np.nan_to_num(density_values(density, x[:, None]), nan=np.inf)))
        left, right = x[max(best - 1, 0)], x[min(best + 1, _ZOOM_STEPS)]
    return float(x[best])


def diverges(point: list[float]) -> ValueError:
    """The error for an integral that does not converge near ``point``."""
    return ValueError(
        f"The integral of f does not converge near x = {describe_point(point)}: f has a pole that "
        "is not integrable, or is too rough for so few cells. Leave the point out of the "
        "domain, or use more qubits."
    )
