"""Read a target's calibration, in which a failed measurement may have left NaN or nonsense.

Such a figure counts as unknown, as ``None`` does. Left in, it would mislead Qiskit's layout and
make every predicted fidelity NaN, which no comparison can rank.
"""

from __future__ import annotations

import math

from qiskit.transpiler import InstructionProperties, QubitProperties


def usable_instruction(given: InstructionProperties | None) -> InstructionProperties | None:
    """An instruction's duration and error, each None if unusable. Sound ones are not copied."""
    if given is None:
        return None
    duration, error = _non_negative(given.duration), _non_negative(given.error)
    if error is not None:
        error = min(error, 1.0)  # An instruction can do no worse than always fail.
    is_sound = duration == given.duration and error == given.error
    return given if is_sound else InstructionProperties(duration, error)


def usable_qubit(given: QubitProperties | None) -> QubitProperties | None:
    """A qubit's T1 and T2, each None if unusable. Sound ones are not copied."""
    if given is None:
        return None
    t1, t2 = usable_time(given.t1), usable_time(given.t2)
    return given if t1 == given.t1 and t2 == given.t2 else QubitProperties(t1, t2, given.frequency)


def usable_time(seconds: float | None) -> float | None:
    """A time that has to be positive and finite, or else None."""
    return _non_negative(seconds) or None


def _non_negative(figure: float | None) -> float | None:
    return figure if figure is not None and 0 <= figure < math.inf else None
