"""An angle that is a polynomial of low degree in the index bits, modulo its period.

Such is a quadratic phase at any n and of any size, also with its momenta in the order of an FFT,
since two's complement is linear in the bits. Finite differences give the coefficients.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.index_series import (
    UNWRAPPED_RANGE,
    Bit,
    Series,
    centred,
    coarsest_first,
    droppable,
)

_MAX_MONOMIALS = 2**16
"""Each takes a value of the function. This allows cubes of 64 bits, and squares of 360."""

_LEAST_WRAP = 0.1
"""A whole period in a cubic moves each of its eight terms by more than this many radians."""

_MISFIT_MARGIN = 2
"""Round-off at the points that were not tried may be this much larger."""


def degrees_to_try(num_bits: int) -> list[int]:
    """The degrees whose terms are few enough. A quadratic serves for a linear angle as well."""
    return [degree for degree in (2, 3) if math.comb(num_bits, degree) <= _MAX_MONOMIALS] or [1]


def bit_polynomial(
    angle: GridValues, degree: int, period: float, budget: float, checks: Indices
) -> Series | None:
    """The fewest Walsh terms within ``budget``, if the angle has this degree at the ``checks``."""
    order = coarsest_first(angle.grid.bits)
    subsets = [s for k in range(degree + 1) for s in itertools.combinations(order, k)]
    corners = np.zeros((len(subsets), len(angle.grid.axes)), np.uint64)
    for corner, subset in zip(corners, subsets, strict=True):
        for variable, place in subset:
            corner[variable] |= np.uint64(1 << place)

    values = angle.source(corners)
    exact = Series(corners, centred(_walsh_terms(subsets, centred(values, period), period), period))

    misfit = centred(exact.at(checks) - centred(angle.source(checks), period), period)
    if (spare := budget - _MISFIT_MARGIN * np.abs(misfit).max()) < 0:
        return None
    ranked, count = droppable(np.abs(exact.coefficients[1:]), spare)
    kept = np.append(0, 1 + np.sort(ranked[count:]))
    if np.abs(values).max() <= UNWRAPPED_RANGE * budget:
        # These terms give the same gate, unless one that is left out holds a part of a period.
        unwrapped = _walsh_terms(subsets, values, math.inf)
        if np.delete(np.abs(unwrapped - exact.coefficients), kept).max(initial=0) < _LEAST_WRAP:
            return Series(corners[kept], unwrapped[kept])
    return Series(corners[kept], exact.coefficients[kept])


def _walsh_terms(subsets: Sequence[tuple[Bit, ...]], values: Reals, period: float) -> Reals:
    """The term of each subset of bits, from the values where just those are set."""
    at_corner = dict(zip(subsets, values.tolist(), strict=True))
    terms = defaultdict[tuple[Bit, ...], float](float)
    for subset in subsets:
        parts = [p for k in range(len(subset) + 1) for p in itertools.combinations(subset, k)]
        difference = sum((-1) ** (len(subset) - len(part)) * at_corner[part] for part in parts)
        # A bit is (1 - Z) / 2.
        share = math.remainder(difference, period) / len(parts)
        for part in parts:
            terms[part] += (-1) ** len(part) * share
    return np.array([terms[subset] for subset in subsets])
