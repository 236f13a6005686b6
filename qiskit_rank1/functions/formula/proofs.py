"""Prove that an event, which is a Boolean operation, happens at no grid point.

The event is split into cases, each with the *facts* that the conditions of selections give. A case
on few bits is evaluated at all its points. Any other goes to branch and bound, in which the facts
narrow the intervals. So ``u < 0`` is ruled out at once in the branch that ``u > 0`` selects.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import inf, isclose, isfinite, nextafter

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.formula.extremes import halved
from qiskit_rank1.functions.formula.intervals import (
    SAFE_ROUND_OFF,
    Interval,
    bound,
    bound_operation,
)
from qiskit_rank1.functions.formula.operations import (
    COMPARISONS,
    Operation,
    call,
    constant,
    degree_of,
    in_order,
    run,
    substitute,
    variable,
    weighted_terms,
)
from qiskit_rank1.functions.formula.quadratics import quadratic_range
from qiskit_rank1.functions.grid import Grid, all_indices, low_mask

_MAX_WORK = 50_000
"""All the proofs for one formula may visit this many operations, which takes about a second."""

_MAX_LISTED_VALUES = 2**24
"""A case is evaluated at all its points if those times its operations are no more than this."""

_LISTED_RANGE_BITS = 12
"""An unbounded operation of at most this many bits is evaluated, as its poles may miss the grid."""

_MAX_BOXES = 2**11
"""Branch and bound gives up when more boxes than this are open."""

_MAX_CONDITIONS = 3
"""A case is split by the conditions inside its arithmetic, unless there are more than this."""

_Facts = frozenset[tuple[Operation, bool]]
"""Boolean operations, each with the value that it is taken to have."""


def chosen(condition: Operation, if_true: Operation, if_false: Operation) -> Operation:
    """One event where the condition holds and another elsewhere, in a form that a proof splits."""
    either = call("where", condition, if_true, if_false)
    return either if either.is_boolean else call("not_equal", either, 0)


class EventProver:
    """Rules out events on one grid, within a limit on the work for all of them."""

    def __init__(self, grid: Grid) -> None:
        self._axes = [replace(axis, grid_map=None) for axis in grid.axes]
        self._bits = np.array(grid.bits)
        self._ranges: dict[Operation, Interval] = {}
        self._outcomes: dict[tuple[Operation, _Facts], bool] = {}
        self._work = 0

    def range_of(self, root: Operation) -> tuple[float, float]:
        """Bounds on an operation, over the grid points at which it is a number."""
        ranges = self._ranges
        with np.errstate(all="ignore"):
            for part in () if root in ranges else in_order([root], ranges.__contains__):
                if part.name == "variable":
                    k = int(part.value)
                    ends = self._axes[k].points(low_mask(np.array([0, self._bits[k]])))
                    ranges[part] = Interval.of(*ends)
                elif part not in ranges:
                    ranges[part] = bound_operation(part, [ranges[o] for o in part.operands])
                    is_short = 0 < self._index_bits(part) <= _LISTED_RANGE_BITS
                    if is_short and not isfinite(ranges[part].magnitude):
                        values = self._listed(part)
                        ranges[part] = Interval.of(np.fmin.reduce(values), np.fmax.reduce(values))
        return float(ranges[root].low), float(ranges[root].high)

    def rules_out(self, event: Operation) -> bool:
        """Whether the event is proven never to happen."""
        cases: list[tuple[Operation, _Facts]] = [(event, frozenset())]
        seen = set()
        while cases:
            event, facts = case = cases.pop()
            if case in seen or (event.is_constant and not event.value):
                continue
            seen.add(case)
            self._work += bool(facts)
            if facts and self._work > _MAX_WORK:
                return False
            if parts := _split(event, facts):
                cases += parts
                continue
            if case not in self._outcomes:
                self._outcomes[case] = self._is_impossible(event, facts)
            if not self._outcomes[case]:
                return False
        return True

    def _is_impossible(self, event: Operation, facts: _Facts) -> bool:
        """Whether no grid point has both the event and the facts."""
        whole = event
        for fact, holds in sorted(facts, key=lambda pair: pair[0].key):
            whole = call("logical_and", whole, fact if holds else call("logical_not", fact))
        size = len(in_order([whole]))
        known = self._narrowed(event, facts)
        is_read = np.isin(np.arange(len(self._bits)), list(whole.variables))
        high = low_mask(self._bits * is_read)[None]
        low = np.zeros_like(high)
        while len(low) <= _MAX_BOXES and self._work <= _MAX_WORK:
            self._work += size
            first, last = self._leaves(whole, low), self._leaves(whole, high)
            if run([whole], first)[0].any():
                return False
            leaves = {x: Interval(first[x], last[x]) for x in first}
            outcome, *narrowed = bound([event, *known], leaves, known)
            is_open = (outcome.high > 0) & (low < high).any(axis=1)
            for ends in narrowed:  # An empty interval shows that the facts fail in the box.
                is_open &= ~(ends.low > ends.high)
            if not is_open.any():
                return True
            if 2 ** self._index_bits(whole) * size <= _MAX_LISTED_VALUES:
                return not self._listed(whole).any()
            low, high = halved(low[is_open], high[is_open], self._bits.tolist())
        return False

    def _narrowed(self, event: Operation, facts: _Facts) -> dict[Operation, Interval]:
        """The intervals in which the facts, or the shape of a quadratic, keep some operations."""
        known: dict[Operation, tuple[float, float]] = defaultdict(lambda: (-inf, inf))

        def keep(operation: Operation, low: float, high: float) -> None:
            known[operation] = max(known[operation][0], low), min(known[operation][1], high)
            if operation.name == "absolute":
                keep(operation.operands[0], -high, high)
            elif operation.name == "sqrt":
                squares = Interval.of(max(low, 0) * max(low, 0), high * high).widened()
                keep(operation.operands[0], squares.low.item() or -inf, squares.high.item())

        for fact, holds in facts:
            keep(fact, holds, holds)
            for implied in self._implied(fact, holds) if fact.name in COMPARISONS else ():
                keep(*implied)
        for side in event.operands if event.name in COMPARISONS else ():
            for other, ends in list(known.items()):
                if (like := self._by_like_sum(side, other, ends)) is not None:
                    known[side] = max(known[side][0], like[0]), min(known[side][1], like[1])
            if len(side.variables) > 1 and degree_of(side) == 2:
                box = {k: self.range_of(variable(k)) for k in side.variables}
                keep(side, *quadratic_range(side, box))
        return {operation: Interval.of(*ends) for operation, ends in known.items()}

    def _implied(self, fact: Operation, holds: bool) -> Iterator[tuple[Operation, float, float]]:
        """Operations with the bounds that a comparison's outcome gives them."""
        left, right = fact.operands if holds else fact.operands[::-1]
        differences = call("subtract", right, left), call("subtract", left, right)
        if fact.name in ("equal", "not_equal"):
            if holds == (fact.name == "not_equal"):
                yield from ((call("absolute", each), nextafter(0, 1), inf) for each in differences)
            return
        is_strict = holds == (fact.name == "less")
        ends = (self.range_of(left)[0], -self.range_of(right)[1], 0.0)
        least, negated_most, gap = (nextafter(end, inf) if is_strict else end for end in ends)
        yield from ((right, least, inf), (left, -inf, -negated_most))
        yield from ((differences[0], gap, inf), (differences[1], -inf, -gap))

    def _by_like_sum(
        self, total: Operation, other: Operation, ends: tuple[float, float]
    ) -> tuple[float, float] | None:
        """Bounds on a sum from those on another, if that has the same terms in proportion."""
        (weights, offset), (other_weights, other_offset) = _flat(total), _flat(other)
        if not weights or weights.keys() != other_weights.keys():
            return None
        scale, *ratios = (weight / other_weights[term] for term, weight in weights.items())
        if not all(isclose(ratio, scale, rel_tol=SAFE_ROUND_OFF) for ratio in ratios):
            return None
        size = sum(abs(w) * max(map(abs, self.range_of(term))) for term, w in weights.items())
        noise = (
            SAFE_ROUND_OFF * (len(weights) + 2) * (size + abs(offset) + abs(scale * other_offset))
        )
        low, high = sorted(scale * (end - other_offset) + offset for end in ends)
        return (low - noise, high + noise) if isfinite(noise) else None

    def _index_bits(self, operation: Operation) -> int:
        return int(self._bits[list(operation.variables)].sum())

    def _leaves(self, operation: Operation, points: Indices) -> dict[Operation, Reals]:
        """The variables that an operation reads, and the first, at these grid points."""
        return {variable(k): self._axes[k].points(points[:, k]) for k in {0, *operation.variables}}

    def _listed(self, operation: Operation) -> Reals:
        """An operation's values at every setting of its variables."""
        positions = sorted(operation.variables)
        columns = zip(positions, all_indices(self._bits[positions].tolist()).T, strict=True)
        return run([operation], {variable(k): self._axes[k].points(at) for k, at in columns})[0]


def _split(event: Operation, facts: _Facts) -> list[tuple[Operation, _Facts]]:
    """Simpler cases that together cover this one, if there are any."""
    if event.name == "logical_or":
        return [(operand, facts) for operand in event.operands]
    if event.name == "not_equal" and event.operands[1] == constant(0):
        choice = event.operands[0]
        if choice.name == "where" and all(each.is_boolean for each in choice.operands):
            condition, *branches = choice.operands
            return [(branches[k], facts | _given(condition, not k)) for k in (0, 1)]
    numbers = (part for part in in_order([event]) if not part.is_boolean)
    inner = [
        each for part in numbers for each in part.operands if each.is_boolean and each.operands
    ]
    if not 0 < len(set(inner)) <= _MAX_CONDITIONS:
        return []
    return [
        (substitute(event, {inner[-1]: constant(holds)}), facts | _given(inner[-1], holds))
        for holds in (True, False)
    ]


def _given(condition: Operation, holds: bool) -> _Facts:
    """The facts that follow from the value of a condition."""
    facts, stack = set(), [(condition, holds)]
    while stack:
        condition, holds = fact = stack.pop()
        if fact not in facts and condition.name == "logical_not":
            stack.append((condition.operands[0], not holds))
        elif fact not in facts and condition.name == ("logical_and" if holds else "logical_or"):
            stack += [(operand, holds) for operand in condition.operands]
        facts.add(fact)
    return frozenset(facts)


def _flat(total: Operation) -> tuple[dict[Operation, float], float]:
    """The weight of each term of a sum, and its constant."""
    terms = list(weighted_terms(total, lambda part: not part.is_linear))
    offset = sum(weight * term.value for weight, term in terms if term.is_constant)
    return {term: weight for weight, term in terms if weight and not term.is_constant}, offset
