"""Learn the state of an initial circuit, as far as a filter's error depends on it."""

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
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.rank1.filters.initial import Initial
from qiskit_rank1.rank1.filters.model import Mixture, state_of

MAX_SHAPED_QUBITS = 20
"""The most state qubits of an initial circuit that may get more than a Hadamard gate."""

_MAX_STEPPED_QUBITS = 8
"""Each qubit that steps shape has an ancilla, so one more takes four times as long to simulate."""

_MAX_MEMORY = 2**30

_SAMPLE_BITS = 16
"""The quadrature sample lists every value of this many bits."""

_SAME_FUNCTION = 1e-5
"""A preparation whose target is this close in infidelity counts as one of the same f."""

_MIN_TRUSTED_FIDELITY, _PREDICTION_MARGIN = 0.05, 1.1
"""A predicted infidelity is right to 10 %, which says too little of a fidelity near 0."""


def learn_start(
    circuit: QuantumCircuit, initial: Initial, sampled: SampledFunction
) -> tuple[SampledFunction, Mixture]:
    """The function on a quadrature sample that resolves the circuit's state, and that state.

    Where a preparation of the same function is too large to simulate, its own prediction is used.
    """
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
    if not (isinstance(circuit, Preparation) and circuit._is_as_compiled()):
        return None
    own, error = circuit._function.sampled, circuit.infidelity
    if (
        own.bits != sampled.bits
        or sampled.infidelity(own.evaluate(sampled.indices)) > _SAME_FUNCTION
    ):
        return None
    if 1 - error < _MIN_TRUSTED_FIDELITY:
        return None
    success = circuit.success_probability
    stray = math.sqrt(success * (_PREDICTION_MARGIN * error + _SAME_FUNCTION))
    return Mixture(math.sqrt(success * (1 - error)) * state_of(sampled)[:, None], stray)


def _simulated(initial: Initial, sampled: SampledFunction) -> tuple[SampledFunction, Mixture]:
    shaped, program = sorted(initial.shaped), initial.program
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
    shares = sampled.weights * len(factor) * final.success_probability
    return sampled, Mixture(factor[cell] * np.sqrt(shares)[:, None])


def on_sample(encoding: ValueEncoding, sampled: SampledFunction) -> ValueEncoding:
    """The encoding of a user's oracle, on the quadrature sample of its ``sampled``."""
    words = np.round((sampled.values - encoding.lowest) / encoding.unit).astype(np.uint64)
    return replace(encoding, words=words, values=sampled.values)


def _resampled(sampled: SampledFunction, shaped: list[int]) -> SampledFunction:
    """A sample with every value of the shaped bits and the top bits, and the rest at random."""
    listed = list(shaped)
    for total in range(_SAMPLE_BITS + 1):
        top = top_positions(sampled.bits, share_bits(sampled.bits, total))
        listed += sorted(set(top) - set(listed))[: max(0, _SAMPLE_BITS - len(listed))]
    count = np.arange(2 ** len(listed), dtype=np.uint64)
    indices = uniform_points(sampled.bits, len(count), np.random.default_rng(0))
    for place, (axis, bit) in enumerate(_axis_and_bit(sampled, position) for position in listed):
        indices[:, axis] ^= ((indices[:, axis] >> bit ^ count >> place) & 1) << bit
    weights = np.full(len(count), 1 / len(count))
    return replace(sampled, indices=indices, weights=weights, values=sampled.evaluate(indices))


def _axis_and_bit(sampled: SampledFunction, position: int) -> tuple[int, int]:
    axis = int(np.searchsorted(np.cumsum(sampled.bits), position, side="right"))
    return axis, position - sum(sampled.bits[:axis])
