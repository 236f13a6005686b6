"""Measure the fidelity of a circuit's output with a function."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qiskit.circuit import AncillaQubit, QuantumCircuit
from scipy.special import betaincinv

from qiskit_rank1.applications.estimate import Estimate, check_confidence
from qiskit_rank1.applications.execution import MAX_SHOTS, Executor
from qiskit_rank1.applications.probe_plan import plan_test
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.evolution.planning.encoded import encode
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.methods.filtering.initial import Initial, read_initial
from qiskit_rank1.methods.filtering.phase_circuit import (
    controlled_step_counter,
    write_phase_estimation,
)
from qiskit_rank1.methods.filtering.planner import step_options
from qiskit_rank1.oracles.loader import cheapest_angle
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.validation import check_integer

_ORACLE_ANGLE, _STEP_BIAS = 0.25, 0.05
"""The test's own errors, in units of ``1 / sqrt(shots)``. Shot noise is at most 0.5."""


def verify(
    circuit: QuantumCircuit,
    f: Any,
    num_state_qubits: Any = None,
    *,
    domain: Any = None,
    encoding: str | None = None,
    endpoint: bool | None = None,
    grid_map: Any = None,
    shots: int = 4096,
    confidence: float = 0.95,
    sampler: Any = None,
    pass_manager: Any = None,
    seed: Any = None,
) -> Estimate[float]:
    """Estimate the fidelity of a circuit's first qubits with f, by the Hadamard test.

    f and the grid are as for :class:`AdiabaticStatePrep`, and the last three arguments as for
    :func:`estimate_norm`.

    Args:
        circuit: Any circuit. Its ancillas are traced out, and its measurements are postselected
            on 0.
        num_state_qubits: By default, all the qubits that are not ancillas.
        domain: Like ``encoding``, ``endpoint`` and ``grid_map``, by default that of a preparation.
            Once it is transpiled, or inside a circuit of yours, you must repeat them.
        shots: The shots to take. The test itself is made precise enough to match.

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
        num_state_qubits = own.grid.sizes if own else _count_state_qubits(circuit)
    if encoding is None:
        encoding = own.encoding if own else "pointwise"
    with Executor("verify", sampler, pass_manager, seed) as executor:
        function = read_function(
            f,
            num_state_qubits,
            infidelity=_ORACLE_ANGLE**2 / shots,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            defaults=own.grid if own else None,
        )
        bias = _STEP_BIAS / math.sqrt(shots)
        function.check_unseen_mass(bias / 10)
        initial = read_initial("circuit", circuit, function.grid)
        program, control, angle = _hadamard_test(initial, function, _ORACLE_ANGLE**2 / shots, bias)
        readings = executor.measure(program, [control], shots)
    if not len(readings):
        raise RuntimeError(
            f"The circuit's postselection failed in all {shots:,} shots, so there is no state to "
            "verify. Take more shots."
        )
    low, high = _clopper_pearson(int(readings.sum()), len(readings), confidence)
    interval = _turned(low - bias, -angle), _turned(high + bias, angle)
    return Estimate(float(readings.mean()), interval, confidence, shots, executor.oracle_calls)


def _count_state_qubits(circuit: QuantumCircuit) -> int:
    qubits = circuit.qubits
    if circuit.layout:
        width = len(circuit.layout.final_index_layout())
        qubits = [qubit for qubit, at in circuit.layout.input_qubit_mapping.items() if at < width]
    return sum(not isinstance(qubit, AncillaQubit) for qubit in qubits)


def _hadamard_test(
    initial: Initial, function: GridFunction, infidelity: float, bias: float
) -> tuple[Program, int, float]:
    """The program, its control qubit, and the angle between f and the state that it tests for."""
    sampled, turn = function.sampled, np.ones(1)
    if not sampled.is_real:
        infidelity /= 2
        sampled, angle = split_phase(sampled)
        readout = cheapest_angle(angle, infidelity)
        initial, turn = initial.dephased(readout, infidelity), np.exp(1j * readout.values)
    options, cost = step_options(sampled, "auto"), controlled_step_counter(initial.shaped)
    encoded = encode(sampled, infidelity, options, cost, given=function.oracle)
    # A mean square that was only sampled detunes the test, by three standard errors at most.
    detuning = math.pi / 2 * 3 * math.sqrt(function.norm_variance)
    test = Program()
    test.register(initial.num_state_qubits)
    (control,), _ = write_phase_estimation(test, plan_test(encoded, bias), initial.shaped)
    missed = function.sampled.infidelity(encoded.encoding.values * turn) / sampled.spendable(1)
    program, places = initial.followed_by(test)
    return program, places[control], math.asin(math.sqrt(min(missed, 1))) + detuning


def _clopper_pearson(ones: int, shots: int, confidence: float) -> tuple[float, float]:
    tail = (1 - confidence) / 2
    low = betaincinv(ones, shots - ones + 1, tail) if ones else 0
    high = betaincinv(ones + 1, shots - ones, 1 - tail) if ones < shots else 1
    return float(low), float(high)


def _turned(fidelity: float, angle: float) -> float:
    """The fidelity with a state that is closer by ``angle``."""
    closeness = math.asin(math.sqrt(min(max(fidelity, 0), 1))) + angle
    return math.sin(min(max(closeness, 0), math.pi / 2)) ** 2
