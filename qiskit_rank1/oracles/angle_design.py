"""Design the gates that rotate by a function, or apply it as a phase, within an error everywhere.

:func:`design_angle` divides the error, runs the search for the cheapest encoding, and returns an
:class:`AngleDesign`, which writes the gates. For ``optimize="t"``, :func:`in_clifford_t` then
replaces their rotations. All errors here are in radians of the angle, at the worst grid point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.oracles.angle_terms import AngleTerm, AngleWriter, gain
from qiskit_rank1.oracles.values import FunctionValues
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

MIN_ERROR = 1e-10
"""The least ``max_error``. Below it, the round-off of thousands of angles shows."""

_MAX_ERROR = 1.0
"""A larger ``max_error`` is treated as this one, as it would save next to nothing."""


@dataclass(frozen=True, eq=False)
class AngleDesign:
    """All that is needed to write the gates of a rotation or a phase by a function.

    Attributes:
        writer: Knows the gate's grid and kind.
        terms: The summands of the angle, which are applied in turn.
        oracle: The kind of oracle that reads the index.
    """

    writer: AngleWriter
    terms: Sequence[AngleTerm]
    oracle: str

    @property
    def offset(self) -> float | None:
        """The whole periods by which the gates' angle exceeds the user's, in radians.

        It is None unless they are the same at every point.
        """
        offsets = [term.offset for term in self.terms if term.offset is not None]
        return sum(offsets) if len(offsets) == len(self.terms) else None

    def program(self, times: int = 1) -> Program:
        """Write the gates for ``times`` the angle, on the index, any target, and work qubits."""
        return self.writer.program(self.terms, times)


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
    writer = AngleWriter(function.grid, is_phase, tolerance)
    cost = cost.at(budget**2)
    budget = budget.without(afterwards)

    values = function.values.mapped(_real)
    if function.oracle is not None:
        term = writer.register_term(function.oracle, values, budget, cost)
        return AngleDesign(writer, [term], function.oracle.oracle)
    term = writer.index_term(values, range(len(function.grid.axes)), budget, cost)
    return AngleDesign(writer, [term], term.encoding.oracle)


def in_clifford_t(program: Program, is_phase: bool, max_error: float) -> Program:
    """Replace the rotations of a design for ``max_error`` by words, within the share kept back."""
    for_words = _angle_budget(max_error).part(shares.CLIFFORD_T_ANGLE_GATE.words)
    # Two rotations are as far apart, in operator norm, as half the difference of their angles.
    distance = gain(is_phase) * for_words / 2
    return within_max_error(program, math.sin(distance)).program


def _angle_budget(max_error: float) -> ErrorBudget:
    return ErrorBudget(min(max_error, _MAX_ERROR))


def _real(values: Values) -> Reals:
    """The values as real numbers. Complex ones are refused."""
    if np.iscomplexobj(values) and values.imag.any():
        raise ValueError(
            f"f must be real, in radians, but reaches {values[np.argmax(values.imag != 0)]:.3g}. "
            "For the phase of a complex number, take np.angle of it."
        )
    return np.asarray(values.real, float)
