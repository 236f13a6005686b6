"""Trace a callable into a :class:`Formula`, by calling it once on symbols.

The formula is then compared with the callable on sample points. If either step fails there is no
formula, and a :class:`Trace` keeps the reason.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, Source, encode_callable
from qiskit_rank1.functions.evaluation import Evaluator, describe_point
from qiskit_rank1.functions.formula.extremes import extreme_and_random_points
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.isolation import isolated
from qiskit_rank1.functions.formula.library_calls import with_library_call
from qiskit_rank1.functions.formula.nodes import FunctionOf, Variable
from qiskit_rank1.functions.formula.operations import call, constant, substitute, variable
from qiskit_rank1.functions.formula.recording import Untraceable, recording, refuse, stop
from qiskit_rank1.functions.formula.rules import Parts
from qiskit_rank1.functions.formula.simplification import simplify
from qiskit_rank1.functions.formula.symbols import Symbol, parts_of, plain, wrapped
from qiskit_rank1.functions.formula.undefined import with_guarded_comparisons
from qiskit_rank1.functions.grid import Grid, all_indices, low_mask
from qiskit_rank1.functions.vectorisation import quietly

_logger = logging.getLogger(__name__)

_CHECK_BITS = 9
"""The formula is compared with f on 2**this points, or on the whole of a smaller grid."""

_AGREEMENT = 1e-10
"""They may differ by this part of the largest value, since sums are added in another order."""

_AGREEMENT_OF_LIMITS = 1e-8
"""The same for a formula with a limit at an end, which is found to about nine digits."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The outcome of tracing a function, which is worked out when it is first asked for.

    Attributes:
        make: Gives the formula, or raises ``Untraceable``.
    """

    make: Callable[[], Formula]

    @property
    def formula(self) -> Formula | None:
        """The formula, or None if there is none."""
        return self._outcome if isinstance(self._outcome, Formula) else None

    def require(self, other_way: str = ', or leave the choice of oracle to "auto"') -> Formula:
        """The formula, or else an ``OutOfReach`` that says what stopped the trace."""
        if isinstance(self._outcome, Formula):
            return self._outcome
        raise OutOfReach(
            f"The function cannot be read as a formula, because {self._outcome}. Write it as a "
            f"callable of NumPy operations, with np.where in place of `if`{other_way}."
        )

    def mapped(self, transform: Callable[[Any], Any]) -> Trace:
        """The trace of the function with ``transform`` applied to every value."""
        return self.then(lambda formula: transformed(formula, transform))

    def then(self, change: Callable[[Formula], Formula]) -> Trace:
        """The trace whose formula is ``change(formula)``, if this one has a formula."""
        if self is NO_TRACE:
            return self

        def make() -> Formula:
            if isinstance(self._outcome, str):
                raise Untraceable(self._outcome)
            return change(self._outcome)

        return Trace(make)

    @cached_property
    def _outcome(self) -> Formula | str:
        try:
            return self.make()
        except Untraceable as failure:
            if self is not NO_TRACE:
                _logger.info("The function has no formula and is sampled, because %s.", failure)
            return str(failure)


def _not_a_callable() -> Formula:
    raise Untraceable("it is not given as a callable")


NO_TRACE = Trace(_not_a_callable)
"""The trace of a function that is given by its values."""


@dataclass(frozen=True, eq=False)
class TracedSource:
    """A source that was made from another function, together with its trace."""

    source: Source
    trace: Trace

    def __call__(self, indices: Indices) -> Values:
        return self.source(indices)


def trace(source: Source) -> Trace:
    """The trace of a source of amplitudes or values."""
    if isinstance(source, TracedSource):
        return source.trace
    if isinstance(source, Pointwise | Integral | Formula):
        return Trace(partial(_formula_of, source))
    return NO_TRACE


def transformed(formula: Formula, transform: Callable[[Any], Any]) -> Formula:
    """The formula of ``transform(values)``. It raises ``Untraceable`` if there is none."""
    return combined(transform, formula)


def combined(combine: Callable[..., Any], *formulas: Formula) -> Formula:
    """The formula of ``combine(*values)``, with one argument for each formula of the same grid."""
    with recording(), quietly():
        return _formula(formulas[0].grid, combine(*map(_values_of, formulas)))


def along(formula: Formula, position: int, anchor: Indices) -> Formula:
    """The formula of one variable alone, with the others fixed at the grid point ``anchor``."""
    fixed = {
        variable(k): constant(formula.evaluate(Variable(k), anchor[None])[0])
        for k in range(len(anchor))
    }
    fixed[variable(position)] = variable(0)
    parts = [substitute(node.written, fixed) for node in formula.outputs]
    return Formula(Grid((formula.grid.axes[position],)), simplify(parts))


def _values_of(formula: Formula) -> Any:
    """The symbol for the values of a formula, as an array of one point."""
    real, *imag = (node.written for node in formula.outputs)
    return _argument(Symbol(Parts(real, imag[0]) if imag else Parts(real)), is_array=True)


def _formula_of(source: Pointwise | Integral | Formula) -> Formula:
    if isinstance(source, Formula):
        return source
    if isinstance(source, Integral):
        raise Untraceable('encoding="integral" takes the mass of each cell')
    if source.is_density or source.is_discrete:
        raise Untraceable("it is a distribution")
    with recording(), quietly():
        points = [Symbol(Parts(variable(k))) for k in range(len(source.grid.axes))]
        for k, axis in enumerate(source.grid.axes):
            if axis.grid_map is not None:
                points[k] = _call(axis.grid_map, [points[k]])
        formula = _formula(source.grid, _call(source.function, points))
        mended = _with_limits(formula, source)
    return _checked(mended, source, _AGREEMENT if mended is formula else _AGREEMENT_OF_LIMITS)


def _with_limits(formula: Formula, source: Source) -> Formula:
    """The formula with its limits where it fails at an end of a variable, as the source has.

    That mends ``sin(x) / x`` on a domain that starts at 0.
    """
    last = low_mask(np.array(formula.grid.bits))
    if np.isfinite(formula(np.array([0 * last, last]))).all():
        return formula
    mended = {}
    for node in formula.nodes:
        if not (isinstance(node, FunctionOf) and isinstance(node.argument, Variable)):
            continue
        axis = formula.uniform_axes[node.argument.position]
        ends = np.array([[0], [last[node.argument.position]]], np.uint64)
        points = axis.points(ends[:, 0])
        is_undefined = np.isnan(node(points))
        if not is_undefined.any():
            continue
        is_whole = len(last) == 1 and formula.outputs == (node,)
        line = source if is_whole else encode_callable(node, Grid((axis,)), "pointwise", None)
        with suppress(ValueError):  # It has no limit, but a selection may guard it.
            written = node.written
            for x, limit in zip(points[is_undefined], line(ends)[is_undefined], strict=True):
                written = call("where", call("equal", node.argument.written, x), limit, written)
            mended[node.written] = written
    return formula.of(*simplify([substitute(node.written, mended) for node in formula.outputs]))


def _argument(symbol: Symbol, is_array: bool) -> Any:
    """A symbol as f expects it: alone, or as an array of one point."""
    return wrapped(plain(symbol).reshape(1)) if is_array else symbol


def _call(evaluator: Evaluator, points: Sequence[Symbol]) -> Symbol:
    """Call a user's function on symbols, in the way in which it is called on numbers."""
    if not evaluator.is_local:
        refuse("random numbers, or the whole array of points at once")
    function = isolated(evaluator.function)
    arguments = [_argument(point, evaluator.takes_arrays) for point in points]
    try:
        with recording():
            return Symbol(parts_of(function(*arguments)))
    except Untraceable as failure:
        # In `weights @ variables > 1`, NumPy makes a plain array of the tuple of variables, and a
        # comparison of that asks for truth values. With lone symbols the product is a symbol.
        if evaluator.takes_arrays and len(points) > 1:
            with suppress(Untraceable), recording():
                return Symbol(parts_of(function(*points)))
        stop(with_library_call(str(failure), failure.__context__))


def _formula(grid: Grid, result: Any) -> Formula:
    parts = parts_of(result)
    roots = [parts.real] if parts.is_real else [parts.real, parts.imag]
    return Formula(grid, simplify(with_guarded_comparisons(grid, roots)))


def _checked(formula: Formula, source: Source, tolerance: float) -> Formula:
    """The formula, if it agrees with the source on sample points. Otherwise ``Untraceable``."""
    bits = formula.grid.bits
    is_small = sum(bits) <= _CHECK_BITS
    indices = all_indices(bits) if is_small else extreme_and_random_points(bits, 2**_CHECK_BITS)
    with recording(), np.errstate(all="ignore"):
        expected: Values = source(indices)
        errors = np.abs(formula(indices) - expected)
    wrong = np.flatnonzero(~(errors <= tolerance * np.abs(expected).max()))
    if wrong.size:
        point = describe_point([x[0] for x in formula.grid.points(indices[wrong[:1]])])
        raise Untraceable(f"its traced operations do not give its value at x = {point}")
    return formula
