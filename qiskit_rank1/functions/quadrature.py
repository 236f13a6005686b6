"""The mean of a density over many cells at once, by adaptive quadrature."""

from __future__ import annotations

import itertools
import warnings

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.functions.evaluation import Evaluator, describe_point
from qiskit_rank1.functions.grid import Reals, all_indices, outer_weights

# Five-point Lobatto rule on [0, 1], with Simpson's rule on three of its nodes as the error check.
# Both include the edges, so a jump cannot hide beside one.
_NODES = 0.5 + 0.5 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
_LOBATTO = np.array([9, 49, 64, 49, 9]) / 180
_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6

_TOLERANCE = 1e-9
_MAX_HALVINGS = 60
_MAX_POINTS = 2**22
_MAX_UNRESOLVED = 1e-3


def cell_means(density: Evaluator, low: Reals, high: Reals, presplit: list[int]) -> Reals:
    """The mean of ``density`` over each box from ``low`` to ``high`` (one row a box).

    Each box starts as ``2**presplit`` pieces along each axis, so that a narrow peak in a wide
    cell is seen. Integrable singularities are allowed.
    """
    batch = max(1, _MAX_POINTS // 8 // (2 ** sum(presplit) * len(_NODES) ** low.shape[1]))
    return np.concatenate(
        [
            _adaptive_means(density, low[at : at + batch], high[at : at + batch], presplit)
            for at in range(0, len(low), batch)
        ]
    )


def _adaptive_means(density: Evaluator, low: Reals, high: Reals, presplit: list[int]) -> Reals:
    count, dimension = low.shape
    cell, corner, side, share = _divide(np.arange(count), low, high - low, 1.0, presplit)
    total = np.zeros(count)
    for halvings in itertools.count():
        mean, error = _apply_rule(density, corner, side)
        estimate = total + np.bincount(cell, mean * share, count)
        pending = error * share > _TOLERANCE * (estimate[cell] + estimate.mean())
        is_crowded = pending.sum() * (2 * len(_NODES)) ** dimension > _MAX_POINTS
        if not pending.any() or is_crowded or halvings == _MAX_HALVINGS:
            break
        total += np.bincount(cell[~pending], mean[~pending] * share, count)
        cell, corner, side, share = _divide(
            cell[pending], corner[pending], side[pending], share, [1] * dimension
        )
        if dimension == 1 and halvings == 40:
            # Halving converges slowly on a singularity, and stalls at the resolution of a double.
            for stubborn in np.unique(cell):
                here = cell == stubborn
                ends = low[stubborn, 0], high[stubborn, 0]
                total[stubborn] = _singular_mean(density, *ends, corner[here, 0], side[here, 0])
            return total
    if error[pending].sum() * share > _MAX_UNRESOLVED * estimate.sum():
        raise _diverges(corner[np.argmax(error)].tolist())
    return estimate


def _divide(
    cell: NDArray[np.intp], corner: Reals, side: Reals, share: float, bits: list[int]
) -> tuple[NDArray[np.intp], Reals, Reals, float]:
    offsets = all_indices(bits).astype(float)
    side = side / 2.0 ** np.array(bits)
    corners = (corner[:, None] + offsets * side[:, None]).reshape(-1, len(bits))
    pieces = len(offsets)
    return np.repeat(cell, pieces), corners, np.repeat(side, pieces, axis=0), share / pieces


def _apply_rule(density: Evaluator, corner: Reals, side: Reals) -> tuple[Reals, Reals]:
    dimension = corner.shape[1]
    nodes = np.array(list(itertools.product(_NODES, repeat=dimension)))
    points = (corner[:, None] + nodes * side[:, None]).reshape(-1, dimension)
    values = density_values(density, points).reshape(len(corner), -1)
    undefined = ~np.isfinite(values)
    # A formula may fail on a point or a face, which carry no mass, but not throughout a piece.
    is_wide = (side > 64 * np.spacing(np.abs(corner))).all(axis=1)
    broken = np.flatnonzero(is_wide & (undefined.mean(axis=1) > 0.7))
    if broken.size:
        point = (corner + side / 2)[broken[0]]
        density(list(point[:, None]))
        raise ValueError(
            f"f is NaN or infinite around x = {describe_point(point)}. Define it there, or choose "
            "a domain that leaves the region out."
        )
    values[undefined] = 0
    fine, coarse = (values @ outer_weights([rule] * dimension) for rule in (_LOBATTO, _SIMPSON))
    return fine, np.abs(fine - coarse)


def density_values(density: Evaluator, points: Reals) -> Reals:
    """The density at ``points``: NaN where it is undefined, an error where it is negative."""
    values = density(list(points.T), np.ones(len(points), bool))
    is_finite = np.isfinite(values)
    round_off = 1e-13 * np.abs(values[is_finite]).max(initial=0)
    wrong = np.flatnonzero(is_finite & ((values.real < -round_off) | (values.imag != 0)))
    if wrong.size:
        raise ValueError(
            f'encoding="integral" needs a density, but f is {values[wrong[0]]:.3g} at x = '
            f"{describe_point(points[wrong[0]])}. A negative or complex f needs "
            'encoding="pointwise".'
        )
    return np.where(is_finite, np.maximum(values.real, 0), np.nan)


def _singular_mean(
    density: Evaluator, low: float, high: float, corners: Reals, sides: Reals
) -> float:
    """The mean over a cell whose singularities lie in the given pieces, by extrapolation."""
    from scipy.integrate import quad  # Slow to import, and seldom needed.

    apart = np.flatnonzero(np.diff(corners) > (high - low) * 2.0**-30) + 1
    clusters = zip(np.split(corners, apart), np.split(corners + sides, apart), strict=True)
    poles = [_summit(density, left[0], right[-1]) for left, right in clusters]

    def at(x: float) -> float:
        return float(np.nan_to_num(density_values(density, np.array([[x]]))[0]))

    mass = uncertainty = 0.0
    for left, right in itertools.pairwise(np.unique(np.clip([low, *poles, high], low, high))):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            part, error = quad(at, left, right, epsabs=0, epsrel=_TOLERANCE, limit=200)
        # Extrapolating a divergent integral gives a negative number, or no agreement.
        mass, uncertainty = mass + part, uncertainty + (error if part >= 0 else np.inf)
    if not uncertainty <= _MAX_UNRESOLVED * mass:
        raise _diverges(poles[:1])
    return mass / (high - low)


def _summit(density: Evaluator, left: float, right: float) -> float:
    """Where between ``left`` and ``right`` the density is undefined or largest."""
    for _ in range(8):
        x = np.linspace(left, right, 65)
        best = int(np.argmax(np.nan_to_num(density_values(density, x[:, None]), nan=np.inf)))
        left, right = x[max(best - 1, 0)], x[min(best + 1, 64)]
    return float(x[best])


def _diverges(point: list[float]) -> ValueError:
    return ValueError(
        f"The integral of f does not converge near x = {describe_point(point)}: f has a pole that "
        "is not integrable, or is too rough. Choose a domain that leaves the point out."
    )
