"""Warn when a grid is too coarse to show what a function does between its points.

f is evaluated at random places between neighbouring grid points, and compared with the straight
line that joins them.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, Source
from qiskit_rank1.functions.formula.tracing import TracedSource
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.products import Slice

_TRIALS = 512
"""This many places between grid points give the mismatch to a few percent."""

_TOLERANCE = 0.05
"""The largest mismatch that passes. A wave with about four points to its period has this much."""

_FINEST_BITS = 50
"""On a grid of this many bits or more, doubles cannot tell a place between two points from them."""

_ENOUGH_BITS = 4
"""Cell masses are only expected to show the shape of f on a grid of 2**this cells or more."""

_COLLAPSED_MASS = 0.95
"""They fail to if two cells hold more than this part of the mass."""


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
    """Give a :class:`CoarseGridWarning` if f strays far from what its grid points suggest.

    ``sampled`` must be in the units of ``source``.
    """
    formula = source.source if isinstance(source, TracedSource) else source
    formula = formula.source if isinstance(formula, Slice) else formula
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
    """Warn if two cells hold nearly all the mass. The masses are right, but show no shape."""
    if sampled.is_whole and min(sampled.bits) >= _ENOUGH_BITS and sampled.peak:
        masses = np.sort((sampled.values / sampled.peak) ** 2)
        if (share := masses[-2:].sum() / masses.sum()) > _COLLAPSED_MASS:
            warn(
                f"The grid is too coarse for f: two cells hold {share:.1%} of its mass. Use more "
                "qubits or a narrower domain.",
                CoarseGridWarning,
            )


def _mismatch(
    source: Source, sampled: SampledFunction, variable: int, rng: np.random.Generator
) -> float:
    """The relative squared gap between f and its linear interpolation along one variable.

    It is 0 for a perfect match, and about 1 if the two are unrelated.
    """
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
