"""Learn the state of an initial circuit by simulating the qubits that it shapes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_rank1 import engine
from qiskit_rank1.functions.exploration import random_words
from qiskit_rank1.functions.grid import Indices, low_mask
from qiskit_rank1.functions.signal import Signal, share_bits, top_positions
from qiskit_rank1.preparation.initial import Initial
from qiskit_rank1.theory.filter_model import Mixture
from qiskit_rank1.theory.readout import Readout
from qiskit_rank1.validation import OutOfReach

MAX_SHAPED_QUBITS = 20
"""The most state qubits of an initial circuit that may get more than a Hadamard gate."""

MAX_MEMORY = 2**30
_SURVEY_BITS = 16


def simulate_initial(initial: Initial, signal: Signal) -> tuple[Signal, Mixture]:
    """The signal on a survey that resolves the initial state, and that state."""
    shaped, program = sorted(initial.shaped), initial.program
    way_out = (
        "The filter's error depends on that state, so it must be simulated. Use a coarser initial "
        "circuit, whose low qubits get only a Hadamard gate, or leave initial out."
    )
    if len(shaped) > MAX_SHAPED_QUBITS:
        raise OutOfReach(
            f"initial shapes {len(shaped)} state qubits, and the limit is {MAX_SHAPED_QUBITS}. "
            + way_out
        )
    circuit = QuantumCircuit(program.num_qubits, program.num_measurements)
    program.write_to(circuit)
    try:
        final = engine.run(circuit, postselect=range(circuit.num_clbits), max_memory=MAX_MEMORY)
        factor = final.factor(shaped)
    except ValueError as error:
        raise OutOfReach(f"initial cannot be simulated. {way_out} ({error})") from error
    signal = signal if signal.is_whole else _resurveyed(signal, shaped)
    cell = np.zeros(len(signal.weights), np.intp)
    for place, (axis, bit) in enumerate(_axis_and_bit(signal, position) for position in shaped):
        cell |= (signal.indices[:, axis] >> bit & 1).astype(np.intp) << place
    shares = signal.weights * len(factor) * final.success_probability
    return signal, Mixture(factor[cell] * np.sqrt(shares)[:, None])


def on_survey(readout: Readout, signal: Signal) -> Readout:
    """The readout of a user's oracle, on the survey of its ``signal``."""
    lowest, unit = readout.constant + readout.coefficients.sum(), -2 * readout.coefficients[0]
    words = np.round((signal.values - lowest) / unit).astype(np.uint64)
    return replace(readout, words=words, values=signal.values)


def _resurveyed(signal: Signal, shaped: list[int]) -> Signal:
    """A survey with every value of the shaped bits and of the top bits, and the rest at random."""
    listed = list(shaped)
    for total in range(_SURVEY_BITS + 1):
        top = top_positions(signal.bits, share_bits(signal.bits, total))
        listed += sorted(set(top) - set(listed))[: max(0, _SURVEY_BITS - len(listed))]
    count = np.arange(2 ** len(listed), dtype=np.uint64)
    words = random_words(np.random.default_rng(0), (len(count), len(signal.bits)))
    indices: Indices = words & low_mask(np.array(signal.bits))
    for place, (axis, bit) in enumerate(_axis_and_bit(signal, position) for position in listed):
        indices[:, axis] ^= ((indices[:, axis] >> bit ^ count >> place) & 1) << bit
    weights = np.full(len(count), 1 / len(count))
    return replace(signal, indices=indices, weights=weights, values=signal.evaluate(indices))


def _axis_and_bit(signal: Signal, position: int) -> tuple[int, int]:
    axis = int(np.searchsorted(np.cumsum(signal.bits), position, side="right"))
    return axis, position - sum(signal.bits[:axis])
