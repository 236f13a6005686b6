"""Lower Boolean operations, ``where``, ``maximum`` and ``minimum``.

Both branches of a choice are brought to one unit and offset, and a controlled copy takes one of
them. The larger of two rounded values is as close to the true maximum as the worse of them, so an
extremum needs no exact comparison.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.formula.nodes import (
    Constant,
    Extremum,
    Logic,
    Node,
    ProductOf,
    Selection,
)
from qiskit_rank1.functions.formula.operations import ARGUMENT, Operation
from qiskit_rank1.oracles.formula.accumulation import rescaled
from qiskit_rank1.oracles.formula.quantity import (
    FLAG_ERROR,
    MAX_REGISTER_BITS,
    ROUND_OFF,
    Quantity,
    too_precise,
)
from qiskit_rank1.oracles.formula.register_function import ListedFunction
from qiskit_rank1.oracles.formula.shapes import kinked_slope
from qiskit_rank1.oracles.formula.stages import (
    Bits,
    ComparisonStage,
    ConstantStage,
    Row,
    SelectionStage,
    SumStage,
)
from qiskit_rank1.oracles.formula.tables import look_up

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import LoweringPass


def lower_logic(lowering: LoweringPass, node: Logic) -> Quantity:
    """One bit that holds a Boolean operation."""
    flags = [lowering.flag(operand) for operand in node.operands]
    if node.name == "logical_not":
        return flags[0].affine(-1, 1)
    argument = list(dict.fromkeys(flag.bits for flag in flags))
    codes = np.arange(2 ** len(argument), dtype=np.uint64)
    truths = [
        flag.decode(codes >> np.uint64(argument.index(flag.bits)) & np.uint64(flag.bits.most)) > 0.5
        for flag in flags
    ]
    table = getattr(np, node.name)(*truths).astype(float)
    return look_up(
        ListedFunction(tuple(argument), 0, len(table) - 1, table), FLAG_ERROR, None, lowering.cost
    )


def gated(product: ProductOf, flag: Node) -> Node:
    """A product with a Boolean factor, as a choice between the other factors and zero."""
    others = [factor for factor in product.operands if factor != flag]
    return Selection(flag, ProductOf(others) if len(others) > 1 else others[0], Constant(0))


def lower_selection(
    lowering: LoweringPass, node: Selection, max_error: float, lattice: float | None
) -> Quantity:
    """Fill a register with one of two nodes. See ``LoweringPass.value`` for the arguments."""
    condition = lowering.flag(node.condition)
    branches = [node.if_true, node.if_false]
    if condition.is_constant:
        return lowering.value(branches[condition.offset < 0.5], max_error, lattice)
    sides = _branches(lowering, branches, max_error, lattice)
    return _selected(condition.bits, *(sides if condition.unit > 0 else sides[::-1]))


def lower_extremum(
    lowering: LoweringPass, node: Extremum, max_error: float, lattice: float | None
) -> Quantity:
    """Fill a register with the larger or the smaller of two nodes."""
    ranges = [lowering.facts.range_of(operand) for operand in node.operands]
    for upper, lower in ((0, 1), (1, 0)):
        if ranges[upper][0] >= ranges[lower][1]:
            winner = node.operands[upper if node.name == "maximum" else lower]
            return lowering.value(winner, max_error, lattice)
    return _extremum(node.name, *_branches(lowering, list(node.operands), max_error, lattice))


def lower_kinked(body: Operation, argument: Quantity, max_error: float) -> Quantity:
    """Apply a function made of ``abs``, ``maximum``, ``minimum`` and scaling to a register."""
    scale, inner, offset = body.affine
    if inner.is_constant or not scale:
        return Quantity.constant(inner.value, inner.value).affine(scale or 1, offset)
    if inner == ARGUMENT:
        result = argument
    else:
        allowed = max_error / abs(scale)
        # Each kink may add a quarter of the error that is left.
        spent = (kinked_slope(inner) or 0.0) * argument.error
        below = allowed - (allowed - spent) / 4
        sides = [lower_kinked(operand, argument, below) for operand in inner.operands]
        if inner.name == "absolute":
            sides.append(sides[0].affine(-1))
        sides.sort(key=lambda side: side.is_constant)
        name = "minimum" if inner.name == "minimum" else "maximum"
        result = _extremum(name, *_aligned(sides[0], sides[1], allowed))
        if inner.name == "absolute":
            result = result.within(0, math.inf)
    noise = 4 * ROUND_OFF * (abs(scale) * result.magnitude + abs(offset))
    result = result.affine(scale, offset)
    return replace(result, error=result.error + noise)


def _extremum(name: str, first: Quantity, second: Quantity) -> Quantity:
    """The maximum or the minimum of two quantities of the same format."""
    flag = ComparisonStage(1, 1, first.bits, second.bits).bits
    choose = max if name == "maximum" else min
    chosen = _selected(flag, *((first, second) if name == "maximum" else (second, first)))
    return chosen.within(choose(first.low, second.low), choose(first.high, second.high))


def _selected(flag: Bits, if_set: Quantity, if_clear: Quantity) -> Quantity:
    """A copy of one of two quantities of the same format."""
    sides = [
        side.copied() if side.bits.stage is flag.stage else side for side in (if_set, if_clear)
    ]
    width = max(side.bits.width for side in sides)
    most = max(side.bits.most for side in sides)
    return replace(
        if_set,
        bits=SelectionStage(width, most, flag, sides[0].bits, sides[1].bits).bits,
        error=max(side.error for side in sides),
        low=min(side.low for side in sides),
        high=max(side.high for side in sides),
    )


def _branches(
    lowering: LoweringPass, nodes: list[Node], max_error: float, lattice: float | None
) -> list[Quantity]:
    """Two nodes in different registers, with the same offset and the same positive unit."""
    facts = lowering.facts

    def freedom(k: int) -> tuple[bool, bool]:
        """A node that cannot follow a lattice leads, and a constant comes last."""
        return not nodes[k].variables, bool(nodes[k].operands) and not lowering.is_shared(nodes[k])

    lead, other = sorted((0, 1), key=freedom)
    # Equal allowances give like branches the same format, so that they need no aligning.
    for_branch = ErrorBudget(max_error).part(shares.FORMULA_SELECTION.branch)
    first = lowering.value(nodes[lead], for_branch, lattice)
    unit = None if first.is_constant else first.unit
    second = lowering.value(nodes[other], for_branch, unit or lattice)
    pair = _aligned(first.within(*facts.range_of(nodes[lead])), second, max_error)
    return pair if lead == 0 else pair[::-1]


def _aligned(first: Quantity, second: Quantity, max_error: float) -> list[Quantity]:
    """Bring two quantities to the same offset and unit. Only the second is rounded for that."""
    if not first.is_constant:
        second = rescaled(second, (second.error + max_error) / 2, first.unit)
    noise = 4 * ROUND_OFF * sum(abs(side.offset) + side.magnitude for side in (first, second))
    first, second = (side.copied() if side.unit < 0 else side for side in (first, second))
    distance = second.offset - first.offset
    units = [side.unit for side in (first, second) if not side.is_constant]
    unit = min(units, default=abs(distance) or 1.0)
    while second.error + noise + abs(math.remainder(distance, unit)) > max_error:
        unit /= 2
        if unit < noise:
            raise too_precise()
    steps = round(distance / unit)
    second = replace(second, error=second.error + noise + abs(distance - steps * unit))
    offset = first.offset + unit * min(steps, 0)
    pair = [
        replace(side, bits=_shifted(side, unit, added), offset=offset, unit=unit)
        for side, added in ((first, max(-steps, 0)), (second, max(steps, 0)))
    ]
    if pair[0].bits.stage is pair[1].bits.stage:
        pair[1] = pair[1].copied()
    return pair


def _shifted(quantity: Quantity, unit: float, added: int) -> Bits:
    """A quantity's integer in a finer ``unit``, plus the constant ``added``."""
    shift = 0 if quantity.is_constant else round(math.log2(quantity.unit / unit))
    most = (quantity.bits.most << shift) + added
    if most.bit_length() > MAX_REGISTER_BITS:
        raise too_precise()
    if quantity.is_constant:
        return ConstantStage(max(added.bit_length(), 1), added).bits
    if not shift and not added:
        return quantity.bits
    rows = [Row(quantity.bits.part(0, quantity.bits.most.bit_length()), shift)]
    if added:
        zeros = (added & -added).bit_length() - 1
        rows.append(Row(ConstantStage((added >> zeros).bit_length(), added >> zeros).bits, zeros))
    return SumStage(most.bit_length(), most, tuple((row,) for row in rows)).bits
