"""Prepare a product register by register, with one register for each factor."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fits import MANY_VARIABLES
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.preparation.candidate import Builder, Candidate

MAX_PRODUCT_STEPS = 500_000
"""The most rank-1 steps of all registers together. Their resets take a gigabyte of memory."""

_FEW_FACTORS = 6
"""Up to this many different factors can each have a full search, which takes up to a second."""

_EQUAL_DIGITS = 9
"""Factors whose values agree to this many digits differ by far less than any request."""


def by_register(function: GridFunction, budget: ErrorBudget, build: Builder) -> Candidate:
    """Apply ``build`` to each factor of a product, or to the whole of any other function.

    Equal factors share one circuit. What one factor leaves unspent goes to those that follow.
    """
    if not function.factors:
        return build(function, budget)
    keys = _fingerprints(function.factors)
    built: dict[Hashable, Candidate] = {}
    unspent, remaining, steps = float(budget), len(keys), 0
    for key, factor in progress(list(zip(keys, function.factors, strict=True)), "registers"):
        if key in built:
            continue
        allowed = max(budget.equal_part(len(keys)), ErrorBudget(unspent).equal_part(remaining))
        candidate = built[key] = build(factor, allowed)
        copies = keys.count(key)
        unspent -= copies * candidate.infidelity / shares.SAMPLED_GRID.planned.fraction
        remaining -= copies
        steps += copies * (candidate.steps or 0)
        if steps > MAX_PRODUCT_STEPS:
            raise OutOfReach(
                f"The {len(keys)} registers of f take more than the limit of "
                f"{MAX_PRODUCT_STEPS:,} steps in all. Allow a larger infidelity, or use "
                'ancillas="reflect".'
            )
    sizes = [sum(factor.grid.bits) for factor in function.factors]
    product = _side_by_side([built[key] for key in keys], sizes)
    # Factors that were given, and not found by a search, leave nothing to a sample.
    marginals = function.distribution.marginals
    is_exact = bool(marginals) and all(each.is_known_whole for each in marginals)
    return replace(product, is_estimate=False) if is_exact else product


def _side_by_side(candidates: Sequence[Candidate], sizes: Sequence[int]) -> Candidate:
    """One candidate for each register, as one for their product."""
    program = Program()
    for register, candidate in zip(program.registers(*sizes), candidates, strict=True):
        own = candidate.program
        # Each gets its own ancillas, since a leak from one run would disturb the next.
        program.include(own, register + program.register(own.num_qubits - len(register)))

    def given(field: str) -> list[Any]:
        return [value for each in candidates if (value := getattr(each, field)) is not None]

    # Fidelities multiply. Logarithms keep the digits of a tiny infidelity.
    log_fidelity = sum(math.log1p(-min(each.infidelity, 1 - 1e-16)) for each in candidates)
    return Candidate(
        program,
        method="+".join(dict.fromkeys(given("method"))),
        infidelity=-math.expm1(log_fidelity),
        success_probability=math.prod(given("success_probability")),
        steps=int(sum(given("steps"))) if given("steps") else None,
        total_time=sum(given("total_time")) if given("total_time") else None,
        value_bits=int(max(given("value_bits"), default=0)) or None,
        oracle="+".join(dict.fromkeys(given("oracle"))) or None,
        losses=tuple(loss for each in candidates for loss in each.losses),
        has_estimated_words=any(each.has_estimated_words for each in candidates),
    )


def has_many_factors(function: GridFunction) -> bool:
    """Whether so many different registers must be planned that each search should be short."""
    factors = function.factors
    return len(factors) > _FEW_FACTORS and len(set(_fingerprints(factors))) > _FEW_FACTORS


def _fingerprints(factors: Sequence[GridFunction]) -> list[Hashable]:
    """The key of each factor. It is worked out once for an object that is listed many times."""
    return list(map(cache(_fingerprint), factors))


def _fingerprint(factor: GridFunction) -> Hashable:
    """A key that is the same for factors whose values are equal up to round-off."""
    if len(factor.grid.axes) >= MANY_VARIABLES and not factor.fits.has_all_values:
        return factor  # Its sample would take a fit on boxes, which its design does without.
    try:
        sampled = factor.sampled
    except OutOfReach:
        return factor
    digest = hashlib.blake2b(sampled.indices.tobytes())
    digest.update((np.round(sampled.values, _EQUAL_DIGITS) + 0.0).tobytes())
    return sampled.bits, factor.window, digest.digest()
