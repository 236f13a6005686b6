"""Take the operations of a formula apart into terms that can be searched one at a time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.formula.intervals import Interval, bound
from qiskit_rank1.functions.formula.nodes import combine
from qiskit_rank1.functions.formula.operations import (
    Operation,
    call,
    constant,
    degree_of,
    in_order,
    run,
    variable,
    weighted_terms,
)
from qiskit_rank1.functions.formula.rules import log_add_exp
from qiskit_rank1.functions.formula.simplification import without_squared_root
from qiskit_rank1.functions.grid import Grid

_MAX_PRODUCTS = 64
"""A sum that would multiply out to more products than this is kept as one factor."""

_EXPONENTS = {"square": 2.0, "sqrt": 0.5, "cbrt": 1 / 3, "absolute": 1.0, "negative": 1.0}
"""The modulus of each of these functions is a power of the modulus of its argument."""

_ALTERNATIVES = ("add", "subtract", "maximum", "minimum", "logical_or", "logical_xor")
"""The modulus of each of these is at most the sum of the moduli of its operands."""


@dataclass(frozen=True, eq=False)
class Term:
    """An operation on a grid. Its points have one column for each of its own ``variables``."""

    grid: Grid
    operation: Operation
    variables: tuple[int, ...]

    @classmethod
    def total(cls, grid: Grid, terms: Sequence[Term]) -> Term:
        """The sum of some terms, which is zero if there are none."""
        operation = combine("add", [constant(0), *(term.operation for term in terms)])
        return cls(grid, operation, tuple(sorted({k for term in terms for k in term.variables})))

    @property
    def bits(self) -> list[int]:
        """The index bits of its variables."""
        return [self.grid.axes[k].bits for k in self.variables]

    @cached_property
    def degree(self) -> float:
        """Its degree as a polynomial, which is infinite if it is none."""
        return degree_of(self.operation)

    def __call__(self, points: Indices | Reals) -> Reals:
        return run([self.operation], self._coordinates(points))[0]

    def bounds(self, low: Indices, high: Indices) -> Interval:
        """Bounds on each box between two corners."""
        starts, stops = self._coordinates(low), self._coordinates(high)
        return bound([self.operation], {x: Interval(starts[x], stops[x]) for x in starts})[0]

    def _coordinates(self, points: Indices | Reals) -> dict[Operation, Reals]:
        return {
            variable(k): replace(self.grid.axes[k], grid_map=None).points(points[:, column])
            for column, k in enumerate(self.variables)
        }


def summands(grid: Grid, root: Operation) -> list[Term]:
    """The terms that add up to ``root``. The first is its constant."""
    offset = 0.0
    found = []
    for weight, part in weighted_terms(root, lambda part: not part.is_linear):
        if weight and part.is_constant:
            offset += weight * part.value
        elif weight:
            found.append(call("multiply", without_squared_root(part), weight))
    terms = []
    for operation in found:
        if operation.affine[1].is_linear:  # Undoing a root has shown another sum.
            number, *inner_terms = summands(grid, operation)
            offset += number.operation.value
            terms.extend(inner_terms)
        else:
            terms.append(Term(grid, operation, tuple(sorted(operation.variables))))
    return [Term(grid, constant(offset), ()), *terms]


def by_variables(terms: Iterable[Term]) -> list[Term]:
    """The terms, with those that have the same variables added together."""
    groups: dict[tuple[int, ...], list[Term]] = defaultdict(list)
    for term in terms:
        groups[term.variables].append(term)
    return [Term.total(group[0].grid, group) for group in groups.values()]


def log_products(roots: Sequence[Operation]) -> list[Operation]:
    """The logarithms of products whose sum bounds the moduli of the roots, up to a small factor.

    A mixture gives one product for each mode, whether or not it stands under a root or a power.
    The logarithm of an exponential is its exponent, so nothing underflows.
    """
    expansions: dict[Operation, list[Operation] | None] = {}

    def logs(part: Operation) -> list[Operation]:
        return expansions.get(part) or [call("log", call("absolute", part))]

    def is_factor(part: Operation) -> bool:
        return len(part.variables) <= 1 and part.name != "exp"

    for part in in_order(roots, lambda part: is_factor(part) or part.name == "exp"):
        if is_factor(part):
            continue
        found = _exponentials(part.operands[0]) if part.name == "exp" else _expand(part, logs)
        # A long sum stays whole, rather than be cut wherever it happens to pass the limit.
        is_long = part.name in ("add", "subtract") and any(
            expansions.get(operand, ()) is None for operand in part.operands
        )
        expansions[part] = None if is_long or len(found) > _MAX_PRODUCTS else found
    return list(dict.fromkeys(log for root in roots for log in logs(root)))


def _expand(part: Operation, logs: Callable[[Operation], list[Operation]]) -> list[Operation]:
    """The products for one operation, from those of its operands, or none if it has no rule."""
    name, first, last = part.name, part.operands[0], part.operands[-1]
    if name in _ALTERNATIVES:
        return logs(first) + logs(last)
    if name in ("multiply", "logical_and"):
        return _products(logs(first), logs(last))
    if name == "divide":
        return _products(logs(first), _reciprocal(last, logs(last)))
    if name == "reciprocal":
        return _reciprocal(first, logs(first))
    if name == "where":
        otherwise = logs(call("logical_not", first))
        return _products(logs(first), logs(part.operands[1])) + _products(otherwise, logs(last))
    if name == "power" and first.is_constant and first.value > 0:
        return [call("multiply", last, math.log(first.value))]
    exponent = last.value if name == "power" and last.is_constant else _EXPONENTS.get(name, 0)
    if exponent < 0:
        return [call("multiply", log, -exponent) for log in _reciprocal(first, logs(first))]
    return [call("multiply", log, exponent) for log in logs(first)] if exponent else []


def _products(left: list[Operation], right: list[Operation]) -> list[Operation]:
    return [call("add", a, b) for a, b in product(left, right)]


def _reciprocal(divisor: Operation, logs: list[Operation]) -> list[Operation]:
    return [call("negative", logs[0] if len(logs) == 1 else call("log", call("absolute", divisor)))]


def _exponentials(exponent: Operation) -> list[Operation]:
    """The exponents of the modes of ``exp(exponent)``, or of as many as pass the limit."""
    found: list[Operation] = []
    pending = [exponent]
    while pending and len(found) + len(pending) <= _MAX_PRODUCTS:
        part = pending.pop()
        scale, _, offset = part.affine
        if not (branches := _branches(part)):
            found.append(part)
        pending += [call("add", call("multiply", each, scale), offset) for each in branches[::-1]]
    return found + pending


def _branches(exponent: Operation) -> tuple[Operation, ...]:
    """The operands of the maximum of which an exponent is a multiple, if it is one."""
    scale, inner, _ = exponent.affine
    if inner.name == ("maximum" if scale > 0 else "minimum"):
        return inner.operands
    if inner.name == "add" and scale > 0:
        # ``logaddexp`` is a maximum plus at most log 2.
        first = min(inner.operands, key=lambda part: part.name != "maximum")
        if first.name == "maximum" and inner == log_add_exp(first.operands[0], first.operands[1]):
            return first.operands
    return ()
