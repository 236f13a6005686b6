"""Make a part of a formula into a function on a grid of its own, for which a search can design.

That grid is either the variables that the part reads, or the value register that holds its
argument. The result has a formula too, so that the error of a design for it can be proven.
"""

from __future__ import annotations

import bisect
import math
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

_STEP_FRACTIONS = 2.0 ** -np.arange(0, 50, 0.5)
"""The tolerances that are tried for an argument, as fractions of its range, down to round-off."""

_ZOOM_POINTS = 257
"""The end of a function's domain is looked for among this many points, and then between two."""

_ZOOMS = 8
"""That is done this many times, which reaches the precision of a double."""


def restricted(formula: Formula, node: Node) -> Formula:
    """The formula of a node on a grid of just the variables that it reads, in their order."""
    axes = formula.grid.axes
    positions = sorted(node.variables) or [0]
    # A variable that cancels may still be written, and any value will do for it.
    renamed = {variable(k): constant(axis.start) for k, axis in enumerate(axes)}
    renamed |= {variable(old): variable(new) for new, old in enumerate(positions)}
    # Grid maps are a part of the formula already.
    grid = Grid(tuple(replace(axes[k], grid_map=None) for k in positions))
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


def defined_range(node: FunctionOf, low: float, high: float) -> tuple[float, float]:
    """Narrow the bounds on a function's argument to where the function is defined.

    Bounds have some slack, so they may pass the end of a root's or an arcsine's domain. The true
    argument does not, since the function has a value at every grid point.
    """
    if not math.isfinite(high - low):
        raise OutOfReach("A part of the formula has no finite bounds.")
    return _first_defined(node, low, high), _first_defined(node, high, low)


def argument_tolerance(node: FunctionOf, low: float, high: float, max_error: float) -> float:
    """How far an argument between ``low`` and ``high`` may be off, for this error in its function.

    Raises:
        OutOfReach: If no rounding at all is allowed, as at a jump or a pole.
    """
    steps = (high - low) * _STEP_FRACTIONS
    place = bisect.bisect_left(
        steps, True, key=lambda step: node.largest_change(low, high, step) <= max_error
    )
    if place == len(steps):
        raise OutOfReach("A function in the formula jumps, so its argument cannot be rounded.")
    return float(steps[place])


def _first_defined(node: FunctionOf, start: float, stop: float) -> float:
    """The first point from ``start`` towards ``stop`` at which the function is not NaN."""
    for zoom in range(_ZOOMS):
        points = np.linspace(start, stop, _ZOOM_POINTS)
        first = int(np.argmax(~np.isnan(node(points))))
        if first == 0:
            return start
        # Bounds show that the function is defined nowhere between the points that are skipped.
        skipped = np.sort([points[: max(first - 2, 0)], points[1 : first - 1]], axis=0)
        if zoom == 0 and first > 2 and not np.isnan(node.bounds(*skipped).low).all():
            raise OutOfReach("A function in the formula is defined on several intervals.")
        start, stop = float(points[first - 1]), float(points[first])
    return stop
