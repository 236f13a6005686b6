"""Estimate the mean square of a function from shots.

On N grid points the paper's rank-1 matrix is ``A = |f><f|``, and the one nonzero eigenvalue of ``A
/ N`` is ``mean|f|**2``. Phase estimation and the Hadamard test read it from the evolution under
that matrix (see ``phase/``). Amplitude estimation instead takes ``|f|**2`` as a payoff under the
uniform distribution.
"""

from __future__ import annotations

import sys
from typing import cast

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.accuracy import (
    DEFAULT_MAX_SHOTS,
    check_confidence,
    check_rtol,
    reading_infidelity,
)
from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.amplitude.payoff_range import payoff_range
from qiskit_rank1.applications.densities import for_encoding
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.applications.phase.norm_meter import METHODS, MIN_EIGENVALUE, NormMeter
from qiskit_rank1.applications.phase.probe import Probe
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_choice, check_integer, check_positive
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.oracles.values import FunctionValues, read_values
from qiskit_rank1.preparation.phasing import remove_phase
from qiskit_rank1.rank1.adiabatic.state_prep import AdiabaticStatePrep
from qiskit_rank1.rank1.filters.initial_circuit import read_initial

_BOUND_SLACK = 0.99
"""``max_value`` may be as low as this fraction of the true maximum, since users round it."""

_START_INFIDELITY = 0.2
"""The infidelity of a start state built here. It is large, as the start need only overlap f."""

_PHASE_ERROR = 0.01
"""The error allowed in removing a complex f's phase. It only lowers the overlap with the start."""


@fill_docstring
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
        {f}
        {num_state_qubits}
        {grid}
        method: ``"amplitude"`` for amplitude estimation, which takes the fewest oracle calls;
            ``"qpe"`` for phase estimation; or ``"hadamard"`` to fit the Hadamard test's signal.
        rtol: The relative error that the whole interval must meet, from 1e-4 to below 1.
        {confidence}
        max_value: A bound on ``|f|``, from which the search starts. The default is its maximum.
            Amplitude estimation never runs an oracle to check it, and without it takes the range of
            the value register.
        initial: A circuit that prepares a state close to f, so that more shots show the phase.
            It is not for amplitude estimation.
        max_shots: The most shots to take in all.
        {sampler}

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
    f = for_encoding(f, encoding)
    grid = grid_options(domain, encoding, endpoint, grid_map, pad)
    with Executor("estimate_norm", sampler, pass_manager, seed, max_shots) as executor:
        if method == "amplitude":
            if initial is not None:
                raise ValueError('initial is not for method="amplitude"; leave it out.')
            values = read_values(f, num_state_qubits, **grid)
            squares, bounds = _squares(values, max_value)
            return estimate_mean(executor, squares, rtol, 0.0, confidence, bounds=bounds)
        function = read_function(f, num_state_qubits, infidelity=reading_infidelity(rtol), **grid)
        require_fit(function, "For a product, multiply the norms of its factors.")
        function.analysis.check_unseen_mass(
            ErrorBudget(rtol).part(shares.NORM_ESTIMATION.rare_values)
        )
        bound = _read_bound(function.sampled.peak * function.scale, max_value)
        probe = _probe(executor, function, bound, initial)
        fit = NormMeter(probe, method, confidence).measure(rtol)
    value, low, high = (bound * bound * x for x in (fit.value, fit.low, fit.high))
    return Estimate(value, (low, high), confidence, executor.shots, executor.oracle_calls)


def _squares(
    function: FunctionValues, max_value: float | None
) -> tuple[FunctionValues, tuple[float, float]]:
    """The payoff ``|f|**2`` for amplitude estimation, and its least and greatest value."""
    moduli = function.values.mapped(np.abs)
    # The user's bound is checked against values that f takes, and not against a looser bound.
    least, peak = payoff_range(moduli) if max_value is None else moduli.extremes()
    if function.oracle is not None and max_value is not None:
        peak = max(least, min(peak, check_positive("max_value", max_value)))
    if peak or max_value is not None:
        peak = max(peak, _read_bound(peak, max_value))
    return function.mapped(lambda f: np.minimum(np.abs(f), peak) ** 2), (least**2, peak**2)


def _read_bound(peak: float, max_value: float | None) -> float:
    """The bound on ``|f|``: the user's ``max_value`` once it is checked, or else ``peak``."""
    bound = peak if max_value is None else check_positive("max_value", max_value)
    if bound < _BOUND_SLACK * peak:
        raise ValueError(f"max_value={max_value} is not a bound: |f| reaches {peak:.6g}.")
    if not sys.float_info.min / MIN_EIGENVALUE < bound * bound < sys.float_info.max / 2:
        raise ValueError(f"The square of {bound:.3g} is beyond the range of a double; rescale f.")
    return bound


def _probe(
    executor: Executor, function: GridFunction, bound: float, circuit: QuantumCircuit | None
) -> Probe:
    """The circuits that measure the eigenvalue, starting from ``circuit`` or the uniform state.

    Only shots that project onto f show the eigenvalue, so the start must overlap f. From the
    uniform state that is ensured by evolving under ``|f|``, which has the same mean square.
    """
    sampled = function.sampled
    given = function.oracle
    initial = None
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
        phase = remove_phase(sampled, _PHASE_ERROR)
        sampled = phase.real
        initial = initial.without_phase(phase)
    elif initial is None and given is None:
        sampled = sampled.mapped(np.abs)
    return Probe(executor, sampled, bound / function.scale, given, initial)
