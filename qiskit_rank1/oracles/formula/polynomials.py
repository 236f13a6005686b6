"""Follow a function of a register by a piecewise polynomial, and prove how closely it does.

The fit is made on Chebyshev nodes, and then checked. A short register is checked at every input. A
long one is checked by branch and bound: on a range of inputs, the error is at most that in the
middle plus the radius times the largest difference of the two slopes. A point that fails the check
is added to the fit's own check points, and the fit is refined further.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.functions.fitting.piecewise import Piecewise, local_coordinates
from qiskit_rank1.functions.fitting.refinement import Refinement
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.formula.quantity import MAX_REGISTER_BITS, ROUND_OFF, unit_below
from qiskit_rank1.oracles.formula.register_function import (
    DecodedFunction,
    ListedFunction,
    RegisterFunction,
)
from qiskit_rank1.oracles.formula.stages import Unsigned
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit, to_unit

_AIM = 0.85
"""The fit aims at this part of its share, which leaves room for the proof to close."""

_BITS_PER_DEGREE = 6
"""The best degree rises by about one for this many bits of precision."""

MAX_DEGREE = 7
"""No higher degree pays."""

_MAX_FIT_SEGMENTS = 4096
"""A piecewise polynomial with more segments is not worth its multipliers."""

_FIRST_CHECKS = 257
"""The fit starts with this many evenly spaced check points."""

_MAX_OPEN_RANGES = 2**17
"""A proof halves at most this many ranges at once. Beyond that the error rests on their middles,
which then lie so densely that only a function with no useful slope bounds could hide between."""

_CLEAN_CHANCE = 0.2
"""How often a lookup must uncompute its own registers. Usually only the last stage must."""

_WITNESSES = 256
"""A failed check adds at most this many points to the fit."""


def best_polynomial(
    function: RegisterFunction,
    listed: RegisterFunction,
    max_error: float,
    lattice: float | None,
    cost: CostModel,
    most_segments: int,
    max_degree: int,
) -> list[tuple[FixedPointFit, float]]:
    """The design of the cheapest degree with its error, or nothing if none has few segments.

    ``listed`` is the same function, with its values listed if they are few.
    """
    tolerance = float(ErrorBudget(max_error).part(shares.FORMULA_POLYNOMIAL.fit))
    most_segments = min(most_segments, _MAX_FIT_SEGMENTS, 2**function.width // 4)
    step = max((function.most - function.least) // (_FIRST_CHECKS - 1), 1)
    checks = np.array([*range(function.least, function.most, step), function.most], np.uint64)
    sampled = SampledFunction(
        (function.width,),
        lambda indices: function.continued(indices[:, 0]),
        checks[:, None],
        np.zeros(len(checks)),
        function.values(checks),
        is_whole=False,
    )
    noise = 8 * ROUND_OFF * sampled.peak
    precision = math.log2(float(np.ptp(sampled.values)) / max_error + 2)

    def price(fit: Refinement) -> float:
        design = _rounded(_within_range(fit, function), max_error - tolerance, lattice)
        return math.inf if design is None else lookup_cost(design, cost)

    fits: list[tuple[float, Refinement]] = []
    for degree in range(min(1 + int(precision) // _BITS_PER_DEGREE, max_degree), 0, -1):
        fit = Refinement(sampled, degree, minimax=True)
        if not _refine(fit, function, _AIM * tolerance, most_segments):
            break
        fits.append(_with_shorter_segments(fit, function, price))
        if fits[-1][0] > min(least for least, _ in fits):
            break
    if not fits or noise > (1 - _AIM) * tolerance:
        return []

    fit = min(fits, key=lambda pair: pair[0])[1]
    while True:
        pieces = _within_range(fit, function)
        error, witnesses = _check(pieces, listed, tolerance - noise)
        if not len(witnesses):
            break
        fit.add_checks(witnesses[:, None], function.values(witnesses))
        if not _refine(fit, function, _AIM * tolerance, most_segments):
            return []
    design = _rounded(pieces, max_error - error - noise, lattice)
    if design is None:
        return []
    if isinstance(listed, ListedFunction):
        design, error = _coarsest(design, listed, max_error - noise)
        return [(design, error + noise)]
    return [(design, error + noise + design.rounding)]


def lookup_cost(design: FixedPointFit, cost: CostModel) -> float:
    """What a lookup is likely to cost, before it is known whether it may leave garbage."""
    clean, short = (cost.estimate(design.estimated_gates(leaves)) for leaves in (False, True))
    return short + _CLEAN_CHANCE * (clean - short)


def _with_shorter_segments(
    fit: Refinement, function: RegisterFunction, price: Callable[[Refinement], float]
) -> tuple[float, Refinement]:
    """Halve a fit's longest segments for as long as the shorter multipliers pay for the table."""
    best = price(fit), fit
    while True:
        sizes = np.where(_is_reached(fit, function), fit.sizes[:, 0], 0)
        if sizes.max() <= 1:
            break
        fit = deepcopy(fit)
        fit.split(np.flatnonzero(sizes == sizes.max()))
        if not (trial := price(fit)) < best[0]:
            break
        best = trial, fit
    return best


def _coarsest(
    design: FixedPointFit, function: ListedFunction, max_error: float
) -> tuple[FixedPointFit, float]:
    """Drop bits of a design while its true error allows, which is often far below its bound."""
    every = np.arange(function.least, function.most + 1, dtype=np.uint64)[:, None]

    def error(design: FixedPointFit) -> float:
        return float(np.abs(design.values_at(every) - function.listed).max())

    while design.width > 1 and error(coarser := to_unit(design.fit, 2 * design.unit)) <= max_error:
        design = coarser
    return design, error(design)


def _refine(fit: Refinement, function: RegisterFunction, aim: float, most_segments: int) -> bool:
    """Halve the segments whose error is above ``aim``. Return whether that ends in few enough."""
    while (rough := np.flatnonzero((fit.worst > aim) & _is_reached(fit, function))).size:
        if len(fit) + len(rough) > most_segments or not fit.sizes[rough].all():
            return False
        fit.split(rough)
    return True


def _is_reached(fit: Refinement | Piecewise, function: RegisterFunction) -> np.ndarray:
    """Whether each segment holds an integer that the register can take."""
    starts = fit.starts[:, 0]
    lasts = starts | low_mask(fit.sizes[:, 0])
    return (starts <= np.uint64(function.most)) & (lasts >= np.uint64(function.least))


def _within_range(fit: Refinement, function: RegisterFunction) -> Piecewise:
    """The fit, with a harmless constant on the segments that are never reached."""
    pieces = fit.result()
    is_reached = _is_reached(pieces, function)
    coefficients = np.where(is_reached[:, None], pieces.coefficients, 0.0)
    coefficients[~is_reached, 0] = coefficients[is_reached, 0].min()
    return replace(pieces, coefficients=coefficients)


def _rounded(pieces: Piecewise, max_error: float, lattice: float | None) -> FixedPointFit | None:
    """The fit in fixed point with the coarsest unit that is close enough, if one is."""
    unit = unit_below(max_error / 2, lattice or max_error)
    size = np.ptp(pieces.coefficients[:, 0]) + 2 * np.abs(pieces.coefficients[:, 1:]).sum(1).max()
    while size < math.ldexp(unit, MAX_REGISTER_BITS - 1):
        design = to_unit(pieces, unit)
        if design.rounding <= max_error:
            return design
        unit = unit_below(unit * min(max_error / design.rounding, 0.99), lattice or 1.0)
    return None


def _check(
    pieces: Piecewise, function: RegisterFunction, tolerance: float
) -> tuple[float, Unsigned]:
    """A bound on the fit's error, or else some points at which it exceeds ``tolerance``."""
    if isinstance(function, DecodedFunction):
        return _prove(pieces, function, tolerance)
    every = np.arange(function.least, function.most + 1, dtype=np.uint64)
    errors = np.abs(pieces(every[:, None]) - function.values(every))
    return float(errors.max()), _spread_out(every[errors > tolerance])


def _prove(
    pieces: Piecewise, function: DecodedFunction, tolerance: float
) -> tuple[float, Unsigned]:
    """Check a fit by branch and bound on ranges of the register, as :func:`_check` does."""
    segments = np.flatnonzero(_is_reached(pieces, function))
    first = np.maximum(pieces.starts[segments, 0], np.uint64(function.least))
    last = pieces.starts[segments, 0] | low_mask(pieces.sizes[segments, 0])
    last = np.minimum(last, np.uint64(function.most))
    proven = 0.0
    while len(segments):
        middle = first + (last - first) // np.uint64(2)
        fitted = pieces(middle[:, None], segments)
        errors = np.abs(fitted - function.values(middle))
        if (errors > tolerance).any():
            return math.inf, _spread_out(middle[errors > tolerance])
        radius = (last - middle).astype(float)
        slope, bend = _slope_and_bend(pieces, segments, middle)
        low, high = function.bounds(first, last)
        slopes = function.slopes(first, last)
        with np.errstate(invalid="ignore", over="ignore"):
            gap = np.maximum(slopes.high - slope, slope - slopes.low) + bend * radius
            # The argument itself is rounded to double precision.
            jitter = 2 * ROUND_OFF * np.abs(function.points(middle) / function.unit)
            by_slopes = errors + gap * radius + slopes.magnitude * jitter
            drift = (np.abs(slope) + bend * radius) * radius
            by_values = np.maximum(high - fitted, fitted - low) + drift
        bounds = np.where(first == last, errors, np.fmin(by_slopes, by_values))
        is_open = ~(bounds <= tolerance)
        proven = max(proven, float(bounds[~is_open].max(initial=0)))
        if is_open.sum() > _MAX_OPEN_RANGES:
            # Keep halving the ranges of highest bound, where a narrow feature would be.
            ranked = np.argsort(-np.nan_to_num(bounds, nan=np.inf), kind="stable")
            is_open[ranked[_MAX_OPEN_RANGES // 64 :]] = False
            proven = tolerance
        first, middle, last = first[is_open], middle[is_open], last[is_open]
        first, last = np.append(first, middle + np.uint64(1)), np.append(middle, last)
        segments = np.tile(segments[is_open], 2)
    return proven, np.zeros(0, np.uint64)


def _slope_and_bend(pieces: Piecewise, segments: Integers, codes: Unsigned) -> tuple[Reals, Reals]:
    """The polynomials' slopes at ``codes``, and bounds on their second derivatives, per step."""
    sizes = pieces.sizes[segments, 0]
    t = local_coordinates(codes - pieces.starts[segments, 0], sizes)
    per_step = np.ldexp(2.0, -sizes)
    powers = np.arange(pieces.coefficients.shape[1])
    slopes = np.polynomial.polynomial.polyval(
        t, (pieces.coefficients * powers)[segments, 1:].T, tensor=False
    )
    bends = np.abs(pieces.coefficients) @ (powers * (powers - 1))
    return slopes * per_step, bends[segments] * per_step**2


def _spread_out(codes: Unsigned) -> Unsigned:
    """A few of these points, from all over their list."""
    return codes[:: len(codes) // _WITNESSES + 1]
