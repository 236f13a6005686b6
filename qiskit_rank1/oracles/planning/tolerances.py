"""The two kinds of error that an oracle may have to meet: on average, or at every point."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from qiskit_rank1.core.validation import MAX_VALUE_BITS, OutOfReach
from qiskit_rank1.functions.fitting.segments import fit_mean_error
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.fixed_point import to_fixed_point
from qiskit_rank1.oracles.planning.many_variables import fit_within_work, forget_tables
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, fixed_point_encoding

EXACT_BUDGET = 1e-24
"""A mean squared error that only round-off leaves."""

_FIT_SHARE = 0.75
"""The part of a mean budget for the fit. One more value bit is cheap, so rounding gets the less."""

_SAMPLING_MARGIN = 1.03
"""A fit's error between the points on which it was checked can be a little larger."""

_FIT_MARGIN = 1.05
"""The fit aims this far below what rounding leaves, which covers the sampling margin."""

_LUCKY_BITS = 3
"""Rounding errors seldom come to less than the bound by more than this many bits."""


class Tolerance(Protocol):
    """What the search for an oracle needs to know of the error allowed."""

    @property
    def sampled(self) -> SampledFunction:
        """The real function to encode."""

    @property
    def degrees(self) -> Sequence[int]:
        """The degrees to try for arithmetic, the likeliest first."""

    def encodings(self, degree: int, most_segments: int) -> Iterator[ValueEncoding]:
        """Piecewise polynomials of this degree that meet it. Degree 0 is a table."""


@dataclass(frozen=True, eq=False)
class MeanSquareError:
    """A budget for the squared error, averaged with the function's importance.

    Attributes:
        value_bits: Fixes the rounding, which may then pass the budget.
        is_exact: Whether rounding is the only error allowed.
    """

    sampled: SampledFunction
    budget: float
    value_bits: int | None = None
    is_exact: bool = False

    @property
    def fit_budget(self) -> float:
        return EXACT_BUDGET if self.is_exact else self.budget

    @property
    def degrees(self) -> Sequence[int]:
        # The terms of a degree multiply with the variables.
        return range(1, 6 if len(self.sampled.bits) == 1 else 4)

    def encodings(self, degree: int, most_segments: int) -> Iterator[ValueEncoding]:
        """One fit, rounded to the fewest bits that meet the budget."""
        sampled, peak = self.sampled, self.sampled.peak or 1.0
        fit = fit_mean_error(sampled, degree, _FIT_SHARE * self.fit_budget, most_segments)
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
    """An error of at most ``2**(1 - value_bits) * peak`` at every point."""

    sampled: SampledFunction
    value_bits: int
    peak: float

    @property
    def degrees(self) -> Sequence[int]:
        # Horner's rule costs about bits**2 a stage, and a stage divides the segments by a power.
        return range(min(1 + self.value_bits // 5, 7 if len(self.sampled.bits) == 1 else 4), 0, -1)

    def encodings(self, degree: int, most_segments: int) -> Iterator[ValueEncoding]:
        """A few divisions of the error between the fit and the rounding."""
        allowed = 2.0 ** (1 - self.value_bits) * self.peak
        failure = OutOfReach(f"No oracle reaches value_bits={self.value_bits}; use fewer.")
        found = []
        # The most bits leave the fit the most error. If that fit fails, so would the others.
        for bits in reversed(range(self.value_bits, self.value_bits + 3)):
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
        forget_tables(self.sampled.bits)
        if not found:
            raise failure
        yield from reversed(found)

    def bound(self, encoding: ValueEncoding) -> float:
        """The most that a table or arithmetic can be off."""
        design, margin = encoding.loader, 1 if self.sampled.is_whole else _SAMPLING_MARGIN
        return float(design.rounding + design.fit.errors.max() * margin)
