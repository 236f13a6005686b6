"""Count T gates, and the *free angles*: rotations that are not by a multiple of pi/4.

These counts depend on the angles, so blocks of equal shape do not share them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from qiskit.circuit import Gate, Operation

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.resources.fold import CountingFold
from qiskit_rank1.circuits.resources.hierarchy import Body, definition_of, steps_of
from qiskit_rank1.core.cost_model import TCount

FIXED_T_COUNTS = {
    **dict.fromkeys(["id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "global_phase"], 0),
    **dict.fromkeys(["cx", "cy", "cz", "ecr", "swap"], 0),
    **{"t": 1, "tdg": 1, "rccx": 4, "ccx": 7, "cswap": 7},
}
"""The T count of each standard gate that is Clifford+T whatever its parameters."""
_ONE_AXIS = {"rx", "ry", "rz", "p", "u1"}

ANGLE_ROUND_OFF = 1e-12
"""An angle this close to a multiple of pi/4 is that multiple, as it is to the transpiler."""


class _FreeAngle(Exception):
    """Ends the count at the first gate that is not Clifford+T."""


def t_count(body: Body) -> int | None:
    """Count the T and T-dagger gates. Return None if there is a free angle or an opaque gate."""
    try:
        return _TCounter(stops_early=True).total(body.steps).t
    except _FreeAngle:
        return None


def t_and_angles(body: Body) -> TCount:
    """Count the T gates so far, and the free angles that synthesis would turn into more."""
    return _TCounter(stops_early=False).total(body.steps)


def t_count_of_rotations(angles: Iterable[float]) -> TCount:
    """Return the count for one rotation about X, Y or Z by each of these angles."""
    return _sum(map(_of_angle, angles))


class _TCounter(CountingFold[TCount]):
    """Counts T gates and free angles. With ``stops_early``, the first free angle raises."""

    def __init__(self, stops_early: bool) -> None:
        super().__init__(TCount(0, 0))
        self._stops_early = stops_early

    def of(self, operation: Operation) -> TCount:
        count = super().of(operation)
        if self._stops_early and count.angles:
            raise _FreeAngle
        return count

    def _of_block(self, block: Block) -> TCount:
        if isinstance(block, InverseBlock):
            return self.of(block._inverse)
        return block._own_t_count() or self.total(steps_of(block))

    def _of_other(self, operation: Operation) -> TCount:
        if operation.name in FIXED_T_COUNTS:
            return TCount(FIXED_T_COUNTS[operation.name], 0)
        if operation.name in _ONE_AXIS:
            return _of_angle(operation.params[0])
        if operation.name == "u":
            return _of_euler_angles(*operation.params)
        definition = definition_of(operation)
        if definition is None and isinstance(operation, Gate):
            return TCount(0, 1)  # An opaque gate may hide any angle.
        return self._of_circuit(definition)


def _sum(counts: Iterable[TCount]) -> TCount:
    return TCount(*map(sum, zip((0, 0), *counts, strict=True)))


def _of_euler_angles(theta: float, phi: float, lam: float) -> TCount:
    """Return the count for the gate ``U(theta, phi, lam)``, which is three rotations."""
    tilt = _eighth_turns(theta)
    if tilt is not None and tilt % 4 == 0:  # The two rotations about Z merge.
        return _of_angle(phi - lam if tilt % 8 else phi + lam)
    return _sum(map(_of_angle, (theta, phi, lam)))


def _of_angle(angle: float) -> TCount:
    """Return the count for one rotation: an odd multiple of pi/4 takes one T gate."""
    eighths = _eighth_turns(angle)
    return TCount(0, 1) if eighths is None else TCount(eighths % 2, 0)


def _eighth_turns(angle: float) -> int | None:
    """Return the angle in units of pi/4 if that is a whole number, and otherwise None."""
    try:
        multiple = round(float(angle) / (math.pi / 4))
    except (TypeError, RuntimeError):  # an unbound parameter
        return None
    return multiple if abs(float(angle) - multiple * math.pi / 4) <= ANGLE_ROUND_OFF else None
