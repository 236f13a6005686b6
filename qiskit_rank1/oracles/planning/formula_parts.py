"""Make a part of a formula into a function on a grid of its own, for which a search can design.

That grid is either the variables that the part reads, or the value register that holds its
argument. The result has a formula too, so that the error of a design for it can be proven.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import FunctionOf, Node
from qiskit_rank1.functions.formula.operations import ARGUMENT, call, constant, substitute, variable
from qiskit_rank1.functions.formula.simplification import simplify
from qiskit_rank1.functions.formula.tracing import trace
from qiskit_rank1.functions.grid import Axis, Grid
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS, EvaluationLimit, limit_for
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding

_LIGHT_SCAN = EvaluationLimit(WHOLE_QUBITS, is_smooth=True)
"""Where a proof will find every narrow feature, a short scan is enough."""


def restricted(formula: Formula, node: Node) -> Formula:
    """The formula of a node on a grid of just the variables that it reads, in their order."""
    axes = formula.uniform_axes
    positions = sorted(node.variables) or [0]
    # A variable that cancels may still be written, and any value will do for it.
    renamed = {variable(k): constant(axis.start) for k, axis in enumerate(axes)}
    renamed |= {variable(old): variable(new) for new, old in enumerate(positions)}
    grid = Grid(tuple(axes[k] for k in positions))
    return Formula(grid, simplify([substitute(node.written, renamed)]))


def of_register(node: FunctionOf, register: ValueEncoding, low: float, high: float) -> Formula:
    """A node's function as a formula of the integer in the register that holds its argument.

    The true argument lies between ``low`` and ``high``. Rounding may take the register beyond them,
    where the function need not be defined, so its value is first clipped.
    """
    step = Axis(register.width, 0.0, 2.0**register.width)
    value = call("add", call("multiply", variable(0), register.unit), register.lowest)
    clipped = call("minimum", call("maximum", value, low), high)
    return Formula(Grid((step,)), simplify([substitute(node.body, {ARGUMENT: clipped})]))


def values_of(formula: Formula, *, will_be_proven: bool) -> GridValues:
    """The values of a formula. Reading one that is not finite raises ``OutOfReach``."""

    def source(indices: Indices) -> Values:
        values = formula(indices)
        if not np.isfinite(values).all():
            raise OutOfReach("f is NaN or infinite at a grid point. Choose a domain without it.")
        return values

    limit = _LIGHT_SCAN if will_be_proven else limit_for(formula, formula.grid)
    return replace(GridValues.of(formula.grid, source, limit), trace=trace(formula))
