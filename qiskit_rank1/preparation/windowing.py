"""Prepare a peaked function on a window of fewer qubits, then move the window into place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qiskit_rank1.arithmetic.offset import OffsetGate
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.signal import Signal
from qiskit_rank1.functions.windows import find_window
from qiskit_rank1.preparation.candidate import Draft
from qiskit_rank1.validation import OutOfReach

SignalMethod = Callable[[Signal, float], Draft]
"""Drafts the preparation of a signal within an infidelity."""

_LOSS_SHARE = 0.25
"""The part of the budget that a window may leave out. Halving the window is worth that much."""


def in_best_window(function: GridFunction, infidelity: float, method: SignalMethod) -> Draft:
    """Apply ``method`` in the window that the user named, or else in the smallest that will do."""
    signal = function.signal
    window = function.window or find_window(signal, _LOSS_SHARE * infidelity)
    part, lost = window.restrict(signal)
    if part is signal:
        return method(signal, infidelity)
    spare = signal.left_after(lost, infidelity)
    if spare <= 0.01 * infidelity:
        raise OutOfReach(
            f"window leaves out {lost:.2g} of the probability, and infidelity is {infidelity:g}. "
            "Widen the window, or leave it out."
        )
    draft = method(part, spare)
    program = Program()
    registers = program.registers(*signal.bits)
    inside = [
        q for register, size in zip(registers, window.sizes, strict=True) for q in register[:size]
    ]
    program.include(
        draft.program, inside + program.register(draft.program.num_qubits - len(inside))
    )
    for register, start, size, period in zip(
        registers, window.starts, window.sizes, window.periods, strict=True
    ):
        if start:
            program.apply(OffsetGate(start, size, period), register[:period])
        program.apply_each(H, register[period:])
    return replace(draft, program=program).after_losing(lost)
