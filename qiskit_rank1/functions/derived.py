"""Functions that are made from another one point by point, such as the root of a density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.functions.covering.search import cover_state
from qiskit_rank1.functions.fits import MANY_VARIABLES
from qiskit_rank1.functions.formula.tracing import TracedSource
from qiskit_rank1.functions.grid import in_blocks
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.analysis import analyse_samples
from qiskit_rank1.functions.sampling.coverage import Cover

_NO_INDICES: Any = None
"""A traced change gets this in place of indices, so that reading them stops the trace."""


def derived(
    function: GridFunction,
    change: Callable[[Values, Indices], Values],
    traced: Callable[[Values], Values] | None = None,
) -> GridFunction:
    """A new function on the same grid, whose amplitudes are ``change(values, indices)``.

    The ``values`` are those of ``function``, in its own units. The formula of ``function``
    carries over if ``change`` can be traced without its indices. If ``change`` also checks the
    values, ``traced`` can give the same arithmetic without the checks.
    """
    require_derivable(function)
    # A fit on boxes would refuse many variables, even if the new function is a product.
    is_unfitted = len(function.grid.axes) >= MANY_VARIABLES and not function.fits.has_all_values

    def source(indices: Indices) -> Values:
        values = function.source(indices) if is_unfitted else values_at(function, indices)
        return change(values, indices)

    known = None
    if not is_unfitted and function.sampled.is_whole:
        known = analyse_samples(function.grid.bits, in_blocks(source, function.sampled.indices))
    trace = function.trace.mapped(traced or (lambda values: change(values, _NO_INDICES)))

    def find_cover() -> Cover:
        if trace.formula is not None:
            return cover_state(trace, ErrorBudget(function.infidelity))
        # The features are where they were, but the change may give weight to others.
        return replace(function.cover, is_complete=False)

    return GridFunction(
        function.grid,
        TracedSource(source, trace),
        function.infidelity,
        known=known,
        limit=function.limit,
        find_cover=find_cover,
    )


def values_at(function: GridFunction, indices: Indices) -> Values:
    """The amplitudes at these points, in the units of f.

    Values that are already known are looked up. That also serves an f that can only be called on
    the whole grid at once, such as one that normalises its output.
    """
    if function.sampled.is_whole:
        return function.sampled.evaluate(indices) * function.scale
    return function.source(indices)


def require_derivable(function: GridFunction) -> None:
    """Refuse to derive a function from a user's oracle that was only run on a sample of inputs."""
    if function.oracle is not None and not function.sampled.is_whole:
        raise ValueError(
            "This needs an oracle for another function of f, which cannot be made from yours "
            "on a grid this large. Pass f as a callable."
        )
