"""Prepare a peaked function on a window of fewer qubits, then move the window into place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qiskit_rank1.arithmetic.offset import OffsetGate
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.windows import Window, find_window
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder


def in_best_window(function: GridFunction, budget: ErrorBudget, build: SampleBuilder) -> Candidate:
    """Apply ``build`` in the window that the user named, or else in the smallest that will do."""
    sampled = function.sampled
    window = function.window or find_window(sampled, budget.part(shares.WINDOW.left_out))
    part, lost = window.restrict(sampled)
    if part is sampled:
        return build(sampled, budget)
    require_room(lost, sampled, budget)
    candidate = build(part, sampled.left_after("the window", lost, budget))
    return placed_in_window(candidate, window, sampled.bits, lost)


def require_room(lost: float, sampled: SampledFunction, budget: ErrorBudget) -> None:
    """Refuse a window whose loss leaves too little of the budget for a method."""
    if lost >= sampled.spendable(budget.without(shares.WINDOW.least_for_method)):
        raise OutOfReach(
            f"window leaves out {lost:.2g} of the probability, and infidelity is {budget:g}. "
            "Widen the window, or leave it out."
        )


def placed_in_window(
    candidate: Candidate, window: Window, bits: Sequence[int], lost: float
) -> Candidate:
    """Move a preparation on the window's qubits into place, on a grid with these index bits."""
    program = Program()
    registers = program.registers(*bits)
    inside = [
        q for register, size in zip(registers, window.sizes, strict=True) for q in register[:size]
    ]
    program.include(
        candidate.program, inside + program.register(candidate.program.num_qubits - len(inside))
    )
    for register, start, size, period in zip(
        registers, window.starts, window.sizes, window.periods, strict=True
    ):
        # The window repeats with its period, so the qubits above that are uniform.
        if start:
            program.apply(OffsetGate(start, size, period), register[:period])
        program.apply_each(H, register[period:])
    return replace(candidate, program=program).after_losing("the window", lost)
