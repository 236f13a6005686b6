"""A real function of the integer in a register: what a table or a piecewise polynomial must follow.

A short register has all its values listed. A long one is bounded by interval arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.intervals import Interval
from qiskit_rank1.functions.formula.nodes import FunctionOf
from qiskit_rank1.oracles.formula.stages import Bits, Unsigned

LISTED_BITS = 16
"""A function of a register with at most this many bits is evaluated at every input."""


@dataclass(frozen=True, eq=False)
class RegisterFunction:
    """A function of the integer that ``argument`` spells, which lies from ``least`` to ``most``."""

    argument: tuple[Bits, ...]
    least: int
    most: int

    @property
    def width(self) -> int:
        return sum(bits.width for bits in self.argument)

    def values(self, codes: Unsigned) -> Reals:
        """The function at integers within its range."""
        raise NotImplementedError

    def bounds(self, first: Unsigned, last: Unsigned) -> Interval:
        """Bounds on the function over each of some ranges, which ascend and do not overlap."""
        raise NotImplementedError

    def continued(self, codes: Unsigned) -> Reals:
        """The function, continued beyond its range so that a polynomial can follow it there."""
        return self.values(np.clip(codes, np.uint64(self.least), np.uint64(self.most)))


@dataclass(frozen=True, eq=False)
class ListedFunction(RegisterFunction):
    """A function whose values from ``least`` to ``most`` are all in ``listed``."""

    listed: Reals

    def __post_init__(self) -> None:
        if not np.isfinite(self.listed).all():
            raise not_finite()

    def values(self, codes: Unsigned) -> Reals:
        return self.listed[codes.astype(np.intp) - self.least]

    def bounds(self, first: Unsigned, last: Unsigned) -> Interval:
        edges = np.column_stack([first, last + np.uint64(1)]).ravel().astype(np.intp) - self.least
        padded = np.append(self.listed, 0.0)
        low, high = (choose.reduceat(padded, edges)[::2] for choose in (np.minimum, np.maximum))
        return Interval(low, high)


@dataclass(frozen=True, eq=False)
class DecodedFunction(RegisterFunction):
    """A node's function of the number that a register stands for.

    Attributes:
        decode: Gives that number. It is monotonic, and within round-off of steps of ``unit``.
        domain: The number is moved into this interval before the function is applied.
    """

    node: FunctionOf
    decode: Callable[[Unsigned], Reals]
    unit: float
    domain: tuple[float, float]

    def points(self, codes: Unsigned) -> Reals:
        """The arguments of the function for these integers."""
        return np.clip(self.decode(codes), *self.domain)

    def values(self, codes: Unsigned) -> Reals:
        values = self.node(self.points(codes))
        if not np.isfinite(values).all():
            raise not_finite()
        return values

    def bounds(self, first: Unsigned, last: Unsigned) -> Interval:
        return self.node.bounds(*self._extent(first, last))

    def slopes(self, first: Unsigned, last: Unsigned) -> Interval:
        """Bounds on the change of the function for each step of the integer."""
        slopes = self.node.slopes(*self._extent(first, last))
        low, high = slopes if self.unit > 0 else slopes[::-1]
        is_clipped = (self.points(first) != self.decode(first)) | (
            self.points(last) != self.decode(last)
        )
        low, high = low * self.unit, high * self.unit
        return Interval(
            np.where(is_clipped, np.minimum(low, 0), low),
            np.where(is_clipped, np.maximum(high, 0), high),
        )

    def continued(self, codes: Unsigned) -> Reals:
        """The function's own values beyond its range, while they stay near those at its end."""
        held = super().continued(codes)
        is_beyond = (codes < np.uint64(self.least)) | (codes > np.uint64(self.most))
        if not is_beyond.any():
            return held
        free = self.node(self.decode(codes))
        reach = np.ptp(self.values(np.linspace(self.least, self.most, 9).astype(np.uint64)))
        tame = np.clip(free, held - reach, held + reach)
        return np.where(is_beyond & np.isfinite(free), tame, held)

    def _extent(self, first: Unsigned, last: Unsigned) -> tuple[Reals, Reals]:
        ends = self.points(first), self.points(last)
        return np.minimum(*ends), np.maximum(*ends)


def listed_if_short(function: RegisterFunction) -> RegisterFunction:
    """The same function with its values listed, if there are few."""
    if function.width > LISTED_BITS or isinstance(function, ListedFunction):
        return function
    values = function.values(np.arange(function.least, function.most + 1, dtype=np.uint64))
    return ListedFunction(function.argument, function.least, function.most, values)


def not_finite() -> OutOfReach:
    """The error to raise for a part of a formula that no register can hold."""
    return OutOfReach(
        "A part of the formula is infinite or undefined within the range of its argument, so no "
        "register can hold it. Keep the argument away from the pole, for example with np.maximum."
    )
