"""Find the cheapest encoding of a function within a mean squared error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from qiskit_rank1.functions.fitting import fit_mean_error
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.fixed_point import to_fixed_point
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, register_encoding
from qiskit_rank1.oracles.planning.walsh_encoding import MAX_TERMS, walsh_encoding
from qiskit_rank1.validation import MAX_VALUE_BITS, OutOfReach

ORACLES = ("arithmetic", "table", "rotations")
"""In the order tried. Arithmetic grows slowest, so its cost lets the others give up early."""

_FIT_SHARE = 0.75
"""The part of the budget for the fit. One more value bit is cheap, so rounding gets the less."""

_CX_PER_VALUE_QUBIT = 10


def ranked_encodings(
    sampled: SampledFunction,
    budget: float,
    oracles: Sequence[str],
    cost: Callable[[ValueEncoding], float],
    *,
    value_bits: int | None = None,
    is_exact: bool = False,
    most_terms: int = MAX_TERMS,
    max_cx: float = math.inf,
) -> list[tuple[float, ValueEncoding]]:
    """Each of ``oracles`` that can compete, with its ``cost`` in CX, the cheapest first.

    With ``value_bits`` the rounding is fixed, and may pass ``budget``. With ``is_exact`` rounding
    is the only error allowed. An oracle that is sure to pass ``max_cx`` is given up early.
    """
    fit_budget = 1e-24 if is_exact else budget
    found: list[ValueEncoding] = []
    failure = None
    for oracle in oracles:
        ceiling = min([max_cx, 2.0**40, *(2 * _estimated_cx(encoding) for encoding in found)])
        # A term takes a CX at the very least, and a segment several.
        most_segments = int(ceiling / 8) + 2
        try:
            if oracle == "rotations":
                found.append(walsh_encoding(sampled, fit_budget, min(int(ceiling) + 8, most_terms)))
            elif oracle == "table":
                found.append(_register(sampled, 0, budget, fit_budget, value_bits, most_segments))
            else:
                if sampled.is_whole and "table" in oracles:
                    # Arithmetic that compresses less than this loses to the plain table.
                    most_segments = min(most_segments, len(sampled.values) // 8 + 2)
                found.append(_arithmetic(sampled, budget, fit_budget, value_bits, most_segments))
        except OutOfReach as error:
            failure = failure or error
    if failure is not None and not found:
        raise failure
    # Counting means building, which is slow for a large table.
    least = min((_estimated_cx(r) for r in found if r.loader is not None), default=0)
    close = [r for r in reversed(found) if r.loader is None or _estimated_cx(r) <= 2 * least + 100]
    return sorted(((cost(r) if len(close) > 1 else 0, r) for r in close), key=lambda pair: pair[0])


def _estimated_cx(encoding: ValueEncoding) -> float:
    gates: float = encoding.loader.estimated_cost(per_toffoli=3, per_cx=1)
    return gates + _CX_PER_VALUE_QUBIT * encoding.width


def _arithmetic(
    sampled: SampledFunction,
    budget: float,
    fit_budget: float,
    value_bits: int | None,
    most_segments: int,
) -> ValueEncoding:
    def of_degree(degree: int, limit: int) -> ValueEncoding:
        return _register(sampled, degree, budget, fit_budget, value_bits, limit)

    highest = 5 if len(sampled.bits) == 1 else 3
    try:
        degree, best = 1, of_degree(1, most_segments)
    except OutOfReach:
        degree, best = 3, of_degree(3, most_segments)
    # A higher degree pays only while the table of coefficients is a large part of the cost.
    with suppress(OutOfReach):
        while degree < highest and len(best.loader.fit) >= 8:
            rival = of_degree(degree + 1, len(best.loader.fit))
            if _estimated_cx(rival) >= _estimated_cx(best):
                break
            degree, best = degree + 1, rival
    return best


def _register(
    sampled: SampledFunction,
    degree: int,
    budget: float,
    fit_budget: float,
    value_bits: int | None,
    limit: int | None,
) -> ValueEncoding:
    """A fit of this degree, rounded to ``value_bits`` or to the fewest that meet the budget."""
    fit = fit_mean_error(sampled, degree, _FIT_SHARE * fit_budget, limit)
    segments, peak = fit.locate(sampled.indices), sampled.peak or 1.0
    # A table of a few distinct values may be exact in a bit or two. Arithmetic never is.
    hopeless = 0 if degree == 0 else int(math.log2(peak / math.sqrt(budget))) - 3
    for bits in [value_bits] if value_bits else range(max(hopeless, 1), MAX_VALUE_BITS + 1):
        design = to_fixed_point(fit, bits, peak)
        encoding = register_encoding(
            "arithmetic" if degree else "table",
            design.read,
            design,
            design.width,
            design.offset,
            design.unit,
            design.codes(sampled.indices, segments),
            bits,
        )
        if value_bits or encoding.error(sampled) <= budget:
            return encoding
    raise OutOfReach(f"This accuracy needs more than {MAX_VALUE_BITS} value bits; ask for less.")
