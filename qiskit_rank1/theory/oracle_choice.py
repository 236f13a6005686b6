"""Find the cheapest readout of a signal within a mean squared error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from qiskit_rank1.functions.fitting import fit_mean_error
from qiskit_rank1.functions.signal import Signal
from qiskit_rank1.theory.fixed_point import to_fixed_point
from qiskit_rank1.theory.readout import Readout, register_readout
from qiskit_rank1.theory.walsh_readout import MAX_TERMS, walsh_readout
from qiskit_rank1.validation import MAX_VALUE_BITS, OutOfReach

ORACLES = ("arithmetic", "rotations", "table")
"""In the order tried. Arithmetic grows slowest, so its cost lets the others give up early."""

_FIT_SHARE = 0.75
"""The part of the budget for the fit. One more value bit is cheap, so rounding gets the less."""

_CX_PER_VALUE_QUBIT = 10


def ranked_readouts(
    signal: Signal,
    budget: float,
    oracles: Sequence[str],
    cost: Callable[[Readout], float],
    *,
    value_bits: int | None = None,
    is_exact: bool = False,
    most_terms: int = MAX_TERMS,
) -> list[tuple[float, Readout]]:
    """Each of ``oracles`` that can compete, with its ``cost`` in CX, the cheapest first.

    With ``value_bits`` the rounding is fixed, and may pass ``budget``. With ``is_exact`` rounding
    is the only error allowed.
    """
    fit_budget = 1e-24 if is_exact else budget
    found: list[tuple[float, Readout]] = []
    failure = None
    for oracle in oracles:
        # A term takes a CX at the very least, and a segment several.
        least = int(min((spent for spent, _ in found), default=2**40)) + 1
        try:
            if oracle == "rotations":
                readout = walsh_readout(signal, fit_budget, min(least, most_terms))
            elif oracle == "table":
                readout = _register(signal, 0, budget, fit_budget, value_bits, least // 5 + 2)
            else:
                readout = _arithmetic(signal, budget, fit_budget, value_bits)
        except OutOfReach as error:
            failure = failure or error
        else:
            found.insert(0, (cost(readout), readout))
    if failure is not None and not found:
        raise failure
    return sorted(found, key=lambda entry: entry[0])


def _arithmetic(
    signal: Signal, budget: float, fit_budget: float, value_bits: int | None
) -> Readout:
    def cost(readout: Readout) -> float:
        gates: float = readout.loader.estimated_cost(per_toffoli=3, per_cx=1)
        return gates + _CX_PER_VALUE_QUBIT * readout.width

    def of_degree(degree: int, limit: int | None) -> Readout:
        return _register(signal, degree, budget, fit_budget, value_bits, limit)

    highest = 5 if len(signal.bits) == 1 else 3
    try:
        degree, best = 1, of_degree(1, None)
    except OutOfReach:
        degree, best = 3, of_degree(3, None)
    # A higher degree pays only while the table of coefficients is a large part of the cost.
    with suppress(OutOfReach):
        while degree < highest and len(best.loader.fit) >= 8:
            rival = of_degree(degree + 1, len(best.loader.fit))
            if cost(rival) >= cost(best):
                break
            degree, best = degree + 1, rival
    return best


def _register(
    signal: Signal,
    degree: int,
    budget: float,
    fit_budget: float,
    value_bits: int | None,
    limit: int | None,
) -> Readout:
    """A fit of this degree, rounded to ``value_bits`` or to the fewest that meet the budget."""
    fit = fit_mean_error(signal, degree, _FIT_SHARE * fit_budget, limit)
    segments, peak = fit.locate(signal.indices), signal.peak or 1.0
    # A table of a few distinct values may be exact in a bit or two. Arithmetic never is.
    hopeless = 0 if degree == 0 else int(math.log2(peak / math.sqrt(budget))) - 3
    for bits in [value_bits] if value_bits else range(max(hopeless, 1), MAX_VALUE_BITS + 1):
        design = to_fixed_point(fit, bits, peak)
        readout = register_readout(
            "arithmetic" if degree else "table",
            design.read,
            design,
            design.width,
            design.offset,
            design.unit,
            design.codes(signal.indices, segments),
            bits,
        )
        if value_bits or readout.error(signal) <= budget:
            return readout
    raise OutOfReach(f"This accuracy needs more than {MAX_VALUE_BITS} value bits; ask for less.")
