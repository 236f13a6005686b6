"""Measure the fidelity of a circuit's output with a function, by the paper's Hadamard test.

Evolving under the rank-1 matrix ``|f><f|`` for the right time flips the sign of the component along
f and changes nothing else. In a Hadamard test of that evolution, the control qubit reads 1 with a
probability equal to the fidelity. The Clopper-Pearson interval of the shots is then widened by the
test's own errors.
"""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.accuracy import check_confidence
from qiskit_rank1.applications.binomial import clopper_pearson
from qiskit_rank1.applications.densities import for_encoding, is_state
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import MAX_SHOTS, Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.applications.phase.probe_plan import plan_test
from qiskit_rank1.circuits.layout import state_positions
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_integer
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.reading.matrix_product_state import is_matrix_product_state
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.phasing import remove_phase
from qiskit_rank1.rank1.filters.initial_circuit import Initial, read_initial
from qiskit_rank1.rank1.filters.phase_circuit import controlled_step_counter, write_phase_estimation
from qiskit_rank1.rank1.filters.planner import step_options
from qiskit_rank1.rank1.planning.encoded import encode

_ORACLE_ANGLE = 0.25
"""The angle allowed between f and the oracle's state, in units of ``1 / sqrt(shots)``. In those
units the shot noise is at most 0.5."""

_STEP_BIAS = 0.05
"""How far the evolution's finite steps may shift the probability, in units of ``1 /
sqrt(shots)``."""

_NORM_STANDARD_ERRORS = 3
"""A mean square that comes from a sample is taken to be right within this many standard errors."""


@fill_docstring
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
        {f}
        num_state_qubits: The qubits of the grid, or one number for each variable. The default is
            all the qubits that are not ancillas.
        {grid}
        shots: The shots to take. The test itself is made precise enough to match.
        {confidence}
        {sampler}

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
    shots = check_integer("shots", shots, 1, MAX_SHOTS)
    confidence = check_confidence(confidence)
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    own = circuit._function if isinstance(circuit, Preparation) else None
    if num_state_qubits is None:
        num_state_qubits = own.grid.sizes if own else len(state_positions(circuit))
    if encoding is None:
        # A quantum state gives amplitudes, whatever encoding the preparation used.
        is_amplitudes = is_state(f) or is_matrix_product_state(f)
        encoding = own.encoding if own and not is_amplitudes else "pointwise"
    f = for_encoding(f, encoding)
    oracle_budget = ErrorBudget(_ORACLE_ANGLE**2 / shots)
    with Executor("verify", sampler, pass_manager, seed) as executor:
        function = read_function(
            f,
            num_state_qubits,
            infidelity=oracle_budget,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            pad=pad,
            defaults=own.grid if own else None,
        )
        require_fit(function, "For a StatePrep, simulate(prep).infidelity needs no evolution.")
        bias = ErrorBudget(_STEP_BIAS / math.sqrt(shots))
        function.analysis.check_unseen_mass(bias.part(shares.VERIFICATION.rare_values))
        initial = read_initial("circuit", circuit, function.grid)
        program, control, angle = _hadamard_test(initial, function, oracle_budget, bias)
        readings = executor.measure(program, [control], shots)
    if not len(readings):
        raise RuntimeError(
            f"The circuit's postselection failed in all {executor.shots:,} shots, so there is no "
            "state to verify. Take more shots."
        )
    low, high = clopper_pearson(int(readings.sum()), len(readings), 1 - confidence)
    interval = _rotated(low - bias, -angle), _rotated(high + bias, angle)
    return Estimate(
        float(readings.mean()), interval, confidence, executor.shots, executor.oracle_calls
    )


def _hadamard_test(
    initial: Initial, function: GridFunction, infidelity: float, bias: float
) -> tuple[Program, int, float]:
    """Append the Hadamard test for ``function`` to the circuit ``initial``.

    The oracle may have this ``infidelity``, and the steps may shift the result by ``bias``. Return
    the program, its control qubit, and a bound on the angle between f and the state that is really
    tested for.
    """
    sampled, phases = function.sampled, np.ones(1)
    if not sampled.is_real:
        infidelity /= 2
        phase = remove_phase(sampled, infidelity)
        sampled = phase.real
        initial = initial.without_phase(phase)
        phases = phase.factors
    options, cost = step_options(sampled, "auto"), controlled_step_counter(initial.shaped)
    encoded = encode(sampled, infidelity, options, cost, given=function.oracle)
    # The evolution time comes from the mean square of f, so an error in that detunes the test.
    detuning = math.pi / 2 * _NORM_STANDARD_ERRORS * math.sqrt(function.analysis.norm_variance)
    test = Program()
    test.register(initial.num_state_qubits)
    (control,), _ = write_phase_estimation(test, plan_test(encoded, bias), initial.shaped)
    missed = function.sampled.infidelity(encoded.encoding.values * phases) / sampled.spendable(1)
    program, places = initial.followed_by(test)
    return program, places[control], math.asin(math.sqrt(min(missed, 1))) + detuning


def _rotated(fidelity: float, angle: float) -> float:
    """The fidelity after the state turns towards f by ``angle``, or away if that is negative."""
    closeness = math.asin(math.sqrt(min(max(fidelity, 0), 1))) + angle
    return math.sin(min(max(closeness, 0), math.pi / 2)) ** 2
