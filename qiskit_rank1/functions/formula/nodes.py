"""The kinds of node in a formula. Each has a real value at every grid point.

Nodes are immutable and hashable, and equal nodes compare equal, so they serve as dictionary keys.
A node's ``operands`` say how a circuit can compute it. Its ``written`` graph says how NumPy does,
which is the same up to round-off.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.derivatives import derivative
from qiskit_rank1.functions.formula.intervals import Interval, bound
from qiskit_rank1.functions.formula.operations import (
    ARGUMENT,
    Operation,
    Vertex,
    call,
    constant,
    in_order,
    run,
    substitute,
    variable,
)
from qiskit_rank1.functions.formula.subdivision import largest_change, tight_bounds


class Node(Vertex):
    """A real function of the grid point.

    Attributes:
        operands: The nodes from which it is computed.
        variables: The positions of the variables on which it depends.
        written: The NumPy calls that give its value from the variables. They may also read a
            variable that cancels, as y does in ``x + y - y``.
    """

    operands: tuple[Node, ...]

    def __init__(self, operands: Sequence[Node], label: object, written: Operation) -> None:
        self.operands = tuple(operands)
        self.variables: frozenset[int] = frozenset().union(*(each.variables for each in operands))
        self.written = written
        self._identify((type(self).__name__, label))

    @property
    def is_boolean(self) -> bool:
        """Whether its only values are 0 and 1."""
        return self.written.is_boolean

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of variables {sorted(self.variables)}>"


class Variable(Node):
    """The uniform point ``start + index * spacing`` of the axis at ``position``.

    A grid map is not part of it: the mapped point is a :class:`FunctionOf` this node.
    """

    def __init__(self, position: int) -> None:
        super().__init__((), position, variable(position))
        self.position = position
        self.variables = frozenset([position])


class Constant(Node):
    """The number ``value``."""

    def __init__(self, value: float) -> None:
        self.value = float(value)
        super().__init__((), self.value, constant(value))


class WeightedSum(Node):
    """``offset + sum(weight * operand)``. The operands are distinct, and none is constant.

    An operand is itself a sum only if something else needs its value too, as in a ``cumsum``, or if
    it is the only one, and is merely scaled and shifted.
    """

    def __init__(
        self,
        operands: Sequence[Node],
        weights: Sequence[float],
        offset: float = 0.0,
        written: Operation | None = None,
    ) -> None:
        self.weights = tuple(map(float, weights))
        self.offset = float(offset)
        if written is None:
            pairs = zip(operands, self.weights, strict=True)
            terms = [call("multiply", node.written, weight) for node, weight in pairs]
            written = call("add", combine("add", terms), offset)
        super().__init__(operands, (self.weights, self.offset), written)

    @property
    def terms(self) -> list[tuple[float, Node]]:
        """Each weight with its operand."""
        return list(zip(self.weights, self.operands, strict=True))


class ProductOf(Node):
    """The product of two or more distinct operands, none constant. A square is a function."""

    def __init__(self, operands: Sequence[Node]) -> None:
        super().__init__(operands, None, combine("multiply", [node.written for node in operands]))


class FunctionOf(Node):
    """Any function of the one node ``argument``, which is never itself a ``FunctionOf``.

    Calling it applies the function to values of the argument. It may jump, as ``floor`` does, and
    it may be NaN or infinite where a :class:`Selection` above it takes the other branch.

    Attributes:
        body: The function, as operations on the leaf ``ARGUMENT``.
    """

    def __init__(self, argument: Node, body: Operation, written: Operation | None = None) -> None:
        self.argument = argument
        self.body = body
        written = written or substitute(body, {ARGUMENT: argument.written})
        super().__init__([argument], body.key, written)

    def __call__(self, values: Reals) -> Reals:
        return run([self.body], {ARGUMENT: np.asarray(values, float)})[0]

    def bounds(self, low: Reals, high: Reals) -> Interval:
        """Bounds on the function over each interval of its argument."""
        return bound([self.body], {ARGUMENT: Interval.of(low, high)})[0]

    def slopes(self, low: Reals, high: Reals) -> Interval:
        """Bounds on its derivative over each interval. They are infinite across a jump."""
        return bound([self._derivative], {ARGUMENT: Interval.of(low, high)})[0]

    def range_on(self, low: float, high: float) -> tuple[float, float]:
        """Bounds on the function over one interval, made tight by subdividing it."""
        return tight_bounds(self.bounds, low, high)

    def largest_change(self, low: float, high: float, step: float) -> float:
        """The modulus of continuity: a bound on ``|g(a) - g(b)|`` for ``|a - b| <= step``.

        Both points lie in ``[low, high]``. Unlike the slope, it is finite at a root or a jump.
        """
        return largest_change(self.bounds, self.slopes, low, high, step)

    @cached_property
    def _derivative(self) -> Operation:
        return derivative(self.body, ARGUMENT)


class Relation(Node):
    """A comparison: 1 where ``left`` and ``right`` are in the relation, and otherwise 0.

    Attributes:
        name: ``"less"``, ``"less_equal"``, ``"equal"`` or ``"not_equal"``.
    """

    def __init__(
        self, name: str, left: Node, right: Node, written: Operation | None = None
    ) -> None:
        self.name = name
        self.left = left
        self.right = right
        written = written or call(name, left.written, right.written)
        # Round-off decides a tie, so comparisons that are written differently are not merged.
        super().__init__([left, right], written.key, written)


class Logic(Node):
    """A Boolean operation on operands that are 0 or 1.

    Attributes:
        name: ``"logical_and"``, ``"logical_or"`` or ``"logical_xor"`` for two operands, or
            ``"logical_not"`` for one.
    """

    def __init__(self, name: str, operands: Sequence[Node]) -> None:
        self.name = name
        super().__init__(operands, name, call(name, *(node.written for node in operands)))


class Selection(Node):
    """``if_true`` where the Boolean node ``condition`` is 1, and otherwise ``if_false``."""

    def __init__(self, condition: Node, if_true: Node, if_false: Node) -> None:
        self.condition = condition
        self.if_true = if_true
        self.if_false = if_false
        operands = [condition, if_true, if_false]
        super().__init__(operands, None, call("where", *(node.written for node in operands)))


class Extremum(Node):
    """The larger or smaller of ``left`` and ``right``: a selection that is continuous.

    Attributes:
        name: ``"maximum"`` or ``"minimum"``.
    """

    def __init__(self, name: str, left: Node, right: Node) -> None:
        self.name = name
        self.left = left
        self.right = right
        super().__init__([left, right], name, call(name, left.written, right.written))


def rebuilt_on(node: Node, operands: Sequence[Node], *, is_same_value: bool = True) -> Node:
    """The same kind of node on other operands. With the same values, it is written as before."""
    written = node.written if is_same_value else None
    if isinstance(node, WeightedSum):
        return WeightedSum(operands, node.weights, node.offset, written)
    if isinstance(node, FunctionOf):
        return FunctionOf(operands[0], node.body, written)
    if isinstance(node, Relation):
        return Relation(node.name, operands[0], operands[1], written)
    if isinstance(node, Logic):
        return Logic(node.name, operands)
    if isinstance(node, Extremum):
        return Extremum(node.name, *operands)
    if isinstance(node, Selection):
        return Selection(*operands)
    return ProductOf(operands) if operands else node


def combine(name: str, operands: Sequence[Operation]) -> Operation:
    """The operands joined from left to right by the two-argument call ``name``."""
    return reduce(lambda left, right: call(name, left, right), operands)


def flat_terms(node: Node) -> tuple[list[tuple[float, Node]], float]:
    """Any node as weighted terms, of which none is a sum, and an offset."""
    weights = {node: 1.0}
    offset = 0.0
    for part in reversed(in_order([node], lambda part: not isinstance(part, WeightedSum))):
        if isinstance(part, Constant):
            offset += weights.pop(part) * part.value
        elif isinstance(part, WeightedSum):
            scale = weights.pop(part)
            offset += scale * part.offset
            for weight, operand in part.terms:
                weights[operand] = weights.get(operand, 0.0) + scale * weight
    return [(weight, term) for term, weight in weights.items() if weight], offset
