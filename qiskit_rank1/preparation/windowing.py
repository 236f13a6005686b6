"""Prepare a peaked function on a window of fewer qubits, then move the window into place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qiskit_rank1.arithmetic.offset import OffsetGate
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.windows import find_window
from qiskit_rank1.preparation.candidate import Candidate

SampledMethod = Callable[[SampledFunction, float], Candidate]
"""Builds the preparation of a function within an infidelity."""

_LOSS_SHARE = 0.25
"""The part of the budget that a window may leave out. Halving the window is worth that much."""

_LEAST_SHARE = 0.01
"""The part of the budget that a user's window must leave to the method."""


def in_best_window(function: GridFunction, infidelity: float, method: SampledMethod) -> Candidate:
    """Apply ``method`` in the window that the user named, or else in the smallest that will do."""
    sampled = function.sampled
    window = function.window or find_window(sampled, _LOSS_SHARE * infidelity)
    part, lost = window.restrict(sampled)
    if part is sampled:
        return method(sampled, infidelity)
    spare = sampled.left_after(lost, infidelity)
    if spare <= _LEAST_SHARE * infidelity:
        raise OutOfReach(
            f"window leaves out {lost:.2g} of the probability, and infidelity is {infidelity:g}. "
            "Widen the window, or leave it out."
        )
    candidate = method(part, spare)
    program = Program()
    registers = program.registers(*sampled.bits)
    inside = [
        q for register, size in zip(registers, window.sizes, strict=True) for q in register[:size]
    ]
    program.include(
        candidate.program, inside + program.register(candidate.program.num_qubits - len(inside))
    )
    for register, start, size, period in zip(
        registers, window.starts, window.sizes, window.periods, strict=True
    ):
        if start:
            program.apply(OffsetGate(start, size, period), register[:period])
        program.apply_each(H, register[period:])
    return replace(candidate, program=program).after_losing(lost)
