"""Draw samples by measuring the state that the rank-1 adiabatic circuit prepares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_rank1.applications.execution import MAX_SHOTS, Executor
from qiskit_rank1.functions.distributions import is_distribution
from qiskit_rank1.functions.encodings import Pointwise, bounds
from qiskit_rank1.functions.evaluation import describe_point
from qiskit_rank1.functions.grid import Grid, Indices, Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.methods.adiabatic.circuit import build_unitary_run
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.validation import check_infidelity, check_integer, check_positive


@dataclass(frozen=True)
class Maximum:
    """The best of the grid points that were drawn.

    Attributes:
        x: The point, as a tuple for several variables.
        value: f at that point.
    """

    x: Any
    value: Any
    shots: int
    oracle_calls: int


def sample(
    pdf: Any,
    num_state_qubits: Any,
    shots: int,
    *,
    domain: Any = None,
    encoding: str = "pointwise",
    endpoint: bool = False,
    grid_map: Any = None,
    infidelity: float | None = None,
    sampler: Any = None,
    pass_manager: Any = None,
    seed: Any = None,
) -> Values:
    """Draw grid points from a density, by measuring the state of its square root.

    The circuit is that of :class:`AdiabaticStatePrep` with ``schedule="resonant"`` and
    ``ancillas="reflect"``, and the grid is as for it. The last three arguments are as for
    :func:`estimate_norm`.

    Args:
        pdf: A callable, an array or a distribution. It need not be normalised.
        infidelity: That of the state. The default, ``0.1 / shots`` but at most 0.001, is too small
            for this many shots to reveal.

    Returns:
        The x of each shot, with one column for each variable if there are several.

    >>> sorted(set(sample([0, 1, 0, 3], 2, 100, domain=(0, 8), seed=1).tolist()))
    [2.0, 6.0]
    """
    shots, infidelity = _read_accuracy(shots, infidelity)
    with Executor("sample", sampler, pass_manager, seed) as executor:
        function = read_function(
            pdf,
            num_state_qubits,
            infidelity=infidelity,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
        )
        grid = function.grid
        if encoding == "pointwise" and not is_distribution(pdf):
            function = function.derived(lambda values, indices: _root(grid, values, indices))
        return _points(grid, _draw(executor, function, shots, infidelity))


def importance_sample(
    f: Any,
    num_state_qubits: Any,
    shots: int,
    *,
    domain: Any = None,
    endpoint: bool = False,
    grid_map: Any = None,
    infidelity: float | None = None,
    sampler: Any = None,
    pass_manager: Any = None,
    seed: Any = None,
) -> Values:
    """Draw grid points in proportion to ``|f|**2``. The rest is as for :func:`sample`.

    >>> sorted(set(importance_sample([0, -1, 0, 2j], 2, 100, seed=1).tolist()))
    [0.25, 0.75]
    """
    shots, infidelity = _read_accuracy(shots, infidelity)
    with Executor("importance_sample", sampler, pass_manager, seed) as executor:
        function = read_function(
            f,
            num_state_qubits,
            infidelity=infidelity,
            domain=domain,
            endpoint=endpoint,
            grid_map=grid_map,
        )
        if function.oracle is None:
            function = function.derived(lambda values, _: np.abs(values))
        return _points(function.grid, _draw(executor, function, shots, infidelity))


def find_maximum(
    f: Any,
    num_state_qubits: Any,
    *,
    power: float = 4,
    shots: int = 256,
    domain: Any = None,
    endpoint: bool = False,
    grid_map: Any = None,
    sampler: Any = None,
    pass_manager: Any = None,
    seed: Any = None,
) -> Maximum:
    """Look for the maximum of f, or of ``|f|`` if it is complex, by sampling a power of it.

    f is evaluated at each point drawn, and the best is returned. The rest is as for :func:`sample`.

    Args:
        power: The amplitudes are ``f**power``, after f is shifted to a minimum of 0. A higher
            power finds the maximum in fewer shots, of a longer circuit.

    >>> find_maximum(lambda x: x * (1.25 - x), 3, seed=1).x
    0.625
    """
    shots, power = check_integer("shots", shots, 1, MAX_SHOTS), check_positive("power", power)
    with Executor("find_maximum", sampler, pass_manager, seed) as executor:
        function = read_function(
            f,
            num_state_qubits,
            infidelity=1e-2,
            domain=domain,
            endpoint=endpoint,
            grid_map=grid_map,
        )
        if isinstance(function.source, Pointwise):  # A distribution stands for its density.
            function = replace(function, source=replace(function.source, is_density=False))
        height = np.real if function.sampled.is_real else np.abs
        known = height(function.sampled.values)
        span = np.ptp(known) or 1.0

        def sharpened(values: Values, _: Indices) -> Values:
            drop = (known.max() - height(values / function.scale)) / span
            amplitudes: Values = np.maximum(1 - drop, 0) ** power
            return amplitudes

        peaked = function.derived(sharpened)
        # Left to find a window, the compiler would locate the peak before any shot was taken.
        whole = replace(peaked, window_ends=bounds(function.grid))
        drawn = np.unique(_draw(executor, whole, shots, 1e-2), axis=0)
    values = function.values_at(drawn)
    best = int(np.argmax(height(values)))
    x = _points(function.grid, drawn[best : best + 1])[0].tolist()
    return Maximum(
        tuple(x) if isinstance(x, list) else x, values[best].item(), shots, executor.oracle_calls
    )


def _read_accuracy(shots: int, infidelity: float | None) -> tuple[int, float]:
    count = check_integer("shots", shots, 1, MAX_SHOTS)
    return count, min(1e-3, 0.1 / count) if infidelity is None else check_infidelity(infidelity)


def _root(grid: Grid, density: Values, indices: Indices) -> Values:
    round_off = 1e-12 * np.abs(density).max(initial=0)
    if (is_wrong := (density.real < -round_off) | (density.imag != 0)).any():
        first = int(np.argmax(is_wrong))
        point = describe_point([x[0] for x in grid.points(indices[first : first + 1])])
        raise ValueError(
            f"pdf is {density[first]:g} at x = {point}, but a density cannot be negative or "
            "complex. To draw from |f|**2, use importance_sample."
        )
    root: Values = np.sqrt(np.maximum(density.real, 0) * grid.jacobian(indices))
    return root


def _draw(executor: Executor, function: GridFunction, shots: int, infidelity: float) -> Indices:
    candidate = by_register(function, infidelity, build_unitary_run).require(infidelity)
    sizes = function.grid.bits
    bits = executor.measure(candidate.program, range(sum(sizes)), shots)
    registers = np.split(bits, np.cumsum(sizes[:-1], dtype=int), axis=1)
    places = np.uint64(1) << np.arange(max(sizes), dtype=np.uint64)
    return np.column_stack([register @ places[: register.shape[1]] for register in registers])


def _points(grid: Grid, indices: Indices) -> Values:
    columns = grid.points(indices)
    return columns[0] if len(columns) == 1 else np.column_stack(columns)
