"""Read a density as the amplitudes whose measurement follows it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from qiskit_rank1.aliases import FunctionLike, Sizes
from qiskit_rank1.functions.evaluation import describe_point
from qiskit_rank1.functions.grid import Grid, Indices, Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import read_function

_ROUND_OFF = 1e-12
"""A density may be negative by this part of its maximum."""


def read_density(
    name: str, density: FunctionLike, sizes: Sizes, infidelity: float, **grid: Any
) -> GridFunction:
    """The root of the density that the argument ``name`` gives."""
    function = read_function(density, sizes, infidelity=infidelity, **grid)
    if function.encoding != "pointwise" or is_distribution(density):
        return function
    return function.derived(partial(_root, name, function.grid))


def _root(name: str, grid: Grid, density: Values, indices: Indices) -> Values:
    round_off = _ROUND_OFF * np.abs(density).max(initial=0)
    if (is_wrong := (density.real < -round_off) | (density.imag != 0)).any():
        first = int(np.argmax(is_wrong))
        point = describe_point([x[0] for x in grid.points(indices[first : first + 1])])
        raise ValueError(
            f"{name} is {density[first]:g} at x = {point}, but a density cannot be negative "
            "or complex. To draw from |f|**2, use importance_sample."
        )
    root: Values = np.sqrt(np.maximum(density.real, 0) * grid.jacobian(indices))
    return root
