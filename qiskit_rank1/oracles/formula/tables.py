"""Follow a function of a register by a lookup: a table, or else a piecewise polynomial.

A table's segments are halved until the function's bounds on each are close enough together, so its
error is a bound whatever the length of the register.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Integers, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.segments import MAX_SEGMENTS
from qiskit_rank1.functions.formula.intervals import Interval
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.oracles.formula.polynomials import best_polynomial, lookup_cost
from qiskit_rank1.oracles.formula.quantity import (
    MAX_REGISTER_BITS,
    NEARLY_EXACT,
    ROUND_OFF,
    Quantity,
    too_precise,
    unit_below,
)
from qiskit_rank1.oracles.formula.register_function import (
    RegisterFunction,
    listed_if_short,
    not_finite,
)
from qiskit_rank1.oracles.formula.stages import Bits, LookupStage, Unsigned
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit, to_unit

_FEW_SEGMENTS = 48
"""No piecewise polynomial beats a table with this few segments."""

_SEGMENT = Gates(cx=2, toffoli=2)
"""The least that one segment adds to a lookup."""


def look_up(
    function: RegisterFunction,
    max_error: float,
    lattice: float | None,
    cost: CostModel,
    max_degree: int = 0,
) -> Quantity:
    """Fill a register with a function of another, in the cheapest way that meets ``max_error``.

    The unit is on ``lattice``, if that is given. A ``max_degree`` of 0 allows only a table.
    """
    listed = listed_if_short(function)
    most_segments = int(min(cost.limit / cost.estimate(_SEGMENT) + 2, MAX_SEGMENTS))
    found = []
    if table := _table(listed, max_error, lattice, min(most_segments, _FEW_SEGMENTS)):
        found.append(table)
    else:
        if max_degree:
            found += best_polynomial(
                function, listed, max_error, lattice, cost, most_segments, max_degree
            )
        if found and not cost.may_split_lookup():
            rival = lookup_cost(found[0][0], cost)
            most_segments = min(most_segments, int(rival / cost.estimate(_SEGMENT)))
        found += filter(None, [_table(listed, max_error, lattice, most_segments)])
    if not found:
        ends = function.values(np.array([function.least, function.most], np.uint64))
        if max_error < NEARLY_EXACT * np.abs(ends).max():
            raise too_precise()
        raise OutOfReach(
            f"A function in the formula takes more than {most_segments:,} segments to follow. "
            "Allow a larger error, or use fewer qubits."
        )
    found = [(design.cheapest_lookup(cost), error) for design, error in found]
    design, error = min(found, key=lambda pair: lookup_cost(pair[0], cost))
    return _looked_up(function.argument, design, error)


def indicator(bits: Bits, first: int, last: int) -> Quantity:
    """One bit that says whether a register lies from ``first`` to ``last``."""
    first, last = max(first, 0), (1 << bits.width) - 1 if last >= bits.most else last
    if first > last:
        return Quantity.constant(0, 0)
    blocks = [
        (start, size, value)
        for begin, end, value in (
            (0, first, 0),
            (first, last + 1, 1),
            (last + 1, 1 << bits.width, 0),
        )
        for start, size in _aligned_blocks(begin, end)
    ]
    starts, sizes, values = zip(*blocks, strict=True)
    if len(blocks) == 2:
        top = Quantity(bits.part(bits.width - 1, bits.width), 0.0, 1.0, 0.0, 0.0, 1.0)
        return top if values[1] else top.affine(-1, 1)
    fit = _steps(bits.width, np.array(starts, np.uint64), np.array(sizes), np.array(values, float))
    return _looked_up((bits,), to_unit(fit, 1.0), 0.0)


def _aligned_blocks(begin: int, end: int) -> Iterator[tuple[int, int]]:
    """Cut a range of integers into the fewest aligned blocks, each a start and a number of bits."""
    while begin < end:
        size = (end - begin).bit_length() - 1
        if begin:
            size = min(size, (begin & -begin).bit_length() - 1)
        yield begin, size
        begin += 1 << size


def _looked_up(argument: tuple[Bits, ...], design: FixedPointFit, error: float) -> Quantity:
    """The quantity that a design's output stands for."""
    most = (1 << design.width) - 1 if design.products else int(design.words[:, 0].max())
    low, high = design.offset - error, design.offset + design.unit * most + error
    if not design.read or not most:
        return Quantity.constant(low, high)
    stage = LookupStage(design.width, most, argument, design)
    return Quantity(stage.bits, design.offset, design.unit, error, low, high)


def _table(
    function: RegisterFunction, max_error: float, lattice: float | None, most_segments: int
) -> tuple[FixedPointFit, float] | None:
    """The table with the fewest value bits and its error, or None if it has too many segments."""
    flatness = ErrorBudget(max_error).part(shares.FORMULA_TABLE.flat_segments)
    segments = _flat_segments(function, flatness, most_segments)
    if segments is None:
        return None
    starts, sizes, (low, high) = segments
    middles = (low + high) / 2
    noise = 4 * ROUND_OFF * float(np.abs(middles).max())
    for unit in _units(middles, lattice):
        rounded = middles.min() + unit * np.round((middles - middles.min()) / unit)
        error = float(np.maximum(high - rounded, rounded - low).max()) + noise
        if error <= max_error:
            return to_unit(_steps(function.width, starts, sizes, middles), unit), error
    raise too_precise()


def _units(values: Reals, lattice: float | None) -> list[float]:
    """The units to try for a table, the coarsest first. Evenly spaced values may be exact."""
    spread = float(np.ptp(values))
    if not spread:
        return [lattice or 1.0]
    if lattice:
        return [math.ldexp(unit_below(2 * spread, lattice), -k) for k in range(MAX_REGISTER_BITS)]
    units = [spread / (2**bits - 1) for bits in range(1, MAX_REGISTER_BITS)]
    least_gap = max(float(np.diff(np.unique(values)).min()), units[-1])
    return sorted([*units, spread / round(spread / least_gap)], reverse=True)


def _flat_segments(
    function: RegisterFunction, half_spread: float, most_segments: int
) -> tuple[Unsigned, Integers, Interval] | None:
    """Halve the register's range until the function is nearly constant on every segment.

    Returns:
        The starts and sizes of the segments and the bounds on each, or None if there are too many.
    """
    least, most = np.uint64(function.least), np.uint64(function.most)
    starts = np.zeros(1, np.uint64)
    finished = []
    count = 1
    for size in reversed(range(function.width + 1)):
        # A segment beyond the range takes the value at the range's end.
        first = np.clip(starts, least, most)
        last = np.clip(starts | low_mask(np.array(size)), least, most)
        is_point = first == last
        low, high = np.empty((2, len(starts)))
        low[is_point] = high[is_point] = function.values(first[is_point])
        if not is_point.all():
            low[~is_point], high[~is_point] = function.bounds(first[~is_point], last[~is_point])
        if np.isnan(low).any():
            raise not_finite()
        with np.errstate(invalid="ignore"):
            is_flat = high - low <= 2 * half_spread
        finished.append(
            (starts[is_flat], np.full(is_flat.sum(), size), low[is_flat], high[is_flat])
        )
        rough = starts[~is_flat]
        count += len(rough)
        if count > most_segments:
            return None
        if not len(rough):
            break
        starts = np.column_stack([rough, rough | np.uint64(1 << size - 1)]).ravel()
    starts, sizes, low, high = map(np.concatenate, zip(*finished, strict=True))
    return starts, sizes, Interval(low, high)


def _steps(width: int, starts: Unsigned, sizes: Integers, values: Reals) -> Piecewise:
    """The piecewise constant function of one register with these segments."""
    no_tree = np.zeros((0, 3), np.intp)  # A single variable's segments are found by their starts.
    exponents = np.zeros((1, 1), np.intp)
    errors = np.zeros(len(starts))
    return Piecewise(
        (width,), starts[:, None], sizes[:, None], exponents, values[:, None], errors, no_tree
    )
