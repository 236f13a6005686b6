"""Design the register of a payoff, of which only the mean under a distribution is wanted.

If the variables are independent, the register may be wrong at rare grid points. Each kind is
charged to the error as its probability times the most by which the register can be off:

- A sum leaves its likely range. A path of 20 steps can climb several times further than it ever
  does, so this shortens all registers, and the span that amplitude estimation must resolve.
- A comparison is closer to its boundary than its gap, so that rounding may decide it wrongly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import Node, Relation, WeightedSum
from qiskit_rank1.oracles.formula.boundaries import (
    LEAST_GAP,
    boundary_of,
    proven_gap,
    way_past_ties,
)
from qiskit_rank1.oracles.formula.design import (
    CHECKED_POINTS,
    FormulaDesign,
    check_against_numpy,
    design_from_facts,
    facts_of,
)
from qiskit_rank1.oracles.formula.distribution import likely_range, summands_of
from qiskit_rank1.oracles.formula.facts import MAX_ENUMERATED_BITS, FormulaFacts
from qiskit_rank1.oracles.formula.lowering import LoweringRequest
from qiskit_rank1.oracles.formula.register_function import LISTED_BITS
from qiskit_rank1.oracles.formula.relations import of_binary_fractions

SAMPLING_RISK = 1e-6
"""The chance that gaps which were measured on random points hold more probability than charged."""

_WORTH_NARROWING = 0.9
"""A sum's likely range is used if it is less than this part of its whole range."""

_EXACT_BITS = 10
"""A comparison of at most this many index bits is exact. A wider gap would save next to nothing."""

_BLOCK_POINTS = 2**14
"""Random points are evaluated this many at a time."""

_LEAST_BLOCKS = 16
"""At least this many blocks are drawn. More points show a wider gap, which saves bits."""

_MAX_EVALUATED_NODES = 2**31
"""The random points times the formula's nodes may be this many, which takes about half a minute."""

_SCALE_RANK = 8
"""The gaps are in proportion to the distance of the point of this rank in a first block."""


def design_payoff(
    formula: Formula, max_error: float, cost: CostModel, marginals: Sequence[Reals] | None = None
) -> FormulaDesign:
    """Design a register whose mean is within ``max_error`` of that of a real formula.

    Its integer 0 stands for the payoff's least value, and its schedule weighs qubits against gates.

    Args:
        formula: The payoff, in its own units.
        max_error: The error allowed.
        cost: What to minimise.
        marginals: The probabilities of each variable's grid points, if the variables are
            independent. The design's ``error`` then bounds the mean modulus of the register's
            error. That is proven if the design ``is_bound``, and otherwise fails with a chance of
            at most ``SAMPLING_RISK``. Without marginals, the error holds at every grid point.

    Raises:
        OutOfReach: If no design is found, or none within the cost model's limits.
    """
    facts = facts_of(formula)
    request = LoweringRequest(max_error, cost, is_payoff=True)
    if marginals is None or not math.isfinite(widest := _most_off(facts, max_error)):
        design = design_from_facts(facts, request)
        check_against_numpy(design, formula)
        return design
    marginals = [np.asarray(each, float) / np.sum(each) for each in marginals]
    budget = ErrorBudget(max_error)
    for_tails = budget.part(shares.FORMULA_PAYOFF.tails)
    for_gaps = budget.part(shares.FORMULA_PAYOFF.boundaries)
    likely = likely_ranges(facts, marginals, for_tails / widest)
    output = facts.formula.output
    facts = FormulaFacts(facts.formula, {output: facts.range_of(output)} | likely)
    near_boundaries = for_gaps / _most_off(facts, max_error)
    has_wrong_points, is_proven = _set_gaps(facts, marginals, near_boundaries)
    charged = for_tails * bool(likely) + for_gaps * has_wrong_points
    design = design_from_facts(facts, request._replace(max_error=max_error - charged))
    points = next(_random_points(marginals, CHECKED_POINTS, seed=0))
    check_against_numpy(design, formula, points, for_tails / widest + near_boundaries)
    return replace(design, error=design.error + charged, is_bound=is_proven)


def _most_off(facts: FormulaFacts, max_error: float) -> float:
    """How far the register can be from the payoff. Its span is at most twice what it needs."""
    output = facts.formula.output
    low, high = facts.range_of(output)
    return (1 if output.is_boolean else 2) * (high - low) + 4 * max_error


def likely_ranges(
    facts: FormulaFacts, marginals: Sequence[Reals], probability: float
) -> dict[Node, tuple[float, float]]:
    """Ranges that the formula's sums all keep, except with this probability."""
    sums = [node for node in facts.formula.nodes if isinstance(node, WeightedSum)]
    ranges: dict[Node, tuple[float, float]] = {}
    for node in sums:
        summands = summands_of(facts, node, marginals, LISTED_BITS)
        if summands and len(node.variables) > 1:
            low, high = likely_range(summands, probability / (2 * len(sums)))
            if high - low < _WORTH_NARROWING * np.ptp(facts.range_of(node)):
                ranges[node] = low, high
    return ranges


def _set_gaps(
    facts: FormulaFacts, marginals: Sequence[Reals], probability: float
) -> tuple[bool, bool]:
    """Give a gap to each comparison of rounded values, which all keep but with this probability.

    Returns:
        Whether any grid points may lie within a gap, and whether their probability is proven.
    """
    relations = [
        node
        for node in facts.formula.nodes
        if isinstance(node, Relation)
        and facts.index_bits(node) > _EXACT_BITS
        and len(node.variables) > 1
        and np.ptp(facts.range_of(node))
        and of_binary_fractions(facts, node) is None
    ]
    has_wrong_points = False
    for node in sorted(relations, key=facts.index_bits, reverse=True):
        gap = proven_gap(facts, node, marginals, probability / len(relations))
        has_wrong_points |= gap > 0
        facts.gaps[node] = gap or proven_gap(facts, node)
        # A comparison whose points can all be listed is still exact without a gap.
        if not facts.gaps[node] and facts.index_bits(node) > MAX_ENUMERATED_BITS:
            gaps = _sampled_gaps(facts, relations, marginals, probability)
            facts.gaps.update(zip(relations, gaps.tolist(), strict=True))
            return True, False
    return has_wrong_points, True


def _sampled_gaps(
    facts: FormulaFacts, relations: list[Relation], marginals: Sequence[Reals], probability: float
) -> Reals:
    """Gaps from the random points that come closest to any of the boundaries.

    Whatever the distribution, the probability of coming closer than the point of rank r among n is
    at most that of a Beta(r, n + 1 - r) variable.
    """
    differences, noises = zip(*(boundary_of(facts, node) for node in relations), strict=True)
    formula = facts.formula.of(*differences)
    needed = -math.log(SAMPLING_RISK) / probability
    if needed * len(formula.nodes) > _MAX_EVALUATED_NODES:
        raise OutOfReach(
            f"The payoff jumps at a boundary, and it takes {needed:.1g} random points to show that "
            "rounding next to it matters so little. Allow a larger error, or replace the jump by a "
            "steep ramp with np.clip."
        )
    blocks = max(math.ceil(needed / _BLOCK_POINTS), _LEAST_BLOCKS)
    points = _random_points(marginals, _BLOCK_POINTS, seed=1)

    def distances() -> Reals:
        return np.abs(formula.evaluate_each(differences, next(points)))

    scales = np.maximum(np.sort(distances())[:, _SCALE_RANK], noises)
    ranks = np.arange(1, _BLOCK_POINTS)
    confidence = scipy.special.betainc(ranks, blocks * _BLOCK_POINTS + 1 - ranks, probability)
    rank = max((confidence >= 1 - SAMPLING_RISK).sum(), 1)
    closest = np.zeros(0)
    for _ in range(blocks):
        closest = np.sort(np.append(closest, (distances().T / scales).min(axis=1)))[:rank]
        gaps: Reals = closest[-1] * scales - noises
        # More points can only narrow the gaps, so the first that is too narrow ends the search.
        for node, gap, noise in zip(relations, gaps, noises, strict=True):
            if not gap > LEAST_GAP * noise:
                raise OutOfReach(
                    "The payoff compares values that are often equal up to round-off, so that "
                    f"round-off decides the outcome. {way_past_ties(facts, node)}"
                )
    return gaps


def _random_points(marginals: Sequence[Reals], count: int, seed: int) -> Iterator[Indices]:
    """Blocks of ``count`` seeded draws from the distribution, without end."""
    rng = np.random.default_rng(seed)
    edges = [np.cumsum(each)[:-1] for each in marginals]
    while True:
        draws = [np.searchsorted(each, rng.random(count), side="right") for each in edges]
        yield np.array(draws, np.uint64).T
