"""Count T gates. The count depends on angles, so blocks of equal shape do not share it."""

from __future__ import annotations

import math

from qiskit.circuit import ControlFlowOp, Gate, Operation

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.resources.hierarchy import (
    Body,
    Steps,
    body_of,
    definition_of,
    repetitions,
    steps_of,
)

_FIXED = {
    **dict.fromkeys(["id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "global_phase"], 0),
    **dict.fromkeys(["cx", "cy", "cz", "ecr", "swap"], 0),
    **{"t": 1, "tdg": 1, "rccx": 4, "ccx": 7, "cswap": 7},
}
_ONE_AXIS = {"rx", "ry", "rz", "p", "u1"}

_ANGLE_ROUND_OFF = 1e-12
"""An angle this close to a multiple of pi/4 is that multiple, as it is to the transpiler."""


class _FreeAngle(Exception):
    """Ends the count at the first gate that is not Clifford+T."""


def t_count(body: Body) -> int | None:
    """The T and T-dagger gates, or None if there is a free angle or an opaque gate."""
    try:
        return _Tally().total(body.steps)
    except _FreeAngle:
        return None


class _Tally:
    def __init__(self) -> None:
        # Each operation is kept beside its count, so that its id is not given to another.
        self._known: dict[int, tuple[int, Operation]] = {}

    def total(self, steps: Steps) -> int:
        return sum(self._of(operation) for operation, _ in steps)

    def _of(self, operation: Operation) -> int:
        if id(operation) not in self._known:
            self._known[id(operation)] = self._open(operation), operation
        return self._known[id(operation)][0]

    def _open(self, operation: Operation) -> int:
        if isinstance(operation, InverseBlock):
            return self._of(operation._inverse)
        if isinstance(operation, Block):
            return self.total(steps_of(operation))
        if operation.name in _FIXED:
            return _FIXED[operation.name]
        if operation.name in _ONE_AXIS:
            return _eighths(operation.params[0]) % 2
        if operation.name == "u":
            return _euler_t_count(*operation.params)
        if isinstance(operation, ControlFlowOp):
            branches = [self.total(body_of(block).steps) for block in operation.blocks]
            return repetitions(operation) * max(branches, default=0)
        definition = definition_of(operation)
        if definition is None and isinstance(operation, Gate):
            raise _FreeAngle
        return 0 if definition is None else self.total(body_of(definition).steps)


def _euler_t_count(theta: float, phi: float, lam: float) -> int:
    tilt = _eighths(theta)
    if tilt % 4 == 0:  # The two rotations about Z are about one axis, and merge.
        return _eighths(phi - lam if tilt % 8 else phi + lam) % 2
    return tilt % 2 + _eighths(phi) % 2 + _eighths(lam) % 2


def _eighths(angle: float) -> int:
    """The angle in units of pi/4."""
    try:
        multiple = round(float(angle) / (math.pi / 4))
    except (TypeError, RuntimeError):  # an unbound parameter
        raise _FreeAngle from None
    if abs(float(angle) - multiple * math.pi / 4) > _ANGLE_ROUND_OFF:
        raise _FreeAngle
    return multiple
