"""The coarse cells in which a function lives, when they are not one window of a power of two."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.functions.grid import Indices, Reals
from qiskit_rank1.functions.signal import Signal, share_bits

_MAX_BITS = 12
_MAX_LOSS_SHARE = 0.5

# A rough law for the cost of a rank-1 run, which only has to rank the choices.
_FILLING_POWER, _BUDGET_POWER, _CX_OF_A_STEP = 1.5, 1.2, 300
_WORTHWHILE = 0.85


@dataclass(frozen=True, eq=False)
class Support:
    """Some of the cells that the ``top_bits`` of the variables divide the grid into."""

    top_bits: list[int]
    cells: NDArray[np.bool_]

    def restrict(self, signal: Signal) -> tuple[Signal, float]:
        """The signal as a run on these cells sees it, and the probability left outside.

        The importance becomes the weight in the uniform state on the cells, and under it the mean
        square is 1.
        """
        density = self.cells / self.cells.mean()

        def importance(indices: Indices) -> Reals:
            weights: Reals = density[signal.cell_of(indices, self.top_bits)]
            return weights

        squares, inside = np.abs(signal.values) ** 2, importance(signal.indices)
        lost = float(signal.mean(squares * (inside == 0)) / signal.mean(squares))
        rms = np.sqrt(signal.mean(squares * inside))
        return replace(signal.mapped(lambda values: values / rms), importance=importance), lost


def find_support(signal: Signal, infidelity: float) -> Support | None:
    """The cells on which a rank-1 run should cost least, or None if that is the whole grid."""
    mass = signal.weights * np.abs(signal.values) ** 2
    best, least = None, _WORTHWHILE
    for total in range(1, min(sum(signal.bits), _MAX_BITS) + 1):
        top_bits, count = share_bits(signal.bits, total), 2**total
        cell = signal.cell_of(signal.indices, top_bits)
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
        if not np.allclose(np.bincount(cell, signal.weights, count)[cells] * count, 1, rtol=1e-9):
            break  # These cells are finer than the survey.
        # Each step makes the uniform state on the cells anew, and swaps their bits.
        edges = np.count_nonzero(np.diff(cells))
        overhead = 2 * min(count, edges * total) + 6 * total
        if (score := scores.min() * (1 + overhead / _CX_OF_A_STEP)) < least:
            best, least = Support(top_bits, cells), score
    return best
