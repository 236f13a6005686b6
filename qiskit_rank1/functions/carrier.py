"""Find the *carrier* of a complex function: a polynomial that follows its phase.

A chirp or a plane wave that winds many times defeats any fit, but f divided by ``exp(i * carrier)``
is smooth. The amplitudes go in, and the polynomial comes out if there is one.

The phase is unwrapped outwards from a peak: the polynomial that fits one neighbourhood predicts the
branch in the next, of twice the size. Angles count modulo pi, so that what remains of f may change
its sign.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.cross.peaks import climb_along_axes, walk
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import exponents_up_to, monomials
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.scanning import uniform_points

_MAX_DEGREE = 8
"""The highest degree of a carrier."""

_MAX_TERMS = 256
"""The most terms of a carrier. In several variables this lowers the degree."""

_PROBES = 256
"""This many random points tell whether f is complex, and as many samples judge a polynomial."""

_POINTS_PER_TERM = 6
"""Each neighbourhood has this many random points for each term of the polynomial."""

_FINEST_BITS = 44
"""Unwrapping starts within 2**-this of the domain. A double cannot follow a faster phase."""

_EXACT_RADIANS = 1e-7
"""A polynomial that misses the phase by less than this, in root mean square, is exact."""

_SLOW_RADIANS = 0.3
"""An inexact carrier is only of use if it leaves less of the phase than this."""

_FAST_RADIANS = 3.0
"""A phase that departs from a plane wave by more than this winds fast."""

_VANISHED = 1e-7
"""Below this part of its largest value nearby, f is too small for its phase to be fitted."""


@dataclass(frozen=True, eq=False)
class Carrier:
    """A phase that is a polynomial in the distances of the variables from a point.

    Attributes:
        bits: The index bits of each variable. Distances are measured in units of ``2**bits``.
        centre: The point from which distances are measured, which is a peak of f.
        exponents: The power of each variable in each term, with one row for each term.
        coefficients: The coefficient of each term, in radians.
        bend: The root-mean-square departure from a plane wave where f has its weight, in radians.
    """

    bits: Sequence[int]
    centre: Indices
    exponents: Integers
    coefficients: Reals
    bend: float = 0.0

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max())

    @property
    def is_fast(self) -> bool:
        """Whether it winds so unevenly that f has a far higher rank with it than without."""
        return self.bend > _FAST_RADIANS

    def __call__(self, indices: Indices) -> Reals:
        """The phase at these points."""
        phases: Reals = self.coefficients @ monomials(self.coordinates(indices), self.exponents)
        return phases

    def coordinates(self, indices: Indices) -> Reals:
        """The signed distances of these points from the centre, as fractions of the domain."""
        above = (indices - self.centre).astype(float)
        signed = np.where(indices >= self.centre, above, -(self.centre - indices).astype(float))
        return np.ldexp(signed, np.negative(self.bits))


@dataclass(frozen=True, eq=False)
class Demodulated:
    """A source divided by ``exp(i * carrier)``. Imaginary parts that are round-off are dropped."""

    source: Source
    carrier: Carrier
    budget: ErrorBudget

    def __call__(self, indices: Indices) -> Values:
        values: Values = self.source(indices) * np.exp(-1j * self.carrier(indices))
        round_off = math.sqrt(self.budget.part(shares.CARRIER.round_off)) * np.abs(values)
        is_real = np.abs(values.imag) <= np.maximum(round_off, np.finfo(float).tiny)
        return values.real if is_real.all() else np.where(is_real, values.real, values)


def find_carrier(source: Source, bits: Sequence[int], hints: Sequence[Indices]) -> Carrier | None:
    """The carrier of f, or None if f is real or no polynomial is of use.

    A polynomial is of use if it is the exact phase, or if the phase winds fast and the polynomial
    leaves only a slow one. ``hints`` are further points at which to look for the peak.
    """
    rng = np.random.default_rng(0)
    probes = np.vstack([uniform_points(bits, _PROBES, rng), *hints])
    values = source(probes)
    degrees = [d for d in range(1, _MAX_DEGREE + 1) if math.comb(len(bits) + d, d) <= _MAX_TERMS]
    if not (degrees and np.iscomplexobj(values) and values.imag.any()):
        return None
    centre = climb_along_axes(source, bits, probes[[np.argmax(np.abs(values))]])[0]
    exponents = exponents_up_to(degrees[-1], len(bits))
    carrier = _tangent(source, bits, centre)
    for points, radii in _neighbourhoods(bits, centre, _POINTS_PER_TERM * len(exponents), rng):
        # A few neighbouring indices cannot tell high powers apart.
        is_determined = (exponents <= radii).all(axis=1) & (exponents.sum(axis=1) <= radii.max())
        heights, phases = _unwrapped(source, carrier, points)
        carrier = _fitted(carrier, exponents[is_determined], points, phases, heights)

    # Take the lowest degree that is exact, judged mostly where f has its weight.
    samples = walk(source, bits, np.tile(centre, (_PROBES, 1)), rng)
    points = np.vstack([samples, points])
    heights, phases = _unwrapped(source, carrier, points)
    heights[: len(samples)] = heights.max()
    misses = []
    for degree in degrees:
        fit = _fitted(carrier, exponents[exponents.sum(axis=1) <= degree], points, phases, heights)
        misses.append(math.sqrt(np.average((fit(points) - phases) ** 2, weights=heights**2)))
        if misses[-1] < _EXACT_RADIANS:
            break
    # Some polynomial passes through any few points.
    if len(np.unique(points[heights > 0], axis=0)) < 2 * len(fit.exponents):
        return None
    is_useful = misses[-1] < _EXACT_RADIANS or (
        misses[-1] < _SLOW_RADIANS and misses[0] > _FAST_RADIANS
    )
    return Carrier(bits, centre, fit.exponents, fit.coefficients, misses[0]) if is_useful else None


def _tangent(source: Source, bits: Sequence[int], centre: Indices) -> Carrier:
    """The plane wave through the centre and one neighbour along each variable."""
    steps = np.diag(
        np.uint64(1) << np.maximum(np.subtract(bits, _FINEST_BITS), 0).astype(np.uint64)
    )
    points = np.vstack([centre, centre ^ steps])
    phases, exponents = np.angle(source(points)), exponents_up_to(1, len(bits))
    distances = Carrier(bits, centre, exponents, phases).coordinates(points[1:]).diagonal()
    slopes = np.angle(np.exp(1j * (phases[1:] - phases[0]))) / distances
    return Carrier(bits, centre, exponents, np.append(phases[0], slopes))


def _neighbourhoods(
    bits: Sequence[int], centre: Indices, count: int, rng: np.random.Generator
) -> Iterator[tuple[Indices, Reals]]:
    """Random points in ever wider boxes round the centre, with each box's radii in indices."""
    last = low_mask(np.array(bits))
    for halvings in range(min(max(bits), _FINEST_BITS), -1, -1):
        radii = np.maximum(2.0 ** np.subtract(bits, halvings), 1)
        half_width = low_mask(np.log2(radii).astype(int)) + (halvings > 0)
        low = centre - np.minimum(centre, half_width)
        high = centre + np.minimum(last - centre, half_width)
        yield rng.integers(low, high, (count, len(bits)), np.uint64, endpoint=True), radii


def _unwrapped(source: Source, near: Carrier, points: Indices) -> tuple[Reals, Reals]:
    """The moduli of f, and its phases modulo pi on the branches that are closest to ``near``."""
    values = source(points)
    predicted = near(points)
    shifted = (np.angle(values) - predicted + np.pi / 2) % np.pi
    return np.abs(values), predicted + shifted - np.pi / 2


def _fitted(
    near: Carrier, exponents: Integers, points: Indices, phases: Reals, heights: Reals
) -> Carrier:
    """Fit the phases by least squares, weighted by ``|f|**2``.

    If f has vanished at too many of the points, ``near`` is returned unchanged.
    """
    if np.count_nonzero(heights > _VANISHED * heights.max()) < 2 * len(exponents):
        return near
    weights = heights / heights.max()
    columns = monomials(near.coordinates(points), exponents) * weights
    norms = np.linalg.norm(columns, axis=1)
    norms[norms == 0] = 1  # Such a term is seen only where f underflows.
    solution = np.linalg.lstsq((columns / norms[:, None]).T, phases * weights)[0]
    return Carrier(near.bits, near.centre, exponents, solution / norms)
