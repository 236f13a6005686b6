"""Design the gates that rotate by a function, or apply it as a phase, within an error everywhere.

:func:`design_angle` divides the error, and returns the cheaper of two designs: one encoding that a
search finds from the angle's values, or the terms that ``angle_formula`` makes of its formula. The
:class:`AngleDesign` writes the gates. For ``optimize="t"``, :func:`in_clifford_t` then replaces
their rotations. All errors here are in radians of the angle, at the worst grid point.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.tracing import NO_TRACE
from qiskit_rank1.oracles.angle_formula import formula_terms
from qiskit_rank1.oracles.angle_terms import AngleSummand, AngleWriter, gain
from qiskit_rank1.oracles.planning.formula_parts import restricted, values_of
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.many_variables import has_many_variables
from qiskit_rank1.oracles.values import FunctionValues
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

_logger = logging.getLogger(__name__)

MIN_ERROR = 1e-10
"""The least ``max_error``. Below it, the round-off of thousands of angles shows."""

_MAX_ERROR = 1.0
"""A larger ``max_error`` is treated as this one, as it would save next to nothing."""

_QUICK_SEARCH_BITS = 12
"""On a grid of up to this many bits the search is quicker than a formula's design."""


@dataclass(frozen=True, eq=False)
class AngleDesign:
    """All that is needed to write the gates of a rotation or a phase by a function.

    Attributes:
        writer: Knows the gate's grid and kind.
        terms: The summands of the angle, which are applied in turn.
        oracle: The kind of oracle that reads the index.
    """

    writer: AngleWriter
    terms: Sequence[AngleSummand]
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
    formula = function.formula
    if formula is None or not formula.is_real:
        every = range(len(function.grid.axes))
        return _by_search(writer, replace(values, trace=NO_TRACE), every, budget, cost)
    return _with_formula(writer, replace(values, trace=function.trace), formula, budget, cost)


def _with_formula(
    writer: AngleWriter, values: GridValues, formula: Formula, budget: ErrorBudget, cost: CostModel
) -> AngleDesign:
    """The cheaper of the formula's design and that of the search. The quicker one goes first."""
    variables = sorted(formula.output.variables) or [0]
    if len(variables) < len(formula.grid.axes):
        values = values_of(restricted(formula, formula.output), will_be_proven=False)
    bits = values.grid.bits

    def by_formula(cost: CostModel) -> AngleDesign:
        return AngleDesign(writer, formula_terms(writer, formula, budget, cost), "formula")

    def by_search(cost: CostModel) -> AngleDesign:
        return _by_search(writer, values, variables, budget, cost)

    is_search_first = len(bits) == 1 or sum(bits) <= _QUICK_SEARCH_BITS
    first, second = (by_search, by_formula) if is_search_first else (by_formula, by_search)
    try:
        best = first(cost)
    except OutOfReach as failure:
        _logger.info("The first design of the angle failed: %s", failure)
        try:
            return second(cost)
        except OutOfReach as error:
            of_search, of_formula = (failure, error) if is_search_first else (error, failure)
            raise OutOfReach(f"{of_search} As a formula it failed too: {of_formula}") from None
    if len(bits) > 1 and _may_be_beaten(best, values):
        with suppress(OutOfReach):
            return second(cost.within(writer.cost_of(best.terms, cost)))
    return best


def _may_be_beaten(best: AngleDesign, values: GridValues) -> bool:
    """Whether to look for a rival to a design.

    With many variables the search is slow, so it does not challenge an exact series of pairs. It
    can also miss a narrow feature unless it covers the grid, and a proven bound is worth more.
    """
    if values.is_whole or not has_many_variables(values.grid.bits):
        return True
    is_quadratic = all(
        term.given is None
        and term.encoding.loader is None
        and all(mask.bit_count() <= 2 for mask in term.encoding.masks)
        for term in best.terms
    )
    return not is_quadratic and values.limit.covers(2**values.grid.num_qubits)


def _by_search(
    writer: AngleWriter,
    values: GridValues,
    variables: Sequence[int],
    budget: ErrorBudget,
    cost: CostModel,
) -> AngleDesign:
    """The design of one term, from the values on a grid of just these variables."""
    term = writer.on_variables(writer.search(values, budget, cost), variables)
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
