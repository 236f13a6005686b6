"""Count T gates. The count depends on angles, so blocks of equal shape do not share it."""

from __future__ import annotations

import math
from collections.abc import Iterable

from qiskit.circuit import ControlFlowOp, Gate, Operation

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.resources.hierarchy import (
    Body,
    Steps,
    body_of,
    definition_of,
    repetitions,
    steps_of,
)
from qiskit_rank1.core.cost_model import TCount

FIXED_T_COUNTS = {
    **dict.fromkeys(["id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "global_phase"], 0),
    **dict.fromkeys(["cx", "cy", "cz", "ecr", "swap"], 0),
    **{"t": 1, "tdg": 1, "rccx": 4, "ccx": 7, "cswap": 7},
}
_ONE_AXIS = {"rx", "ry", "rz", "p", "u1"}

ANGLE_ROUND_OFF = 1e-12
"""An angle this close to a multiple of pi/4 is that multiple, as it is to the transpiler."""


class _FreeAngle(Exception):
    """Ends the count at the first gate that is not Clifford+T."""


def t_count(body: Body) -> int | None:
    """The T and T-dagger gates, or None if there is a free angle or an opaque gate."""
    try:
        return _Tally(stops_early=True).total(body.steps).t
    except _FreeAngle:
        return None


def t_and_angles(body: Body) -> TCount:
    """The T gates so far, and the free angles that synthesis would turn into more."""
    return _Tally(stops_early=False).total(body.steps)


def t_count_of_rotations(angles: Iterable[float]) -> TCount:
    """The count for one rotation about an axis by each of these angles."""
    return _sum(map(_of_angle, angles))


class _Tally:
    def __init__(self, stops_early: bool) -> None:
        self._stops_early = stops_early
        # Each operation is kept beside its count, so that its id is not given to another.
        self._known: dict[int, tuple[TCount, Operation]] = {}

    def total(self, steps: Steps) -> TCount:
        return _sum(self._of(operation) for operation, _ in steps)

    def _of(self, operation: Operation) -> TCount:
        if id(operation) not in self._known:
            self._known[id(operation)] = self._open(operation), operation
            if self._stops_early and self._known[id(operation)][0].angles:
                raise _FreeAngle
        return self._known[id(operation)][0]

    def _open(self, operation: Operation) -> TCount:
        if isinstance(operation, InverseBlock):
            return self._of(operation._inverse)
        if isinstance(operation, Block):
            return operation._own_t_count() or self.total(steps_of(operation))
        if operation.name in FIXED_T_COUNTS:
            return TCount(FIXED_T_COUNTS[operation.name], 0)
        if operation.name in _ONE_AXIS:
            return _of_angle(operation.params[0])
        if operation.name == "u":
            return _of_euler_angles(*operation.params)
        if isinstance(operation, ControlFlowOp) and operation.blocks:
            branches = [self.total(body_of(block).steps) for block in operation.blocks]
            return TCount(*(repetitions(operation) * max(n) for n in zip(*branches, strict=True)))
        definition = definition_of(operation)
        if definition is None:
            return TCount(0, int(isinstance(operation, Gate)))
        return self.total(body_of(definition).steps)


def _sum(counts: Iterable[TCount]) -> TCount:
    return TCount(*map(sum, zip((0, 0), *counts, strict=True)))


def _of_euler_angles(theta: float, phi: float, lam: float) -> TCount:
    tilt = _eighths(theta)
    if tilt is not None and tilt % 4 == 0:  # The two rotations about Z merge.
        return _of_angle(phi - lam if tilt % 8 else phi + lam)
    return _sum(map(_of_angle, (theta, phi, lam)))


def _of_angle(angle: float) -> TCount:
    eighths = _eighths(angle)
    return TCount(0, 1) if eighths is None else TCount(eighths % 2, 0)


def _eighths(angle: float) -> int | None:
    """The angle in units of pi/4, if that is a whole number."""
    try:
        multiple = round(float(angle) / (math.pi / 4))
    except (TypeError, RuntimeError):  # an unbound parameter
        return None
    return multiple if abs(float(angle) - multiple * math.pi / 4) <= ANGLE_ROUND_OFF else None
