"""Turn the operations that f was written with into the few nodes that a circuit must compute.

Sums and products are flattened, constants are gathered, and all that depends on one node alone
becomes a single function of that node, since one table lookup computes it. Products and extrema of
exponentials are taken in the exponent.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qiskit_rank1.functions.formula.nodes import (
    Constant,
    Extremum,
    FunctionOf,
    Logic,
    Node,
    ProductOf,
    Relation,
    Selection,
    Variable,
    WeightedSum,
    combine,
)
from qiskit_rank1.functions.formula.operations import (
    ARGUMENT,
    COMPARISONS,
    LOGIC,
    Operation,
    call,
    constant,
    fold,
    in_order,
    weighted_terms,
)

_SUMS = ("add", "subtract")
_PRODUCTS = ("multiply", "divide")
_EXTREMA = ("maximum", "minimum")
_EXPONENTIAL = call("exp", ARGUMENT)

_POWERS = {"square": 2.0, "sqrt": 0.5, "reciprocal": -1.0}
"""The power that each of these functions takes."""

_OF_EXPONENTS = {"multiply": "add", "divide": "subtract"} | {name: name for name in _EXTREMA}
"""What each of these operations on two exponentials does to their exponents."""


class _Composite(NamedTuple):
    """A value as the function ``body`` of the node ``core``. A constant has no core."""

    core: Node | None
    body: Operation


def simplify(roots: Sequence[Operation]) -> tuple[Node, ...]:
    """The node for each of these operations."""
    simplifier = _Simplifier(roots)
    return tuple(simplifier.node_for(root) for root in roots)


class _Simplifier:
    """Finds the composite of every operation, operands first.

    A sum that only other sums read gets none, as its terms go straight into those. The same holds
    for a product that only one other product reads.
    """

    def __init__(self, roots: Sequence[Operation]) -> None:
        self._composites: dict[Operation, _Composite] = {}
        self._nodes: dict[Node, Node] = {}
        self._sums: dict[object, WeightedSum] = {}
        order = in_order(roots)
        absorbed = _absorbed(order, roots)
        for operation in order:
            if operation.affine[1] not in absorbed:
                self._composites[operation] = self._composite_for(operation)

    def node_for(self, operation: Operation) -> Node:
        """The node with the value of an operation."""
        core, body = self._composites[operation]
        if isinstance(core, Variable) and body.is_boolean:
            # A comparator on the index is cheaper than a table.
            sides = [self._composites[operand].body for operand in operation.operands]
            is_linear = all(side.is_constant or side.affine[1] == ARGUMENT for side in sides)
            if operation.name in COMPARISONS and is_linear:
                return self._joined(operation)
        return self._node(core, body, operation)

    def _node(self, core: Node | None, body: Operation, written: Operation | None = None) -> Node:
        scale, inner, offset = body.affine
        if core is None or scale == 0:
            return Constant(body.value if core is None else offset)
        if inner != ARGUMENT:
            return self._merged(FunctionOf(core, body, written))
        if (scale, offset) == (1, 0):
            return core
        return self._merged(WeightedSum([core], [scale], offset, written))

    def _merged(self, node: Node) -> Node:
        return self._nodes.setdefault(node, node)

    def _composite_for(self, operation: Operation) -> _Composite:
        if operation.is_constant:
            return _Composite(None, operation)
        if operation.name == "variable":
            return _Composite(Variable(int(operation.value)), ARGUMENT)
        if all(operand in self._composites for operand in operation.operands):
            composites = [self._composites[operand] for operand in operation.operands]
            cores = {each.core for each in composites} - {None}
            core = next(iter(cores), None)
            # A comparison of a computed value stays a node, since rounding can change its outcome.
            if len(cores) <= 1 and not (operation.is_boolean and core and core.operands):
                body = without_squared_root(operation.on([each.body for each in composites]))
                if body.name == "log":
                    body = _exponent(body.operands[0]) or body
                return _Composite(None if body.is_constant else core, body)
            if operation.name in _EXTREMA and all(_exponent(each.body) for each in composites):
                # The exponential is monotonic, so only the winner's need be computed.
                sides = [self._node(core, _exponent(body) or body) for core, body in composites]
                return _Composite(self._merged(Extremum(operation.name, *sides)), _EXPONENTIAL)
        if operation.name in _SUMS:
            return self._sum(operation)
        if operation.name in _PRODUCTS:
            return self._product(operation)
        return _Composite(self._joined(operation), ARGUMENT)

    def _joined(self, operation: Operation) -> Node:
        """The node for a comparison, a Boolean operation or a selection."""
        nodes = [self.node_for(operand) for operand in operation.operands]
        if operation.name in COMPARISONS:
            return self._merged(Relation(operation.name, nodes[0], nodes[1], operation))
        if operation.name in LOGIC:
            return self._merged(Logic(operation.name, nodes))
        if operation.name == "where":
            return self._merged(Selection(*nodes))
        return self._merged(Extremum(operation.name, *nodes))

    def _sum(self, root: Operation) -> _Composite:
        """Flatten a sum, and join the terms that are functions of the same node."""
        groups: dict[Node, dict[Operation, float]] = defaultdict(lambda: defaultdict(float))
        offset = 0.0
        for weight, part in weighted_terms(root, self._composites.__contains__):
            core, body = (None, part) if part.is_constant else self._composites[part]
            scale, inner, shift = body.affine
            offset += weight * (body.value if core is None else shift)
            if core is not None:
                groups[core][inner] += weight * scale
        terms: list[tuple[float, _Composite]] = []
        for core, group in groups.items():
            parts = [(weight, body) for body, weight in group.items() if weight]
            if len(parts) > 1:
                parts = [(1.0, combine("add", [call("multiply", *part) for part in parts]))]
            terms.extend((weight, _Composite(core, body)) for weight, body in parts)
        return self._weighted(terms, offset, root)

    def _weighted(
        self, terms: list[tuple[float, _Composite]], offset: float, written: Operation | None = None
    ) -> _Composite:
        """The composite of a sum whose terms have different cores."""
        if not terms:
            return _Composite(None, constant(offset))
        if len(terms) == 1:
            weight, (core, body) = terms[0]
            return _Composite(core, _scaled(body, weight, offset))
        pairs = [(self._node(*composite), weight) for weight, composite in terms]
        nodes, scales = zip(*sorted(pairs, key=lambda pair: _rank(pair[0])), strict=True)
        return self._shared_sum(WeightedSum(nodes, scales, offset, written))

    def _shared_sum(self, node: WeightedSum) -> _Composite:
        """A sum in terms of an earlier one, if they differ by an offset and a power of two."""
        unit = math.copysign(2.0 ** (math.frexp(node.weights[0])[1] - 1), node.weights[0])
        shape = (node.operands, tuple(weight / unit for weight in node.weights))
        first = self._sums.setdefault(shape, node)
        scale = node.weights[0] / first.weights[0]
        return _Composite(first, _scaled(ARGUMENT, scale, node.offset - scale * first.offset))

    def _product(self, root: Operation) -> _Composite:
        """Flatten a product, and join the factors that are functions of the same node."""
        groups: dict[Node, list[Operation]] = defaultdict(list)
        weight = constant(1)
        stack = [(root, "multiply")]
        while stack:
            part, action = stack.pop()
            if part in self._composites:
                core, body = self._composites[part]
                scale, inner, offset = body.affine
                if core is None or not offset:
                    weight = call(action, weight, body if core is None else scale)
                    body = inner
                if core is not None:
                    groups[core].append(body if action == "multiply" else call("reciprocal", body))
            elif part.affine[1] != part:
                weight = call(action, weight, part.affine[0])
                stack.append((part.affine[1], action))
            else:
                is_direct = part.name == action
                stack.append((part.operands[0], action))
                stack.append((part.operands[1], "multiply" if is_direct else "divide"))
        composites = self._with_one_exponential(
            [_Composite(core, combine("multiply", bodies)) for core, bodies in groups.items()]
        )
        if not composites or weight.value == 0:
            return _Composite(None, weight)
        if len(composites) == 1:
            return _Composite(composites[0].core, call("multiply", composites[0].body, weight))
        factors = sorted((self._node(*composite) for composite in composites), key=_rank)
        return _Composite(self._merged(ProductOf(factors)), call("multiply", ARGUMENT, weight))

    def _with_one_exponential(self, factors: list[_Composite]) -> list[_Composite]:
        """Join the factors that are exponentials, since adding exponents needs no multiplier."""
        exponents = {core: found for core, body in factors if (found := _exponent(body))}
        forms = {core: found.affine for core, found in exponents.items() if found.affine[0]}
        if len(forms) < 2:
            return factors
        terms = [(scale, _Composite(core, inner)) for core, (scale, inner, _) in forms.items()]
        core, exponent = self._weighted(terms, sum(offset for _, _, offset in forms.values()))
        others = [factor for factor in factors if factor.core not in forms]
        return [_Composite(core, call("exp", exponent)), *others]


def _absorbed(order: Sequence[Operation], roots: Sequence[Operation]) -> set[Operation]:
    """The sums and products of several values that need no node, as larger ones take them in."""
    # The source of an operation is the earliest one of which it is a function.
    sources: dict[Operation, Operation] = {}
    for operation in order:
        below = {sources[operand] for operand in operation.operands if not operand.is_constant}
        sources[operation] = below.pop() if len(below) == 1 else operation
    needed = {root.affine[1] for root in roots}
    uses: Counter[Operation] = Counter()
    for reader in order:
        if reader.affine[1] != reader:
            continue
        for operand in reader.operands:
            _, inner, offset = operand.affine
            uses[inner] += 1
            is_term = reader.name in _SUMS and inner.name in _SUMS
            is_factor = reader.name in _PRODUCTS and inner.name in _PRODUCTS and not offset
            if sources[reader] != reader or not (is_term or (is_factor and uses[inner] == 1)):
                needed.add(inner)
    joins = (each for each in order if each.name in _SUMS + _PRODUCTS and sources[each] == each)
    return set(joins) - needed


def _exponent(body: Operation) -> Operation | None:
    """The logarithm of a function, if it is built from exponentials and so needs no ``log``."""

    def step(operation: Operation, exponents: list[Operation | None]) -> Operation | None:
        name, operands = operation.name, operation.operands
        if name == "exp":
            return operands[0]
        if operation.is_constant and operation.value > 0:
            return call("log", operation)
        if not operands or exponents[0] is None:
            return None
        if name in _POWERS or (name == "power" and operands[1].is_constant):
            return call("multiply", exponents[0], _POWERS.get(name) or operands[1])
        if name in _OF_EXPONENTS and exponents[1] is not None:
            return call(_OF_EXPONENTS[name], exponents[0], exponents[1])
        return None

    return fold([body], step)[0]


def without_squared_root(body: Operation) -> Operation:
    """Undo the root in ``norm(x)**2``, which has an infinite slope and hides a sum."""
    if body.name == "square":
        scale, inner, offset = body.operands[0].affine
        if inner.name == "sqrt" and not offset:
            return call("multiply", inner.operands[0], scale * scale)
    return body


def _scaled(body: Operation, scale: float, offset: float) -> Operation:
    return call("add", call("multiply", body, scale), offset)


def _rank(node: Node) -> tuple[list[int], bytes]:
    """Orders the operands of a sum or a product by their variables, however they were written."""
    return sorted(node.variables), node.key
