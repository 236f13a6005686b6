"""What is known of each node of a formula before it is lowered: its range, and how it is exact."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.formula.extremes import extreme_and_random_points
from qiskit_rank1.functions.formula.graph import Formula, range_from_operands
from qiskit_rank1.functions.formula.nodes import (
    Constant,
    Extremum,
    FunctionOf,
    Node,
    ProductOf,
    Relation,
    Variable,
    WeightedSum,
)
from qiskit_rank1.functions.formula.operations import Operation, in_order
from qiskit_rank1.functions.grid import Axis
from qiskit_rank1.oracles.formula.ranges import tighter_range
from qiskit_rank1.oracles.formula.register_function import LISTED_BITS
from qiskit_rank1.oracles.formula.shapes import as_square, kinked_slope

MAX_ENUMERATED_BITS = 20
"""Where nothing else serves, a node of at most this many index bits is evaluated at all of them."""

_EXACT_RANGE_BITS = 12
"""The range of a node of at most this many index bits is always found by evaluating it."""

_PROBES = 256
"""A function's bounds are compared with its values at this many points."""

_OVERESTIMATE = 4
"""If they are wider by more than this factor, the range of its argument is tightened."""

_MANTISSA = 2.0**53
"""A double holds every whole number below this exactly."""

ADDED_BIT = 10.0
"""The CX for one more bit in an addition."""

_MULTIPLIED_BIT = 120.0
"""The CX for one more bit in a typical multiplication."""

_FITTED_BIT = 300.0
"""The CX for one more bit in a typical piecewise polynomial."""

_TABLE_BIT = 0.4
"""The CX for one more bit in each entry of a table."""

_ROUNDINGS = ("floor", "ceil", "trunc", "rint", "sign")


class _BinaryFraction(NamedTuple):
    """A value that NumPy computes exactly: a multiple of ``quantum``, at most ``size``."""

    quantum: float
    size: float


class FormulaFacts:
    """Answers questions about the nodes of a formula, and about new nodes built from them.

    Attributes:
        likely_ranges: Ranges that some nodes are taken to keep. Every other range and every error
            then holds only at the grid points where they do.
        gaps: The distance that some comparisons are taken to keep from their boundary, in the same
            way. It is 0 if none was found.
    """

    def __init__(
        self, formula: Formula, likely_ranges: Mapping[Node, tuple[float, float]] | None = None
    ) -> None:
        self.formula = formula
        self.likely_ranges = likely_ranges or {}
        self.gaps: dict[Node, float] = {}
        self.readers = formula.readers
        self._ranges: dict[Node, tuple[float, float]] = {}
        self._tightened: set[Node] = set()
        self._prices: dict[Node, float] = {}
        self._chain_lengths: dict[Node, int] = {}
        self._fractions: dict[Operation, _BinaryFraction | None] = {}

    def index_bits(self, node: Node) -> int:
        """The number of index bits on which a node depends."""
        return sum(self.formula.grid.axes[position].bits for position in node.variables)

    def all_values(self, node: Node) -> Reals:
        """A node's values at ``formula.all_points(node)``."""
        return self.formula.evaluate(node, self.formula.all_points(node))

    def range_of(self, node: Node) -> tuple[float, float]:
        """Bounds on a node over the grid, which are exact if it has few index bits."""
        for part in in_order([node], self._ranges.__contains__):
            if part not in self._ranges:
                low, high = self._new_range(part)
                least, most = self.likely_ranges.get(part, (low, high))
                self._ranges[part] = max(low, least), min(high, most)
        return self._ranges[node]

    def magnitude(self, node: Node) -> float:
        """A bound on the modulus of a node."""
        return max(map(abs, self.range_of(node)))

    def price_of_a_bit(self, node: Node) -> float:
        """Roughly the CX that one more bit of precision in a node costs, with all below it.

        A cost that is linear in the bits is least when errors are in proportion to these prices.
        """
        for part in in_order([node], self._prices.__contains__):
            if part not in self._prices:
                below = (self._prices[each] / max(self.readers[each], 1) for each in part.operands)
                self._prices[part] = 0.0 if part.is_boolean else self.own_price(part) + sum(below)
        return self._prices[node]

    def own_price(self, node: Node) -> float:
        """The same for the node's own gates alone."""
        if isinstance(node, ProductOf):
            return _MULTIPLIED_BIT * (len(node.operands) - 1)
        if isinstance(node, FunctionOf):
            most = _MULTIPLIED_BIT if as_square(node.body) else _FITTED_BIT
            return min(_TABLE_BIT * 2.0 ** min(self.index_bits(node), 64), most)
        return ADDED_BIT * len(node.operands)

    def chain_length(self, node: Node) -> int:
        """The most rounded values with several readers that lie on one path down from a node."""
        for part in in_order([node], self._chain_lengths.__contains__):
            if part not in self._chain_lengths:
                below = max(map(self._chain_lengths.__getitem__, part.operands), default=0)
                is_link = self.readers[part] > 1 and len(part.variables) > 1
                self._chain_lengths[part] = 0 if part.is_boolean else below + is_link
        return self._chain_lengths[node]

    def is_arithmetic(self, node: Node) -> bool:
        """Whether a node is made of sums, products and squares, so that it can be exact."""
        kinds = Variable | Constant | WeightedSum | ProductOf | Extremum
        return all(
            isinstance(part, kinds)
            or part.is_boolean
            or (isinstance(part, FunctionOf) and (as_square(part.body) or kinked_slope(part.body)))
            for part in in_order([node], lambda part: part.is_boolean)
        )

    def quantum(self, written: Operation) -> float | None:
        """A power of two of which NumPy's value is always a multiple, if it has no round-off."""
        for operation in in_order([written], self._fractions.__contains__):
            if operation not in self._fractions:
                found = self._fraction(operation)
                is_exact = found is not None and found.size < _MANTISSA * found.quantum
                self._fractions[operation] = found if is_exact else None
        fraction = self._fractions[written]
        return None if fraction is None else fraction.quantum

    def _new_range(self, node: Node) -> tuple[float, float]:
        """The range of a node, given those of its operands."""
        if isinstance(node, Variable):
            return self.formula.range_of(node)
        is_separable = sum(len(each.variables) for each in node.operands) == len(node.variables)
        is_loose = isinstance(node, FunctionOf | Relation) or not is_separable
        if is_loose and (listed := self._listed_range(node, _EXACT_RANGE_BITS)):
            return listed
        if isinstance(node, FunctionOf):
            low, high = self._function_range(node)
        else:
            low, high = range_from_operands(node, self._ranges)
        if math.isfinite(high - low):
            return low, high
        return self._listed_range(node, MAX_ENUMERATED_BITS) or (low, high)

    def _listed_range(self, node: Node, most_bits: int) -> tuple[float, float] | None:
        """The exact range, if the node has few enough index bits and is finite everywhere."""
        if not 0 < self.index_bits(node) <= most_bits:
            return None
        values = self.all_values(node)
        return (float(values.min()), float(values.max())) if np.isfinite(values).all() else None

    def _function_range(self, node: FunctionOf) -> tuple[float, float]:
        """The range of a function, after tightening that of its argument if it looks too wide."""
        argument = node.argument
        low, high = node.range_on(*self._ranges[argument])
        if not argument.operands or argument in self._tightened:
            return low, high
        uses = self.formula.of(argument).readers
        if all(count == 1 for each, count in uses.items() if each.variables):
            return low, high  # Intervals are tight for a tree.
        values = self.formula.evaluate(node, self._probes)
        seen = values[np.isfinite(values)]
        if len(seen) and high - low <= _OVERESTIMATE * np.ptp(seen):
            return low, high
        self._tightened.add(argument)
        old = self._ranges[argument]
        new = self._listed_range(argument, LISTED_BITS) or tighter_range(self.formula, argument)
        self._ranges[argument] = max(old[0], new[0]), min(old[1], new[1])
        return node.range_on(*self._ranges[argument])

    @cached_property
    def _probes(self) -> Indices:
        return extreme_and_random_points(self.formula.grid.bits, _PROBES)

    def _fraction(self, operation: Operation) -> _BinaryFraction | None:
        """How an operation is exact, given how its operands are."""
        name = operation.name
        if operation.is_boolean:
            return _BinaryFraction(1.0 if operation.value or operation.operands else math.inf, 1.0)
        if operation.is_constant:
            return _BinaryFraction(_lowest_bit(operation.value), abs(operation.value))
        if name == "variable":
            return _of_axis(self.formula.grid.axes[int(operation.value)])
        operands = operation.operands[name == "where" :]
        known = [fraction for fraction in map(self._fractions.get, operands) if fraction]
        if len(known) < len(operands):
            return _BinaryFraction(1.0, 1.0) if name == "sign" else None
        left, right = known[0], known[-1]
        finest = min(left.quantum, right.quantum)
        if name in ("add", "subtract"):
            return _BinaryFraction(finest, left.size + right.size)
        if name in ("multiply", "square"):
            return _BinaryFraction(left.quantum * right.quantum, left.size * right.size)
        if name in ("negative", "absolute", "maximum", "minimum", "where", "remainder", "fmod"):
            return _BinaryFraction(finest, max(left.size, right.size))
        if name == "divide" and operands[1].is_constant and right.quantum == right.size:
            return _BinaryFraction(left.quantum / right.size, left.size / right.size)
        return _BinaryFraction(1.0, left.size + 1) if name in _ROUNDINGS else None


def _of_axis(axis: Axis) -> _BinaryFraction | None:
    """How the uniform points of an axis are exact."""
    if axis.endpoint and axis.start + (2**axis.bits - 1) * axis.spacing != axis.stop:
        return None
    quantum = min(_lowest_bit(axis.start), _lowest_bit(axis.spacing))
    return _BinaryFraction(quantum, abs(axis.start) + axis.stop - axis.start)


def _lowest_bit(value: float) -> float:
    """The largest power of two that divides a number."""
    if not value or not math.isfinite(value):
        return math.inf
    numerator, denominator = value.as_integer_ratio()
    return (numerator & -numerator) / denominator
