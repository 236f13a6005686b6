"""Design the gates that rotate by a function, or apply it as a phase, within an error everywhere.

:func:`design_angle` divides the error, runs the search for the cheapest encoding, and returns an
:class:`AngleDesign`, which writes the gates. For ``optimize="t"``, :func:`in_clifford_t` then
replaces their rotations. All errors here are in radians of the angle, at the worst grid point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.numerics.snapping import ROTATION_THRESHOLD, snapping_distance
from qiskit_rank1.oracles.angles import Protection, phase_by, rotate_by
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.angle_search import AngleSearch
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.values import FunctionValues
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

MIN_ERROR = 1e-10
"""The least ``max_error``. Below it, the round-off of thousands of angles shows."""

_MAX_ERROR = 1.0
"""A larger ``max_error`` is treated as this one, as it would save next to nothing."""

_PROTECTING_QUBITS = 3
"""To hide a small angle from the transpiler, a gate needs CX from two qubits besides its target."""


@dataclass(frozen=True, eq=False)
class AngleDesign:
    """All that is needed to write the gates of a rotation or a phase by a function.

    The gates have up to three layers, and the first two are undone at the end. ``given`` computes a
    register from the index. The argument of ``encoding`` is computed from that register, or from
    the index if nothing is given. The rotations then read that argument.

    Attributes:
        grid: The grid of the gate's index register.
        is_phase: Whether the angle is applied as a phase, and not as a rotation about Y.
        tolerance: How far the transpiler may move the angle.
        given: The user's oracle, if the function came as one.
        encoding: The angle, as a function of the index or of the register of ``given``.
        offset: The whole periods by which the encoded angle exceeds the user's, in radians, if
            they are the same at every point.
    """

    grid: Grid
    is_phase: bool
    tolerance: float
    given: ValueEncoding | None
    encoding: ValueEncoding
    offset: float | None = None

    @property
    def oracle(self) -> str:
        """The kind of oracle that reads the index."""
        return (self.given or self.encoding).oracle

    def program(self, times: int = 1) -> Program:
        """Write the gates for ``times`` the angle, on the index, any target, and work qubits."""
        program = Program()
        index, target = program.registers(self.grid.num_qubits, 0 if self.is_phase else 1)
        angle = self.encoding.scaled(times)

        gain = _gain(self.is_phase)
        protection = Protection(gain * times * self.tolerance, snapping_distance)
        # The constant of a phase is the global phase, and takes no rotation.
        rotations = np.append(gain * angle.coefficients, [] if self.is_phase else [angle.constant])
        if snapping_distance(rotations).sum() > protection.tolerance:
            program.register(max(_PROTECTING_QUBITS - program.num_qubits, 0))

        with program.scope():
            if self.given is None:
                inputs = [index[qubit] for register in self.grid.registers for qubit in register]
            else:
                inputs = Loader(self.given, may_leave_garbage=True).load(program, index)
            argument = Loader(angle, may_leave_garbage=True).load(program, inputs, indicators=False)
            if self.is_phase:
                phase_by(program, argument, angle, protection)
            else:
                rotate_by(program, argument, target[0], angle, protection)
        return program


def design_angle(
    function: FunctionValues, is_phase: bool, max_error: float, cost: CostModel
) -> AngleDesign:
    """Find the cheapest design for a phase, or for a rotation about Y.

    Args:
        function: The angle, in radians.
        is_phase: Whether to apply it as a phase.
        max_error: The most that the angle may be off at any grid point, also once transpiled.
        cost: What to minimise.

    Raises:
        ValueError: If the function is complex.
        OutOfReach: If no encoding is found within the limits of the search.
    """
    # A share is kept for what later happens to the rotations: rounding, or Clifford+T synthesis.
    budget = _angle_budget(max_error)
    is_exact = cost.keeps_rotations_exact()
    afterwards = shares.ANGLE_GATE.transpiler if is_exact else shares.CLIFFORD_T_ANGLE_GATE.words
    tolerance = cost.transpiler_tolerance(budget.part(afterwards))

    def count(encoding: ValueEncoding) -> Resources:
        # The user's oracle costs the same whatever follows it, so it is left out.
        alone = AngleDesign(function.values.grid, is_phase, tolerance, None, encoding)
        return count_resources(alone.program())

    gain = _gain(is_phase)
    search = AngleSearch(
        function.values.mapped(_real),
        period=4 * math.pi / gain,
        budget=budget.without(afterwards),
        fragile=ROTATION_THRESHOLD / gain if is_exact else 0,
        cost=cost.at(budget**2),
        count=count,
    )
    encoding, offset = search.cheapest()
    return AngleDesign(function.grid, is_phase, tolerance, function.oracle, encoding, offset)


def in_clifford_t(program: Program, is_phase: bool, max_error: float) -> Program:
    """Replace the rotations of a design for ``max_error`` by words, within the share kept back."""
    for_words = _angle_budget(max_error).part(shares.CLIFFORD_T_ANGLE_GATE.words)
    # Two rotations are as far apart, in operator norm, as half the difference of their angles.
    distance = _gain(is_phase) * for_words / 2
    return within_max_error(program, math.sin(distance)).program


def _angle_budget(max_error: float) -> ErrorBudget:
    return ErrorBudget(min(max_error, _MAX_ERROR))


def _gain(is_phase: bool) -> int:
    """A rotation gate's angle for each radian of the function. RZ(a) gives a phase of a / 2."""
    return 2 if is_phase else 1


def _real(values: Values) -> Reals:
    """The values as real numbers. Complex ones are refused."""
    if np.iscomplexobj(values) and values.imag.any():
        raise ValueError(
            f"f must be real, in radians, but reaches {values[np.argmax(values.imag != 0)]:.3g}. "
            "For the phase of a complex number, take np.angle of it."
        )
    return np.asarray(values.real, float)
