"""Replace each rotation by a looked-up angle with its matrix, as found by running its gates.

Such a rotation adds a number to the phase-gradient register. The gradient that Clifford+T gates
prepare is slightly off, and each of its wrong frequencies drives the state another way. No matrix
product state can follow them all. So the gradient is split into its ideal part, which the additions
only multiply by a phase, and the small rest, which is counted as lost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation

from qiskit_rank1.circuits.program import select
from qiskit_rank1.core.types import Values
from qiskit_rank1.engine import run
from qiskit_rank1.engine.fusion import SWAP, MatrixGate, flatten
from qiskit_rank1.engine.memory import SimulationTooLargeError

_GRADIENT = "phase_gradient"
"""The name of the gate that prepares the gradient. It only tells which qubits those are."""

_ROTATION = "looked_up_rotation"
"""The name of a gate that adds to the gradient, and leaves its scratch qubits at 0."""

_GATES_BEFORE_ROTATION = 2**12
"""The first such rotation is looked for among this many gates, which is a few for each qubit."""

_SAMPLE_BITS = 3
"""A rotation is run on 2**this values of the gradient, and must act alike on them all."""

_MAX_MATRIX_QUBITS = 10
"""The most qubits for the matrix of a rotation: those of a site with a bond of 512."""

_TOLERANCE = 1e-9
"""Matrices whose entries are this close differ only by round-off."""


def has_looked_up_rotations(circuit: QuantumCircuit) -> bool:
    """Whether a unitary circuit starts with such rotations, which transpiling dissolves."""
    gates = islice(flatten(circuit, whole=[_ROTATION]), _GATES_BEFORE_ROTATION)
    return not all(isinstance(gate, MatrixGate) for gate in gates)


def matrix_gates(circuit: QuantumCircuit, state: Sequence[int]) -> Iterator[MatrixGate]:
    """Flatten a unitary circuit whose state is on the qubits ``state``.

    The gradient is compared with the ideal one on new wires, which are numbered after the
    circuit's own. The part of the final state in which they are all 0 is exact.
    """
    gradient: Sequence[int] = []
    is_ideal = False
    in_use = set(state)  # Every other qubit is sure to be 0.
    new_wire = circuit.num_qubits
    for gate in flatten(circuit, whole=(_GRADIENT, _ROTATION)):
        if not isinstance(gate, MatrixGate):
            if gate.operation.name == _GRADIENT:
                gradient, is_ideal = gate.qubits, False
            elif gradient and set(gradient) <= set(gate.qubits):
                if not is_ideal:
                    yield from _renewed(gradient, new_wire)
                    new_wire, is_ideal = new_wire + len(gradient), True
                acted_on = sorted(in_use.intersection(gate.qubits).difference(gradient))
                own = [gate.qubits.index(qubit) for qubit in (*acted_on, *gradient)]
                matrix = _matrix_of(gate.operation, own[: len(acted_on)], own[len(acted_on) :])
                yield MatrixGate(matrix, acted_on)
                continue
        for plain in [gate] if isinstance(gate, MatrixGate) else gate.opened():
            in_use.update(plain.qubits)
            is_ideal = is_ideal and set(gradient).isdisjoint(plain.qubits)
            yield plain


def _renewed(gradient: Sequence[int], new_wire: int) -> Iterator[MatrixGate]:
    """Swap in the ideal gradient. The old one goes to new wires, which are 0 where it was ideal."""
    for place, qubit in enumerate(gradient):
        phase = np.exp(1j * math.tau / 2 ** (len(gradient) - place))
        ideal = np.array([[1, 1], [phase, -phase]]) / math.sqrt(2)
        yield MatrixGate(ideal.conj().T, [qubit])
        yield MatrixGate(SWAP, [qubit, new_wire + place])
        yield MatrixGate(ideal, [qubit])


def _matrix_of(rotation: Operation, qubits: list[int], gradient: list[int]) -> Values:
    """The unitary of a gate on some of its qubits, with the ideal gradient and the others at 0."""
    if len(qubits) > _MAX_MATRIX_QUBITS:
        raise _not_a_rotation()
    # Extra qubits hold every basis state of the inputs, and the number of a sample of the gradient.
    width, size, period = rotation.num_qubits, 2 ** len(qubits), 2 ** len(gradient)
    labels = range(width, width + len(qubits) + _SAMPLE_BITS)
    start, *masks = np.random.default_rng(0).integers(period, size=1 + _SAMPLE_BITS).tolist()
    circuit = QuantumCircuit(labels.stop)
    circuit.h(labels)
    circuit.cx(labels[: len(qubits)], qubits)
    samples = [start]
    for qubit in select(gradient, start):
        circuit.x(qubit)
    for label, mask in zip(labels[len(qubits) :], masks, strict=True):
        samples += [sample ^ mask for sample in samples]
        for qubit in select(gradient, mask):
            circuit.cx(label, qubit)
    circuit.append(rotation, range(width), copy=False)
    matrices = np.zeros((len(samples), size, size), complex)
    for index, amplitude in run(circuit).nonzero_amplitudes([*qubits, *labels, *gradient]).items():
        value, sample, column, row = np.unravel_index(index, (period, *matrices.shape))
        # Adding s to the ideal gradient multiplies it by exp(-2 pi i s / period).
        phase = np.exp(1j * math.tau * (samples[sample] - value) / period)
        matrices[sample, row, column] += amplitude * phase * math.sqrt(2 ** len(labels))
    matrix: Values = matrices[0]
    faults = matrices - matrix, matrix.conj().T @ matrix - np.eye(size)
    if max(np.abs(fault).max() for fault in faults) > _TOLERANCE:
        raise _not_a_rotation()
    return matrix


def _not_a_rotation() -> SimulationTooLargeError:
    return SimulationTooLargeError(
        f"A gate named {_ROTATION} does more than add to the phase gradient, or its scratch qubits "
        "are not clean, so the state is too entangled to simulate. Undo any change to it."
    )
