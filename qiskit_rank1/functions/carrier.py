"""Find the polynomial phase that carries a complex function, however fast it winds.

The phase is unwrapped outwards from a peak: the polynomial that fits one neighbourhood predicts the
next, of twice the size. Angles count modulo pi, so that the envelope may change its sign.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.cross.peaks import climb, walk
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import exponents_up_to, monomials
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.scanning import uniform_points

_MAX_DEGREE, _MAX_TERMS = 8, 256
"""The polynomial has the highest degree that keeps within both."""

_PROBES = 256
"""So many points tell whether f is complex, and so many samples judge a polynomial."""

_POINTS_PER_TERM = 6
_FINEST_BITS = 44
"""Unwrapping starts within 2**-this of the domain. A double cannot follow a faster phase."""

_EXACT, _SLOW, _FAST = 1e-7, 0.3, 3.0
"""In radians rms: what is round-off, what an envelope may keep, and what is many windings."""

_ROUND_OFF_SHARE = 1e-8
"""An envelope's imaginary part is round-off if it holds less than this part of the infidelity."""


@dataclass(frozen=True, eq=False)
class Carrier:
    """A phase that is a polynomial in each variable's distance from ``centre``, over its range.

    Attributes:
        bend: By how many radians rms it departs from a plane wave, where f has its weight.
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
        """Whether it winds so unevenly that f has a far higher rank than its envelope."""
        return self.bend > _FAST

    def __call__(self, indices: Indices) -> Reals:
        """The phase at these points."""
        phases: Reals = self.coefficients @ monomials(self.coordinates(indices), self.exponents)
        return phases

    def coordinates(self, indices: Indices) -> Reals:
        """The polynomial's variables at these points."""
        above = (indices - self.centre).astype(float)
        signed = np.where(indices >= self.centre, above, -(self.centre - indices).astype(float))
        return np.ldexp(signed, np.negative(self.bits))


@dataclass(frozen=True, eq=False)
class Demodulated:
    """A source without its carrier. It is real wherever it can be."""

    source: Source
    carrier: Carrier
    infidelity: float

    def __call__(self, indices: Indices) -> Values:
        values: Values = self.source(indices) * np.exp(-1j * self.carrier(indices))
        round_off = math.sqrt(_ROUND_OFF_SHARE * self.infidelity) * np.abs(values)
        is_real = np.abs(values.imag) <= np.maximum(round_off, np.finfo(float).tiny)
        return values.real if is_real.all() else np.where(is_real, values.real, values)


def find_carrier(source: Source, bits: Sequence[int], hints: Sequence[Indices]) -> Carrier | None:
    """The phase of f if it is a polynomial, or if it is fast and a polynomial follows it."""
    rng = np.random.default_rng(0)
    probes = np.vstack([uniform_points(bits, _PROBES, rng), *hints])
    values = source(probes)
    degrees = [d for d in range(1, _MAX_DEGREE + 1) if math.comb(len(bits) + d, d) <= _MAX_TERMS]
    if not (degrees and np.iscomplexobj(values) and values.imag.any()):
        return None
    centre = climb(source, bits, probes[[np.argmax(np.abs(values))]])[0]
    exponents = exponents_up_to(degrees[-1], len(bits))
    carrier = _tangent(source, bits, centre)
    for points, radii in _neighbourhoods(bits, centre, _POINTS_PER_TERM * len(exponents), rng):
        # A few neighbouring indices cannot tell high powers apart.
        is_told = (exponents <= radii).all(axis=1) & (exponents.sum(axis=1) <= radii.max())
        heights, phases = _unwrapped(source, carrier, points)
        carrier = _fitted(carrier, exponents[is_told], points, phases, heights)

    samples = walk(source, bits, np.tile(centre, (_PROBES, 1)), rng)
    points = np.vstack([samples, points])
    heights, phases = _unwrapped(source, carrier, points)
    heights[: len(samples)] = heights.max()
    misses = []
    for degree in degrees:
        fit = _fitted(carrier, exponents[exponents.sum(axis=1) <= degree], points, phases, heights)
        misses.append(math.sqrt(np.average((fit(points) - phases) ** 2, weights=heights**2)))
        if misses[-1] < _EXACT:
            break
    # Some polynomial passes through any few points.
    if len(np.unique(points[heights > 0], axis=0)) < 2 * len(fit.exponents):
        return None
    is_useful = misses[-1] < _EXACT or (misses[-1] < _SLOW and misses[0] > _FAST)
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
    """The moduli of f, and its phases on the branches that are closest to ``near``."""
    values, predicted = source(points), near(points)
    return np.abs(values), predicted + (
        np.angle(values) - predicted + np.pi / 2
    ) % np.pi - np.pi / 2


def _fitted(
    near: Carrier, exponents: Integers, points: Indices, phases: Reals, heights: Reals
) -> Carrier:
    """The weighted least-squares polynomial. Where f has vanished, ``near`` stands."""
    if np.count_nonzero(heights > _EXACT * heights.max()) < 2 * len(exponents):
        return near
    weights = heights / heights.max()
    columns = monomials(near.coordinates(points), exponents) * weights
    norms = np.linalg.norm(columns, axis=1)
    norms[norms == 0] = 1  # Such a term is seen only where f underflows.
    solution = np.linalg.lstsq((columns / norms[:, None]).T, phases * weights)[0]
    return Carrier(near.bits, near.centre, exponents, solution / norms)
