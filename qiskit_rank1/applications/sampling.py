"""Draw random grid points by measuring the state that the rank-1 adiabatic circuit prepares.

The three public functions differ in the amplitudes that they prepare. `sample` takes the square
root of a density, `importance_sample` takes ``|f|``, and `find_maximum` takes a power of f that
concentrates the shots near its maximum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.densities import is_state, probabilities_of, read_density
from qiskit_rank1.applications.execution import MAX_SHOTS, Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Indices, Sizes, Values
from qiskit_rank1.core.validation import check_infidelity, check_integer, check_positive
from qiskit_rank1.functions.derived import derived, values_at
from qiskit_rank1.functions.encoding.sources import bounds
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.arrays import is_sparse
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.functions.reading.matrix_product_state import is_matrix_product_state
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.rank1.adiabatic.circuit import build_unitary_run
from qiskit_rank1.stored import Storable

_EXPECTED_WRONG_DRAWS = 0.1
"""The default infidelity is this over the shots, so that the shots are too few to reveal it."""

_MAX_DEFAULT_INFIDELITY = 1e-3
"""However few the shots are, the default infidelity is no larger than this."""

_SEARCH_INFIDELITY = 1e-2
"""A search for the maximum needs only the rough shape, since f is evaluated at each draw."""


@dataclass(frozen=True)
class Maximum(Storable, kind="Maximum"):
    """The best of the grid points that were drawn, as `find_maximum` returns it.

    Attributes:
        x: The point, as a tuple for several variables.
        value: f at that point.
        shots: The shots that the sampler took.
        oracle_calls: The oracle calls of all those shots together.

    >>> best = find_maximum([1, 2, 5, 3], 2, seed=1)
    >>> best.x, best.value
    (0.5, 5.0)
    """

    x: float | tuple[float, ...]
    value: float | complex
    shots: int
    oracle_calls: int


@fill_docstring
def sample(
    pdf: FunctionLike,
    num_state_qubits: Sizes,
    shots: int,
    *,
    domain: Domain | None = None,
    encoding: str = "pointwise",
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    pad: bool = False,
    infidelity: float | None = None,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> NDArray[np.float64]:
    """Draw grid points from a density, by measuring the state of its square root.

    The circuit is that of `AdiabaticStatePrep` with ``schedule="counterdiabatic"`` and
    ``ancillas="reflect"``.

    Args:
        pdf: A callable, an array, a SciPy distribution or a list of independent ones. It need not
            be normalised, but it must not be negative or complex. A ``Statevector``, a
            ``DensityMatrix`` or a matrix product state stands for the probabilities of its basis
            states.
        {num_state_qubits}
        shots: The number of draws, up to 100 million.
        {grid}
        infidelity: The most that the state may differ from the ideal one. The default,
            ``0.1 / shots`` but at most 0.001, is too small for this many shots to reveal.
        {sampler}

    Returns:
        The x of each shot, with one column for each variable if there are several.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.

    >>> sorted(set(sample([0, 1, 0, 3], 2, 100, domain=(0, 8), seed=1).tolist()))
    [2.0, 6.0]
    """
    shots, budget = _read_accuracy(shots, infidelity)
    with Executor("sample", sampler, pass_manager, seed) as executor:
        grid = grid_options(domain, encoding, endpoint, grid_map, pad)
        with named("pdf"):
            function = read_density("pdf", pdf, num_state_qubits, budget, **grid)
            if is_matrix_product_state(pdf):  # Its phases would cost gates, and change no draw.
                function = derived(function, lambda values, _: np.abs(values))
            drawn = _draw_indices(executor, function, shots, budget)
    return _points(function.grid, executor.choose_shots(drawn, shots))


@fill_docstring
def importance_sample(
    f: FunctionLike,
    num_state_qubits: Sizes,
    shots: int,
    *,
    domain: Domain | None = None,
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    pad: bool = False,
    infidelity: float | None = None,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> NDArray[np.float64]:
    """Draw grid points in proportion to ``|f|**2``, by measuring the adiabatic circuit for f.

    Args:
        {f}
        {num_state_qubits}
        shots: The number of draws, up to 100 million.
        {domain}
        {points}
        {pad}
        infidelity: The most that the state may differ from the ideal one. The default,
            ``0.1 / shots`` but at most 0.001, is too small for this many shots to reveal.
        {sampler}

    Returns:
        The x of each shot, with one column for each variable if there are several.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.

    >>> sorted(set(importance_sample([0, -1, 0, 2j], 2, 100, seed=1).tolist()))
    [0.25, 0.75]
    """
    shots, budget = _read_accuracy(shots, infidelity)
    if is_state(f):
        f = np.sqrt(probabilities_of(f))
    with Executor("importance_sample", sampler, pass_manager, seed) as executor:
        grid = grid_options(domain, "pointwise", endpoint, grid_map, pad)
        function = read_function(f, num_state_qubits, infidelity=budget, **grid)
        if function.oracle is None and not is_distribution(f):
            function = derived(function, lambda values, _: np.abs(values))
        drawn = _draw_indices(executor, function, shots, budget)
    return _points(function.grid, executor.choose_shots(drawn, shots))


@fill_docstring
def find_maximum(
    f: FunctionLike,
    num_state_qubits: Sizes,
    *,
    power: float = 4,
    shots: int = 256,
    domain: Domain | None = None,
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    pad: bool = False,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> Maximum:
    """Look for the maximum of f, or of ``|f|`` if it is complex, by sampling a power of it.

    f is evaluated at each point drawn, and the best is returned. It may miss the maximum.

    Args:
        {f}
        {num_state_qubits}
        power: The amplitudes are ``f**power``, after f is shifted to a minimum of 0. A higher
            power finds the maximum in fewer shots, of a longer circuit.
        shots: The number of draws, up to 100 million.
        {domain}
        {points}
        {pad}
        {sampler}

    Returns:
        A `Maximum`: the best point drawn, and f there.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.

    >>> find_maximum(lambda x: x * (1.25 - x), 3, seed=1).x
    0.625
    """
    shots = check_integer("shots", shots, 1, MAX_SHOTS)
    power = check_positive("power", power)
    with Executor("find_maximum", sampler, pass_manager, seed) as executor:
        grid = grid_options(domain, "pointwise", endpoint, grid_map, pad)
        budget = ErrorBudget(_SEARCH_INFIDELITY)
        function = read_function(f, num_state_qubits, infidelity=budget, **grid)
        require_fit(function, "For a product of positive factors, search each on its own.")
        height: Callable[[Values], Values] = np.real if function.sampled.is_real else np.abs
        if is_distribution(f):  # It stands for its density, of which the amplitudes are the roots.
            height = np.square
        known = height(function.sampled.values)
        span = np.ptp(known) or 1.0

        def sharpened(values: Values, _: Indices) -> Values:
            """Rescale the height of f to run from 0 to 1, and raise it to ``power``."""
            drop = (known.max() - height(values / function.scale)) / span
            amplitudes: Values = np.maximum(1 - drop, 0) ** power
            return amplitudes

        peaked = derived(function, sharpened)
        # Left to find a window, the compiler would locate the peak before any shot was taken.
        whole = replace(peaked, window_ends=bounds(function.grid))
        drawn = np.unique(_draw_indices(executor, whole, shots, budget), axis=0)
    values = values_at(function, drawn)
    best = int(np.argmax(height(values)))
    if pad and values[best] == 0 and _is_array_without_zeros(f):
        warn(
            "The best point is one of the zeros that pad=True added. To search the given values "
            "alone, subtract a number from f that makes them all positive."
        )
    x = _points(function.grid, drawn[best : best + 1])[0].tolist()
    point = tuple(x) if isinstance(x, list) else x
    value = values[best] ** 2 if is_distribution(f) else values[best]
    return Maximum(point, value.item(), executor.shots, executor.oracle_calls)


def _is_array_without_zeros(f: Any) -> bool:
    """Whether f is a dense array with no zero, so that any zero on the grid is padding."""
    return not is_sparse(f) and np.ndim(f) > 0 and bool(np.all(f))


def _read_accuracy(shots: int, infidelity: float | None) -> tuple[int, ErrorBudget]:
    """Check the number of shots, and return it with the error budget of the state."""
    count = check_integer("shots", shots, 1, MAX_SHOTS)
    if infidelity is None:
        return count, ErrorBudget(min(_MAX_DEFAULT_INFIDELITY, _EXPECTED_WRONG_DRAWS / count))
    return count, ErrorBudget(check_infidelity(infidelity))


def _draw_indices(
    executor: Executor, function: GridFunction, shots: int, budget: ErrorBudget
) -> Indices:
    """Prepare ``function`` and measure it. Return the grid indices of at least ``shots`` shots."""
    if not function.factors:
        require_fit(function, "A product of one-variable functions may have any number.")
    candidate = by_register(function, budget, build_unitary_run).require(budget)
    sizes = function.grid.bits
    bits = executor.measure(candidate.program, range(sum(sizes)), shots)
    registers = np.split(bits, np.cumsum(sizes[:-1], dtype=int), axis=1)
    places = np.uint64(1) << np.arange(max(sizes), dtype=np.uint64)
    return np.column_stack([register @ places[: register.shape[1]] for register in registers])


def _points(grid: Grid, indices: Indices) -> Values:
    """The coordinates of grid points: a vector for one variable, or else a column for each."""
    columns = grid.points(indices)
    return columns[0] if len(columns) == 1 else np.column_stack(columns)
