"""The two kinds of error that an oracle may have to meet: on average, or at every point.

A tolerance holds a sampled function and the error allowed. Given a degree, it fits piecewise
polynomials and rounds them to fixed point, dividing the error between those two steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import MAX_VALUE_BITS, OutOfReach
from qiskit_rank1.functions.fitting.segments import fit_mean_error
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.fixed_point import to_fixed_point
from qiskit_rank1.oracles.planning.many_variables import fit_within_work
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, fixed_point_encoding

EXACT_BUDGET = 1e-24
"""A mean squared error this small is only round-off, so an encoding that meets it is exact."""

_SAMPLING_MARGIN = 1.03
"""Between the points at which a fit was checked, its error can be larger by this factor."""

_FIT_MARGIN = 1.05
"""A fit aims below its allowance by this factor, which covers the sampling margin."""

_LUCKY_BITS = 3
"""The real rounding error is seldom smaller than its bound by more than this many bits."""

_EXTRA_BITS = 2
"""For an error at every point, up to this many more value bits are tried, to save segments."""

_BITS_PER_DEGREE = 5
"""The best degree for an error at every point rises by about one for this many value bits."""

_MAX_DEGREE_ON_AVERAGE = 5
"""The highest degree that pays in one variable, for a mean squared error."""

_MAX_DEGREE_EVERYWHERE = 7
"""The highest degree that pays in one variable, for an error at every point."""

_MAX_JOINT_DEGREE_ON_AVERAGE = 3
"""The highest in several variables, for a mean squared error. Each degree adds many more terms."""

_MAX_JOINT_DEGREE_EVERYWHERE = 4
"""The highest in several variables, for an error at every point."""


class Tolerance(Protocol):
    """What the search for an oracle needs to know of the error allowed."""

    @property
    def sampled(self) -> SampledFunction:
        """The real function to encode."""

    @property
    def degrees(self) -> Sequence[int]:
        """The degrees to try for arithmetic, the likeliest first."""

    def encodings(self, degree: int, most_segments: int) -> Iterator[ValueEncoding]:
        """Yield piecewise polynomials of this degree that meet the tolerance. Degree 0 is a table.

        Raises:
            OutOfReach: If none does with at most ``most_segments``.
        """


@dataclass(frozen=True, eq=False)
class MeanSquareError:
    """A tolerance for the squared error, averaged over the grid with the sample's error weights.

    Attributes:
        sampled: The real function to encode.
        budget: The most that this average may be.
        value_bits: The precision of the value register, if the user fixed it. Its rounding error
            may then exceed the budget.
        is_exact: Whether rounding to the value register is the only error allowed.
    """

    sampled: SampledFunction
    budget: float
    value_bits: int | None = None
    is_exact: bool = False

    @property
    def fit_budget(self) -> ErrorBudget:
        """The budget that applies to a fit or a series, before any rounding."""
        return ErrorBudget(EXACT_BUDGET if self.is_exact else self.budget)

    @property
    def degrees(self) -> Sequence[int]:
        """The degrees to try, from 1 upwards."""
        is_joint = len(self.sampled.bits) > 1
        return range(1, 1 + (_MAX_JOINT_DEGREE_ON_AVERAGE if is_joint else _MAX_DEGREE_ON_AVERAGE))

    def encodings(self, degree: int, most_segments: int) -> Iterator[ValueEncoding]:
        """Yield one fit, rounded to the fewest bits that meet the budget."""
        sampled = self.sampled
        peak = sampled.peak or 1.0
        fit = fit_mean_error(
            sampled, degree, self.fit_budget.part(shares.ORACLE.fit), most_segments
        )
        segments = fit.locate(sampled.indices)
        # A table of a few distinct values may be exact in a bit or two. Arithmetic never is.
        fewest = int(math.log2(peak / math.sqrt(self.budget))) - _LUCKY_BITS if degree else 1
        widths = range(max(fewest, 1), MAX_VALUE_BITS + 1)
        for bits in [self.value_bits] if self.value_bits else widths:
            design = to_fixed_point(fit, bits, peak)
            codes = design.codes(sampled.indices, segments)
            encoding = fixed_point_encoding(design, degree, codes, bits)
            if self.value_bits or encoding.error(sampled) <= self.budget:
                yield encoding
                return
        raise OutOfReach(
            f"This accuracy needs more than {MAX_VALUE_BITS} value bits; ask for less."
        )


@dataclass(frozen=True, eq=False)
class MaxError:
    """A tolerance of ``2**(1 - value_bits) * peak`` for the error at every grid point."""

    sampled: SampledFunction
    value_bits: int
    peak: float

    @property
    def degrees(self) -> Sequence[int]:
        """The degrees to try, from the highest that may pay down to 1."""
        is_joint = len(self.sampled.bits) > 1
        highest = _MAX_JOINT_DEGREE_EVERYWHERE if is_joint else _MAX_DEGREE_EVERYWHERE
        return range(min(1 + self.value_bits // _BITS_PER_DEGREE, highest), 0, -1)

    def encodings(self, degree: int, most_segments: int) -> Iterator[ValueEncoding]:
        """Yield an encoding for each of a few ways to divide the error between fit and rounding."""
        allowed = 2.0 ** (1 - self.value_bits) * self.peak
        failure = OutOfReach(f"No oracle reaches value_bits={self.value_bits}; use fewer.")
        found = []
        # The most bits leave the fit the most error. If that fit fails, so would the others.
        for bits in reversed(range(self.value_bits, self.value_bits + _EXTRA_BITS + 1)):
            rounding = self.peak / (2**bits - (degree == 0))
            if rounding >= allowed:
                continue
            try:
                fit = fit_within_work(
                    self.sampled, degree, (allowed - rounding) / _FIT_MARGIN, most_segments
                )
            except OutOfReach as error:
                failure = error.with_traceback(None)
                break
            design = to_fixed_point(fit, bits, self.peak)
            codes = design.codes(self.sampled.indices, fit.locate(self.sampled.indices))
            encoding = fixed_point_encoding(design, degree, codes, bits)
            if self.bound(encoding) <= allowed:
                found.append(encoding)
        if not found:
            raise failure
        yield from reversed(found)

    def bound(self, encoding: ValueEncoding) -> float:
        """The largest error of an encoding that :meth:`encodings` gave, from fit and rounding."""
        design = encoding.loader
        margin = 1 if self.sampled.is_whole else _SAMPLING_MARGIN
        return float(design.rounding + design.fit.errors.max() * margin)
