"""The boundary of a comparison, and the *gap* on each side of it that the grid points leave.

A circuit that computes the distance from the boundary to within the gap decides the comparison as
NumPy does. A gap holds at every grid point, or at all but a few of known probability.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.nodes import Constant, FunctionOf, Node, Relation, WeightedSum
from qiskit_rank1.oracles.formula.distribution import largest_gap, summands_of
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS, FormulaFacts
from qiskit_rank1.oracles.formula.quantity import NEARLY_EXACT

LEAST_GAP = 4
"""A gap must be this many times the round-off, or no register could resolve it."""

_CLEAR_OF_TIES = 100
"""A threshold that is moved by this many times the round-off leaves a gap that can be proven."""

_CROSSING_CELLS = 256
"""The range in which a function may cross a level is cut into this many cells."""

_CROSSING_ROUNDS = 6
"""That is done this many times, which narrows the range to round-off."""

_SHARP_CROSSING = 1e-8
"""The crossing is used if its range has then shrunk to this part of the argument's."""


class Boundary(NamedTuple):
    """Where ``difference`` is more than ``noise`` from 0, it has the sign of left minus right."""

    difference: WeightedSum
    noise: float


def between_sides(facts: FormulaFacts, node: Relation) -> Boundary:
    """The plain difference of a comparison's two sides."""
    noise = NEARLY_EXACT * (facts.magnitude(node.left) + facts.magnitude(node.right))
    return Boundary(WeightedSum([node.left, node.right], [1, -1]), noise)


def boundary_of(facts: FormulaFacts, node: Relation) -> Boundary:
    """The simplest difference that decides a comparison.

    A function that crosses a constant once is not computed: ``exp(x) < 2`` is ``x < log(2)``.
    """
    plain = between_sides(facts, node)
    level, function = _level_first(node)
    if not (isinstance(level, Constant) and isinstance(function, FunctionOf)):
        return plain
    low, high = first, last = facts.range_of(function.argument)
    if not math.isfinite(high - low):
        return plain
    # A pole, as of a logarithm, adds no round-off where the function crosses the level.
    margin = plain.noise if math.isfinite(plain.noise) else NEARLY_EXACT * abs(level.value)
    slope = 0
    for _ in range(_CROSSING_ROUNDS):
        edges = np.linspace(first, last, _CROSSING_CELLS + 1)
        least, most = function.bounds(edges[:-1], edges[1:])
        signs = 1 * (least > level.value + margin) - (most < level.value - margin)
        slope = slope or int(signs[-1])
        # The cells below `first` have one sign, and those above `last` have the other.
        start = np.append(signs != -slope, True).argmax()
        stop = len(signs) - np.append(signs[::-1] != slope, True).argmax()
        first, last = float(edges[start]), float(edges[stop])
        if not slope:
            return plain
    if not last - first < _SHARP_CROSSING * (high - low):
        return plain
    sign = slope if function == node.left else -slope
    noise = last - first + NEARLY_EXACT * max(-low, high)
    return Boundary(WeightedSum([function.argument], [sign], -sign * first), noise)


def _level_first(node: Relation) -> list[Node]:
    """The sides of a comparison, with a constant one first."""
    return sorted(node.operands, key=lambda side: bool(side.variables))


def way_past_ties(facts: FormulaFacts, node: Relation) -> str:
    """What to tell a user whose comparison has ties that round-off decides."""
    level, noise = _level_first(node)[0], between_sides(facts, node).noise
    if not (node.name.startswith("less") and isinstance(level, Constant) and 0 < noise < math.inf):
        return "Move the threshold slightly, off the values that can occur, or compare integers."
    shift = 10.0 ** math.ceil(math.log10(_CLEAR_OF_TIES * noise))
    return (
        f"Move the threshold {level.value:.15g} off the values that can occur: add {shift:g} to "
        "count a tie as below it, or subtract that to count a tie as above it. Or compare "
        "integers, such as amounts in cents."
    )


def proven_gap(
    facts: FormulaFacts,
    node: Relation,
    marginals: Sequence[Reals] | None = None,
    probability: float = 0.0,
) -> float:
    """A gap at every grid point, or at all but this ``probability`` under independent variables.

    It is 0 unless the distance from the boundary is a sum of terms with few values, and has a gap.
    """
    difference, noise = boundary_of(facts, node)
    summands = summands_of(facts, difference, marginals, MAX_ENUMERATED_BITS)
    if summands is None or not 0 < noise < math.inf:
        return 0.0
    return max(largest_gap(summands, (LEAST_GAP + 1) * noise, probability) - noise, 0.0)
