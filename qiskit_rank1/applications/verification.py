"""Measure the fidelity of a circuit's output with a function."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager
from scipy.stats import binomtest

from qiskit_rank1.applications.densities import is_state, probabilities_of
from qiskit_rank1.applications.estimate import Estimate, check_confidence
from qiskit_rank1.applications.execution import MAX_SHOTS, Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.applications.phase.probe_plan import plan_test
from qiskit_rank1.circuits.layout import state_positions
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_integer
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.oracles.loader import cheapest_angle
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.rank1.filters.initial import Initial, read_initial
from qiskit_rank1.rank1.filters.phase_circuit import controlled_step_counter, write_phase_estimation
from qiskit_rank1.rank1.filters.planner import step_options
from qiskit_rank1.rank1.planning.encoded import encode

_ORACLE_ANGLE, _STEP_BIAS = 0.25, 0.05
"""The test's own errors, in units of ``1 / sqrt(shots)``. Shot noise is at most 0.5."""

_UNSEEN_MASS_SHARE = 0.1
"""Mass that sampling f may have missed stays well below the steps' error."""


def verify(
    circuit: QuantumCircuit,
    f: FunctionLike,
    num_state_qubits: Sizes | None = None,
    *,
    domain: Domain | None = None,
    encoding: str | None = None,
    endpoint: bool | None = None,
    grid_map: GridMap | None = None,
    pad: bool = False,
    shots: int = 4096,
    confidence: float = 0.95,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> Estimate[float]:
    """Estimate the fidelity of a circuit's first qubits with f, by the Hadamard test.

    For a preparation, the grid defaults to its own. Once it is transpiled, or inside a circuit of
    yours, you must repeat ``domain``, ``encoding``, ``endpoint`` and ``grid_map``.

    Args:
        circuit: Any circuit. Its ancillas are traced out, and its measurements are postselected
            on 0.
        f: A callable with one argument for each variable, an array of samples, a SciPy distribution
            or a `FunctionOracle`.
        num_state_qubits: The qubits of the grid, or one number for each variable. The default is
            all the qubits that are not ancillas.
        domain: The interval ``(a, b)``, or one for each variable. The default is ``(0, 1)``, or for
            a distribution an interval that holds nearly all of its mass.
        encoding: ``"pointwise"`` for the values at the grid points, or ``"integral"`` for the root
            of the mass of a density in each cell.
        endpoint: Whether b is the last grid point.
        grid_map: A map ``x = q(u)`` from the uniform grid to the points, or one for each variable.
        pad: Whether to fill a short array with zeros along each axis.
        shots: The shots to take. The test itself is made precise enough to match.
        confidence: The least chance that the interval holds the true value, from 0.5 to 0.999999.
        sampler: Any ``SamplerV2``. The default is an `ExactSampler`.
        pass_manager: Turns each circuit into one that ``sampler`` accepts. By default circuits are
            fitted to its backend, or to the gates of its noise model, or to standard gates.
        seed: Seeds the default sampler and the transpiler.

    Returns:
        An `Estimate` of the fidelity.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.
        RuntimeError: If the circuit's postselection fails in every shot.

    >>> from qiskit import QuantumCircuit
    >>> uniform = QuantumCircuit(3)
    >>> _ = uniform.h(range(3))
    >>> round(verify(uniform, lambda x: x, seed=1).value, 1)
    0.7
    """
    shots, confidence = check_integer("shots", shots, 1, MAX_SHOTS), check_confidence(confidence)
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    own = circuit._function if isinstance(circuit, Preparation) else None
    if num_state_qubits is None:
        num_state_qubits = own.grid.sizes if own else len(state_positions(circuit))
    if encoding is None:
        # A state lists its amplitudes, however the preparation came by its own.
        encoding = own.encoding if own and not is_state(f) else "pointwise"
    f = probabilities_of(f) if is_state(f) and encoding == "integral" else f
    with Executor("verify", sampler, pass_manager, seed) as executor:
        function = read_function(
            f,
            num_state_qubits,
            infidelity=_ORACLE_ANGLE**2 / shots,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            pad=pad,
            defaults=own.grid if own else None,
        )
        require_fit(function, "For a StatePrep, simulate(prep).infidelity needs no evolution.")
        bias = _STEP_BIAS / math.sqrt(shots)
        function.analysis.check_unseen_mass(_UNSEEN_MASS_SHARE * bias)
        initial = read_initial("circuit", circuit, function.grid)
        program, control, angle = _hadamard_test(initial, function, _ORACLE_ANGLE**2 / shots, bias)
        readings = executor.measure(program, [control], shots)
    if not len(readings):
        raise RuntimeError(
            f"The circuit's postselection failed in all {executor.shots:,} shots, so there is no "
            "state to verify. Take more shots."
        )
    low, high = binomtest(int(readings.sum()), len(readings)).proportion_ci(confidence, "exact")
    interval = _rotated(low - bias, -angle), _rotated(high + bias, angle)
    return Estimate(
        float(readings.mean()), interval, confidence, executor.shots, executor.oracle_calls
    )


def _hadamard_test(
    initial: Initial, function: GridFunction, infidelity: float, bias: float
) -> tuple[Program, int, float]:
    """The program, its control qubit, and the angle between f and the state that it tests for."""
    sampled, phases = function.sampled, np.ones(1)
    if not sampled.is_real:
        infidelity /= 2
        sampled, angle = split_phase(sampled)
        angle_encoding = cheapest_angle(angle, infidelity)
        initial, phases = (
            initial.dephased(angle_encoding, infidelity),
            np.exp(1j * angle_encoding.values),
        )
    options, cost = step_options(sampled, "auto"), controlled_step_counter(initial.shaped)
    encoded = encode(sampled, infidelity, options, cost, given=function.oracle)
    # A mean square that was only sampled detunes the test, by three standard errors at most.
    detuning = math.pi / 2 * 3 * math.sqrt(function.analysis.norm_variance)
    test = Program()
    test.register(initial.num_state_qubits)
    (control,), _ = write_phase_estimation(test, plan_test(encoded, bias), initial.shaped)
    missed = function.sampled.infidelity(encoded.encoding.values * phases) / sampled.spendable(1)
    program, places = initial.followed_by(test)
    return program, places[control], math.asin(math.sqrt(min(missed, 1))) + detuning


def _rotated(fidelity: float, angle: float) -> float:
    """The fidelity with a state that is closer by ``angle``."""
    closeness = math.asin(math.sqrt(min(max(fidelity, 0), 1))) + angle
    return math.sin(min(max(closeness, 0), math.pi / 2)) ** 2
