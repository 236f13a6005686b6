"""Find the state that a filter's starting circuit prepares, on which the filter's error depends.

The circuit is simulated on the qubits that it does not leave in ``|+>``. If that is too large, and
it is one of our preparations of the same f, its own predicted infidelity is used.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_rank1 import engine
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits, top_positions
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.rank1.filters.initial_circuit import Initial
from qiskit_rank1.rank1.filters.prediction import Mixture, state_of

MAX_SHAPED_QUBITS = 20
"""The most state qubits of an initial circuit that may get more than a Hadamard gate."""

_MAX_STEPPED_QUBITS = 8
"""The most such qubits to simulate in a rank-1 run. Each has an ancilla, and quadruples the time.
"""

_MAX_MEMORY = 2**30
"""The bytes that the simulation may use."""

_SAMPLE_BITS = 16
"""The quadrature sample lists every value of this many bits."""

_SAME_FUNCTION = 1e-5
"""A preparation whose target is this close in infidelity counts as one of the same f."""

_PREDICTION_MARGIN = 1.1
"""A preparation's true infidelity is at most this many times its prediction."""

_MIN_TRUSTED_FIDELITY = 0.05
"""Below this predicted fidelity, that margin leaves the true one too uncertain to use."""


def learn_start(
    circuit: QuantumCircuit, initial: Initial, sampled: SampledFunction
) -> tuple[SampledFunction, Mixture]:
    """Return a sample of f that is fine enough to resolve the circuit's state, and that state."""
    predicted = _as_predicted(circuit, sampled)
    if predicted is not None and circuit.steps and len(initial.shaped) > _MAX_STEPPED_QUBITS:
        return sampled, predicted
    try:
        return _simulated(initial, sampled)
    except OutOfReach:
        if predicted is None:
            raise
        return sampled, predicted


def _as_predicted(circuit: QuantumCircuit, sampled: SampledFunction) -> Mixture | None:
    """Return the state of an unchanged preparation of this f by its own prediction, or None."""
    if not (isinstance(circuit, Preparation) and circuit._is_as_compiled()):
        return None
    own = circuit._function
    error = circuit.infidelity
    if own.grid.bits != sampled.bits:
        return None
    # A formula is prepared without a fit, and there may be none to be had.
    evaluate = own.source if circuit.oracle == "formula" else own.sampled.evaluate
    if sampled.infidelity(evaluate(sampled.indices)) > _SAME_FUNCTION:
        return None
    if 1 - error < _MIN_TRUSTED_FIDELITY:
        return None
    success = circuit.success_probability
    stray = math.sqrt(success * (_PREDICTION_MARGIN * error + _SAME_FUNCTION))
    return Mixture(math.sqrt(success * (1 - error)) * state_of(sampled)[:, None], stray)


def _simulated(initial: Initial, sampled: SampledFunction) -> tuple[SampledFunction, Mixture]:
    """Simulate the starting circuit, and return a sample of the grid with its state there."""
    shaped = sorted(initial.shaped)
    program = initial.program
    way_out = (
        "The filter's error depends on that state. Use a preparation of the same f, a coarser "
        "circuit whose low qubits get only a Hadamard gate, or leave initial out."
    )
    if len(shaped) > MAX_SHAPED_QUBITS:
        raise OutOfReach(
            f"initial shapes {len(shaped)} state qubits, and at most {MAX_SHAPED_QUBITS} can be "
            f"simulated. {way_out}"
        )
    circuit = QuantumCircuit(program.num_qubits, program.num_measurements)
    # The other state qubits stay apart from the rest, so they need not be in superposition.
    apart = set(range(initial.num_state_qubits)) - initial.shaped
    coarse = Program()
    coarse.operations = [
        (gate, qubits) for gate, qubits in program.operations if not set(qubits) <= apart
    ]
    coarse.write_to(circuit)
    try:
        final = engine.run(circuit, postselect=range(circuit.num_clbits), max_memory=_MAX_MEMORY)
        factor = final.factor(shaped)
    except ValueError as error:
        raise OutOfReach(f"initial cannot be simulated. {way_out} ({error})") from error
    sampled = sampled if sampled.is_whole else _resampled(sampled, shaped)
    cell = np.zeros(len(sampled.weights), np.intp)
    for place, (axis, bit) in enumerate(_axis_and_bit(sampled, position) for position in shaped):
        cell |= (sampled.indices[:, axis] >> bit & 1).astype(np.intp) << place
    weights = sampled.weights * len(factor) * final.success_probability
    return sampled, Mixture(factor[cell] * np.sqrt(weights)[:, None])


def _resampled(sampled: SampledFunction, shaped: list[int]) -> SampledFunction:
    """Return a sample with every value of the shaped and the top bits, and the rest at random."""
    listed = list(shaped)
    for total in range(_SAMPLE_BITS + 1):
        top = top_positions(sampled.bits, share_bits(sampled.bits, total))
        listed += sorted(set(top) - set(listed))[: max(0, _SAMPLE_BITS - len(listed))]
    count = np.arange(2 ** len(listed), dtype=np.uint64)
    indices = uniform_points(sampled.bits, len(count), np.random.default_rng(0))
    for place, (axis, bit) in enumerate(_axis_and_bit(sampled, position) for position in listed):
        # Overwrite this bit of the index with the bit of the counter.
        differs = ((indices[:, axis] >> bit) ^ (count >> place)) & 1
        indices[:, axis] ^= differs << bit
    weights = np.full(len(count), 1 / len(count))
    return replace(sampled, indices=indices, weights=weights, values=sampled.evaluate(indices))


def _axis_and_bit(sampled: SampledFunction, position: int) -> tuple[int, int]:
    """Return the variable to which a state qubit belongs, and which of its bits the qubit is."""
    axis = int(np.searchsorted(np.cumsum(sampled.bits), position, side="right"))
    return axis, position - sum(sampled.bits[:axis])
