"""Turn a probability density into amplitudes, so that measuring them samples the density.

The density may be any form of f, or a Qiskit state, which stands for the probabilities of its basis
states. The result is a ``GridFunction`` of its square root.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix, StabilizerState, Statevector

from qiskit_rank1.core.types import FunctionLike, Indices, Reals, Sizes, Values
from qiskit_rank1.core.validation import check_choice
from qiskit_rank1.functions.derived import derived
from qiskit_rank1.functions.encoding.sources import ENCODINGS
from qiskit_rank1.functions.evaluation import describe_point
from qiskit_rank1.functions.grid import INDEX_BITS, Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.reading.matrix_product_state import is_matrix_product_state
from qiskit_rank1.functions.sparse_function import Entries, SparseFunction

_ROUND_OFF = 1e-12
"""A negative density counts as round-off if it is within this fraction of the maximum."""

_STATE_ROUND_OFF = 1e-15
"""An entry of a state below this fraction of the largest is round-off, and counts as zero."""


def read_density(
    name: str, density: FunctionLike, sizes: Sizes, infidelity: float, **grid: Any
) -> GridFunction:
    """The square root of ``density`` on its grid. Error messages call the argument ``name``."""
    if is_state(density) or is_matrix_product_state(density):
        # These are the masses of the points, so neither an encoding nor a grid map reweights them.
        check_choice("encoding", grid.pop("encoding"), ENCODINGS)
        # The roots of a matrix product state's masses have no short form, so it keeps its phases.
        roots = np.sqrt(probabilities_of(density)) if is_state(density) else density
        return read_function(roots, sizes, infidelity=infidelity, **grid)
    function = read_function(density, sizes, infidelity=infidelity, **grid)
    if function.encoding != "pointwise" or is_distribution(density):
        return function
    root = partial(_root, name, function.grid)
    if isinstance(function, SparseFunction) and max(function.grid.sizes) <= INDEX_BITS:
        return _sparse_root(function, root)
    if any(axis.grid_map is not None for axis in function.grid.axes):
        return derived(function, root)  # The map's slope is numerical, so the root has no formula.
    return derived(function, root, traced=lambda values: np.sqrt(np.maximum(values.real, 0)))


def is_state(f: object) -> bool:
    """Whether f is one of Qiskit's quantum states."""
    return isinstance(f, Statevector | DensityMatrix | StabilizerState)


def for_encoding(f: FunctionLike, encoding: str) -> FunctionLike:
    """Replace a Qiskit state by its probabilities if the encoding expects a density."""
    return probabilities_of(f) if is_state(f) and encoding == "integral" else f


def probabilities_of(state: Any) -> Reals:
    """The probability of each basis state of a Qiskit state, which need not be normalised."""
    if isinstance(state, StabilizerState):
        return np.asarray(state.probabilities(), float)
    is_mixed = isinstance(state, DensityMatrix)
    entries = state.data.diagonal().real if is_mixed else np.abs(state.data)
    largest = np.abs(entries).max()
    if entries.min() < -_ROUND_OFF * largest:
        raise ValueError(
            f"f is a DensityMatrix with {entries.min():g} on its diagonal, but a probability "
            "cannot be negative. Pass a valid state."
        )
    entries = np.where(entries < _STATE_ROUND_OFF * largest, 0.0, entries)
    return entries if is_mixed else entries**2


def _sparse_root(
    density: SparseFunction, root: Callable[[Values, Indices], Values]
) -> SparseFunction:
    """Apply ``root`` to the entries alone, so that the zeros need not be listed."""
    entries, grid = density.entries, density.grid
    indices = [
        [state >> register[0] & 2 ** len(register) - 1 for register in grid.registers]
        for state in entries.states
    ]
    values = root(entries.values, np.array(indices, np.uint64))
    kept = np.flatnonzero(values).tolist()
    roots = Entries(entries.sizes, [entries.states[k] for k in kept], values[kept])
    return SparseFunction.of(roots, grid, density.infidelity, "pointwise")


def _root(name: str, grid: Grid, density: Values, indices: Indices) -> Values:
    """The square root of the density at these points, weighted by the grid map's Jacobian."""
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
