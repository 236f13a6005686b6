"""Clean a target's calibration data, in which a failed measurement may have left NaN or nonsense.

Such a figure is replaced by ``None``, which means unknown. If it stayed, it would mislead Qiskit's
layout and make every predicted fidelity NaN, so that circuits could not be compared.
"""

from __future__ import annotations

import math

from qiskit.transpiler import InstructionProperties, QubitProperties


def usable_instruction(given: InstructionProperties | None) -> InstructionProperties | None:
    """Replace an unusable duration or error by None. Sound properties are returned as they are."""
    if given is None:
        return None
    duration, error = _non_negative(given.duration), _non_negative(given.error)
    if error is not None:
        error = min(error, 1.0)  # An instruction can do no worse than always fail.
    is_sound = duration == given.duration and error == given.error
    return given if is_sound else InstructionProperties(duration, error)


def usable_qubit(given: QubitProperties | None) -> QubitProperties | None:
    """Replace an unusable T1 or T2 by None. Sound properties are returned as they are."""
    if given is None:
        return None
    t1, t2 = usable_time(given.t1), usable_time(given.t2)
    return given if t1 == given.t1 and t2 == given.t2 else QubitProperties(t1, t2, given.frequency)


def usable_time(seconds: float | None) -> float | None:
    """Return the time if it is positive and finite, and otherwise None."""
    return _non_negative(seconds) or None


def _non_negative(figure: float | None) -> float | None:
    return figure if figure is not None and 0 <= figure < math.inf else None
