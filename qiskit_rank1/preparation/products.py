"""Prepare a product of one-variable functions register by register."""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import ESTIMATE_MARGIN
from qiskit_rank1.preparation.candidate import Candidate

Method = Callable[[GridFunction, float], Candidate]
"""Builds the preparation of a function within an infidelity."""


def by_register(function: GridFunction, infidelity: float, method: Method) -> Candidate:
    """Apply ``method`` to each factor of a product, or to the whole of any other function."""
    if not function.factors:
        return method(function, infidelity)
    program = Program()
    registers = program.registers(*function.grid.bits)
    candidates: list[Candidate] = []
    for register, factor in zip(registers, function.factors, strict=True):
        # What one register leaves unspent goes to the next.
        spare = infidelity - sum(candidate.infidelity / ESTIMATE_MARGIN for candidate in candidates)
        remaining = len(registers) - len(candidates)
        candidates.append(method(factor, max(spare / remaining, infidelity / len(registers))))
        own = candidates[-1].program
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
