"""The expectation of a payoff under a distribution: its circuit, and its estimate from shots.

This module checks the arguments. ``loading`` reads the distribution, and the circuits and the
statistics are in ``amplitude/``.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.accuracy import check_atol, check_confidence, check_rtol
from qiskit_rank1.applications.amplitude.circuits import ExpectationCircuit
from qiskit_rank1.applications.amplitude.design import design_circuit
from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.amplitude.registers import needs_formula
from qiskit_rank1.applications.constant_payoff import find_constant
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.applications.loading import (
    Distribution,
    check_points_are_known,
    is_circuit,
    read_distribution,
)
from qiskit_rank1.core.cost_model import read_objective
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_positive
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import (
    DEFAULT_ENDPOINT,
    GridOptions,
    grid_options,
    is_listed,
    warn_if_pad_is_unused,
)
from qiskit_rank1.functions.reading.kinds import is_oracle
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.oracles.values import FunctionValues, values_on


@fill_docstring
def expectation(
    payoff: FunctionLike,
    distribution: FunctionLike | QuantumCircuit | Gate,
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
        {distribution}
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
    options = grid_options(domain, encoding, endpoint, grid_map, pad)
    with Executor("expectation", sampler, pass_manager, seed) as executor:
        values, law = _read(payoff, distribution, num_state_qubits, options)
        with named("payoff"):
            constant = None if law.roots is None else find_constant(values, law.roots)
            if constant is None:
                return estimate_mean(
                    executor, values, rtol, atol, confidence, law, may_compare=_is_real(values)
                )
            constant.require_within(rtol, atol)
            flat = values_on(constant.value, law.grid)
            return constant.widen(estimate_mean(executor, flat, rtol, atol, confidence, law))


@fill_docstring
def expectation_circuit(
    payoff: FunctionLike,
    distribution: FunctionLike | QuantumCircuit | Gate,
    num_state_qubits: Sizes,
    *,
    atol: float,
    optimize: str = "cx",
    domain: Domain | None = None,
    encoding: str = "pointwise",
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    pad: bool = False,
) -> ExpectationCircuit:
    """Build the circuit whose amplitude is the sum of ``p_j * payoff(x_j)``, and take no shot.

    The circuit loads the distribution, and then sets one qubit by a rotation or by comparing the
    payoff's register with a random number, whichever makes an estimate cheaper. If that qubit reads
    1 with probability p, ``post_processing(p)`` is within ``atol`` of the sum over the grid.

    Nothing is uncomputed, because a Grover step undoes the whole circuit anyway. So the other
    qubits are left entangled, and a step must reflect about all of them, as those of Qiskit and
    qiskit-algorithms do. ``encoding`` and ``pad`` apply as in `expectation`.

    Args:
        payoff: A real callable with one argument for each variable, an array of samples, or a
            `FunctionOracle`, which stands for the values that it decodes to. It may be signed.
        {distribution}
        {num_state_qubits}
        atol: The most that the circuit's own errors may move the result, in the payoff's units.
            The error of an estimate from shots comes on top of it.
        {optimize}
        {grid}

    Returns:
        A ``QuantumCircuit`` with ``objective_qubit``, ``post_processing(p)`` and ``resources()``.
        It goes to qiskit-algorithms as ``EstimationProblem(circuit, circuit.objective_qubit,
        post_processing=circuit.post_processing)``. Its ``metadata``, which QPY keeps, holds
        ``"objective_qubit"`` and the ``"value_range"`` that p = 0 and p = 1 stand for. Routing
        moves that qubit to ``layout.final_index_layout()[objective_qubit]``.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, the payoff is complex, or a circuit that is
            given as the distribution is not unitary.
        OutOfReach: If no circuit meets ``atol``. It is a ``ValueError``.

    >>> from scipy import stats
    >>> from qiskit_rank1 import simulate
    >>> circuit = expectation_circuit(lambda k: k**2, stats.binom(7, 0.5), 3, atol=0.01)
    >>> chance = simulate(circuit).probabilities([circuit.objective_qubit])[1]
    >>> print(f"{circuit.post_processing(chance):.1f}")
    14.0
    """
    atol, cost = check_positive("atol", atol), read_objective(optimize)
    options = grid_options(domain, encoding, endpoint, grid_map, pad)
    with progress_bar("compiling"):
        values, law = _read(payoff, distribution, num_state_qubits, options)
        with named("payoff"):
            if needs_formula(values):
                values.trace.require(", or give its circuit through FunctionOracle.from_circuit")
            if not _is_real(values):
                raise ValueError(
                    "f is complex, but one qubit's probability stands for one real number. Build "
                    "one circuit for its real part, and one for its imaginary part."
                )
        return design_circuit(values.mapped(np.real), law, atol, cost)


def _read(
    payoff: FunctionLike, distribution: object, sizes: Sizes, options: GridOptions
) -> tuple[FunctionValues, Distribution]:
    """Check the payoff and the distribution, and put them on one grid."""
    if is_distribution(payoff) or is_circuit(payoff):
        raise TypeError(
            "payoff is a distribution or a circuit. It comes first, and the distribution second. "
            "A circuit that computes the payoff goes through FunctionOracle.from_circuit."
        )
    pad = options["pad"]
    warn_if_pad_is_unused(pad, payoff, 0 if is_circuit(distribution) else distribution)
    own_options = options | {"pad": pad and is_listed(distribution)}
    oracle_grid: Grid | None = getattr(payoff, "_oracle_grid", None)
    law = read_distribution(distribution, sizes, own_options, oracle_grid)
    reads_points = callable(payoff) and not is_oracle(payoff)
    gives_points = options["domain"] is not None or options["grid_map"] is not None
    if reads_points and is_circuit(distribution) and not gives_points:
        check_points_are_known(distribution, law.grid)
    with named("payoff"):
        values = values_on(payoff, law.grid, pad=pad)
        if oracle_grid is not None and not _is_same_grid(oracle_grid, law.grid):
            raise ValueError(
                "f is an oracle that was built on another grid. Leave out domain, endpoint and "
                "grid_map and give its sizes, or build it on the grid that you want."
            )
    return values, law


def _is_real(payoff: FunctionValues) -> bool:
    """Whether a payoff is real, by its formula if it has one."""
    return payoff.is_real if payoff.formula is None else payoff.formula.is_real


def _is_same_grid(first: Grid, second: Grid) -> bool:
    """Whether two grids have the same points."""
    return first.sizes == second.sizes and all(
        (a.start, a.stop, a.endpoint) == (b.start, b.stop, b.endpoint) and a.has_map_of(b)
        for a, b in zip(first.axes, second.axes, strict=True)
    )
