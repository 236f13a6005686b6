"""The NumPy calls that a function makes, recorded one by one as it was written.

An :class:`Operation` is one real-valued call together with its operands, and so the root of a
graph. Running the graph repeats the arithmetic of f in the same order, with the same round-off.
"""

from __future__ import annotations

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from qiskit_rank1.core.types import Reals

COMPARISONS = ("less", "less_equal", "equal", "not_equal")
"""``a > b`` is recorded as ``b < a``, so these four suffice."""

LOGIC = ("logical_and", "logical_or", "logical_xor", "logical_not")

_COMMUTATIVE = ("add", "multiply", "maximum", "minimum", "equal", "not_equal", *LOGIC)

_Result = TypeVar("_Result")


class Vertex:
    """A vertex of an immutable graph. Two are equal if they compute the same thing in the same way.

    Attributes:
        operands: The vertices whose values it reads.
        key: A digest of the whole graph below it, so that comparing needs no recursion.
    """

    operands: tuple[Self, ...]
    key: bytes

    def _identify(self, label: object) -> None:
        parts = [repr(label).encode(), *(operand.key for operand in self.operands)]
        self.key = hashlib.blake2b(b"".join(parts), digest_size=16).digest()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vertex) and self.key == other.key

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


_Vertex = TypeVar("_Vertex", bound=Vertex)


def in_order(
    roots: Iterable[_Vertex], is_leaf: Callable[[_Vertex], bool] | None = None
) -> list[_Vertex]:
    """Each distinct vertex below ``roots``, operands first. Nothing below a leaf is visited."""
    order: list[_Vertex] = []
    seen: set[bytes] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        vertex, is_ready = stack.pop()
        if is_ready:
            order.append(vertex)
        elif vertex.key not in seen:
            seen.add(vertex.key)
            stack.append((vertex, True))
            if is_leaf is None or not is_leaf(vertex):
                stack.extend((operand, False) for operand in reversed(vertex.operands))
    return order


def fold(
    roots: Sequence[_Vertex],
    step: Callable[[_Vertex, list[_Result]], _Result],
    given: Mapping[_Vertex, _Result] | None = None,
) -> list[_Result]:
    """The result at each root of ``step(vertex, results of its operands)``.

    Vertices in ``given`` have that result. Others are dropped after their last use, since each may
    be a large array.
    """
    results = {vertex.key: result for vertex, result in (given or {}).items()}
    order = in_order(roots, lambda vertex: vertex.key in results)
    order = [vertex for vertex in order if vertex.key not in results]
    uses = Counter(operand.key for vertex in order for operand in vertex.operands)
    uses.update(root.key for root in roots)
    for vertex in order:
        results[vertex.key] = step(vertex, [results[operand.key] for operand in vertex.operands])
        for operand in vertex.operands:
            uses[operand.key] -= 1
            if not uses[operand.key]:
                del results[operand.key]
    return [results[root.key] for root in roots]


class Operation(Vertex):
    """One call on real numbers. Build it with :func:`call`, :func:`constant` or :func:`variable`.

    Attributes:
        name: NumPy's or SciPy's name for the call, or ``"constant"``, ``"variable"`` or
            ``"argument"`` for a leaf.
        function: Computes it from the values of the operands. A leaf has none.
        value: The value of a constant, or the position of a variable.
        is_boolean: Whether its only values are 0 and 1.
        variables: The positions of the variables that it reads.
    """

    operands: tuple[Operation, ...]

    def __init__(
        self,
        name: str,
        operands: tuple[Operation, ...] = (),
        function: Any = None,
        value: float = 0.0,
    ) -> None:
        self.name = name
        self.operands = operands
        self.function = function
        self.value = value
        self.is_constant = name == "constant"
        self.is_boolean: bool = name in COMPARISONS or name in LOGIC
        if self.is_constant:
            self.is_boolean = value in (0, 1)
        own = [int(value)] if name == "variable" else []
        self.variables: frozenset[int] = frozenset(own).union(*(o.variables for o in operands))
        self._identify((name, value))
        self._affine = _affine_form(name, operands)

    @property
    def affine(self) -> tuple[float, Operation, float]:
        """``(scale, inner, offset)`` such that this is ``scale * inner + offset``."""
        return self._affine or (1.0, self, 0.0)

    @property
    def is_linear(self) -> bool:
        """Whether it adds, subtracts, scales or shifts."""
        return self.name in ("add", "subtract") or self._affine is not None

    @property
    def parameters(self) -> list[float | None]:
        """The value of each constant operand, and None for each that varies."""
        return [each.value if each.is_constant else None for each in self.operands]

    def on(self, operands: Sequence[Operation]) -> Operation:
        """The same call on other operands."""
        return call(self.name, *operands, function=self.function) if operands else self

    def __repr__(self) -> str:
        return f"{self.value:g}" if self.is_constant else f"<{self.name}>"


def _affine_form(
    name: str, operands: tuple[Operation, ...]
) -> tuple[float, Operation, float] | None:
    """The call as ``scale * inner + offset`` for one earlier operation, if it has that form."""
    if name == "negative":
        scale, inner, offset = operands[0].affine
        return -scale, inner, -offset
    if name not in ("add", "subtract", "multiply", "divide"):
        return None
    left, right = operands
    scale, inner, offset = (right if left.is_constant else left).affine
    if name in ("add", "subtract"):
        sign = 1 if name == "add" else -1
        if left.is_constant:
            return sign * scale, inner, left.value + sign * offset
        if right.is_constant:
            return scale, inner, offset + sign * right.value
        other_scale, other, other_offset = right.affine
        both = scale + sign * other_scale, inner, offset + sign * other_offset
        return both if other == inner else None
    if name == "multiply" and (left.is_constant or right.is_constant):
        factor = left.value if left.is_constant else right.value
        return scale * factor, inner, offset * factor
    if name == "divide" and right.is_constant and right.value:
        return scale / right.value, inner, offset / right.value
    return None


def constant(value: float) -> Operation:
    """The leaf with this value."""
    return Operation("constant", value=float(value) + 0.0)


def variable(position: int) -> Operation:
    """The leaf for a variable of the grid. Its value is the uniform point, before any map."""
    return Operation("variable", value=position)


ARGUMENT = Operation("argument")
"""The leaf for the argument of a function of one value."""


def call(name: str, *arguments: Operation | float, function: Any = None) -> Operation:
    """Record a call of ``function``, which by default is NumPy's function of that name.

    A call on constants is evaluated, and one that changes nothing, as ``1 * x``, is left out.
    """
    operands = [each if isinstance(each, Operation) else constant(each) for each in arguments]
    function = function or getattr(np, name)
    if all(operand.is_constant for operand in operands):
        with np.errstate(all="ignore"):
            return constant(function(*(np.float64(operand.value) for operand in operands)))
    if name in _COMMUTATIVE:
        operands.sort(key=lambda operand: (operand.is_constant, operand.key))
    first, last = operands[0], operands[-1]
    if name == "where" and (first.is_constant or operands[1] == last):
        return operands[1] if first.value else last
    if last.is_constant:
        if last.value == 1 and name in ("multiply", "divide", "power"):
            return first
        if last.value == 0 and name in ("add", "subtract", "multiply"):
            return last if name == "multiply" else first
        if name in ("logical_and", "logical_or"):
            return first if bool(last.value) == (name == "logical_and") else last
    if first == last and name in ("multiply", "maximum", "minimum"):
        return call("square", first) if name == "multiply" else first
    return Operation(name, tuple(operands), function)


def run(roots: Sequence[Operation], leaves: Mapping[Operation, Reals]) -> list[Reals]:
    """The values of ``roots`` for these values of the leaves. Undefined values are NaN."""

    def step(operation: Operation, operands: list[Any]) -> Any:
        if operation.is_constant:
            return np.float64(operation.value)
        return np.asarray(operation.function(*operands), float)

    shape = np.broadcast_shapes(*{np.shape(values) for values in leaves.values()})
    with np.errstate(all="ignore"):
        return [np.broadcast_to(values, shape).copy() for values in fold(roots, step, leaves)]


def substitute(root: Operation, replacements: Mapping[Operation, Operation]) -> Operation:
    """The graph of ``root`` with some of its operations replaced."""
    return fold([root], Operation.on, replacements)[0]


def weighted_terms(
    root: Operation, is_term: Callable[[Operation], bool]
) -> Iterator[tuple[float, Operation]]:
    """Flatten a sum into terms and constants, each with its weight.

    Everything above the operations that pass ``is_term`` must add, subtract, scale or shift.
    """
    weights: dict[Operation, float] = defaultdict(float, {root: 1.0})
    for part in reversed(in_order([root], is_term)):
        weight = weights[part]
        scale, inner, shift = part.affine
        if is_term(part):
            yield weight, part
        elif inner != part:
            weights[inner] += weight * scale
            yield weight, constant(shift)
        else:
            weights[part.operands[0]] += weight
            weights[part.operands[1]] += weight if part.name == "add" else -weight


def degree_of(root: Operation) -> float:
    """The degree of an operation as a polynomial, which is infinite if it is none."""

    def step(part: Operation, below: list[float]) -> float:
        if not below:
            return float(not part.is_constant)
        if part.is_linear:
            return max(below)
        if part.name == "multiply":
            return sum(below)
        if part.name == "square":
            return 2 * below[0]
        exponent = part.operands[-1].value
        is_power = part.name == "power" and not below[1] and exponent > 0 and exponent % 1 == 0
        return exponent * below[0] if is_power else math.inf

    return fold([root], step)[0]


def factorisations(value: Operation) -> list[tuple[Operation, ...]]:
    """The ordered pairs of factors in which a value is written."""
    if value.name == "multiply":
        return [value.operands, value.operands[::-1]]
    return [(value, constant(1))]
