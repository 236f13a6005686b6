"""Find the truth table of a reversible circuit, by running many basis states as one state."""

import operator
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Operation

from qiskit_rank1.engine import bit_slices, operations
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.execution import execute
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.memory import DEFAULT_MAX_MEMORY, SimulationTooLargeError, check_max_memory
from qiskit_rank1.engine.routines import Routine
from qiskit_rank1.engine.state import SparseState
from qiskit_rank1.engine.translation import translate

_STRAY_AMPLITUDE = 1e-9
"""A smaller amplitude is taken for the round-off of a long circuit. Its probability is 1e-18."""


def map_basis_states(
    operation: Gate | QuantumCircuit,
    inputs: Sequence[int],
    *,
    max_memory: float = DEFAULT_MAX_MEMORY,
) -> tuple[list[int], Amplitudes]:
    """Return the basis state that each input becomes, and its amplitude.

    Qubit 0 is the least significant bit. The operation may branch inside, but a ``ValueError``
    is raised if an output is a superposition.

    >>> from qiskit.circuit.library import CCXGate
    >>> map_basis_states(CCXGate(), [0b011, 0b001])
    ([7, 1], array([1.+0.j, 1.+0.j]))
    """
    check_max_memory(max_memory)
    if isinstance(operation, Operation):
        operation = operations.as_circuit(operation)
    if not isinstance(operation, QuantumCircuit):
        raise TypeError(f"operation must be a Gate or a QuantumCircuit, not {operation!r}.")
    width = operation.num_qubits
    states = [operator.index(value) for value in inputs]
    for value in states:
        if value < 0 or value >> width:
            raise ValueError(f"inputs must be in range(2**{width}), but one is {value}.")
    routine = translate(operation)
    if not states:
        return [], np.zeros(0, np.complex128)
    return _map(routine, operation, states, max_memory)


def _map(
    routine: Routine, circuit: QuantumCircuit, inputs: list[int], max_memory: float
) -> tuple[list[int], Amplitudes]:
    """Run all the inputs together, or in two halves if that takes too much memory."""
    width = circuit.num_qubits
    count = len(inputs)
    # Extra qubits number the inputs, so that rows of different inputs never merge.
    tags = bit_slices.transpose(range(count), count.bit_length())
    state = SparseState(bit_slices.transpose(inputs, width) + tags, count, max_memory)
    machine = Machine(state)
    try:
        execute(routine, machine, range(width), range(circuit.num_clbits))
        if not machine.is_unitary:
            raise ValueError("operation must be unitary, but it has a reset or a measurement.")
        # Stop as soon as a superposition is certain, since more frames would only add rows.
        for qubit in list(machine.frames):
            machine.flush([qubit])
            if state.rows > count and all(map(state.is_constant, machine.frames)):
                _drop_strays(state)
                if state.rows > count:
                    break
    except SimulationTooLargeError:
        if count == 1:
            raise
    else:
        return _read(state, width, inputs)
    del state, machine
    first = _map(routine, circuit, inputs[: count // 2], max_memory)
    second = _map(routine, circuit, inputs[count // 2 :], max_memory)
    return first[0] + second[0], np.concatenate([first[1], second[1]])


def _drop_strays(state: SparseState) -> None:
    """Remove the rows whose amplitudes are only round-off."""
    significant = state.weights() > _STRAY_AMPLITUDE**2
    if not significant.all():
        state.keep(np.flatnonzero(significant))


def _read(state: SparseState, width: int, inputs: list[int]) -> tuple[list[int], Amplitudes]:
    """Return each input's output and amplitude, or raise if an input has more than one row."""
    _drop_strays(state)
    origins = bit_slices.values(state.bits[width:], state.rows)
    if state.rows > len(inputs):
        culprit = inputs[int(np.argmax(np.bincount(origins) > 1))]
        raise ValueError(f"The input {culprit} becomes a superposition, not a single basis state.")
    order = np.argsort(origins)
    outputs = bit_slices.transpose(state.bits[:width], state.rows)
    return [outputs[row] for row in order], state.amplitudes[order, 0]
