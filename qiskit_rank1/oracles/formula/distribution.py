"""Proven bounds on the distribution of a sum of independent terms, each with few values.

Its tails are bounded by Chernoff's method. Its probability next to zero is bounded by convolution:
each half of the terms is added up on its own, and the two lists of sums meet in the middle. That
reaches the square of the number of points that could be listed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.nodes import Node, Variable, WeightedSum, flat_terms
from qiskit_rank1.oracles.formula.facts import FormulaFacts
from qiskit_rank1.oracles.formula.quantity import NEARLY_EXACT, ROUND_OFF

_RATES = np.geomspace(1 / 16, 64, 41)
"""Chernoff's bound is tried at these multiples of the rate that is best for a normal sum."""

_MAX_CELLS = (2**12, 2**16, 2**20)
"""The limits on the length of a list of sums that are tried in turn. The last takes seconds."""

_BISECTIONS = 10
"""A gap is found in this many bisections of its logarithm, so within a few percent."""


class Summand(NamedTuple):
    """The values that one term of a sum can take, and their probabilities."""

    values: Reals
    probabilities: Reals


class _Cells(NamedTuple):
    """A distribution that has each ``mass`` somewhere between its ``low`` and its ``high``."""

    low: Reals
    high: Reals
    mass: Reals


def summands_of(
    facts: FormulaFacts, node: Node, marginals: Sequence[Reals] | None, most_bits: int
) -> list[Summand] | None:
    """A node as a sum of independent terms, or None if one reads more than ``most_bits``.

    Without ``marginals`` only the values count. Terms that share variables may then be listed
    apart, which adds sums that never occur and loses none.
    """
    terms, offset = flat_terms(node)
    groups: dict[frozenset[int], list[tuple[float, Node]]] = {}
    seen: set[int] = set()
    for term in terms:
        variables = term[1].variables
        linked = [other for other in groups if variables & other] if variables & seen else []
        seen |= variables
        members = [member for other in linked for member in groups.pop(other)]
        groups[variables.union(*linked)] = [*members, term]
    summands = [Summand(np.array([offset]), np.ones(1))]
    for variables, group in groups.items():
        if marginals is None and sum(facts.formula.grid.bits[k] for k in variables) > most_bits:
            found = [_listed(facts, [term], None, most_bits) for term in group]
        else:
            found = [_listed(facts, group, marginals, most_bits)]
        if any(summand is None for summand in found):
            return None
        summands += filter(None, found)
    return summands


def _listed(
    facts: FormulaFacts,
    terms: list[tuple[float, Node]],
    marginals: Sequence[Reals] | None,
    most_bits: int,
) -> Summand | None:
    """The distinct values of the sum of some weighted terms."""
    weights, nodes = zip(*terms, strict=True)
    scale, node = terms[0] if len(terms) == 1 else (1.0, WeightedSum(nodes, weights))
    if facts.index_bits(node) > most_bits:
        is_flag = marginals is None and node.is_boolean
        return Summand(np.array([0, scale]), np.ones(2)) if is_flag else None
    if isinstance(node, Variable):  # The commonest term is listed without a search.
        axis = facts.formula.uniform_axes[node.position]
        values = scale * axis.points(np.arange(2**axis.bits))
        return Summand(values, marginals[node.position] if marginals else np.ones(len(values)))
    points = facts.formula.all_points(node)
    values, places = np.unique(scale * facts.formula.evaluate(node, points), return_inverse=True)
    if not np.isfinite(values).all():
        return None
    if marginals is None:
        return Summand(values, np.ones(len(values)))
    probabilities = np.prod([marginals[k][points[:, k]] for k in node.variables], axis=0)
    return Summand(values, np.bincount(places, probabilities).astype(float))


def likely_range(summands: Sequence[Summand], tail: float) -> tuple[float, float]:
    """A range that the sum leaves with a probability of at most ``tail`` at each end."""
    possible = [Summand(*(part[each.probabilities > 0] for part in each)) for each in summands]
    values, probabilities = map(np.concatenate, zip(*possible, strict=True))
    lengths = [len(each.values) for each in possible]
    starts = np.cumsum([0, *lengths[:-1]])
    means = np.repeat(np.add.reduceat(values * probabilities, starts), lengths)
    deviation = float(np.hypot.reduce(np.sqrt(probabilities) * (values - means)))
    rates = _RATES[:, None] * math.sqrt(-2 * math.log(tail)) / (deviation or 1.0)
    noise = NEARLY_EXACT * np.maximum.reduceat(np.abs(values), starts).sum()

    def upper_end(values: Reals) -> float:
        tops = np.maximum.reduceat(values, starts)
        weighted = probabilities * np.exp(rates * (values - np.repeat(tops, lengths)))
        logarithms = np.log(np.add.reduceat(weighted, starts, axis=1)).sum(axis=1)
        return float(tops.sum() + min(((logarithms - math.log(tail)) / rates[:, 0]).min(), 0))

    return -upper_end(-values) - noise, upper_end(values) + noise


def largest_gap(summands: Sequence[Summand], least: float, probability: float) -> float:
    """A distance from zero within which the sum has at most this ``probability``.

    For a probability of 0, no sum of the values lies within it. It is 0 if no distance of more than
    ``least`` can be shown.
    """
    # Like terms go into the same half, where their sums coincide.
    ordered = sorted(summands, key=lambda summand: np.ptp(summand.values))
    bits = np.cumsum([0, *(math.log2(len(summand.values)) for summand in ordered)])
    cut = int(np.abs(2 * bits - bits[-1]).argmin())
    halves = ordered[:cut], ordered[cut:]
    for most_cells in _MAX_CELLS:
        first, second = (_added_up(half, most_cells, not probability) for half in halves)
        mass_within = _mass_near_zero(first, second)
        # Cells that are only counted have a mass of 1, so a half admits none.
        allowed = probability - ROUND_OFF * len(second.mass) if probability else 0.5
        if mass_within(least) <= allowed:
            low, high = least, sum(float(np.abs(each.values).max()) for each in summands) + least
            for _ in range(_BISECTIONS):
                middle = math.sqrt(low) * math.sqrt(high)
                low, high = (middle, high) if mass_within(middle) <= allowed else (low, middle)
            return low
        if max((cells.high - cells.low).max() for cells in (first, second)) < least:
            break  # These sums are exact, so more cells would show no more.
    return 0.0


def _added_up(summands: Sequence[Summand], most_cells: int, is_counted: bool) -> _Cells:
    """Convolve some terms. The cells come in ascending order of their low ends."""
    low, high, mass = np.zeros(1), np.zeros(1), np.ones(1)
    for values, probabilities in summands:
        if len(low) * len(values) > most_cells:
            low, high, mass = _merged(_Cells(low, high, mass), max(most_cells // len(values), 1))
        low, high = (np.add.outer(values, end).ravel() for end in (low, high))
        mass = np.ones(len(low)) if is_counted else np.outer(probabilities, mass).ravel()
    order = np.argsort(low, kind="stable")
    return _Cells(low[order], high[order], mass[order])


def _merged(cells: _Cells, count: int) -> _Cells:
    """Join neighbouring cells, so that at most ``count`` are left. Equal sums stay a point."""
    spread = float(np.ptp(cells.low)) or 1.0
    places = ((cells.low - cells.low.min()) / spread * (count - 1)).astype(np.intp)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, places, cells.low)
    np.maximum.at(high, places, cells.high)
    is_used = low <= high
    mass = np.bincount(places, cells.mass, count).astype(float)
    return _Cells(low[is_used], high[is_used], mass[is_used])


def _mass_near_zero(first: _Cells, second: _Cells) -> Callable[[float], float]:
    """A bound on the mass of the sum of the two, as a function of the distance from zero."""
    order = np.argsort(second.high, kind="stable")
    highs = second.high[order]
    by_low, by_high = (np.append(0, np.cumsum(mass)) for mass in (second.mass, second.mass[order]))

    def mass_within(distance: float) -> float:
        not_above = by_low[np.searchsorted(second.low, distance - first.low, side="right")]
        below = by_high[np.searchsorted(highs, -distance - first.high)]
        return float(first.mass @ (not_above - below))

    return mass_within
