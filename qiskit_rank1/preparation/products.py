"""Prepare a product of one-variable functions register by register."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import ESTIMATE_MARGIN
from qiskit_rank1.preparation.candidate import Candidate

Method = Callable[[GridFunction, float], Candidate]
"""Builds the preparation of a function within an infidelity."""

MAX_STEPS = 500_000
"""The rank-1 steps of all registers together. Each has its own resets, and they fill a gigabyte."""

_FEW_FACTORS = 6
"""So many different factors can each have a full search, which takes up to a second."""

_EQUAL_DIGITS = 9
"""Values that agree so far differ by an infidelity far below the least."""


def by_register(function: GridFunction, infidelity: float, method: Method) -> Candidate:
    """Apply ``method`` to each factor of a product, or to the whole of any other function."""
    if not function.factors:
        return method(function, infidelity)
    program = Program()
    registers = program.registers(*function.grid.bits)
    keys = list(map(_fingerprint, function.factors))
    built: dict[Hashable, Candidate] = {}
    spare, remaining, steps = infidelity, len(keys), 0
    for key, factor in progress(list(zip(keys, function.factors, strict=True)), "registers"):
        if key not in built:
            # What one factor leaves unspent goes to the next.
            built[key] = method(factor, max(spare / remaining, infidelity / len(keys)))
            spare -= keys.count(key) * built[key].infidelity / ESTIMATE_MARGIN
            remaining -= keys.count(key)
            steps += keys.count(key) * (built[key].steps or 0)
            if steps > MAX_STEPS:
                raise OutOfReach(
                    f"The {len(keys)} registers of f take more than the limit of {MAX_STEPS:,} "
                    'steps in all. Allow a larger infidelity, or use ancillas="reflect".'
                )
    candidates = [built[key] for key in keys]
    for register, candidate in zip(registers, candidates, strict=True):
        own = candidate.program
        # Each gets its own ancillas, since a leak from one run would disturb the next.
        program.include(own, register + program.register(own.num_qubits - len(register)))

    def distinct(name: str) -> str | None:
        return "+".join(dict.fromkeys(filter(None, (getattr(d, name) for d in candidates)))) or None

    def gathered(name: str) -> list[float]:
        return [
            value for candidate in candidates if (value := getattr(candidate, name)) is not None
        ]

    return Candidate(
        program,
        method=distinct("method") or "",
        infidelity=-math.expm1(sum(math.log1p(-min(x, 1 - 1e-16)) for x in gathered("infidelity"))),
        success_probability=math.prod(gathered("success_probability")),
        steps=int(sum(gathered("steps"))) if gathered("steps") else None,
        total_time=sum(gathered("total_time")) if gathered("total_time") else None,
        value_bits=int(max(gathered("value_bits"), default=0)) or None,
        oracle=distinct("oracle"),
    )


def has_many_factors(function: GridFunction) -> bool:
    """Whether so many different registers must be planned that each search should be short."""
    factors = function.factors
    return len(factors) > _FEW_FACTORS and len(set(map(_fingerprint, factors))) > _FEW_FACTORS


def _fingerprint(factor: GridFunction) -> Hashable:
    """What factors share that are equal up to round-off, so that one circuit serves them all."""
    try:
        sampled = factor.sampled
    except OutOfReach:
        return factor
    digest = hashlib.blake2b(sampled.indices.tobytes())
    digest.update((np.round(sampled.values, _EQUAL_DIGITS) + 0.0).tobytes())
    return sampled.bits, factor.window, digest.digest()
