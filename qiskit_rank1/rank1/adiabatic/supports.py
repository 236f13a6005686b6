"""The coarse cells in which a function lives, when they are not one window of a power of two."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits

_MAX_BITS = 12
"""Finer cells cost more to prepare in every step than they save."""

_MAX_LOSS_SHARE = 0.5
"""The part of the budget that may lie in the cells left out."""

_FILLING_POWER, _BUDGET_POWER, _STEP = 1.5, 1.2, Gates(cx=300, rotations=200)
"""A rough law for the cost of a rank-1 run, which only has to rank the choices."""

_WORTHWHILE = 0.85
"""The law is rough, so a support must promise at most this part of the whole grid's cost."""


@dataclass(frozen=True, eq=False)
class Support:
    """Some of the cells that the ``top_bits`` of the variables divide the grid into."""

    top_bits: list[int]
    cells: NDArray[np.bool_]

    def restrict(self, sampled: SampledFunction) -> tuple[SampledFunction, float]:
        """The function as a run on these cells sees it, and the probability left outside.

        The importance becomes the weight in the uniform state on the cells, and under it the mean
        square is 1.
        """
        density = self.cells / self.cells.mean()

        def importance(indices: Indices) -> Reals:
            weights: Reals = density[sampled.cell_of(indices, self.top_bits)]
            return weights

        squares, inside = np.abs(sampled.values) ** 2, importance(sampled.indices)
        lost = float(sampled.mean(squares * (inside == 0)) / sampled.mean(squares))
        rms = np.sqrt(sampled.mean(squares * inside))
        return replace(sampled.mapped(lambda values: values / rms), importance=importance), lost


def find_support(sampled: SampledFunction, infidelity: float, cost: CostModel) -> Support | None:
    """The cells on which a rank-1 run should cost least, or None if that is the whole grid."""
    mass = sampled.weights * np.abs(sampled.values) ** 2
    best, least = None, _WORTHWHILE
    for total in range(1, min(sum(sampled.bits), _MAX_BITS) + 1):
        top_bits, count = share_bits(sampled.bits, total), 2**total
        cell = sampled.cell_of(sampled.indices, top_bits)
        in_cell = np.bincount(cell, mass, count) / mass.sum()
        lightest = np.argsort(in_cell, kind="stable")
        shares = np.cumsum(in_cell[lightest]) / infidelity
        shares = shares[shares <= _MAX_LOSS_SHARE]
        if shares.size == 0:
            continue
        fractions = 1 - np.arange(1, len(shares) + 1) / count
        scores = fractions**_FILLING_POWER / (1 - shares) ** _BUDGET_POWER
        cells = np.ones(count, bool)
        cells[lightest[: np.argmin(scores) + 1]] = False
        if not np.allclose(np.bincount(cell, sampled.weights, count)[cells] * count, 1, rtol=1e-9):
            break  # These cells are finer than the quadrature sample.
        # Each step makes the uniform state on the cells anew, and swaps their bits.
        edges = int(np.count_nonzero(np.diff(cells)))
        terms = 2 * min(count, edges * total)
        overhead = cost.estimate(Gates(cx=terms, toffoli=2 * total, rotations=terms))
        if (score := scores.min() * (1 + overhead / cost.estimate(_STEP))) < least:
            best, least = Support(top_bits, cells), score
    return best
