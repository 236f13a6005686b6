"""Lower a comparison, so that it gives NumPy's answer at every grid point.

The difference of the two sides is computed finely enough to tell its sign. That takes a *gap*: the
least modulus that the difference has where it is not a tie. A gap is known if NumPy computes both
sides without round-off, if all the grid points can be listed, or if the difference lies on a
lattice. Where round-off alone decides a tie there is none, and the comparison is refused. For a
state it may instead be wrong on a small part of the grid.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.nodes import Relation, Variable, WeightedSum
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS
from qiskit_rank1.oracles.formula.quantity import Quantity
from qiskit_rank1.oracles.formula.stages import ComparisonStage
from qiskit_rank1.oracles.formula.tables import indicator
from qiskit_rank1.oracles.formula.univariate import NEARLY_EXACT

if TYPE_CHECKING:
    from qiskit_rank1.oracles.formula.lowering import Lowering

_GAP_SHARE = 0.49
"""The difference's error may be this part of the gap, which keeps it on its side of the middle."""

_SAMPLE_POINTS = 2**13
"""The share of the grid near a boundary is estimated from this many random points."""

_NEAREST_POINTS = 32
"""A smaller share than this many of those points make up is extrapolated from them."""


class _Separation(NamedTuple):
    """Differences lie at ``tie``, or ``gap`` or more from it. ``name`` says which of them hold."""

    name: str
    gap: float
    tie: float = 0.0


def lower_relation(lowering: Lowering, node: Relation) -> Quantity:
    """One bit that says whether a comparison holds."""
    if (direct := _of_indices(lowering, node)) is not None:
        return direct
    difference = WeightedSum([node.left, node.right], [1, -1])
    noise = NEARLY_EXACT * (
        lowering.facts.magnitude(node.left) + lowering.facts.magnitude(node.right)
    )
    separation = _of_binary_fractions(lowering, node) or _by_listing(lowering, node, noise)
    if lowering.wrong_fraction:
        gap = max(_gap_of_most(lowering, difference, noise), 4 * noise)
        if separation is None or separation.gap < gap / 4:
            separation = _Separation(node.name, gap)
            lowering.is_bound = False
    if separation is not None:
        quantity = lowering.value(difference, _GAP_SHARE * separation.gap)
        return _tested(quantity, separation)
    if lowering.facts.is_arithmetic(difference) and math.isfinite(noise):
        quantity = lowering.value(difference, noise)
        nearest = abs(math.remainder(quantity.offset, quantity.unit))
        if nearest > 2 * quantity.error:
            return _tested(quantity, _Separation(node.name, nearest))
    raise OutOfReach(
        "The formula compares values that are rounded, and next to the boundary round-off decides "
        "the outcome, so the error cannot be bounded at every point. Use a domain of binary "
        "fractions with endpoint=False, np.maximum or np.clip in place of np.where, or at most "
        f"{MAX_ENUMERATED_BITS} qubits in the comparison."
    )


def _of_indices(lowering: Lowering, node: Relation) -> Quantity | None:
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


def _of_binary_fractions(lowering: Lowering, node: Relation) -> _Separation | None:
    """The separation of sides that NumPy computes exactly. A constant side may be any number."""
    sides = node.written.operands
    quanta = [lowering.facts.quantum(side) for side in sides if not side.is_constant]
    gap = min((quantum or 0.0) for quantum in quanta)
    if not 0 < gap < math.inf:
        return None
    # The nodes of an equality may be in the other order than its operations.
    constants = [
        sign * low
        for sign, side in ((1, node.left), (-1, node.right))
        for low in lowering.facts.range_of(side)[:1]
        if not side.variables
    ]
    tie = sum(constants) % gap if all(map(math.isfinite, constants)) else 0.0
    if not sum(constants) % gap and not tie:
        return _Separation(node.name, gap)
    # No difference is zero, so the least positive one takes the place of the tie.
    name = "less" if node.name.startswith("less") else f"{node.name} nowhere"
    return _Separation(name, gap, tie)


def _by_listing(lowering: Lowering, node: Relation, noise: float) -> _Separation | None:
    """The separation at all grid points, if they are few and NumPy decides all ties alike."""
    facts = lowering.facts
    if facts.index_bits(node) > MAX_ENUMERATED_BITS or not math.isfinite(noise):
        return None
    points = facts.all_points(node)
    left, right, holds = (facts.formula.evaluate(n, points) for n in (node.left, node.right, node))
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
        name += " nowhere"
    return _Separation(name, gap * (1 - noise / gap))


def _gap_of_most(lowering: Lowering, difference: WeightedSum, noise: float) -> float:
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
    if name.endswith("nowhere"):
        return Quantity.constant(*[float(name.startswith("not"))] * 2)
    below, above = tie - gap / 2, tie + gap / 2
    ends = {"less": (-math.inf, below), "less_equal": (-math.inf, above)}.get(name, (below, above))
    most = difference.bits.most
    first, last = sorted((end - difference.offset) / difference.unit for end in ends)
    first, last = (min(max(end, -0.5), most + 0.5) for end in (first, last))
    flag = indicator(difference.bits, math.ceil(first), math.floor(last))
    if difference.is_constant:
        flag = Quantity.constant(*[float(ends[0] < difference.offset < ends[1])] * 2)
    return flag.affine(-1, 1) if name == "not_equal" else flag
