"""Read a discrete distribution: basis state j holds the value j."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_rank1.functions.encoding.sources import Pointwise, bounds
from qiskit_rank1.functions.evaluation import Evaluator
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid, Reals
from qiskit_rank1.functions.reading.distributions import DEFAULT_TAIL, is_kind
from qiskit_rank1.functions.sampled_function import share_bits
from qiskit_rank1.functions.sampling.exhaustive import Box

_NEGLIGIBLE = 1e-13
"""Less mass than this is lost in the round-off of its sum."""


def encode_discrete(distribution: Any, grid: Grid) -> Pointwise:
    """The roots of the probabilities, on a grid of consecutive integers."""
    for axis in grid.axes:
        if axis.grid_map is not None or axis.spacing != 1 or axis.start % 1:
            raise ValueError(
                "f is a discrete distribution, so the grid must be consecutive integers, on at "
                "most 64 qubits. Leave out domain and grid_map, or give domain=(a, a + 2**n)."
            )

    def mass(*x: Reals) -> Any:
        if len(x) == 1 and not is_kind(distribution, "multinomial_frozen"):
            return distribution.pmf(np.rint(x[0]))
        counts = list(np.rint(x))
        if len(getattr(distribution, "p", ())) == len(x) + 1:
            counts.append(distribution.n - sum(counts))
        return np.nan_to_num(distribution.pmf(np.stack(counts, axis=-1).astype(np.int64)))

    function = Evaluator(mass, bounds(grid), "The probability")
    return Pointwise(grid, function, is_density=True, is_discrete=True)


def lowest_values(source: Pointwise, infidelity: float) -> list[tuple[float, float]]:
    """Intervals from the grid's start that hold the distribution. Refuse if the grid does not."""
    grid = source.grid
    most = min(grid.num_qubits, MAX_DENSE_QUBITS)
    for bits in [*range(4, most, 4), most]:
        box = Box((0,) * len(grid.axes), tuple(2**size for size in share_bits(grid.bits, bits)))
        lost = 1 - sum(float(np.sum(source(indices) ** 2)) for indices in box.batches())
        if lost <= max(_NEGLIGIBLE, 1e-3 * infidelity):
            break
    if lost > max(infidelity, 2 * DEFAULT_TAIL):
        where = "off the grid" if most == grid.num_qubits else f"past the limit of 2**{most} values"
        raise ValueError(
            f"f has {lost:.3g} of its mass {where}, where basis state j holds the value j. Use "
            "more qubits, or give domain=(a, a + 2**n) to load the values from a on and cut off "
            "the rest."
        )
    return [(a.start, a.start + length) for a, length in zip(grid.axes, box.shape, strict=True)]
