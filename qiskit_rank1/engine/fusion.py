"""Flatten a unitary circuit into few small matrices, and take out the swaps of its routing.

Gates that follow each other on one or two qubits are multiplied. If such a product only swaps its
qubits, they exchange their names instead. A routed circuit then acts on the same neighbours as it
did before routing.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation
from qiskit.circuit.library import GlobalPhaseGate

from qiskit_rank1.engine import definitions, memory, operations
from qiskit_rank1.engine.bit_slices import Amplitudes

SWAP = np.eye(4, dtype=np.complex128)[[0, 2, 1, 3]]

_IDENTITY = np.eye(2, dtype=np.complex128)

_ROUND_OFF = 1e-12
"""A matrix this close to a swap with one-qubit gates differs from it only by round-off."""

_GATE_BYTES = 400
"""About what Python needs to hold a gate, besides the entries of its matrix."""


class MatrixGate(NamedTuple):
    """A unitary on some qubits, of which the first is the least significant, as in Qiskit."""

    matrix: Amplitudes
    qubits: Sequence[int]


class WholeGate(NamedTuple):
    """An operation that :func:`flatten` was asked not to open."""

    operation: Operation
    qubits: Sequence[int]

    def opened(self) -> Iterator[MatrixGate]:
        """Open it after all."""
        gates = _flattened(operations.as_circuit(self.operation), self.qubits, (), {})
        return cast(Iterator[MatrixGate], gates)


def flatten(
    circuit: QuantumCircuit, whole: Collection[str] = ()
) -> Iterator[MatrixGate | WholeGate]:
    """Open the definitions of a circuit down to matrices, but for operations with these names."""
    return _flattened(circuit, range(circuit.num_qubits), whole, {})


def fuse(gates: Iterable[MatrixGate]) -> tuple[list[MatrixGate], dict[int, int]]:
    """Return fewer gates that do the same, and the qubit that ends on each wire they use."""
    fused = []
    names: dict[int, int] = {}
    for matrix, wires in _multiplied(gates):
        qubits = [names.setdefault(wire, wire) for wire in wires]
        if len(wires) == 2 and (factors := _one_qubit_factors(SWAP @ matrix)):
            fused += [MatrixGate(f, [qubit]) for f, qubit in zip(factors, qubits, strict=True)]
            names[wires[1]], names[wires[0]] = qubits
        else:
            fused.append(MatrixGate(matrix, qubits))
    return fused, names


def _flattened(
    circuit: QuantumCircuit,
    wires: Sequence[int],
    whole: Collection[str],
    opened: dict[int, tuple[Any, Any]],
) -> Iterator[MatrixGate | WholeGate]:
    """Like :func:`flatten`, for a circuit on ``wires``.

    Args:
        opened: For the ``id`` of an operation, itself and the matrix or circuit that it opens to.
    """
    wire_of = dict(zip(circuit.qubits, wires, strict=True))
    phase = operations.number(circuit.global_phase, "global_phase")
    for step in circuit.data:
        operation, qubits = step.operation, [wire_of[qubit] for qubit in step.qubits]
        kind = operations.class_of(operation)
        if kind is GlobalPhaseGate:
            phase += operations.number(operation.params[0], operation.name)
        if kind in operations.IDLE or not qubits:
            continue
        if operation.name in whole:
            yield WholeGate(operation, qubits)
            continue
        if len(qubits) <= 2 and operations.is_standard(kind):
            yield MatrixGate(operations.standard_matrix(operation), qubits)
            continue
        if id(operation) not in opened:
            inner = definitions.definition_of(operation)
            if len(qubits) == 1 and isinstance(inner, QuantumCircuit):
                matrices = [matrix for matrix, _ in _flattened(inner, [0], (), opened)]
                inner = reduce(np.matmul, matrices[::-1], _IDENTITY)
            opened[id(operation)] = operation, inner
        inner = opened[id(operation)][1]
        if isinstance(inner, QuantumCircuit):
            yield from _flattened(inner, qubits, whole, opened)
        else:
            yield MatrixGate(inner, qubits)
    if phase and wires:
        yield MatrixGate(np.exp(1j * phase) * _IDENTITY, wires[:1])


def _multiplied(gates: Iterable[MatrixGate]) -> list[MatrixGate]:
    """Multiply one-qubit gates into the next wider gate, and gates on one pair into each other."""
    fused: list[MatrixGate] = []
    pending: dict[int, Amplitudes] = {}
    latest: dict[int, int] = {}  # For each qubit, the place in `fused` of the last gate on it.
    size = 0
    for matrix, qubits in gates:
        if len(qubits) == 1:
            pending[qubits[0]] = matrix @ pending.get(qubits[0], _IDENTITY)
            continue
        if len(qubits) == 2 and qubits[0] > qubits[1]:
            matrix, qubits = SWAP @ matrix @ SWAP, qubits[::-1]
        for place, qubit in enumerate(qubits):
            if qubit in pending:
                columns = matrix.reshape(-1, 2, 1 << place)
                matrix = (pending.pop(qubit).T @ columns).reshape(matrix.shape)
        place, *others = {latest.get(qubit, -1) for qubit in qubits}
        if not others and place >= 0 and fused[place].qubits == qubits:
            fused[place] = MatrixGate(matrix @ fused[place].matrix, qubits)
        else:
            size += matrix.nbytes + _GATE_BYTES
            if size > memory.DEFAULT_MAX_MEMORY:
                raise memory.SimulationTooLargeError(
                    f"The circuit has over {len(fused):,} gates, which are too many to run on a "
                    "matrix product state. Simulate a shorter one."
                )
            latest.update(dict.fromkeys(qubits, len(fused)))
            fused.append(MatrixGate(matrix, qubits))
    return fused + [MatrixGate(matrix, [qubit]) for qubit, matrix in pending.items()]


def _one_qubit_factors(matrix: Amplitudes) -> list[Amplitudes]:
    """Return the gates on the first and second qubit whose product is ``matrix``, if there are."""
    second, values, first = np.linalg.svd(matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    if values[1] > _ROUND_OFF:
        return []
    return [np.sqrt(2) * vector.reshape(2, 2) for vector in (first[0], second[:, 0])]
