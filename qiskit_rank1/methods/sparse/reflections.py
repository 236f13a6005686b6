"""The controlled one-qubit gate with which two entries of a sparse vector are merged.

Where its controls hold, it moves two amplitudes of the target into one basis state. Elsewhere it
maps basis states to basis states, possibly with a flip and a phase. It is Margolus's relative-phase
Toffoli with a free angle (Barenco et al., arXiv:quant-ph/9503016, VI B), and needs no ancillas.
Each of its gates acts on the target.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.sparse_function import Bits
from qiskit_rank1.numerics.snapping import BLOCK_THRESHOLD, snapped

Condition = Sequence[tuple[int, bool]]
"""The control qubits, each with the value that it must have."""


class TargetGate(NamedTuple):
    """One gate on the target qubit.

    Attributes:
        name: ``"ry"``, ``"rz"``, ``"cx"``, ``"x"`` or ``"h"``.
        argument: The angle of a rotation, or the control of a CX.
    """

    name: str
    argument: Any = None


def controlled_reflection(condition: Condition, zero: complex, one: complex) -> list[TargetGate]:
    """The gates that take ``zero |0> + one |1>`` to a basis state where ``condition`` holds."""
    # A sign is left to the Y rotations, so that real amplitudes need no other.
    phase = math.remainder(cmath.phase(zero) - cmath.phase(one), math.pi)
    angle = math.atan2((one * cmath.exp(1j * (phase - cmath.phase(zero)))).real, abs(zero))
    steps = [TargetGate("rz", phase)]
    if not condition:
        return [*steps, TargetGate("ry", -2 * angle)]
    # Between opposite rotations, an X is the reflection that is needed.
    tilt = math.pi / 2 - angle
    if len(condition) == 1:
        return [*steps, TargetGate("ry", tilt), *_flip(condition), TargetGate("ry", -tilt)]
    outer = _outer_controls(len(condition))
    # Where the outer controls fail, the X between two equal rotations makes them cancel.
    flip_unless = [*_flip(condition[-outer:]), TargetGate("x")]
    forth = TargetGate("ry", tilt / 2)
    back = TargetGate("ry", -tilt / 2)
    return [
        *steps,
        forth,
        *flip_unless,
        forth,
        *_flip(condition[:-outer]),
        back,
        *flip_unless,
        back,
    ]


def reflection_gates(controls: int) -> Gates:
    """Count the CX and free rotations of :func:`controlled_reflection` with this many controls.

    Its other rotations are by 45 degrees, and are not counted.
    """
    if controls < 2:
        return Gates(cx=controls, rotations=2 + controls)
    outer = _outer_controls(controls)
    return Gates(cx=2 * _flip_cx(outer) + _flip_cx(controls - outer), rotations=5)


def rounding_loss(steps: Sequence[TargetGate]) -> float:
    """The most infidelity that the transpiler can add by rounding these gates' angles."""
    angles = np.array([argument for name, argument in steps if name in ("ry", "rz")])
    # The transpiler can merge the phase with a rotation by 45 degrees, so its multiples count too.
    return float(np.abs(angles - snapped(angles, BLOCK_THRESHOLD, math.pi / 4)).sum() / 2) ** 2


def apply_steps(steps: Sequence[TargetGate], vectors: Values, bits: Bits) -> Values:
    """Apply the gates to the target's state in each entry, and return the new states.

    Row ``k`` of ``vectors`` holds the target's two amplitudes in the entry whose index is
    ``bits[k]``.
    """
    zero, one = vectors.T
    for name, argument in steps:
        if name == "cx":
            control = bits[:, argument]
            zero, one = np.where(control, one, zero), np.where(control, zero, one)
        elif name == "x":
            zero, one = one, zero
        elif name == "rz":
            zero, one = zero * cmath.exp(-0.5j * argument), one * cmath.exp(0.5j * argument)
        elif name == "ry":
            cos, sin = math.cos(argument / 2), math.sin(argument / 2)
            zero, one = cos * zero - sin * one, sin * zero + cos * one
        else:
            zero, one = (zero + one) * math.sqrt(0.5), (zero - one) * math.sqrt(0.5)
    return np.column_stack([zero, one])


def _flip(condition: Condition) -> list[TargetGate]:
    """The gates of an X where ``condition`` holds, up to a phase that depends on the controls."""
    if len(condition) == 1:
        ((qubit, value),) = condition
        return [TargetGate("cx", qubit)] + [TargetGate("x")] * (not value)
    half = len(condition) // 2
    first, second = _flip(condition[:half]), _flip(condition[half:])
    quarter = [*first, TargetGate("rz", math.pi / 4), *second, TargetGate("rz", -math.pi / 4)]
    return [TargetGate("h"), *quarter, *quarter, TargetGate("h")]


@cache
def _flip_cx(controls: int) -> int:
    """Count the CX of :func:`_flip` with this many controls."""
    half = controls // 2
    return 1 if controls == 1 else 2 * (_flip_cx(half) + _flip_cx(controls - half))


@cache
def _outer_controls(controls: int) -> int:
    """How many controls to give the flip that is applied twice, for the fewest CX in all."""
    return min(range(1, controls), key=lambda k: 2 * _flip_cx(k) + _flip_cx(controls - k))
