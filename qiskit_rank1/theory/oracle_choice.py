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


def cheapest_readout(
    signal: Signal,
    budget: float,
    oracles: Sequence[str],
    cost: Callable[[Readout], float],
    *,
    value_bits: int | None = None,
    is_exact: bool = False,
    most_terms: int = MAX_TERMS,
) -> Readout:
    """The readout of least ``cost`` among ``oracles``.

    With ``value_bits`` the rounding is fixed, and may pass ``budget``. With ``is_exact`` rounding is
    the only error allowed.
    """
    best, least, failure = None, math.inf, None
    for oracle in oracles:
        # Each term or segment takes a CX at the very least.
        limit = None if best is None else int(least) + 1
        fit_budget = 1e-24 if is_exact else budget
        try:
            if oracle == "rotations":
                readout = walsh_readout(signal, fit_budget, min(limit or most_terms, most_terms))
            elif oracle == "table":
                limit = limit and limit // 4 + 2
                readout = _register(signal, 0, budget, fit_budget, value_bits, limit)
            else:
                readout = _arithmetic(signal, budget, fit_budget, value_bits)
        except OutOfReach as error:
            failure = failure or error
            continue
        if (spent := cost(readout)) <= least:
            best, least = readout, spent
    if best is None:
        raise failure or OutOfReach("No oracle applies.")
    return best


def _arithmetic(
    signal: Signal, budget: float, fit_budget: float, value_bits: int | None
) -> Readout:
    def cost(readout: Readout) -> float:
        gates: float = readout.loader.estimated_cost(per_toffoli=3, per_cx=1)
        return gates + _CX_PER_VALUE_QUBIT * readout.width

    # A higher degree pays only while the table of coefficients is a large part of the cost.
    best = None
    with suppress(OutOfReach):
        best = _register(signal, 1, budget, fit_budget, value_bits, None)
    for degree in range(2, 6 if len(signal.bits) == 1 else 4):
        if best is not None and len(best.loader.fit) < 8:
            break
        limit = None if best is None else len(best.loader.fit)
        try:
            rival = _register(signal, degree, budget, fit_budget, value_bits, limit)
        except OutOfReach:
            if best is None and degree == 3:
                raise
            if best is None:
                continue
            break
        if best is not None and cost(rival) >= cost(best):
            break
        best = rival
    assert best is not None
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
