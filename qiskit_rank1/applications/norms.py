"""Estimate the mean square of a function, from an amplitude or from the phase of its evolution."""

from __future__ import annotations

import sys
from typing import cast

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.densities import is_state, probabilities_of
from qiskit_rank1.applications.estimate import Estimate, check_confidence
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.applications.phase.norm_meter import METHODS, MIN_EIGENVALUE, MIN_RTOL, NormMeter
from qiskit_rank1.applications.phase.probe import Probe
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_choice, check_integer, check_positive, check_real
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.oracles.loader import cheapest_angle
from qiskit_rank1.oracles.values import FunctionValues, read_values
from qiskit_rank1.rank1.adiabatic.state_prep import AdiabaticStatePrep
from qiskit_rank1.rank1.filters.initial import read_initial

DEFAULT_MAX_SHOTS = 10**7
"""One full job on IBM's service."""

MAX_READING_INFIDELITY = 1e-4
"""However loose ``rtol`` is, f is read as closely as for a default ``StatePrep``."""

_UNSEEN_MASS_SHARE = 0.05
"""The part of ``rtol`` that mass which sampling f may have missed can take."""

_BOUND_SLACK = 0.99
"""``max_value`` may be a rounded maximum."""

_START_INFIDELITY = 0.2
"""A start need only overlap f well, and a crude one is short."""

_PHASE_ERROR = 0.01
"""An error in the phase of f only lowers the overlap with the start, by about this much."""


def estimate_norm(
    f: FunctionLike,
    num_state_qubits: Sizes,
    *,
    domain: Domain | None = None,
    encoding: str = "pointwise",
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    pad: bool = False,
    method: str = "qpe",
    rtol: float = 0.02,
    confidence: float = 0.95,
    max_value: float | None = None,
    initial: QuantumCircuit | None = None,
    max_shots: int = DEFAULT_MAX_SHOTS,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> Estimate[float]:
    """Estimate ``mean|f|**2`` over the grid, which is the one nonzero eigenvalue of ``A / N``.

    Args:
        f: A callable with one argument for each variable, an array of samples, a SciPy distribution
            or a `FunctionOracle`.
        num_state_qubits: The qubits of the grid, or a sequence of them with one for each variable.
        domain: The interval ``(a, b)``, or one for each variable. The default is ``(0, 1)``, or for
            a distribution an interval that holds nearly all of its mass.
        encoding: ``"pointwise"`` for the values at the grid points, or ``"integral"`` for the root
            of the mass of a density in each cell.
        endpoint: Whether b is the last grid point.
        grid_map: A map ``x = q(u)`` from the uniform grid to the points, or one for each variable.
        pad: Whether to fill a short array with zeros along each axis.
        method: ``"amplitude"`` for amplitude estimation, which takes the fewest oracle calls;
            ``"qpe"`` for phase estimation; or ``"hadamard"`` to fit the Hadamard test's signal.
        rtol: The relative error that the whole interval must meet, from 1e-4 to below 1.
        confidence: The least chance that the interval holds the true value, from 0.5 to 0.999999.
        max_value: A bound on ``|f|``, from which the search starts. The default is its maximum.
            Amplitude estimation never runs an oracle to check it, and without it takes the range of
            the value register.
        initial: A circuit that prepares a state close to f, so that more shots show the phase.
            It is not for amplitude estimation.
        max_shots: The most shots to take in all.
        sampler: Any ``SamplerV2``. The default is an `ExactSampler`.
        pass_manager: Turns each circuit into one that ``sampler`` accepts. By default circuits are
            fitted to its backend, or to the gates of its noise model, or to standard gates.
        seed: Seeds the default sampler and the transpiler.

    Returns:
        An `Estimate` of the mean square.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.
        RuntimeError: If ``max_shots`` would be passed, no phase is seen, or noise swamps it.

    >>> round(estimate_norm(lambda x: 1 + x, 2, seed=1).value, 1)
    2.0
    """
    check_choice("method", method, (*METHODS, "amplitude"))
    rtol, confidence = check_rtol(rtol), check_confidence(confidence)
    max_shots = check_integer("max_shots", max_shots)
    f = probabilities_of(f) if is_state(f) and encoding == "integral" else f
    with Executor("estimate_norm", sampler, pass_manager, seed, max_shots) as executor:
        if method == "amplitude":
            if initial is not None:
                raise ValueError('initial is not for method="amplitude"; leave it out.')
            values = read_values(
                f,
                num_state_qubits,
                domain=domain,
                encoding=encoding,
                endpoint=endpoint,
                grid_map=grid_map,
                pad=pad,
            )
            squares, bounds = _squares(values, max_value)
            return estimate_mean(executor, squares, rtol, 0.0, confidence, bounds=bounds)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=min(rtol**2, MAX_READING_INFIDELITY),
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            pad=pad,
        )
        require_fit(function, "For a product, multiply the norms of its factors.")
        function.analysis.check_unseen_mass(_UNSEEN_MASS_SHARE * rtol)
        bound = _read_bound(function.sampled.peak * function.scale, max_value)
        probe = _probe(executor, function, bound, initial)
        fit = NormMeter(probe, method, confidence).measure(rtol)
    value, low, high = (bound * bound * x for x in (fit.value, fit.low, fit.high))
    return Estimate(value, (low, high), confidence, executor.shots, executor.oracle_calls)


def check_rtol(value: object) -> float:
    """Return ``value`` if it is a relative error that the estimators can aim for."""
    number = check_real("rtol", value)
    if not MIN_RTOL <= number < 1:
        raise ValueError(
            f"rtol={value} is out of range; use at least {MIN_RTOL:g} and less than 1."
        )
    return number


def _squares(
    function: FunctionValues, max_value: float | None
) -> tuple[FunctionValues, tuple[float, float]]:
    """``|f|**2``, and its range."""
    least, peak = function.values.mapped(np.abs).extremes()
    if function.oracle is not None and max_value is not None:
        peak = max(least, min(peak, check_positive("max_value", max_value)))
    if peak or max_value is not None:
        peak = max(peak, _read_bound(peak, max_value))
    return function.mapped(lambda f: np.minimum(np.abs(f), peak) ** 2), (least**2, peak**2)


def _read_bound(peak: float, max_value: float | None) -> float:
    bound = peak if max_value is None else check_positive("max_value", max_value)
    if bound < _BOUND_SLACK * peak:
        raise ValueError(f"max_value={max_value} is not a bound: |f| reaches {peak:.6g}.")
    if not sys.float_info.min / MIN_EIGENVALUE < bound * bound < sys.float_info.max / 2:
        raise ValueError(f"The square of {bound:.3g} is beyond the range of a double; rescale f.")
    return bound


def _probe(
    executor: Executor, function: GridFunction, bound: float, circuit: QuantumCircuit | None
) -> Probe:
    sampled, given, initial = function.sampled, function.oracle, None
    if circuit is None and given is not None and sampled.values.min() < 0 < sampled.values.max():
        # A user's oracle keeps its signs, and then the uniform state may not overlap it at all.
        circuit = AdiabaticStatePrep(
            cast(FunctionLike, function),
            function.grid.sizes,
            infidelity=_START_INFIDELITY,
            schedule="counterdiabatic",
            ancillas="reflect",
        )
    if circuit is not None:
        initial = read_initial("initial", circuit, function.grid)
    if not sampled.is_real and initial is not None:
        sampled, angle = split_phase(sampled)
        initial = initial.dephased(cheapest_angle(angle, _PHASE_ERROR), _PHASE_ERROR)
    elif initial is None and given is None:
        sampled = sampled.mapped(np.abs)
    return Probe(executor, sampled, bound / function.scale, given, initial)
