"""Lower a comparison, so that it gives NumPy's answer at every grid point.

The difference of the two sides is computed finely enough to tell its sign. That takes a *gap*: the
least modulus that the difference has where it is not a tie. A gap is known if NumPy computes both
sides without round-off, if all the grid points can be listed, if the difference is a sum of terms
with few values, or if it lies on a lattice. Where round-off alone decides a tie there is none, and
the comparison is refused. For a state or a payoff it may instead be wrong on a small part of the
grid.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.nodes import FunctionOf, Node, Relation, Variable, WeightedSum
from qiskit_rank1.functions.formula.operations import ARGUMENT, in_order, substitute
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.formula.boundaries import between_sides, boundary_of, proven_gap
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS, FormulaFacts
from qiskit_rank1.oracles.formula.quantity import FLAG_ERROR, Quantity
from qiskit_rank1.oracles.formula.stages import ComparisonStage
from qiskit_rank1.oracles.formula.tables import indicator
from qiskit_rank1.oracles.formula.univariate import lower_function

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import LoweringPass

_JUST_UNDER_HALF = 0.49
"""The difference's error may be this part of the gap, which keeps it on its side of the middle."""

_SAMPLE_POINTS = 2**13
"""The share of the grid near a boundary is estimated from this many random points."""

_NEAREST_POINTS = 32
"""A smaller share than this many of those points make up is extrapolated from them."""

_NO_TIES = {"equal": "never", "not_equal": "always"}
"""What a test for equality comes to if the sides are never equal."""


class _Separation(NamedTuple):
    """Differences lie at ``tie``, or ``gap`` or more from it. ``name`` says which of them hold."""

    name: str
    gap: float
    tie: float = 0.0


def lower_relation(lowering: LoweringPass, node: Relation) -> Quantity:
    """One bit that says whether a comparison holds."""
    if (direct := _of_indices(lowering, node)) is not None:
        return direct
    facts = lowering.facts
    is_long = len(node.variables) > 1 and facts.index_bits(node) > MAX_ENUMERATED_BITS
    separation = of_binary_fractions(facts, node)
    if is_long and not (separation or lowering.wrong_fraction or node in facts.gaps):
        facts.gaps[node] = proven_gap(facts, node)
    if gap := facts.gaps.get(node):
        # No difference is within the gap of zero, so the gap's upper end takes the place of a tie.
        distance = lowering.value(boundary_of(facts, node).difference, 2 * _JUST_UNDER_HALF * gap)
        return _tested(distance, _Separation(_without_ties(node), 2 * gap, gap))
    step = _as_function(node)
    is_bare = step is not None and step.argument in node.operands
    if step is not None and (isinstance(step.argument, Variable) or not is_bare):
        # Comparing a root or a quotient with a constant needs only the value beneath it.
        with suppress(OutOfReach):
            return lower_function(lowering, step, FLAG_ERROR, None)
    difference, noise = between_sides(facts, node)
    separation = separation or _by_listing(lowering, node, noise)
    if lowering.wrong_fraction:
        gap = max(_gap_of_most(lowering, difference, noise), 4 * noise)
        if separation is None or separation.gap < gap / 4:
            separation = _Separation(node.name, gap)
            lowering.is_bound = False
    if separation is not None:
        quantity = lowering.value(difference, _JUST_UNDER_HALF * separation.gap)
        return _tested(quantity, separation)
    if facts.is_arithmetic(difference) and math.isfinite(noise):
        quantity = lowering.value(difference, noise)
        nearest = abs(math.remainder(quantity.offset, quantity.unit))
        if nearest > 2 * quantity.error:
            return _tested(quantity, _Separation(node.name, nearest))
    raise OutOfReach(
        "The formula compares values that are rounded, and next to the boundary round-off decides "
        "the outcome, so the error cannot be bounded at every point. Move the threshold off the "
        "values that can occur, or use a domain of binary fractions with endpoint=False, "
        "np.maximum or np.clip in place of np.where, or at most "
        f"{MAX_ENUMERATED_BITS} qubits in the comparison."
    )


def _as_function(node: Relation) -> FunctionOf | None:
    """A comparison as a step function of one node, if that is all that NumPy computes it from."""
    if len(node.variables) == 1:
        core: Node = Variable(*node.variables)
    else:
        core = node.left if node.left.variables else node.right
        while len(core.operands) == 1:
            core = core.operands[0]
    body = substitute(node.written, {core.written: ARGUMENT})
    if any(operation.name == "variable" for operation in in_order([body])):
        return None
    return FunctionOf(core, body)


def _of_indices(lowering: LoweringPass, node: Relation) -> Quantity | None:
    """Compare two variables on equal axes by their indices, whatever the points' round-off."""
    if not (isinstance(node.left, Variable) and isinstance(node.right, Variable)):
        return None
    left, right = (lowering.index(side.position) for side in (node.left, node.right))
    is_same_axis = (left.offset, left.unit, left.high) == (right.offset, right.unit, right.high)
    if not is_same_axis or left.unit < 4 * left.error or left.bits == right.bits:
        return None
    if node.name in ("equal", "not_equal"):
        difference = lowering.value(WeightedSum([node.left, node.right], [1, -1]), left.unit / 4)
        return _tested(difference, _Separation(node.name, left.unit))
    sides = (right.bits, left.bits) if node.name == "less" else (left.bits, right.bits)
    flag = Quantity(ComparisonStage(1, 1, *sides).bits, 0.0, 1.0, 0.0, 0.0, 1.0)
    return flag if node.name == "less" else flag.affine(-1, 1)


def of_binary_fractions(facts: FormulaFacts, node: Relation) -> _Separation | None:
    """The separation of sides that NumPy computes exactly. A constant side may be any number."""
    sides = node.written.operands
    quanta = [facts.quantum(side) for side in sides if not side.is_constant]
    gap = min((quantum or 0.0) for quantum in quanta)
    if not 0 < gap < math.inf:
        return None
    constants = [
        sign * facts.range_of(side)[0]
        for sign, side in ((1, node.left), (-1, node.right))
        if not side.variables
    ]
    tie = sum(constants) % gap
    if not tie:
        return _Separation(node.name, gap)
    # No difference is zero, so the least positive one takes the place of the tie.
    return _Separation(_without_ties(node), gap, tie)


def _without_ties(node: Relation) -> str:
    """What a comparison comes to if its sides are never equal."""
    return _NO_TIES.get(node.name, "less")


def _by_listing(lowering: LoweringPass, node: Relation, noise: float) -> _Separation | None:
    """The separation at all grid points, if they are few and NumPy decides all ties alike."""
    listed = _closest_values(lowering, node, noise / 4) if math.isfinite(noise) else None
    if listed is None:
        return None
    left, right, holds = listed
    distances = np.abs(left - right)
    is_tie = distances <= noise / 4
    at_ties = set(holds[is_tie].tolist())
    if len(at_ties) > 1 or not np.isfinite(distances).all():
        return None
    gap = float(distances[~is_tie].min(initial=math.inf)) - noise / 2
    if not 2 * noise < gap < math.inf:
        return None
    name = node.name
    if at_ties and name.startswith("less"):
        name = "less_equal" if at_ties == {1.0} else "less"
    elif at_ties and at_ties != {float(name == "equal")}:
        name = _NO_TIES[name]
    return _Separation(name, gap - noise)


def _closest_values(lowering: LoweringPass, node: Relation, noise: float) -> list[Reals] | None:
    """Both sides and the outcome, at grid points among which are all the closest calls.

    If the sides share no variable, each is listed alone, and their nearest values are paired.
    """
    facts = lowering.facts
    if facts.index_bits(node) <= MAX_ENUMERATED_BITS:
        points = facts.formula.all_points(node)
        return [facts.formula.evaluate(each, points) for each in (node.left, node.right, node)]
    is_as_written = {side.written for side in node.operands} == set(node.written.operands)
    is_short = all(facts.index_bits(side) <= MAX_ENUMERATED_BITS for side in node.operands)
    if not is_as_written or not is_short or node.left.variables & node.right.variables:
        return None
    left, right = (np.unique(facts.all_values(side)) for side in node.operands)
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        return None
    places = [np.searchsorted(right, left + shift) for shift in (-noise, 0, noise)]
    nearest = np.clip(np.add.outer([-1, 0, 1], places), 0, len(right) - 1).reshape(-1, len(left))
    left, right = np.tile(left, len(nearest)), right[nearest].ravel()
    return [left, right, getattr(np, node.name)(left, right).astype(float)]


def _truth(holds: bool) -> Quantity:
    return Quantity.constant(float(holds), float(holds))


def _gap_of_most(lowering: LoweringPass, difference: WeightedSum, noise: float) -> float:
    """The gap that all but the tolerated part of the grid keeps, as random points show it."""
    formula = lowering.facts.formula
    points = uniform_points(formula.grid.bits, _SAMPLE_POINTS, np.random.default_rng(0))
    distances = np.abs(formula.evaluate(difference, points))
    distances = np.sort(distances[distances > noise])
    if not len(distances):
        return 0.0
    count = lowering.wrong_fraction * _SAMPLE_POINTS
    rank = min(max(int(count), _NEAREST_POINTS), len(distances) - 1)
    return float(distances[rank]) * min(count / (rank + 1), 1)


def _tested(difference: Quantity, separation: _Separation) -> Quantity:
    """Test a difference against the middles of the gaps on each side of the tie."""
    name, gap, tie = separation
    if name in _NO_TIES.values():
        return _truth(name == "always")
    below, above = tie - gap / 2, tie + gap / 2
    ends = {"less": (-math.inf, below), "less_equal": (-math.inf, above)}.get(name, (below, above))
    most = difference.bits.most
    first, last = sorted((end - difference.offset) / difference.unit for end in ends)
    first, last = (min(max(end, -0.5), most + 0.5) for end in (first, last))
    flag = indicator(difference.bits, math.ceil(first), math.floor(last))
    if difference.is_constant:
        flag = _truth(ends[0] < difference.offset < ends[1])
    return flag.affine(-1, 1) if name == "not_equal" else flag
