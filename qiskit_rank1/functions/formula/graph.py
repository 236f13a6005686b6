"""A formula on its grid: the object from which oracles are designed and weight is searched for.

A :class:`Formula` evaluates its nodes at grid indices, and bounds them on boxes of indices. A box
is given by its lowest and highest corner, both included, with one row for each box.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.formula.derivatives import derivative
from qiskit_rank1.functions.formula.intervals import SAFE_ROUND_OFF, Interval, bound, bound_call
from qiskit_rank1.functions.formula.nodes import (
    Constant,
    Extremum,
    FunctionOf,
    Logic,
    Node,
    ProductOf,
    Relation,
    Variable,
    WeightedSum,
)
from qiskit_rank1.functions.formula.operations import fold, in_order, run, variable
from qiskit_rank1.functions.grid import Axis, Grid, all_indices

_BATCH_POINTS = 2**15
"""Points are evaluated this many at a time, since each of many nodes holds an array of them."""

_LISTED_BITS = 12
"""A function of one variable with at most this many bits is bounded exactly, by listing it."""


@dataclass(frozen=True, eq=False)
class Formula:
    """A function on a grid, as a graph of real nodes.

    Attributes:
        outputs: The node of a real function, or the real and imaginary parts of a complex one.
    """

    grid: Grid
    outputs: tuple[Node, ...]

    @property
    def is_real(self) -> bool:
        return len(self.outputs) == 1

    @property
    def output(self) -> Node:
        """The one output of a real formula."""
        (node,) = self.outputs
        return node

    @cached_property
    def nodes(self) -> list[Node]:
        """Every node once, each after its operands."""
        return in_order(self.outputs)

    @cached_property
    def readers(self) -> Counter[Node]:
        """How many nodes have each node as an operand."""
        return Counter(operand for node in self.nodes for operand in node.operands)

    def of(self, *nodes: Node) -> Formula:
        """The formula of other nodes on the same grid."""
        return Formula(self.grid, nodes)

    def __call__(self, indices: Indices) -> Values:
        """The real or complex values at these grid points."""
        parts = self.evaluate_each(self.outputs, indices)
        with np.errstate(invalid="ignore"):
            return parts[0] if self.is_real else parts[0] + 1j * parts[1]

    def evaluate(self, node: Node, indices: Indices) -> Reals:
        """The values of a node at these grid points, as NumPy computes them."""
        return self.evaluate_each([node], indices)[0]

    def evaluate_each(self, nodes: Sequence[Node], indices: Indices) -> list[Reals]:
        """The values of several nodes, with what they share computed once."""
        positions = frozenset([0]).union(*(node.written.variables for node in nodes))

        def values(batch: Indices) -> list[Reals]:
            leaves = {variable(k): self.uniform_axes[k].points(batch[:, k]) for k in positions}
            return run([node.written for node in nodes], leaves)

        return list(in_batches(values, indices))

    def all_points(self, node: Node) -> Indices:
        """Every setting of a node's variables, the first running fastest. The others are 0."""
        positions = sorted(node.variables)
        own = all_indices([self.grid.axes[position].bits for position in positions])
        # In this layout, the columns that are never written take no memory.
        points = np.zeros((len(own), len(self.grid.axes)), np.uint64, order="F")
        points[:, positions] = own
        return points

    def bounds(self, node: Node, low: Indices, high: Indices) -> Interval:
        """Bounds on a node in each box. They leave out the points at which it is NaN."""

        def step(node: Node, operands: list[Interval]) -> Interval:
            if isinstance(node, Variable):
                return self._extent(node.position, low, high)
            if (table := self._table(node)) is not None:
                (position,) = node.variables
                return _extremes(table, low[:, position], high[:, position])
            return _bound_node(node, operands)

        with np.errstate(all="ignore"):
            ends = fold([node], step)[0]
        return Interval(*(np.broadcast_to(end, len(low)).copy() for end in ends))

    def slopes(self, node: Node, position: int, low: Indices, high: Indices) -> Interval:
        """Bounds in each box on the derivative of a node by the variable at ``position``."""
        leaves = {
            variable(k): self._extent(k, low, high) for k in node.written.variables | {position}
        }
        return bound([derivative(node.written, variable(position))], leaves)[0]

    @cached_property
    def ranges(self) -> Mapping[Node, tuple[float, float]]:
        """Bounds on every node over the whole grid. An end is infinite if none can be shown."""
        last = np.array([[2**bits - 1 for bits in self.grid.bits]], np.uint64)
        ranges: dict[Node, tuple[float, float]] = {}
        for node in self.nodes:
            if isinstance(node, Variable) or self._table(node) is not None:
                low, high = self.bounds(node, np.zeros_like(last), last)
                ranges[node] = low.item(), high.item()
            else:
                ranges[node] = range_from_operands(node, ranges)
        return ranges

    def range_of(self, node: Node) -> tuple[float, float]:
        """The same bounds for one node, which need not be among the formula's own."""
        return self.of(node).ranges[node]

    @cached_property
    def uniform_axes(self) -> list[Axis]:
        """The axes of the :class:`Variable` nodes. Any grid map is a part of the formula."""
        return [replace(axis, grid_map=None) for axis in self.grid.axes]

    @cached_property
    def _tables(self) -> dict[Node, Reals]:
        return {}

    def _extent(self, position: int, low: Indices, high: Indices) -> Interval:
        axis = self.uniform_axes[position]
        return Interval(axis.points(low[:, position]), axis.points(high[:, position]))

    def _table(self, node: Node) -> Reals | None:
        """The running extremes of a function of one short variable, and None for other nodes.

        Entry ``[0, k, i]`` is the least of the ``2**k`` values from index i on, and ``[1, k, i]``
        the greatest. Two such runs cover any interval.
        """
        if not (isinstance(node, FunctionOf) and isinstance(node.argument, Variable)):
            return None
        axis = self.uniform_axes[node.argument.position]
        if axis.bits > _LISTED_BITS:
            return None
        if node not in self._tables:
            table = np.empty((2, axis.bits + 1, 2**axis.bits))
            table[:, 0] = node(axis.points(np.arange(2**axis.bits)))
            for level in range(axis.bits):
                for runs, choose in zip(table, (np.fmin, np.fmax), strict=True):
                    runs[level + 1] = choose(runs[level], np.roll(runs[level], -(2**level)))
            self._tables[node] = table
        return self._tables[node]


def in_batches(function: Callable[[Indices], Any], indices: Indices) -> NDArray[Any]:
    """``function(indices)``, a batch of points at a time. Its last axis runs over the points."""
    starts = range(0, max(len(indices), 1), _BATCH_POINTS)
    return np.concatenate([function(indices[at : at + _BATCH_POINTS]) for at in starts], axis=-1)


def range_from_operands(
    node: Node, ranges: Mapping[Node, tuple[float, float]]
) -> tuple[float, float]:
    """Bounds on any node but a variable over the whole grid, from those of its operands."""
    if isinstance(node, FunctionOf):
        return node.range_on(*ranges[node.argument])
    with np.errstate(all="ignore"):
        low, high = _bound_node(node, [Interval.of(*ranges[each]) for each in node.operands])
    return low.item(), high.item()


def _bound_node(node: Node, operands: Sequence[Interval]) -> Interval:
    """Bounds on any node but a variable, from bounds on its operands."""
    if isinstance(node, Constant):
        return Interval.of(node.value, node.value)
    if isinstance(node, FunctionOf):
        return node.bounds(*operands[0])
    if isinstance(node, WeightedSum):
        return _bound_sum(node, operands)
    if isinstance(node, ProductOf):
        product = reduce(lambda left, right: bound_call("multiply", [left, right]), operands)
        return product.widened(len(operands) * SAFE_ROUND_OFF)
    name = node.name if isinstance(node, Relation | Logic | Extremum) else "where"
    return bound_call(name, operands)


def _bound_sum(node: WeightedSum, operands: Sequence[Interval]) -> Interval:
    """Bounds on a sum, with room for the round-off of adding its terms in any order."""
    ends = []
    for side in (0, 1):
        pairs = zip(node.weights, operands, strict=True)
        terms = [weight * term[side if weight > 0 else 1 - side] for weight, term in pairs]
        size = sum(map(np.abs, terms), abs(node.offset))
        slack = np.where(np.isfinite(size), size, 0) * len(terms) * SAFE_ROUND_OFF
        total = sum(terms, node.offset) + (slack if side else -slack)
        # Terms of one sign cannot round to a sum of the other.
        choose: Any = np.maximum if side else np.minimum
        keeps_sign = choose(reduce(choose, terms, node.offset), 0) == 0
        ends.append(np.where(keeps_sign & (choose(total, 0) != 0), 0.0, total))
    return Interval(*ends)


def _extremes(table: Reals, first: Indices, last: Indices) -> Interval:
    """The least and greatest listed value from each ``first`` index to its ``last``."""
    start, stop = first.astype(np.intp), last.astype(np.intp) + 1
    level = np.frexp(stop - start)[1] - 1
    left, right = table[:, level, start], table[:, level, stop - (1 << level)]
    return Interval(np.fmin(left[0], right[0]), np.fmax(left[1], right[1]))
