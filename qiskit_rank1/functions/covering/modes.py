"""Find the modes of a formula of many variables, and decide whether they are all of them.

``|f|`` is bounded by a sum of products, and each product by a majorant. A product is *covered* if
points drawn from its majorant often come close to it, if it falls off steadily from one known peak,
or if its bounds leave no room for weight that matters. The drawn points go to the fits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.covering.majorants import Majorant, log_sum
from qiskit_rank1.functions.covering.terms import Term, log_products, summands
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import FunctionOf, Node, WeightedSum
from qiskit_rank1.functions.formula.operations import Operation, call, in_order
from qiskit_rank1.functions.formula.simplification import simplify
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampling.scanning import uniform_points

_SCAN_POINTS = 2**18
"""What fills less than one part in this many of the grid can hide from the scan of a fit."""

_DRAWS = 1024
"""This many points are drawn from each majorant."""

_LEAST_EFFICIENCY = 1 / 128
"""A product with this part of the weight of its majorant is well shown by the drawn points."""

_KEPT_DRAWS = 32
"""This many of the points of each product go to the fits."""

_SIDE_PEAKS = 16
"""So do this many lower peaks of each variable, which may be too light to be drawn."""

_WIDE_FILL = 2.0**-6
"""A product that fills this much of the grid needs no points of its own."""

_MOST_SUMS = 4
"""In a product that is not covered, the extremes of this many of the outermost sums are tried."""

_MONOTONIC_PIECES = 4096
"""A function is taken to be monotonic if its upper bounds on this many pieces are."""


@dataclass(frozen=True)
class _Mode:
    """What is known of one product.

    Attributes:
        points: Points that show its weight, the highest first.
        is_covered: Whether they show all of it.
        log_found: The log of the mean square that they show, if that is known.
    """

    majorant: Majorant
    points: Indices
    is_covered: bool
    log_found: float = -math.inf


def find_modes(formula: Formula, allowed: float, least: float) -> tuple[Indices, bool]:
    """Points that show the modes of a formula, and whether it is covered.

    At most the part ``allowed`` of the weight may hide from the scan. A product with less than the
    part ``least`` is ignored.
    """
    grid = formula.grid
    rng = np.random.default_rng(0)
    no_points = np.empty((0, len(grid.axes)), np.uint64)
    with np.errstate(all="ignore"):
        logs = np.sort(_log_modulus(formula, uniform_points(grid.bits, _DRAWS, rng)))
        # The highest value is left out, since one lucky point would overstate the weight.
        log_weight = log_sum(2 * logs[:-1]) - math.log(_DRAWS)
        log_room = math.log(allowed * _SCAN_POINTS)
        peak = np.hypot.reduce([np.abs(formula.ranges[node]).max() for node in formula.outputs])
        if 2 * np.log(peak) <= log_weight + log_room:
            return no_points, True
        products = log_products([node.written for node in formula.outputs])
        modes = [_mode(formula, log, rng) for log in products if log.value != -math.inf]
    log_weight = max([log_weight, *(mode.log_found for mode in modes)])
    log_count = math.log(len(modes) or 1)
    points, is_covered = [no_points], True
    for mode in modes:
        majorant = mode.majorant
        if majorant.log_weight + log_count <= log_weight + math.log(least):
            continue
        is_low = 2 * majorant.log_peak + log_count <= log_weight + log_room
        is_covered &= mode.is_covered or is_low
        if mode.log_found < 2 * majorant.log_peak + math.log(_WIDE_FILL):
            points.append(mode.points)
    return np.vstack(points), is_covered


def extremes_of_sums(grid: Grid, root: Operation, points: Indices) -> Indices:
    """The first of ``points``, moved to the highest and lowest places of the sums in ``root``.

    A feature of a function of many variables mostly lies where such a sum is extreme, as the centre
    of a ball does for a sum of squares.
    """
    sums = [node for node in in_order(simplify([root])) if _is_wide_sum(node)]
    found = [points[:0]]
    for node in sums[-_MOST_SUMS:]:
        for sign in (1, -1):
            majorant = Majorant(grid, summands(grid, call("multiply", node.written, sign)))
            if majorant.can_draw:
                found.append(_moved_to_peak(points[:1], majorant, node))
    return np.vstack(found)


def _mode(formula: Formula, log: Operation, rng: np.random.Generator) -> _Mode:
    """Draw points for the product with this logarithm, and judge how well they show it."""
    grid = formula.grid
    majorant = Majorant(grid, summands(grid, log))
    if not majorant.can_draw:
        return _Mode(majorant, np.empty((0, len(grid.axes)), np.uint64), False)
    whole = Term(grid, log, tuple(range(len(grid.axes))))

    def heights(points: Indices) -> Reals:
        """The log of the product, or of f where other products cancel it."""
        return np.minimum(np.fmax(whole(points), -np.inf), _log_modulus(formula, points))

    points = majorant.draw(_DRAWS, rng)
    logs = heights(points)
    odds = np.nan_to_num(np.exp(2 * (logs - majorant(points))))
    efficiency = float(odds[1:].mean())
    if efficiency >= _LEAST_EFFICIENCY:
        kept = np.append(logs.argmax(), rng.choice(_DRAWS, _KEPT_DRAWS, p=odds / odds.sum()))
        log_found = -math.inf if majorant.paraboloid else majorant.log_weight + math.log(efficiency)
        return _Mode(majorant, _with_side_peaks(points[kept], majorant), True, log_found)
    points = points[np.argsort(-logs, kind="stable")[:_KEPT_DRAWS]]
    couplings = [term for term in majorant.others if len(term.variables) > 1]
    coupling = Term.total(grid, couplings).operation
    if (peak := _single_peak(grid, coupling, points[:1])) is not None:
        # Only the coupling itself may fall short of its bound there, as the grid misses its top.
        (node,) = simplify([coupling])
        shortfall = formula.range_of(node)[1] - formula.evaluate(node, peak)[0]
        gap = majorant.log_peak - shortfall - heights(peak)[0]
        return _Mode(majorant, np.vstack([peak, points]), -2 * gap >= math.log(_LEAST_EFFICIENCY))
    return _Mode(majorant, np.vstack([extremes_of_sums(grid, coupling, points), points]), False)


def _with_side_peaks(points: Indices, majorant: Majorant) -> Indices:
    """The points, and the first of them with one variable at a time moved to its lower peaks."""
    found = [points]
    for line in majorant.lines:
        places = line.peaks[1 : _SIDE_PEAKS + 1]
        found.append(np.repeat(points[:1], len(places), axis=0))
        found[-1][:, line.variable] = places
    return np.vstack(found)


def _single_peak(grid: Grid, coupling: Operation, point: Indices) -> Indices | None:
    """``point`` moved to the peak of a monotonic function of a sum that has only one, or None."""
    (node,) = simplify([coupling])
    if not (isinstance(node, FunctionOf) and _is_wide_sum(node.argument)):
        return None
    edges = np.linspace(*Formula(grid, (node,)).ranges[node.argument], _MONOTONIC_PIECES + 1)
    rises = np.diff(node.bounds(edges[:-1], edges[1:]).high)
    if not np.isfinite(rises).all() or ((rises > 0).any() and (rises < 0).any()):
        return None
    upward = call("multiply", node.argument.written, np.sign(rises.sum()))
    majorant = Majorant(grid, summands(grid, upward))
    if any(term.variables for term in majorant.others) or not majorant.can_draw:
        return None
    if any(len(line.peaks) > 1 for line in majorant.lines):
        return None
    return _moved_to_peak(point, majorant, node)


def _moved_to_peak(point: Indices, majorant: Majorant, node: Node) -> Indices:
    """The point, with the variables of ``node`` at the peak of the majorant."""
    moved, columns = point.copy(), sorted(node.variables)
    moved[:, columns] = majorant.draw(1, np.random.default_rng(0))[:, columns]
    return moved


def _is_wide_sum(node: Node) -> bool:
    return isinstance(node, WeightedSum) and len(node.operands) > 1


def _log_modulus(formula: Formula, points: Indices) -> Reals:
    return np.fmax(np.log(np.abs(formula(points))), -np.inf)
