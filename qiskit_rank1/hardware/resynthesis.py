"""Transpiler passes for runs of gates on two qubits, which never change the run's matrix.

They replace Qiskit's ``ConsolidateBlocks`` and ``UnitarySynthesis``, which round a run to a nearby
special one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Qubit
from qiskit.circuit.library import UnitaryGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target, TransformationPass, passes

from qiskit_rank1.core.types import Values

_GateRun = Sequence[DAGOpNode | CircuitInstruction]

_ROUND_OFF = 1e-12
"""A synthesis is exact if no entry is further off than this. That is 1e-24 in infidelity."""

_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
"""Indexing a two-qubit matrix with this exchanges its qubits."""


class ResynthesiseExactly(TransformationPass):
    """Replace each run of gates on two qubits by Qiskit's synthesis, if that is exact and cheaper.

    Args:
        target: The device, for a circuit that is on its qubits. Without it, runs are written in CX.
    """

    def __init__(self, target: Target | None) -> None:
        super().__init__()
        self._target = target

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        blocks: dict[object, _PairUnitary] = {}
        runs = []
        for run in dag.collect_2q_runs():
            entangling = [node for node in run if node.num_qubits == 2]
            # A run with one two-qubit gate that has no angle cannot be made cheaper.
            if len(entangling) == 1 and not entangling[0].params:
                continue
            pair = entangling[0].qargs
            wires = (dag.find_bit(pair[0]).index, dag.find_bit(pair[1]).index)
            matrix = _matrix(run, pair[0])
            key = wires, matrix.tobytes()
            blocks.setdefault(key, _PairUnitary(matrix, wires))
            runs.append((run, pair, key))
        circuits = dict(zip(blocks, _synthesised([*blocks.values()], self._target), strict=True))
        for run, pair, key in runs:
            circuit = circuits[key]
            if circuit is not None and self._is_cheaper(circuit.data, run):
                placeholder = UnitaryGate(blocks[key].matrix, check_input=False)
                order = {qubit: place for place, qubit in enumerate(pair)}
                node = dag.replace_block_with_op(run, placeholder, order, cycle_check=False)
                dag.substitute_node_with_dag(node, circuit_to_dag(circuit))
        return dag

    def _is_cheaper(self, new: _GateRun, old: _GateRun) -> bool:
        if self._target is None:  # Before translation, one-qubit gates say nothing of the cost.
            return _cost(new)[0] < _cost(old)[0]
        return _cost(new) < _cost(old)


class PackBlocks(TransformationPass):
    """Wrap each run of gates on two qubits in one gate, whose definition is the run.

    Layout and routing then see the same circuit as after ``ConsolidateBlocks``.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        for run in dag.collect_2q_runs():
            if len(run) > 1:
                pair = next(node.qargs for node in run if node.num_qubits == 2)
                order = {qubit: place for place, qubit in enumerate(pair)}
                block, definition = Gate("rank1_block", 2, []), QuantumCircuit(2)
                for node in run:
                    definition.append(node.op, [order[q] for q in node.qargs], copy=False)
                block.definition = definition
                dag.replace_block_with_op(run, block, order, cycle_check=False)
        return dag


class _PairUnitary(NamedTuple):
    """The matrix of a run, and the indices of its two qubits, the less significant first."""

    matrix: Values
    wires: tuple[int, int]


def _synthesised(blocks: list[_PairUnitary], target: Target | None) -> list[QuantumCircuit | None]:
    """Return Qiskit's circuit for each unitary, or None where that is not exact."""
    if not blocks:
        return []
    # One call serves all blocks, with barriers to tell them apart.
    batch = QuantumCircuit(1 + max(max(block.wires) for block in blocks))
    for matrix, wires in blocks:
        batch.append(UnitaryGate(matrix, check_input=False), wires, copy=False)
        batch.barrier(range(batch.num_qubits))
    basis = ["cx", "u"] if target is None else None
    batch = passes.UnitarySynthesis(basis_gates=basis, target=target)(batch)
    steps = iter(batch.data)
    circuits: list[QuantumCircuit | None] = []
    for matrix, wires in blocks:
        circuit = QuantumCircuit(2)
        place = {batch.qubits[wire]: q for wire, q in zip(wires, circuit.qubits, strict=True)}
        while (step := next(steps)).name != "barrier":
            circuit.append(step.replace(qubits=[place[q] for q in step.qubits]), copy=False)
        is_done = "unitary" not in circuit.count_ops()
        circuits.append(circuit if is_done and _match_phase(circuit, matrix) else None)
    return circuits


def _match_phase(circuit: QuantumCircuit, matrix: Values) -> bool:
    """Give a circuit the global phase of a matrix, and tell whether they are then equal."""
    own = _matrix(circuit.data, circuit.qubits[0])
    circuit.global_phase = phase = float(np.angle(np.vdot(own, matrix)))
    return bool(np.abs(own * np.exp(1j * phase) - matrix).max() <= _ROUND_OFF)


def _matrix(gates: _GateRun, low: Qubit) -> Values:
    """Multiply up the gates of a run, with the qubit ``low`` as the less significant."""
    product = np.eye(4, dtype=np.complex128)
    for gate in gates:
        qubits = _qubits(gate)
        matrix = gate.matrix
        if matrix is None:
            matrix = Operator(gate.op if isinstance(gate, DAGOpNode) else gate.operation).data
        if len(qubits) == 2:
            product = (matrix if qubits[0] == low else matrix[_SWAPPED]) @ product
        else:
            # This shape exposes the gate's qubit as the axis on which the matrix product acts.
            shape = (2, 2, 4) if qubits[0] == low else (2, 8)
            product = (matrix @ product.reshape(shape)).reshape(4, 4)
    return product


def _cost(gates: _GateRun) -> tuple[int, int, int]:
    """Count two-qubit gates, then physical gates (RZ is virtual), then all, to compare in order."""
    names = [gate.name for gate in gates]
    return (
        sum(len(_qubits(gate)) == 2 for gate in gates),
        len(names) - names.count("rz"),
        len(names),
    )


def _qubits(gate: DAGOpNode | CircuitInstruction) -> Sequence[Qubit]:
    qubits: Sequence[Qubit] = gate.qargs if isinstance(gate, DAGOpNode) else gate.qubits
    return qubits
