"""Lower a function of one node: choose how finely to compute its argument, and look it up.

An error in the argument moves the function by at most its modulus of continuity. Where that does
not go to zero, at a jump or a pole, the argument has to be exact. A square is multiplied out, and a
periodic function reads its argument modulo the period.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.nodes import FunctionOf, Variable
from qiskit_rank1.functions.formula.operations import ARGUMENT, substitute
from qiskit_rank1.oracles.formula.accumulation import Accumulator, rescaled
from qiskit_rank1.oracles.formula.decisions import lower_kinked
from qiskit_rank1.oracles.formula.quantity import NEARLY_EXACT, ROUND_OFF, Quantity, is_on_lattice
from qiskit_rank1.oracles.formula.register_function import DecodedFunction, not_finite
from qiskit_rank1.oracles.formula.sensitivity import (
    change_on_lattice,
    defined_range,
    step_past_jumps,
    tolerable_step,
)
from qiskit_rank1.oracles.formula.shapes import as_square, kinked_slope, period_of, split_at_period
from qiskit_rank1.oracles.formula.stages import Unsigned

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import LoweringPass

SQUARE_TABLE_BITS = 5
"""The square of a register with at most this many bits is cheaper as a table."""

_SHORT_BITS = 7
"""A function of at most this many bits is cheaper to look up than to reduce to one period."""

_FEW_PERIODS = 4
"""A multiplication by a constant pays only if it saves looking up this many periods."""

_CHIRP_PERIODS = 64
"""A function with more periods of a nonlinear phase is cheaper if the phase gets a register."""

_CHIRP_BITS = 10
"""That holds only for more index bits than this, since a table of them all is short."""

_OPEN_END_COST = 1.25
"""The function is followed past the end of its range if its modulus grows by this at most."""


def lower_function(
    lowering: LoweringPass, node: FunctionOf, max_error: float, lattice: float | None
) -> Quantity:
    """Fill a register with a function of one node. See ``LoweringPass.value`` for the arguments."""
    facts = lowering.facts
    source = node.argument
    square = as_square(node.body)
    if square and not source.is_boolean and facts.index_bits(node) > SQUARE_TABLE_BITS:
        return _lower_square(lowering, node, square, max_error, lattice)
    if facts.index_bits(node) > _SHORT_BITS and (slope := kinked_slope(node.body)):
        step = max(_argument_share(lowering, node), 1 / 2) * max_error / slope
        argument = lowering.value(source, step, lattice and lattice / slope)
        if argument.bits.width > _SHORT_BITS:
            return lower_kinked(node.body, argument, max_error)
        domain = facts.range_of(source)
        return _of_rounded(lowering, node, argument, domain, max_error, lattice)
    if facts.index_bits(node) > _CHIRP_BITS and (chirp := _as_chirp(lowering, node)):
        return lower_function(lowering, chirp, max_error, lattice)
    low, high = defined_range(node, *facts.range_of(source))
    period = period_of(node.body)
    if period and not _is_period_useful(lowering, node, period):
        period = None
    step = 0.0
    if period or not isinstance(source, Variable):
        ends = (low, low + 2 * period) if period else (low, high)
        step = tolerable_step(node, *ends, _argument_share(lowering, node) * max_error)
    is_reduced = bool(step and period)
    if not is_reduced and (exact := _exact_argument(lowering, node, step, period)):
        argument, decode = exact
        domain = (argument.low, argument.high) if period else (low, high)
        return _look_up(lowering, node, argument, decode, domain, 0.0, max_error, lattice)
    if not step:
        return _lower_discontinuous(lowering, node, (low, high), max_error, lattice)
    if period:
        argument = _within_period(lowering, node, step, period)
        low, high = argument.low, argument.high
    else:
        argument = lowering.value(source, step)
        if argument.error < step / 4 and argument.bits.width > _SHORT_BITS:
            argument = argument.truncated(step)
    return _of_rounded(lowering, node, argument, (low, high), max_error, lattice)


def _as_chirp(lowering: LoweringPass, node: FunctionOf) -> FunctionOf | None:
    """The function as a periodic one of its phase, if the phase runs through many periods."""
    split = split_at_period(node.body)
    if split is None:
        return None
    phase = FunctionOf(node.argument, split[0])
    low, high = lowering.facts.range_of(phase)
    has_many = _CHIRP_PERIODS * (period_of(split[1]) or math.inf) < high - low < math.inf
    return FunctionOf(phase, split[1]) if has_many else None


def _exact_argument(
    lowering: LoweringPass, node: FunctionOf, step: float, period: float | None
) -> tuple[Quantity, Callable[[Unsigned], Reals]] | None:
    """The argument's register, and a way to read from it the very number that NumPy has.

    It is None if there is no such way, or if the tolerable ``step`` allows a shorter register.
    """
    facts = lowering.facts
    source = node.argument
    quantum = _quantum(lowering, node)
    if period and quantum and is_on_lattice(period, quantum) and facts.quantum(node.written):
        # A remainder by a power of two only leaves out the top bits of an exact argument.
        argument = lowering.value(source, quantum / 8, period, period)
        argument = rescaled(argument, quantum / 4, period, period)
        argument = replace(argument, low=argument.low - quantum, high=argument.high + quantum)
    elif isinstance(source, Variable):
        axis = facts.formula.uniform_axes[source.position]
        return lowering.index(source.position), axis.points
    elif quantum and step < quantum / 4:
        argument = lowering.value(source, quantum / 4).within(*facts.range_of(source))
    else:
        return None
    return argument, lambda codes: np.round(argument.decode(codes) / quantum) * quantum


def _argument_share(lowering: LoweringPass, node: FunctionOf) -> float:
    """The part of a function's error that may come from its argument."""
    facts = lowering.facts
    below = facts.price_of_a_bit(node.argument)
    share = below / (below + facts.own_price(node))
    least = shares.FORMULA_FUNCTION.least_for_each.fraction
    return min(max(share, least), 1 - least)


def _quantum(lowering: LoweringPass, node: FunctionOf) -> float | None:
    """The quantum of the argument, if NumPy applies the function to exactly that value."""
    facts = lowering.facts
    as_written = substitute(node.body, {ARGUMENT: node.argument.written}) == node.written
    is_faithful = as_written or facts.quantum(node.written) is not None
    return facts.quantum(node.argument.written) if is_faithful else None


def _is_period_useful(lowering: LoweringPass, node: FunctionOf, period: float) -> bool:
    low, high = lowering.facts.range_of(node.argument)
    if not isinstance(node.argument, Variable):
        return high - low > period and lowering.facts.index_bits(node) > _SHORT_BITS
    index = lowering.index(node.argument.position)
    if is_on_lattice(index.unit, period):
        return high - low > period
    return high - low > _FEW_PERIODS * period and index.bits.width > _SHORT_BITS


def _within_period(
    lowering: LoweringPass, node: FunctionOf, step: float, period: float
) -> Quantity:
    """The argument of a periodic function, modulo the period if that makes it shorter."""
    source = node.argument
    is_direct = not isinstance(source, Variable) and not lowering.is_shared(source)
    if is_direct and lowering.facts.quantum(source.written) is None:
        argument = lowering.value(
            source, ErrorBudget(step).without(shares.FORMULA_FUNCTION.kept_back), period, period
        )
    else:
        argument = lowering.value(source, step / 2)
    is_short = argument.bits.width <= _SHORT_BITS and not is_on_lattice(argument.unit, period)
    if is_short or abs(argument.unit) * argument.bits.most < period:
        return argument
    return rescaled(argument, step, period, period)


def _lower_square(
    lowering: LoweringPass,
    node: FunctionOf,
    square: tuple[float, float, float],
    max_error: float,
    lattice: float | None,
) -> Quantity:
    """Fill a register with ``scale * (argument - vertex)**2 + height``."""
    scale, vertex, height = square
    low, high = lowering.facts.range_of(node.argument)
    reach = max(vertex - low, high - vertex)
    if not math.isfinite(reach):
        raise not_finite()
    allowed = _argument_share(lowering, node) * max_error / abs(scale)
    step = allowed / (reach + math.sqrt(reach**2 + allowed))
    root = math.sqrt(abs(lattice / scale)) if lattice else None
    argument = lowering.value(node.argument, step / 2 if root else step, root)
    if argument.bits.width <= SQUARE_TABLE_BITS:
        return _of_rounded(lowering, node, argument, (low, high), max_error, lattice)
    is_off_lattice = lattice and not is_on_lattice(scale * argument.unit**2, lattice)
    if root and is_off_lattice and step > abs(argument.unit) / 4:
        # Scaling the argument is cheaper than scaling its square, unless that would lengthen it.
        argument = rescaled(argument, step, root)
    shifted = argument.within(low, high).affine(1, -vertex)
    accumulator = Accumulator()
    accumulator.add(Quantity.constant(height, height))
    accumulator.add_product(shifted.affine(scale), shifted)
    accumulator.size += abs(scale) * abs(vertex) * (abs(vertex) * bool(height) + reach)
    return accumulator.total(max_error, scale * argument.unit**2, lowering.facts.range_of(node))


def _lower_discontinuous(
    lowering: LoweringPass,
    node: FunctionOf,
    domain: tuple[float, float],
    max_error: float,
    lattice: float | None,
) -> Quantity:
    """Lower a function with a jump or a pole, whose argument has round-off.

    That is exact if the argument lies on a lattice, none of whose points is near a jump.
    """
    facts = lowering.facts
    change = math.inf
    if facts.is_arithmetic(node.argument):
        argument = lowering.value(node.argument, NEARLY_EXACT * facts.magnitude(node.argument))
        change = change_on_lattice(node, argument, max_error / 2)
    if not change <= max_error / 2:
        if not lowering.wrong_fraction:
            raise OutOfReach(
                "The formula applies a function with a jump or a pole to a value that is rounded, "
                "so its error cannot be bounded at every point. Use a domain of binary fractions "
                "with endpoint=False, a continuous function, or fewer qubits."
            )
        step, change = step_past_jumps(node, *domain, max_error / 2, lowering.wrong_fraction)
        argument = lowering.value(node.argument, step)
        lowering.is_bound = False
    return _look_up(lowering, node, argument, argument.decode, domain, change, max_error, lattice)


def _of_rounded(
    lowering: LoweringPass,
    node: FunctionOf,
    argument: Quantity,
    domain: tuple[float, float],
    max_error: float,
    lattice: float | None,
) -> Quantity:
    """Look a continuous function up from an argument that has an error."""
    error = argument.error + 4 * ROUND_OFF * argument.magnitude
    change = node.largest_change(*domain, error)
    # The register can pass the range by its error. Holding the function still there makes a kink.
    beyond = np.array([domain[0] - error, domain[1] + error])
    low, high = np.where(np.isfinite(node(beyond)), beyond, domain).tolist()
    wider_change = node.largest_change(low, high, error)
    most_change = ErrorBudget(max_error).without(shares.FORMULA_FUNCTION.kept_back)
    if wider_change <= min(_OPEN_END_COST * change, most_change):
        domain, change = (low, high), wider_change
    return _look_up(lowering, node, argument, argument.decode, domain, change, max_error, lattice)


def _look_up(
    lowering: LoweringPass,
    node: FunctionOf,
    argument: Quantity,
    decode: Callable[[Unsigned], Reals],
    domain: tuple[float, float],
    change: float,
    max_error: float,
    lattice: float | None,
) -> Quantity:
    """Look a function up, given the ``change`` that the error of its argument can cause."""
    if not change < max_error:
        raise not_finite()
    least, most = argument.possible_codes()
    function = DecodedFunction((argument.bits,), least, most, node, decode, argument.unit, domain)
    result = lowering.look_up(function, max_error - change, lattice)
    low, high = result.low - change, result.high + change
    return replace(result, error=result.error + change, low=low, high=high)
