"""Functions that are made from another one point by point, such as the root of a density."""

from __future__ import annotations

from collections.abc import Callable

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.functions.fits import MANY_VARIABLES
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.analysis import analyse_samples


def derived(function: GridFunction, change: Callable[[Values, Indices], Values]) -> GridFunction:
    """The function whose values are ``change(values, indices)``."""
    require_derivable(function)
    # A fit on boxes would refuse many variables, even if the new function is a product.
    is_unfitted = len(function.grid.axes) >= MANY_VARIABLES and not function.fits.has_all_values

    def source(indices: Indices) -> Values:
        values = function.source(indices) if is_unfitted else values_at(function, indices)
        return change(values, indices)

    known = None
    if not is_unfitted and function.sampled.is_whole:
        known = analyse_samples(function.grid.bits, source(function.sampled.indices))
    return GridFunction(
        function.grid, source, function.infidelity, known=known, budget=function.budget
    )


def values_at(function: GridFunction, indices: Indices) -> Values:
    """The amplitudes in the units of f, also if f only makes sense on the whole grid."""
    if function.sampled.is_whole:
        return function.sampled.evaluate(indices) * function.scale
    return function.source(indices)


def require_derivable(function: GridFunction) -> None:
    """Refuse a user's oracle that is known only from a sample."""
    if function.oracle is not None and not function.sampled.is_whole:
        raise ValueError(
            "This needs an oracle for another function of f, which cannot be made from yours "
            "on a grid this large. Pass f as a callable."
        )
