"""Estimate the expectation of a payoff under a distribution, by amplitude estimation.

This module reads the two functions and says how the distribution is loaded. The circuits and the
statistics are in ``amplitude/``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.accuracy import (
    MAX_READING_INFIDELITY,
    check_atol,
    check_confidence,
    check_rtol,
)
from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.constant_payoff import find_constant
from qiskit_rank1.applications.densities import read_density
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.compiler.design import design_preparation
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import (
    DEFAULT_ENDPOINT,
    grid_options,
    is_listed,
    warn_if_pad_is_unused,
)
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.oracles.values import values_on
from qiskit_rank1.preparation.base import on_all_qubits


@fill_docstring
def expectation(
    payoff: FunctionLike,
    distribution: FunctionLike,
    num_state_qubits: Sizes,
    *,
    domain: Domain | None = None,
    encoding: str = "pointwise",
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    pad: bool = False,
    rtol: float = 0.02,
    atol: float = 0.0,
    confidence: float = 0.95,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> Estimate[float] | Estimate[complex]:
    """Estimate the sum of ``p_j * payoff(x_j)`` over the grid, by amplitude estimation.

    The probabilities are those of the distribution, normalised on the grid. The interval allows for
    shot noise and for the errors of the loader and of the payoff gate, but not for the grid's own.
    ``encoding`` applies to the distribution alone, as the payoff is taken at the grid points.
    ``pad`` applies to either argument.

    Args:
        payoff: A callable with one argument for each variable, an array of samples, or a
            `FunctionOracle`, which is used by its gates alone. It may be signed or complex.
        distribution: A SciPy distribution, or a density as a callable or an array. It need not be
            normalised. A ``Statevector`` or a ``DensityMatrix`` stands for the probabilities of
            its basis states.
        {num_state_qubits}
        {grid}
        rtol: The relative error that the whole interval must meet, from 1e-4 to below 1.
        atol: An absolute error that is also acceptable. A result close to zero needs one.
        {confidence}
        {sampler}

    Returns:
        An `Estimate` of the expectation, with its circuit and the cost of the deepest one run.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.
        RuntimeError: If the shots are too noisy, or the result is too close to zero for ``rtol``.

    >>> from scipy import stats
    >>> round(expectation(lambda x: x**2, stats.norm(), 4, domain=(-4, 4), seed=1).value, 1)
    1.0
    """
    rtol, atol, confidence = check_rtol(rtol), check_atol(atol), check_confidence(confidence)
    if is_distribution(payoff):
        raise TypeError("payoff is a distribution. It comes first, and the distribution second.")
    if isinstance(distribution, QuantumCircuit):
        raise TypeError(
            "distribution is a circuit. Pass the distribution itself, so that it can be loaded as "
            "precisely as rtol needs."
        )
    oracle_grid: Grid | None = getattr(payoff, "_oracle_grid", None)
    warn_if_pad_is_unused(pad, payoff, distribution)
    grid = grid_options(domain, encoding, endpoint, grid_map, pad and is_listed(distribution))

    def read(infidelity: float) -> GridFunction:
        return read_density(
            "distribution", distribution, num_state_qubits, infidelity, defaults=oracle_grid, **grid
        )

    with Executor("expectation", sampler, pass_manager, seed) as executor:
        with named("distribution"):
            rough = read(MAX_READING_INFIDELITY)
            # A more precise loader needs a closer fit, unless all the values are known already.
            load = cache(
                partial(_build_loader, (lambda _: rough) if rough.is_known_whole else read)
            )
        with named("payoff"):
            values = values_on(payoff, rough.grid, pad=pad)
            if oracle_grid is not None and not _is_same_grid(oracle_grid, rough.grid):
                raise ValueError(
                    "f is an oracle that was built on another grid. Leave out domain, endpoint and "
                    "grid_map and give its sizes, or build it on the grid that you want."
                )
            constant = find_constant(values, rough)
            if constant is None:
                return estimate_mean(executor, values, rtol, atol, confidence, load)
            constant.require_within(rtol, atol)
            flat = values_on(constant.value, rough.grid)
            return constant.widen(estimate_mean(executor, flat, rtol, atol, confidence, load))


def _build_loader(read: Callable[[float], GridFunction], budget: ErrorBudget) -> Program:
    """The cheapest program that loads the distribution, which ``read`` fits to an infidelity."""
    with named("distribution"):
        function = read(budget)
        candidate = design_preparation(function, budget, CX_COUNT)
    return on_all_qubits(candidate.program, function.grid)


def _is_same_grid(first: Grid, second: Grid) -> bool:
    """Whether two grids have the same points."""
    return first.sizes == second.sizes and all(
        (a.start, a.stop, a.endpoint) == (b.start, b.stop, b.endpoint) and a.has_map_of(b)
        for a, b in zip(first.axes, second.axes, strict=True)
    )
