"""Add up registers and products of registers, with real weights, in one accumulator.

Each weight is written in signed binary digits, and each digit is a *row*: one shifted addition.
Bits that fall below the accumulator's unit are dropped. A weight that is the unit times a power of
two takes a single row, so terms are best produced on the accumulator's *lattice* of such units.

A product is taken about the middle of both registers. Each bit of the multiplier then stands for
plus or minus its place, and its row is the multiplicand, flipped or not. No row needs a control.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.oracles.formula.quantity import (
    MAX_REGISTER_BITS,
    ROUND_OFF,
    Quantity,
    is_on_lattice,
    too_precise,
    unit_below,
)
from qiskit_rank1.oracles.formula.register_function import ListedFunction
from qiskit_rank1.oracles.formula.stages import Bits, RegisterStage, Row, SumStage
from qiskit_rank1.oracles.formula.tables import look_up

_MAX_DENOMINATOR = 1024
"""Weights have a common lattice if they are whole multiples of at least 1/this of the smallest."""

_MAX_BINARY_PLACES = 20
"""A ratio of weights with at most this many binary places on each side of the point is exact."""

_WEIGHT_NOISE = 64 * ROUND_OFF
"""The relative round-off in a weight that was summed from several."""

_FINER_UNITS = 2
"""This many units are tried beyond the coarsest that works, since a finer one saves digits."""

_GROUP_BITS = 3
"""Short registers share a table until it has this many bits. It then costs about one addition."""

_MAX_GROUP_BITS = 4
"""A table of more bits than this costs more than the rows that it replaces."""

_PART_FOR_ROWS = 0.1
"""Adding the tables up gets this much error, relative to one table. It needs next to none."""


class WeightedBits(NamedTuple):
    """``weight`` times a register's integer, or times the product of two, each less its middle."""

    weight: float
    operand: Bits
    multiplier: Bits | None = None

    @property
    def half_span(self) -> float:
        """How far the term can be from its middle, for a weight of 1."""
        if self.multiplier is None:
            return self.operand.most / 2
        return _middle(self.operand.width) * _middle(self.multiplier.width)


@dataclass
class Accumulator:
    """A sum under construction: ``constant`` plus ``terms``.

    Attributes:
        error: A bound on the distance of that from the true sum.
        size: The sum of the moduli of all that was added, which sets the round-off.
    """

    constant: float = 0.0
    error: float = 0.0
    size: float = 0.0
    terms: dict[tuple[Bits, Bits | None], float] = field(default_factory=dict)

    def add(self, quantity: Quantity) -> None:
        """Add a quantity."""
        self.constant += quantity.offset
        self.error += quantity.error
        self.size += quantity.magnitude + abs(quantity.offset)
        self._add_term(quantity.unit, quantity.bits)

    def add_product(self, left: Quantity, right: Quantity) -> None:
        """Add the product of two quantities, in different registers or in the very same bits."""
        self.size += (left.magnitude + abs(left.centre)) * (right.magnitude + abs(right.centre))
        self.error += left.error * right.magnitude + right.error * (left.magnitude + left.error)
        self.constant += left.centre * right.centre
        for factor, other in ((left, right), (right, left)):
            weight = factor.unit * other.centre
            self.constant -= weight * _middle(factor.bits.width)
            self._add_term(weight, factor.bits)
        wide, narrow = sorted((left.bits, right.bits), key=lambda bits: -bits.width)
        self._add_term(left.unit * right.unit, wide, narrow)

    def take_weight(self, bits: Bits) -> float:
        """Remove the term of one register, and return its weight."""
        return self.terms.pop((bits, None), 0.0)

    def with_tables(self, max_error: float, lattice: float, cost: CostModel) -> Accumulator | None:
        """The same sum, with its short registers looked up in groups, their weights folded in.

        A table takes one row, however many digits the weights have. It is None if no term gains.
        """
        terms = self._listed()
        scaled = [term for term in terms if not is_on_lattice(term.weight, lattice)]
        groups = _short_groups(scaled)
        if not groups:
            return None
        other = replace(self, terms=dict(self.terms))
        other.error += ROUND_OFF * self.size * len(terms)
        # Each table gets an equal part of the error, as does each term that still takes digits.
        parts = len(groups) + len(scaled) - sum(map(len, groups)) + _PART_FOR_ROWS
        for number, group in enumerate(groups):
            values = np.zeros(1)
            for _, bits, _ in group:
                codes = np.minimum(np.arange(2**bits.width), bits.most)
                values = np.add.outer(other.take_weight(bits) * codes, values).ravel()
            argument = tuple(term.operand for term in group)
            allowed = (max_error - other.error) / (parts - number)
            table = ListedFunction(argument, 0, len(values) - 1, values)
            other.add(look_up(table, allowed, lattice, cost))
        return other

    @property
    def stages(self) -> set[RegisterStage]:
        """The registers that the terms read."""
        return {bits.stage for key in self.terms for bits in key if bits is not None}

    def common_lattice(self) -> float | None:
        """A unit of which every weight is a short binary multiple, if there is one."""
        terms = sorted(self._listed(), key=lambda term: (not term.multiplier, abs(term.weight)))
        if not terms:
            return None
        base = abs(terms[0].weight)
        denominator = 1
        for term in terms[1:]:
            ratio = abs(term.weight) / base * denominator
            if (ratio * 2**_MAX_BINARY_PLACES).is_integer() and ratio < 2**_MAX_BINARY_PLACES:
                continue
            fraction = Fraction(ratio).limit_denominator(_MAX_DENOMINATOR)
            # Powers of two are free, so only the odd part of a denominator matters.
            denominator *= fraction.denominator // (fraction.denominator & -fraction.denominator)
            is_whole = math.isclose(fraction, ratio, rel_tol=_WEIGHT_NOISE)
            if not is_whole or denominator > _MAX_DENOMINATOR:
                return None
        return base / denominator

    def natural_lattice(self) -> float | None:
        """The lattice on which the terms so far take few rows, or None if there are no terms."""
        terms = self._listed()
        if not terms:
            return None
        widest = max(terms, key=lambda term: (term.multiplier is not None, term.operand.width))
        return self.common_lattice() or abs(widest.weight)

    def total(
        self,
        max_error: float,
        lattice: float | None,
        bounds: tuple[float, float] = (-math.inf, math.inf),
        period: float | None = None,
    ) -> Quantity:
        """Fill a register with the sum.

        Args:
            max_error: The error allowed, including that of the terms.
            lattice: The unit must be this times a power of two, if it is given.
            bounds: Known bounds on the true sum, which may save top bits.
            period: If given, only the sum modulo this number is needed. It must be on the lattice.
        """
        terms = self._listed()
        size = self.size + sum(abs(term.weight) * term.half_span for term in terms)
        error = self.error + ROUND_OFF * size * (2 + len(terms))
        lattice = lattice or self.natural_lattice() or 1.0
        candidates: list[_RoundedSum] = []
        unit = unit_below(2 * (max_error - error), lattice)
        while len({rounded.unit for rounded in candidates}) <= _FINER_UNITS:
            for split in shares.FORMULA_SUM:
                rounded = _RoundedSum(
                    terms, unit, ErrorBudget(max_error - error).part(split.dropped_digits)
                )
                if error + rounded.error <= max_error:
                    candidates.append(rounded)
            if candidates and not candidates[0].is_truncated:
                break
            unit /= 2
        best = min(candidates, key=lambda rounded: rounded.added_bits)
        return best.register(self.constant, error + best.error, bounds, period)

    def _add_term(self, weight: float, operand: Bits, multiplier: Bits | None = None) -> None:
        self.terms[operand, multiplier] = self.terms.get((operand, multiplier), 0.0) + weight

    def _listed(self) -> list[WeightedBits]:
        terms = [WeightedBits(weight, *key) for key, weight in self.terms.items()]
        return [term for term in terms if term.weight and term.half_span]


def rescaled(
    quantity: Quantity, max_error: float, lattice: float, period: float | None = None
) -> Quantity:
    """A quantity on another lattice, and perhaps modulo a period."""
    if quantity.is_constant or (period is None and is_on_lattice(quantity.unit, lattice)):
        return quantity
    accumulator = Accumulator()
    accumulator.add(quantity)
    return accumulator.total(max_error, lattice, (quantity.low, quantity.high), period)


class _RoundedSum:
    """The rows of a sum for one unit. It is ``offset + unit * sum(rows)``, within ``error``."""

    def __init__(self, terms: Sequence[WeightedBits], unit: float, for_digits: float) -> None:
        self.unit = unit
        self.offset = self.error = 0.0
        self.is_truncated = False
        self.rows: list[list[Row]] = []
        for position, term in enumerate(terms):
            self.rows.append([])
            allowed = for_digits / (len(terms) - position)
            rest = term.weight / unit
            while abs(rest) * term.half_span * unit > allowed:
                place = math.floor(math.log2(abs(rest) * 4 / 3))  # The nearest power of two.
                self._add_digit(term, place, rest < 0)
                rest -= math.copysign(2.0**place, rest)
            lost = abs(rest) * term.half_span * unit
            for_digits -= lost
            self.error += lost
            if term.multiplier is None:
                self.offset += rest * term.half_span * unit

    @property
    def added_bits(self) -> int:
        """The bits in all rows, to which the gates are nearly proportional. A row counts 2 more."""
        return sum(row.operand.width + 2 for rows in self.rows for row in rows)

    def register(
        self, constant: float, error: float, bounds: tuple[float, float], period: float | None
    ) -> Quantity:
        """The register that holds the sum, no wider than its range or its period needs."""
        offset = constant + self.offset
        lowest = min((row.shift for rows in self.rows for row in rows), default=0)
        unit = math.ldexp(self.unit, lowest)
        most = sum(row.most for rows in self.rows for row in rows) >> lowest
        low = max(bounds[0], offset - error)
        high = min(bounds[1], offset + unit * most + error)
        width = min(most, max(math.floor((high + 2 * error - offset) / unit), 0)).bit_length()
        if period is not None and round(math.log2(period / unit)) < width:
            width = max(round(math.log2(period / unit)), 0)
            low, high = offset - error, offset + period + error
        if width > MAX_REGISTER_BITS:
            raise too_precise()
        terms = tuple(filter(None, (tuple(_clipped(rows, lowest, width)) for rows in self.rows)))
        if not terms:
            return Quantity(Quantity.constant(0, 0).bits, offset, unit, error, low, high)
        row = terms[0][0]
        if sum(map(len, terms)) == 1 and row.sign is None:
            # A single row needs no gates, since a negation can go into the unit.
            unit = math.ldexp(unit, row.shift)
            offset += row.is_negated * unit * 2 * _middle(row.operand.width)
            return Quantity(
                row.operand, offset, -unit if row.is_negated else unit, error, low, high
            )
        stage = SumStage(width, min(most, (1 << width) - 1), terms)
        return Quantity(stage.bits, offset, unit, error, low, high)

    def _add_digit(self, term: WeightedBits, place: int, is_negative: bool) -> None:
        """Add the rows of a term whose weight is ``2**place`` units, or the negative of that."""
        operand, multiplier = term.operand, term.multiplier
        scale = math.ldexp(-self.unit if is_negative else self.unit, place)
        if multiplier is None:
            self.offset += scale * _middle(operand.width)
            self._add_centred(Row(operand, place, is_negative))
        elif multiplier == operand:
            # Each pair of different bits occurs twice, and each bit times itself is a constant.
            self.offset += scale * (4.0**operand.width - 1) / 12
            for bit in range(1, operand.width):
                sign = operand.part(bit, bit + 1)
                self._add_centred(Row(operand.part(0, bit), place + bit, is_negative, sign))
        else:
            for bit in range(multiplier.width):
                sign = multiplier.part(bit, bit + 1)
                self._add_centred(Row(operand, place + bit - 1, is_negative, sign))

    def _add_centred(self, row: Row) -> None:
        """Add a row less its middle, without those of its bits that fall below the unit."""
        width = row.operand.width
        dropped = min(max(-row.shift, 0), width)
        self.is_truncated |= dropped > 0
        self.error += math.ldexp(self.unit, row.shift) * _middle(dropped)
        if dropped < width:
            shift = row.shift + dropped
            self.offset -= math.ldexp(self.unit, shift) * _middle(width - dropped)
            self.rows[-1].append(
                row._replace(operand=row.operand.part(dropped, width), shift=shift)
            )


def _short_groups(terms: Sequence[WeightedBits]) -> list[list[WeightedBits]]:
    """Gather the linear terms of short registers into groups that are each worth one table."""
    groups: list[list[WeightedBits]] = []
    for term in terms:
        bits = term.operand
        if term.multiplier is not None or bits.width > _MAX_GROUP_BITS:
            continue
        last = [each.operand for each in groups[-1]] if groups else []
        width = sum(each.width for each in last)
        has_room = 0 < width < _GROUP_BITS and width + bits.width <= _MAX_GROUP_BITS
        if has_room and all(each.stage is not bits.stage for each in last):
            groups[-1].append(term)
        else:
            groups.append([term])
    return groups


def _clipped(rows: Sequence[Row], lowest: int, width: int) -> Iterator[Row]:
    """The rows shifted down by ``lowest``, without their bits from ``width`` on."""
    for row in rows:
        shift = row.shift - lowest
        if shift < width:
            yield row._replace(operand=row.operand.part(0, width - shift), shift=shift)


def _middle(width: int) -> float:
    """The middle of the range of a register."""
    return (2.0**width - 1) / 2
