"""Warn when a grid misses what a function does between its points."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, Source
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.products import Slice

_TRIALS = 512
"""So many points between the grid's give the mismatch to a few percent."""

_TOLERANCE = 0.05
"""The squared gap to the interpolating line that about four points to a period leave."""

_FINEST_BITS = 50
"""On a finer grid a double cannot stand between two points."""

_ENOUGH_BITS, _COLLAPSED_SHARE = 4, 0.95
"""Of 2**4 cells or more, two that hold this much of the mass cannot show its shape."""


class CoarseGridWarning(UserWarning):
    """The grid is too coarse for f: the state matches f at the grid points, but not between them.

    Whatever takes a callable or a continuous distribution may warn with it. The circuit still meets
    its infidelity, which is defined on the grid. Use more qubits or a narrower ``domain``, or
    filter the warning if only the grid points matter.

    Args:
        *args: The message, as for any warning.

    >>> import warnings
    >>> import numpy as np
    >>> from qiskit_rank1 import StatePrep
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     prep = StatePrep(lambda x: np.cos(200 * x), 5)
    >>> caught[0].category.__name__
    'CoarseGridWarning'
    """

    __module__ = "qiskit_rank1"


def warn_if_too_coarse(source: Source, grid: Grid, sampled: SampledFunction) -> None:
    """Compare f between neighbouring points with the straight line that joins them."""
    formula = source.source if isinstance(source, Slice) else source
    if isinstance(formula, Integral):
        _warn_if_collapsed(sampled)
    if not isinstance(formula, Pointwise) or formula.is_discrete or not formula.function.is_local:
        return
    rng = np.random.default_rng(0)
    for variable, bits in enumerate(grid.bits):
        # A few points never follow a curve closely, and the user who asks for them knows it.
        tolerance = max(_TOLERANCE, 2.0 ** (1 - bits))
        if bits < _FINEST_BITS and _mismatch(source, sampled, variable, rng) > tolerance:
            warn(
                f"A grid of 2**{bits} points is too coarse for f: between the points, f is far "
                "from what they suggest. Use more qubits or a narrower domain.",
                CoarseGridWarning,
            )
            return


def _warn_if_collapsed(sampled: SampledFunction) -> None:
    """The masses of cells are right on any grid, but say little if two cells hold them all."""
    if sampled.is_whole and min(sampled.bits) >= _ENOUGH_BITS and sampled.peak:
        masses = np.sort((sampled.values / sampled.peak) ** 2)
        if (share := masses[-2:].sum() / masses.sum()) > _COLLAPSED_SHARE:
            warn(
                f"The grid is too coarse for f: two cells hold {share:.1%} of its mass. Use more "
                "qubits or a narrower domain.",
                CoarseGridWarning,
            )


def _mismatch(
    source: Source, sampled: SampledFunction, variable: int, rng: np.random.Generator
) -> float:
    """The squared gap between f and the line, from 0 for a perfect match to 1 for none."""
    # Half of the trials go where the amplitudes are, so that a narrow peak is judged fairly.
    mass = sampled.weights * (np.abs(sampled.values) / (sampled.peak or 1)) ** 2
    chance = sampled.weights + (mass / mass.sum() if mass.any() else 0)
    picked = rng.choice(len(chance), _TRIALS, p=chance / chance.sum())
    unit = np.eye(len(sampled.bits), dtype=np.uint64)[variable]
    left = sampled.indices[picked]
    left[:, variable] = np.minimum(left[:, variable], 2 ** sampled.bits[variable] - 2)
    fraction = rng.random(_TRIALS)
    try:
        between = source(left + fraction[:, None] * unit)
    except (ValueError, TypeError):
        return 0.0  # f need not exist off the grid.
    line = (1 - fraction) * sampled.evaluate(left) + fraction * sampled.evaluate(left + unit)
    size = max(np.abs(between).max(), np.abs(line).max())
    if size == 0:
        return 0.0
    between, line, weights = between / size, line / size, (sampled.weights / chance)[picked]
    energy = weights @ (np.abs(between) ** 2 + np.abs(line) ** 2)
    return float(weights @ np.abs(between - line) ** 2 / energy)
