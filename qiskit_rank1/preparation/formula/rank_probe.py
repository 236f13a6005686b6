"""Estimate in milliseconds how entangled a function of several variables is.

A fit of f takes seconds, and the methods that work from it can take minutes. All of them grow with
the Schmidt rank of f, which a formula's oracle does not. A random submatrix of f across a cut has
about that rank, as long as it is the larger of the two, and otherwise it has nearly full rank.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.cross.interpolation import MAX_BOND
from qiskit_rank1.functions.cross.ordering import couplings, linear_order
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.preparation.formula.subject import FormulaSubject

LOW_RANK = 10
"""Below this rank a fit and its circuit are quick, so the rank is not looked at more closely."""

_FIRST_SIDE = 48
"""The rows and columns of the submatrix that tells a low rank from a high one."""

_LATER_SIDES = (112, 320)
"""Those of the submatrices that measure a high rank, until it is beyond the widest bond allowed."""

_COUPLING_POINTS = 8
"""The points from which the couplings between variables are estimated, to put them in order."""


def probe_rank(function: GridFunction, infidelity: float) -> int:
    """About the bond that f needs between the two halves of its variables, in their best order.

    The points are uniform, so the estimate is too low for a peaked f.
    """
    bits, source = function.grid.bits, FormulaSubject(function).values
    cut = _between_variables(bits, list(range(len(bits))))
    rank = _rank_across(source, bits, cut, _FIRST_SIDE, infidelity)
    if rank >= LOW_RANK and len(bits) > 2:
        points = uniform_points(bits, _COUPLING_POINTS, np.random.default_rng(0))
        cut = _between_variables(bits, linear_order(couplings(source, points)))
        rank = _rank_across(source, bits, cut, _FIRST_SIDE, infidelity)
    for side in _LATER_SIDES:
        if LOW_RANK <= rank <= MAX_BOND:
            rank = _rank_across(source, bits, cut, side, infidelity)
    return rank


def defeats_fits(function: GridFunction, rank: int) -> bool:
    """Whether no fit can follow an f of this rank. One may, once a carrier is removed."""
    return rank > MAX_BOND and function.carrier is None


def _between_variables(bits: Sequence[int], order: list[int]) -> Indices:
    """The mask of the bits of the first half of the variables, in this order."""
    is_first = np.isin(np.arange(len(bits)), order[: len(order) // 2])
    return low_mask(np.array(bits) * is_first)


def _rank_across(
    source: Source, bits: Sequence[int], cut: Indices, side: int, infidelity: float
) -> int:
    """The singular values that a random submatrix needs. ``cut`` masks the bits of its rows."""
    points = uniform_points(bits, side, np.random.default_rng(0))
    cross = ((points & cut)[:, None] | (points & ~cut)).reshape(side * side, -1)
    values = source(cross).reshape(side, side)
    if not values.any():
        return 0
    weights = np.linalg.svd(values / np.abs(values).max(), compute_uv=False) ** 2
    tails = np.cumsum(weights[::-1])
    return int(np.count_nonzero(tails > infidelity * tails[-1]))
