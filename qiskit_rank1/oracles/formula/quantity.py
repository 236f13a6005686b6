"""A real number in a fixed-point register, with a bound on its error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.oracles.formula.stages import Bits, ConstantStage, Row, SumStage, Unsigned

MAX_REGISTER_BITS = 56
"""The widest register. Double precision cannot vouch for the last bits of a wider one."""

ROUND_OFF = float(np.finfo(float).eps)
"""The relative error of one operation in double precision, with a factor of two to spare."""

FLAG_ERROR = 0.25
"""The error allowed to a Boolean node. It has two values, so it then comes out exact."""

NEARLY_EXACT = 2.0**-42
"""An error of this part of a value's size admits only round-off, so its register is exact."""


@dataclass(frozen=True)
class Quantity:
    """Some bits whose integer stands for ``offset + unit * code``. The unit may be negative.

    Attributes:
        error: A bound on the distance of that number from the true value, as NumPy computes it.
        low, high: Bounds on the true value.
    """

    bits: Bits
    offset: float
    unit: float
    error: float
    low: float
    high: float

    @classmethod
    def constant(cls, low: float, high: float) -> Quantity:
        """The middle of a range, in a register that is always 0."""
        return cls(ConstantStage(1, 0).bits, (low + high) / 2, 1.0, (high - low) / 2, low, high)

    @property
    def is_constant(self) -> bool:
        return self.bits.most == 0

    @property
    def magnitude(self) -> float:
        """A bound on the modulus of the true value."""
        return max(-self.low, self.high)

    @property
    def centre(self) -> float:
        """The number in the middle of the register's range, about which a flip negates it."""
        return self.offset + self.unit * (2.0**self.bits.width - 1) / 2

    def decode(self, codes: Unsigned) -> Reals:
        """The numbers that these integers stand for."""
        values: Reals = self.offset + self.unit * codes.astype(float)
        return values

    def possible_codes(self) -> tuple[int, int]:
        """The least and the greatest integer that the register can hold."""
        ends = sorted(
            (end - self.offset) / self.unit
            for end in (self.low - self.error, self.high + self.error)
        )
        slack = 4 * ROUND_OFF * (self.magnitude + abs(self.offset)) / abs(self.unit)
        least = min(max(math.ceil(ends[0] - slack), 0), self.bits.most)
        return least, max(min(math.floor(ends[1] + slack), self.bits.most), least)

    def affine(self, factor: float, shift: float = 0.0) -> Quantity:
        """The same bits, standing for ``factor`` times the value, plus ``shift``."""
        low, high = sorted((factor * self.low + shift, factor * self.high + shift))
        offset = factor * self.offset + shift
        return Quantity(self.bits, offset, factor * self.unit, abs(factor) * self.error, low, high)

    def within(self, low: float, high: float) -> Quantity:
        """The same, given that the true value also lies between these bounds."""
        return replace(self, low=max(self.low, low), high=min(self.high, high))

    def truncated(self, max_error: float) -> Quantity:
        """The same without as many low bits as ``max_error`` allows, though one bit is kept."""
        spare = max(max_error - self.error, 0) / abs(self.unit) * (1 - 1e3 * ROUND_OFF)
        dropped = min(int(math.log2(2 * spare + 1)), self.bits.width - 1)
        lost = self.unit * (2.0**dropped - 1) / 2
        return replace(
            self,
            bits=self.bits.part(dropped, self.bits.width),
            offset=self.offset + lost,
            unit=self.unit * 2.0**dropped,
            error=self.error + abs(lost),
        )

    def copied(self) -> Quantity:
        """The same number in a register of its own, with a positive unit."""
        row = Row(self.bits, 0, is_negated=self.unit < 0)
        offset = self.offset + self.unit * (2.0**self.bits.width - 1) * row.is_negated
        stage = SumStage(self.bits.width, row.most, ((row,),))
        return replace(self, bits=stage.bits, offset=offset, unit=abs(self.unit))

    def from_least(self) -> Quantity:
        """The same number in as few bits as its range allows, with 0 for its least value."""
        if self.unit < 0:
            return self.copied().from_least()
        least, most = self.possible_codes()
        width, offset = (most - least).bit_length(), self.offset + self.unit * least
        if not width:
            return replace(self, bits=ConstantStage(1, 0).bits, offset=offset)
        bits = self.bits.part(0, width)
        if added := -least % 2**width:
            rows = (Row(bits, 0),), (Row(ConstantStage(added.bit_length(), added).bits, 0),)
            bits = SumStage(width, 2**width - 1, rows).bits
        return replace(self, bits=bits, offset=offset)


def too_precise() -> OutOfReach:
    """The error to raise when round-off leaves no room for the error that is allowed."""
    return OutOfReach(
        "The formula needs more precision than double precision can vouch for. Allow a larger "
        "error, or write it so that no large terms cancel."
    )


def unit_below(limit: float, lattice: float) -> float:
    """The largest ``lattice * 2**k`` that does not exceed ``limit``."""
    if not limit > 0:
        raise too_precise()
    return math.ldexp(abs(lattice), math.floor(math.log2(limit) - math.log2(abs(lattice))))


def is_on_lattice(unit: float, lattice: float) -> bool:
    """Whether two units differ by a power of two, up to their signs and round-off."""
    exponent = math.log2(abs(unit / lattice))
    return math.isclose(abs(unit), abs(lattice) * 2.0 ** round(exponent), rel_tol=8 * ROUND_OFF)
