"""The integer program that a formula is lowered to.

A *stage* fills one unsigned register from slices of the registers of earlier stages. Each kind of
stage states here what it computes and what that costs, and ``gates`` writes its circuit.
Nothing here knows which real numbers the integers stand for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit

Unsigned = NDArray[np.uint64]
"""The integer in a register, at each of some grid points."""

Reader = Callable[["Bits"], Unsigned]
"""Gives the integers in a slice of an earlier register."""

_MAX_STEP_TERMS = 8
"""A sum that adds at most this many terms to an earlier one is a step of a running sum."""


class Bits(NamedTuple):
    """The bits from ``low`` up to but not including ``high`` of a stage's register."""

    stage: RegisterStage
    low: int
    high: int

    @property
    def width(self) -> int:
        return self.high - self.low

    @property
    def most(self) -> int:
        """A bound on the integer that they spell."""
        return min(self.stage.most >> self.low, (1 << self.width) - 1)

    def part(self, low: int, high: int) -> Bits:
        """A slice of these bits, counted from their lowest."""
        return Bits(self.stage, self.low + low, min(self.low + high, self.high))


class Row(NamedTuple):
    """One addend of a sum: ``operand << shift``, with the operand's bits flipped or not.

    They are flipped if ``is_negated``, and once more if there is a bit ``sign`` and it is 0.
    Flipping negates the operand about the middle of its range, so every row is unsigned.
    """

    operand: Bits
    shift: int
    is_negated: bool = False
    sign: Bits | None = None

    @property
    def most(self) -> int:
        """A bound on the addend."""
        may_flip = self.is_negated or self.sign is not None
        return ((1 << self.operand.width) - 1 if may_flip else self.operand.most) << self.shift


class Addition(NamedTuple):
    """A row as it is added: its carry stops below the bit ``top``, or it is copied onto zeros."""

    row: Row
    top: int
    is_copy: bool


class StagePart(NamedTuple):
    """Some of a stage's gates, which need only ``operands`` to be present.

    Attributes:
        gates: The estimated gates if the part must return its work qubits to 0.
        gates_with_garbage: The same if it may leave ``garbage`` qubits changed.
        scratch: A bound on its work qubits, the garbage included.
        additions: For a sum, the rows that this part adds.
    """

    operands: tuple[Bits, ...]
    gates: Gates
    gates_with_garbage: Gates
    scratch: int
    garbage: int = 0
    additions: tuple[Addition, ...] = ()


@dataclass(frozen=True, eq=False)
class RegisterStage:
    """A register of ``width`` qubits, whose integer never exceeds ``most``."""

    width: int
    most: int

    @property
    def bits(self) -> Bits:
        """The whole register."""
        return Bits(self, 0, self.width)

    @cached_property
    def operands(self) -> tuple[Bits, ...]:
        """Everything that the stage reads."""
        return tuple(bits for part in self.parts(by_term=False) for bits in part.operands)

    def parts(self, by_term: bool) -> list[StagePart]:
        """The gates in order. With ``by_term``, a sum has a part for each term and not just one."""
        return []

    def codes(self, read: Reader) -> Unsigned:
        """The integers that the gates leave in the register."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class IndexStage(RegisterStage):
    """The given index of one variable. Its lowest bit is at ``start`` of the joint index."""

    variable: int
    start: int


@dataclass(frozen=True, eq=False)
class ConstantStage(RegisterStage):
    """A register that holds ``most`` itself."""

    def parts(self, by_term: bool) -> list[StagePart]:
        return [StagePart((), Gates(), Gates(), 0)]

    def codes(self, read: Reader) -> Unsigned:
        return np.full(1, self.most, np.uint64)


@dataclass(frozen=True, eq=False)
class LookupStage(RegisterStage):
    """A table or piecewise polynomial of the integer that ``argument`` spells, its first lowest."""

    argument: tuple[Bits, ...]
    design: FixedPointFit

    @cached_property
    def read(self) -> tuple[Bits, ...]:
        """The single bits of the argument on which the result depends."""
        every = [bits.part(k, k + 1) for bits in self.argument for k in range(bits.width)]
        return tuple(every[position] for position in self.design.read)

    @property
    def shifts_argument(self) -> bool:
        """Whether the gates move the argument's bits, so that leaving garbage takes a copy."""
        return self.design.most_shift(0) > 0

    def parts(self, by_term: bool) -> list[StagePart]:
        design = self.design
        scratch = design.most_work_qubits() + len(self.read) * self.shifts_argument
        gates = design.estimated_gates()
        with_garbage = design.estimated_gates(leaves_garbage=True)
        return [StagePart(self.read, gates, with_garbage, scratch, scratch * bool(design.products))]

    def codes(self, read: Reader) -> Unsigned:
        joined = np.zeros(1, np.uint64)
        for bits in reversed(self.argument):
            joined = joined << np.uint64(bits.width % 64)
            if any(bit.stage is bits.stage for bit in self.read):
                joined = joined | read(bits)
        points = joined[:, None]
        return self.design.codes(points, self.design.fit.locate(points)).astype(np.uint64)


@dataclass(frozen=True, eq=False)
class SumStage(RegisterStage):
    """The sum of some rows, modulo ``2**width``. The rows of one term read the same operands."""

    terms: tuple[tuple[Row, ...], ...]

    def parts(self, by_term: bool) -> list[StagePart]:
        terms = sorted(self.terms, key=lambda term: term != (self._running_sum,))
        groups = terms if by_term else [[row for term in terms for row in term]]
        # With the low rows first, each carry runs only as far as the sum has grown by then.
        ordered = [
            sorted(group, key=lambda row: 0 if row == self._running_sum else row.most.bit_length())
            for group in groups
        ]
        additions = iter(self._additions(row for group in ordered for row in group))
        return [_adding_part([next(additions) for _ in group]) for group in ordered]

    def codes(self, read: Reader) -> Unsigned:
        total = np.zeros(1, np.uint64)
        for row in (row for term in self.terms for row in term):
            ones = np.uint64((1 << row.operand.width) - 1)
            addend = read(row.operand) ^ ones * np.uint64(row.is_negated)
            if row.sign is not None:
                addend = addend ^ ones * (read(row.sign) ^ np.uint64(1))
            total = total + (addend << np.uint64(row.shift))
        return total & np.uint64((1 << self.width) - 1)

    @cached_property
    def _running_sum(self) -> Row | None:
        """An earlier sum that this one extends by a few terms. It goes first, to be taken over."""
        if not 1 < len(self.terms) <= 1 + _MAX_STEP_TERMS:
            return None
        row = max((row for term in self.terms for row in term), key=lambda row: row.most)
        is_sum = isinstance(row.operand.stage, SumStage) and row.operand == row.operand.stage.bits
        return row if is_sum and not row.is_negated and row.sign is None else None

    def _additions(self, rows: Iterable[Row]) -> list[Addition]:
        """Find how far the carry of each row can run, when they are added in this order."""
        additions = []
        most = occupied = 0
        for row in rows:
            end = row.shift + row.operand.width
            most += row.most
            is_copy = not occupied & (1 << end) - (1 << row.shift)
            top = end if is_copy else min(max(most.bit_length(), end), self.width)
            occupied |= (1 << top) - (1 << row.shift)
            additions.append(Addition(row, top, is_copy))
        return additions


@dataclass(frozen=True, eq=False)
class ComparisonStage(RegisterStage):
    """One bit that is 1 if ``left > right``."""

    left: Bits
    right: Bits

    def parts(self, by_term: bool) -> list[StagePart]:
        bits = max(self.left.width, self.right.width)
        gates = Gates(cx=4 * bits - 3, toffoli=2 * bits)
        padding = abs(self.left.width - self.right.width)
        return [StagePart((self.left, self.right), gates, gates, padding + 1)]

    def codes(self, read: Reader) -> Unsigned:
        return (read(self.left) > read(self.right)).astype(np.uint64)


@dataclass(frozen=True, eq=False)
class SelectionStage(RegisterStage):
    """A copy of ``if_set`` where the bit ``flag`` is 1, and of ``if_clear`` elsewhere."""

    flag: Bits
    if_set: Bits
    if_clear: Bits

    def parts(self, by_term: bool) -> list[StagePart]:
        shared = min(self.if_set.width, self.if_clear.width)
        gates = Gates(cx=2 * shared + self.if_clear.width, toffoli=self.width)
        return [StagePart((self.flag, self.if_set, self.if_clear), gates, gates, 0)]

    def codes(self, read: Reader) -> Unsigned:
        return np.where(read(self.flag), read(self.if_set), read(self.if_clear))


def total_gates(gates: Iterable[Gates]) -> Gates:
    """The gates of several circuits together."""
    return Gates(*map(sum, zip(*gates, strict=True)))


def needed_stages(output: RegisterStage) -> list[RegisterStage]:
    """The stages that ``output`` needs and then itself, each after its operands."""
    ordered: dict[RegisterStage, None] = {}
    pending = [(output, False)]
    while pending:
        stage, is_ready = pending.pop()
        if is_ready:
            ordered[stage] = None
        elif stage not in ordered:
            pending.append((stage, True))
            pending += [(bits.stage, False) for bits in reversed(stage.operands)]
    return list(ordered)


def _adding_part(additions: Sequence[Addition]) -> StagePart:
    """Count the ripple-carry adders of some rows, and the flips around those that have a sign."""
    cx = toffoli = scratch = 0
    for row, top, is_copy in additions:
        bits = row.operand.width
        cx += 2 * bits * (row.sign is not None)
        if is_copy:
            cx += bits
            continue
        carries = top - row.shift - 1
        full_adders = max(min(bits, carries) - 1, 0)
        cx += 3 * full_adders + carries + 1 + (bits > carries > 0)
        toffoli += 2 * carries
        scratch = max(scratch, carries - full_adders)
    rows = [addition.row for addition in additions]
    operands = [row.operand for row in rows] + [row.sign for row in rows if row.sign is not None]
    gates = Gates(cx, toffoli)
    return StagePart(tuple(dict.fromkeys(operands)), gates, gates, scratch, 0, tuple(additions))
