"""Cover a formula: find the points that the fits must check, and say whether they suffice.

A state is judged by weight, so a feature matters by its mean square. An angle or a payoff is judged
by its largest error, so every feature matters, however narrow.
"""

from __future__ import annotations

import logging

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.covering.boxes import WIDE_BITS, search_boxes
from qiskit_rank1.functions.covering.modes import extremes_of_sums, find_modes
from qiskit_rank1.functions.covering.terms import Term, by_variables, summands
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.tracing import Trace
from qiskit_rank1.functions.sampling.coverage import NO_COVER, Cover
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES
from qiskit_rank1.functions.sampling.scanning import uniform_points

_logger = logging.getLogger(__name__)


_SAMPLES = 1024
"""The size of f is estimated from this many random points."""

_MOST_SEPARATE_TERMS = 8
"""If there are more terms than this, those with the same variables are searched together."""

_MOST_SEARCHES = 128
"""At most this many terms are searched."""

_MOST_PEAKS = 1024
"""The fits get at most this many peaks of each term."""

_PLAIN_DEGREE = 8
"""A polynomial of up to this degree has no feature that is narrow enough to hide."""


def cover_state(trace: Trace, budget: ErrorBudget) -> Cover:
    """Search the amplitudes of a state for weight that a scan would miss."""
    if (formula := trace.formula) is None:
        return NO_COVER
    allowed, least = budget.part(shares.COVERING.hidden), budget.part(shares.COVERING.negligible)
    cover = NO_COVER
    if len(formula.grid.axes) <= MAX_FIT_VARIABLES:
        cover = _cover_terms(formula, allowed, least)
    if len(formula.grid.axes) > MAX_FIT_VARIABLES or cover.shows_hidden_weight:
        peaks, is_complete = find_modes(formula, allowed, least)
        is_hidden = cover.shows_hidden_weight and not is_complete
        cover = Cover((*cover.points, peaks), (*cover.peaks, peaks), is_complete, is_hidden)
    _logger.info(
        "The bounds of the formula %s it.", "cover" if cover.is_complete else "do not cover"
    )
    return cover


def cover_values(trace: Trace) -> Cover:
    """Search an angle or a payoff for features of any width that a scan would miss."""
    return NO_COVER if trace.formula is None else _cover_terms(trace.formula, 0.0, 0.0)


def _cover_terms(formula: Formula, allowed: float, least: float) -> Cover:
    """Search each term of a sum on its own. The thresholds are parts of the mean square of f."""
    grid = formula.grid
    rng = np.random.default_rng(0)
    terms = [term for node in formula.outputs for term in summands(grid, node.written)]
    terms = [term for term in terms if sum(term.bits) > WIDE_BITS and term.degree > _PLAIN_DEGREE]
    if len(terms) > _MOST_SEPARATE_TERMS:
        terms = by_variables(terms)
    if not terms:
        return Cover(is_complete=True)
    unit, weight = _size(formula, rng)

    def on_grid(term: Term, parts: list[Indices]) -> Indices:
        """Points in the variables of a term, with random values for the others."""
        own = np.vstack(parts)
        points = uniform_points(grid.bits, len(own), rng)
        points[:, term.variables] = own
        return points

    points, peaks, hidden = [], [], 0.0
    is_complete = len(terms) <= _MOST_SEARCHES
    for term in terms[:_MOST_SEARCHES]:
        if len(term.variables) > MAX_FIT_VARIABLES:
            with np.errstate(all="ignore"):
                points.append(
                    extremes_of_sums(grid, term.operation, uniform_points(grid.bits, 1, rng))
                )
            is_complete = False
            continue
        findings = search_boxes(term, unit, least * weight, allowed * weight)
        hidden += findings.hidden
        is_complete &= findings.is_bounded
        if findings.points:
            points.append(on_grid(term, findings.points))
        if findings.peaks:
            # The last rounds have the smallest boxes, and so are nearest to the tops.
            peaks.append(on_grid(term, findings.peaks)[-_MOST_PEAKS:])
    is_hidden = hidden > allowed * weight
    return Cover(tuple(points), tuple(peaks), is_complete and not is_hidden, is_hidden)


def _size(formula: Formula, rng: np.random.Generator) -> tuple[float, float]:
    """A unit for the values of f, and a low estimate of its mean square in that unit."""
    sizes = np.abs(formula(uniform_points(formula.grid.bits, _SAMPLES, rng)))
    # The highest value is left out, since one lucky point would overstate the weight.
    sizes = np.sort(sizes[np.isfinite(sizes)])[:-1]
    bounds = (
        np.abs([formula.ranges[node] for node in formula.outputs]) if not sizes.any() else sizes
    )
    unit = float(bounds[np.isfinite(bounds)].max(initial=0)) or 1.0
    return unit, float(np.sum((sizes / unit) ** 2)) / _SAMPLES
