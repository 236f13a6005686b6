"""Find the Walsh series of a polynomial without listing the grid, so at any number of qubits.

A polynomial of degree d has no Walsh term of more than d bits. It reaches us in one of two forms:

- :func:`series_from_values` can only call the angle, and knows it only up to whole periods. It
  finds any polynomial of degree 3 or less in the separate index bits. That includes a quadratic
  phase with its momenta in the order of an FFT, since two's complement is linear in the bits.
- :func:`series_from_coefficients` is given a polynomial in the variables. Its degree may be too
  high to list every term, so the small terms are pruned as they arise.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.functions.carrier import Carrier
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.walsh.series import (
    UNWRAPPED_RANGE,
    Bit,
    IndexSeries,
    centred,
    coarsest_first,
    droppable,
)

_MAX_MONOMIALS = 2**16
"""Each monomial takes one value of the angle. This allows degree 3 in 64 bits, and 2 in 360."""

_LEAST_WRAP = 0.1
"""A whole period in a cubic monomial moves each of its eight terms by more radians than this."""

_MISFIT_MARGIN = 2
"""The round-off at points not checked may be this many times the largest that was seen."""


def degrees_to_try(num_bits: int) -> list[int]:
    """The degrees with few enough monomials. Degree 2 finds a linear angle as well."""
    return [degree for degree in (2, 3) if math.comb(num_bits, degree) <= _MAX_MONOMIALS] or [1]


def series_from_values(
    angle: GridValues, degree: int, period: float, max_error: float, checks: Indices
) -> IndexSeries | None:
    """Interpolate an angle by a polynomial in the index bits, modulo ``period``.

    Returns:
        The fewest terms that stay within ``max_error``, or None if the polynomial of this
        ``degree`` misses the angle at the grid points ``checks``.
    """
    order = coarsest_first(angle.grid.bits)
    subsets = _subsets(order, degree)
    # The point at which just the bits of a subset are 1 is also the mask of that subset's term.
    corners = np.zeros((len(subsets), len(angle.grid.axes)), np.uint64)
    for corner, subset in zip(corners, subsets, strict=True):
        for variable, place in subset:
            corner[variable] |= np.uint64(1 << place)

    values = angle.source(corners)
    terms = _interpolate(subsets, centred(values, period), period)
    exact = IndexSeries(corners, centred(terms, period))

    misfit = centred(exact.at(checks) - centred(angle.source(checks), period), period)
    spare = max_error - _MISFIT_MARGIN * np.abs(misfit).max()
    if spare < 0:
        return None
    ranked, count = droppable(np.abs(exact.coefficients[1:]), spare)
    kept = np.append(0, 1 + np.sort(ranked[count:]))
    if np.abs(values).max() <= UNWRAPPED_RANGE * max_error:
        # Terms with their whole periods give the same gate, unless a dropped one holds a part of
        # a period.
        unwrapped = _interpolate(subsets, values, math.inf)
        if np.delete(np.abs(unwrapped - exact.coefficients), kept).max(initial=0) < _LEAST_WRAP:
            return IndexSeries(corners, unwrapped).select(kept)
    return exact.select(kept)


def series_from_coefficients(
    polynomial: Carrier, least: float, most_terms: int
) -> IndexSeries | None:
    """Expand a polynomial into its Walsh terms above ``least``, without the constant.

    Seen from the middle of its range, each bit moves a variable up or down by a step. The part of
    the polynomial that is odd in that step has the bit in its parity, and the even part does not.
    Both are polynomials in the bits that remain, so they are split in turn, from the top bit down.

    Returns:
        The terms, or None if more than ``most_terms`` parts are ever too large to prune.
    """
    exponents, bits = polynomial.exponents, polynomial.bits
    derivatives = [_derivative(exponents, variable) for variable in range(len(bits))]
    # Each part has a row of monomial coefficients, and the mask of the bits in which it is odd.
    parts = polynomial.coefficients[None]
    masks = np.zeros((1, len(bits)), np.uint64)

    # The exponential of a derivative shifts a variable, here to the middle of its grid points.
    lowest = polynomial.coordinates(np.zeros(len(bits), np.uint64))
    for derivative, start, size in zip(derivatives, lowest, bits, strict=True):
        parts = parts @ scipy.linalg.expm((start + 0.5 - 0.5 ** (size + 1)) * derivative)

    reach = np.full(len(bits), 0.5)  # How far the remaining bits can move each variable.
    for variable, derivative in enumerate(derivatives):
        is_odd = (exponents[:, [variable]] - exponents[:, variable]) % 2
        for level in range(bits[variable]):
            reach[variable] = step = 0.25 / 2**level
            shift = scipy.linalg.expm(-step * derivative)
            parts = np.vstack([parts @ (shift * (1 - is_odd)), parts @ (shift * is_odd)])
            with_bit = masks.copy()
            with_bit[:, variable] |= np.uint64(1 << bits[variable] - 1 - level)
            masks = np.vstack([masks, with_bit])

            is_large = np.abs(parts) @ (reach**exponents).prod(axis=1) > least
            masks, parts = masks[is_large], parts[is_large]
            if len(masks) > most_terms:
                return None
        reach[variable] = 0
    is_kept = (np.abs(parts[:, 0]) > least) & masks.any(axis=1)
    return IndexSeries(masks[is_kept], parts[is_kept, 0])


def _subsets(bits: Sequence[Bit], most: int) -> list[tuple[Bit, ...]]:
    """Every subset of at most ``most`` of these bits, the smallest first."""
    return [subset for size in range(most + 1) for subset in itertools.combinations(bits, size)]


def _interpolate(subsets: Sequence[tuple[Bit, ...]], values: Reals, period: float) -> Reals:
    """The Walsh term of each subset of bits, from the values where just those bits are 1."""
    at_corner = dict(zip(subsets, values.tolist(), strict=True))
    terms = defaultdict[tuple[Bit, ...], float](float)
    for subset in subsets:
        parts = _subsets(subset, len(subset))
        # This finite difference is the coefficient of the product of the subset's bits.
        monomial = sum((-1) ** (len(subset) - len(part)) * at_corner[part] for part in parts)
        # Each bit is (1 - Z) / 2, so the product spreads evenly over the parities of its parts.
        size = math.remainder(monomial, period) / len(parts)
        for part in parts:
            terms[part] += (-1) ** len(part) * size
    return np.array([terms[subset] for subset in subsets])


def _derivative(exponents: Integers, variable: int) -> Reals:
    """The matrix that takes a row of monomial coefficients to that of the derivative."""
    lowered = exponents - np.eye(1, exponents.shape[1], variable, int)
    matrix: Reals = (lowered[:, None] == exponents).all(axis=2) * 1.0 * exponents[:, [variable]]
    return matrix
