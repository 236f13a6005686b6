"""Choose the degree, segments and widths of an oracle that must meet a maximum error."""

from __future__ import annotations

import math

from qiskit_rank1.functions.fitting import fit_max_error
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit, to_fixed_point
from qiskit_rank1.validation import OutOfReach

_SAMPLING_MARGIN = 1.03
"""A fit's error between the points on which it was checked can be a little larger."""


def max_error(design: FixedPointFit, is_whole: bool) -> float:
    """The bound on the design's error."""
    return design.rounding + float(design.fit.errors.max()) * (1 if is_whole else _SAMPLING_MARGIN)


def fewest_toffolis(
    sampled: SampledFunction, value_bits: int, peak: float, method: str, limit: int | None = None
) -> FixedPointFit:
    """The cheapest ``"table"`` or ``"arithmetic"`` design within ``2**(1 - value_bits) * peak``."""
    allowed = 2.0 ** (1 - value_bits) * peak
    # Horner's rule costs about bits**2 a stage, and a stage divides the segments by a power.
    highest = min(1 + value_bits // 5, 7 if len(sampled.bits) == 1 else 4)
    best, least, failure = None, math.inf, None
    for degree in range(highest, 0, -1) if method == "arithmetic" else [0]:
        for bits in (value_bits, value_bits + 1, value_bits + 2):
            rounding = peak / (2**bits - (degree == 0))
            if rounding >= allowed:
                continue
            try:
                fit = fit_max_error(sampled, degree, (allowed - rounding) / 1.05, limit)
            except OutOfReach as error:
                failure = failure or error
                continue
            design = to_fixed_point(fit, bits, peak)
            cost = design.estimated_cost(per_toffoli=1, per_cx=0.001)
            if cost < least and max_error(design, sampled.is_whole) <= allowed:
                best, least = design, cost
                # Each segment takes at least two Toffolis, and twice that in arithmetic.
                limit = int(cost / (4 if degree else 2)) + 1
    if best is None:
        raise failure or OutOfReach(f"No oracle reaches value_bits={value_bits}; use fewer.")
    return best
