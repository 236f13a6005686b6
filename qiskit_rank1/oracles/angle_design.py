"""Choose how an angle is encoded within an error at every point, and write its gates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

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
from qiskit_rank1.oracles.planning.pointwise import PointwiseSearch
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.values import FunctionValues
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

MIN_ERROR = 1e-10
"""Below this, the round-off of thousands of angles shows."""

_MAX_ERROR = 1.0
"""A looser request saves next to nothing."""

_PROTECTING_QUBITS = 3
"""A small angle is hidden from the transpiler between the CX of two other qubits."""


@dataclass(frozen=True, eq=False)
class AngleDesign:
    """An angle as a function of the index, or of the value register of the user's oracle.

    Attributes:
        tolerance: How far the transpiler may move the angle.
        offset: The encoded angle less the user's, if that is the same whole periods everywhere.
    """

    grid: Grid
    is_phase: bool
    tolerance: float
    given: ValueEncoding | None
    encoding: ValueEncoding
    offset: float | None = None

    @property
    def oracle(self) -> str:
        return (self.given or self.encoding).oracle

    def program(self, times: int = 1) -> Program:
        """The gates for this multiple of the angle, on the index, any target and work qubits."""
        program = Program()
        index, target = program.registers(self.grid.num_qubits, not self.is_phase)
        angle = self.encoding.scaled(times)
        # RZ shifts a phase by half of its angle.
        gain = 2 if self.is_phase else 1
        allowed = gain * times * self.tolerance
        terms = np.append(gain * angle.coefficients, [angle.constant] * len(target))
        if snapping_distance(terms).sum() > allowed:
            program.register(max(_PROTECTING_QUBITS - program.num_qubits, 0))
        with program.scope():
            if self.given is None:
                word = [index[qubit] for register in self.grid.registers for qubit in register]
            else:
                word = Loader(self.given, may_leave_garbage=True).load(program, index)
            word = Loader(angle, may_leave_garbage=True).load(program, word, indicators=False)
            protection = Protection(allowed, snapping_distance)
            if self.is_phase:
                phase_by(program, word, angle, protection)
            else:
                rotate_by(program, word, target[0], angle, protection)
        return program


def design_angle(
    function: FunctionValues, is_phase: bool, max_error: float, cost: CostModel
) -> AngleDesign:
    """The cheapest design for a phase, or for a rotation about Y."""
    max_error = min(max_error, _MAX_ERROR)

    is_exact = cost.keeps_rotations_exact()
    share = shares.ANGLE_GATE.transpiler if is_exact else shares.CLIFFORD_T_ANGLE_GATE.words
    reserved = ErrorBudget(max_error).part(share)
    tolerance = cost.transpiler_tolerance(reserved)

    def design(encoding: ValueEncoding) -> AngleDesign:
        return AngleDesign(function.grid, is_phase, tolerance, function.oracle, encoding)

    def count(encoding: ValueEncoding) -> Resources:
        # The user's oracle costs the same whatever follows it.
        alone = replace(design(encoding), grid=function.values.grid, given=None)
        return count_resources(alone.program())

    search = PointwiseSearch(
        function.values.mapped(_real),
        period=(2 if is_phase else 4) * math.pi,
        budget=max_error - reserved,
        fragile=ROTATION_THRESHOLD / (2 if is_phase else 1) if is_exact else 0,
        cost=cost.at(max_error**2),
        count=count,
    )
    encoding, offset = search.cheapest()
    return replace(design(encoding), offset=offset)


def in_clifford_t(program: Program, is_phase: bool, max_error: float) -> Program:
    """The gates of a design that was made for this error, with a word for each rotation."""
    # RY is as far from another as half the difference of their angles.
    for_words = ErrorBudget(min(max_error, _MAX_ERROR)).part(shares.CLIFFORD_T_ANGLE_GATE.words)
    distance = for_words / (1 if is_phase else 2)
    return within_max_error(program, math.sin(distance)).program


def _real(values: Values) -> Reals:
    if np.iscomplexobj(values) and values.imag.any():
        raise ValueError(
            f"f must be real, in radians, but reaches {values[np.argmax(values.imag != 0)]:.3g}. "
            "For the phase of a complex number, take np.angle of it."
        )
    return np.asarray(values.real, float)
