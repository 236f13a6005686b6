"""The expectation of a payoff under a distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from numbers import Number

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.constant_payoff import find_constant
from qiskit_rank1.applications.densities import read_density
from qiskit_rank1.applications.estimate import Estimate, check_atol, check_confidence
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.applications.norms import MAX_READING_INFIDELITY, check_rtol
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.compiler.design import design_preparation
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_flag
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT
from qiskit_rank1.oracles.function import FunctionOracle
from qiskit_rank1.oracles.values import named, values_on
from qiskit_rank1.preparation.base import on_all_qubits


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

    Args:
        payoff: A callable with one argument for each variable, an array of samples, or a
            `FunctionOracle`, which is used by its gates alone. It may be signed or complex.
        distribution: A SciPy distribution, or a density as a callable or an array. It need not be
            normalised. A ``Statevector`` or a ``DensityMatrix`` stands for the probabilities of
            its basis states.
        num_state_qubits: The qubits of the grid, or a sequence of them with one for each variable.
        domain: The interval ``(a, b)``, or one for each variable. The default is ``(0, 1)``, or for
            a SciPy distribution an interval that holds nearly all of its mass.
        encoding: ``"pointwise"`` for the density at the grid points, or ``"integral"`` for its mass
            in each cell. The payoff is taken at the grid points.
        endpoint: Whether b is the last grid point.
        grid_map: A map ``x = q(u)`` from the uniform grid to the points, or one for each variable.
        pad: Whether to fill a short array with zeros along each axis, be it the payoff or the
            distribution.
        rtol: The relative error that the whole interval must meet, from 1e-4 to below 1.
        atol: An absolute error that is also acceptable. A result close to zero needs one.
        confidence: The least chance that the interval holds the true value, from 0.5 to 0.999999.
        sampler: Any ``SamplerV2``. The default is an `ExactSampler`.
        pass_manager: Turns each circuit into one that ``sampler`` accepts. By default circuits are
            fitted to its backend, or to the gates of its noise model, or to standard gates.
        seed: Seeds the default sampler and the transpiler.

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
    own: Grid | None = getattr(payoff, "_oracle_grid", None)
    if check_flag("pad", pad) and not (_is_array(payoff) or _is_array(distribution)):
        warn("pad=True has no effect: it fills up a short array, and neither argument is an array.")
    grid = {"domain": domain, "encoding": encoding, "endpoint": endpoint, "grid_map": grid_map}
    grid["pad"] = pad and _is_array(distribution)

    def read(infidelity: float) -> GridFunction:
        return read_density(
            "distribution", distribution, num_state_qubits, infidelity, defaults=own, **grid
        )

    with Executor("expectation", sampler, pass_manager, seed) as executor:
        with named("distribution"):
            rough = read(MAX_READING_INFIDELITY)
            load = cache(partial(_load, (lambda _: rough) if rough.is_known_whole else read))
        with named("payoff"):
            values = values_on(payoff, rough.grid, pad=pad)
            if own is not None and not _is_same(own, rough.grid):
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


def _is_array(f: object) -> bool:
    return not (callable(f) or is_distribution(f) or isinstance(f, FunctionOracle | Number))


def _load(read: Callable[[float], GridFunction], infidelity: float) -> Program:
    with named("distribution"):
        function = read(infidelity)
        candidate = design_preparation(function, ErrorBudget(infidelity), CX_COUNT)
    return on_all_qubits(candidate.program, function.grid)


def _is_same(own: Grid, grid: Grid) -> bool:
    return own.sizes == grid.sizes and all(
        (a.start, a.stop, a.endpoint) == (b.start, b.stop, b.endpoint) and a.has_map_of(b)
        for a, b in zip(own.axes, grid.axes, strict=True)
    )
