"""A controlled gate that gathers two amplitudes into one, and keeps other basis states such.

It is the Toffoli of Margolus with a free angle (Barenco et al., arXiv:quant-ph/9503016, VI B), and
needs no ancillas. Each of its steps acts on the target.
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
"""Qubits, and the value that each must have."""


class Step(NamedTuple):
    """``"ry"`` or ``"rz"`` with its angle, ``"cx"`` with its control, ``"x"`` or ``"h"``."""

    name: str
    argument: Any = None


def controlled_reflection(condition: Condition, zero: complex, one: complex) -> list[Step]:
    """Steps that take these amplitudes of the target to a basis state, if the condition holds."""
    # A sign is left to the Y rotations, so that real amplitudes need no other.
    phase = math.remainder(cmath.phase(zero) - cmath.phase(one), math.pi)
    angle = math.atan2((one * cmath.exp(1j * (phase - cmath.phase(zero)))).real, abs(zero))
    steps = [Step("rz", phase)]
    if not condition:
        return [*steps, Step("ry", -2 * angle)]
    # Between opposite rotations, an X is the reflection that is needed.
    tilt = math.pi / 2 - angle
    if len(condition) == 1:
        return [*steps, Step("ry", tilt), *_flip(condition), Step("ry", -tilt)]
    outer = _outer_controls(len(condition))
    unless = [*_flip(condition[-outer:]), Step("x")]
    forth, back = Step("ry", tilt / 2), Step("ry", -tilt / 2)
    return [*steps, forth, *unless, forth, *_flip(condition[:-outer]), back, *unless, back]


def reflection_gates(controls: int) -> Gates:
    """The gates of :func:`controlled_reflection`. Its other rotations are by 45 degrees."""
    if controls < 2:
        return Gates(cx=controls, rotations=2 + controls)
    outer = _outer_controls(controls)
    return Gates(cx=2 * _flip_cx(outer) + _flip_cx(controls - outer), rotations=5)


def rounding_loss(steps: Sequence[Step]) -> float:
    """The most infidelity that the transpiler may add, by rounding nearly special angles."""
    angles = np.array([argument for name, argument in steps if name in ("ry", "rz")])
    # The phase can be added to a rotation by 45 degrees.
    return float(np.abs(angles - snapped(angles, BLOCK_THRESHOLD, math.pi / 4)).sum() / 2) ** 2


def apply_steps(steps: Sequence[Step], vectors: Values, bits: Bits) -> Values:
    """What becomes of the target's state in each row, where the other qubits have these bits."""
    for name, argument in steps:
        if name == "cx":
            vectors = np.where(bits[:, argument, None], vectors[:, ::-1], vectors)
        elif name == "x":
            vectors = vectors[:, ::-1]
        elif name == "rz":
            vectors = vectors * np.exp([-0.5j * argument, 0.5j * argument])
        elif name == "ry":
            cos, sin = math.cos(argument / 2), math.sin(argument / 2)
            vectors = vectors @ [[cos, sin], [-sin, cos]]
        else:
            vectors = vectors @ [[1, 1], [1, -1]] / math.sqrt(2)
    return vectors


def _flip(condition: Condition) -> list[Step]:
    """An X if the condition holds, up to a phase that does not depend on the target."""
    if len(condition) == 1:
        ((qubit, value),) = condition
        return [Step("cx", qubit)] + [Step("x")] * (not value)
    half = len(condition) // 2
    first, second = _flip(condition[:half]), _flip(condition[half:])
    quarter = [*first, Step("rz", math.pi / 4), *second, Step("rz", -math.pi / 4)]
    return [Step("h"), *quarter, *quarter, Step("h")]


@cache
def _flip_cx(controls: int) -> int:
    half = controls // 2
    return 1 if controls == 1 else 2 * (_flip_cx(half) + _flip_cx(controls - half))


@cache
def _outer_controls(controls: int) -> int:
    """How many controls make the flip that comes twice."""
    return min(range(1, controls), key=lambda k: 2 * _flip_cx(k) + _flip_cx(controls - k))
