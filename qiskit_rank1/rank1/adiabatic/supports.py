"""Find the *support* of f: the coarse cells of the grid in which it is not negligible.

The steps of a run grow as f fills less of its domain (the paper's filling ratio). A run that starts
from the uniform state on the support sees a fuller function. Unlike a window, the support may be
any set of cells, such as those under several separate peaks. This is ours, and not in the paper.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits

_MAX_BITS = 12
"""The most index bits that name a cell. Finer cells cost more in every step than they save."""


_FILLING_POWER = 1.5
"""The cost of a run grows roughly as this power of the fraction of cells that it covers."""

_BUDGET_POWER = 1.2
"""It falls roughly as this power of the error that the run may have."""

_TYPICAL_STEP = Gates(cx=300, rotations=200)
"""The gates of a typical step, against which the cost of preparing the support is weighed."""

_WORTHWHILE = 0.85
"""These laws are rough, so a support must promise at most this fraction of the whole grid's cost.
"""


@dataclass(frozen=True, eq=False)
class Support:
    """A set of cells of the grid.

    Attributes:
        top_bits: For each variable, how many of its highest bits name the cell.
        cells: Whether each cell belongs to the set.
    """

    top_bits: list[int]
    cells: NDArray[np.bool_]

    def restrict(self, sampled: SampledFunction) -> tuple[SampledFunction, float]:
        """Return the function as a run on these cells sees it, and the probability left outside.

        Each point's importance becomes its weight in the uniform state on the cells. The function
        is rescaled to have mean square 1 under those weights.
        """
        density = self.cells / self.cells.mean()

        def importance(indices: Indices) -> Reals:
            weights: Reals = density[sampled.cell_of(indices, self.top_bits)]
            return weights

        squares = np.abs(sampled.values) ** 2
        inside = importance(sampled.indices)
        lost = float(sampled.mean(squares * (inside == 0)) / sampled.mean(squares))
        rms = np.sqrt(sampled.mean(squares * inside))
        return replace(sampled.mapped(lambda values: values / rms), importance=importance), lost


def find_support(sampled: SampledFunction, budget: ErrorBudget, cost: CostModel) -> Support | None:
    """Return the cells on which a run should cost least, or None if that is the whole grid.

    At each size of cell, the lightest cells are left out for as long as the estimated cost falls.
    """
    mass = sampled.weights * np.abs(sampled.values) ** 2
    best = None
    least = _WORTHWHILE
    for total in range(1, min(sum(sampled.bits), _MAX_BITS) + 1):
        top_bits = share_bits(sampled.bits, total)
        count = 2**total
        cell = sampled.cell_of(sampled.indices, top_bits)
        in_cell = np.bincount(cell, mass, count) / mass.sum()
        lightest = np.argsort(in_cell, kind="stable")
        losses = np.cumsum(in_cell[lightest])
        losses = losses[losses <= budget.part(shares.RUN.cells_left_out)]
        if losses.size == 0:
            continue
        fractions = 1 - np.arange(1, len(losses) + 1) / count
        scores = fractions**_FILLING_POWER / (1 - losses / budget) ** _BUDGET_POWER
        cells = np.ones(count, bool)
        cells[lightest[: np.argmin(scores) + 1]] = False
        if not np.allclose(np.bincount(cell, sampled.weights, count)[cells] * count, 1, rtol=1e-9):
            break  # These cells are finer than the quadrature sample.
        # Each step makes the uniform state on the cells anew, and swaps their bits.
        edges = int(np.count_nonzero(np.diff(cells)))
        terms = 2 * min(count, edges * total)
        overhead = cost.estimate(Gates(cx=terms, toffoli=2 * total, rotations=terms))
        if (score := scores.min() * (1 + overhead / cost.estimate(_TYPICAL_STEP))) < least:
            best, least = Support(top_bits, cells), score
    return best
