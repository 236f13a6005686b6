"""A transpiler pass that writes each ``UnitaryGate`` in standard gates, exactly.

Qiskit's synthesis rounds a two-qubit block to a nearby special one that needs fewer CX. Its result
is kept where it equals the matrix. Elsewhere the matrix is split by the Shannon decomposition, down
to pieces that Qiskit gets right or that have two qubits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitWeylDecomposition
from qiskit.transpiler import TransformationPass, passes
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse

from qiskit_rank1.core.types import Values
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.synthesis.shannon import MultiplexedRotation, ShannonDecomposition

_ROUND_OFF = 1e-11
"""A synthesis is exact if no entry is further off than this, even after thousands of gates."""


class SynthesiseUnitariesExactly(TransformationPass):
    """Give each ``UnitaryGate`` Qiskit's synthesis if that is exact, and otherwise a longer one."""

    @trivial_recurse  # type: ignore[untyped-decorator]
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        for node in dag.named_nodes("unitary"):
            if node.num_qubits > 1:
                circuit = _exact_circuit(node.op.to_matrix())
                dag.substitute_node_with_dag(node, circuit_to_dag(circuit))
        return dag


class _SynthesisedUnitary(NamedTuple):
    """A leaf of the decomposition: a circuit on ``qubits``, the most significant first."""

    circuit: QuantumCircuit
    qubits: Sequence[int]


class _ExactDecomposition(ShannonDecomposition[_SynthesisedUnitary]):
    """The Shannon decomposition, which stops wherever Qiskit's own synthesis is exact."""

    def try_leaf(self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool) -> Values | None:
        whole = QuantumCircuit(len(qubits))
        whole.unitary(matrix, whole.qubits)
        circuit = passes.UnitarySynthesis(basis_gates=["cx", "u"])(whole)
        if np.abs(Operator(circuit).data - matrix).max() > _ROUND_OFF:
            if len(qubits) > 2:
                return None
            circuit = _with_three_cx(matrix)
        self.steps.append(_SynthesisedUnitary(circuit, qubits))
        return np.eye(len(matrix))


def _exact_circuit(matrix: Values) -> QuantumCircuit:
    """Synthesise a unitary on two or more qubits to round-off, including its global phase."""
    circuit = QuantumCircuit(len(matrix).bit_length() - 1)
    decomposition = _ExactDecomposition()
    decomposition.add_isometry(matrix, range(circuit.num_qubits)[::-1])
    for step in reversed(decomposition.steps):
        if isinstance(step, MultiplexedRotation):
            _append_rotation(circuit, step)
        else:
            circuit.compose(step.circuit, list(reversed(step.qubits)), inplace=True)
    return circuit


def _append_rotation(circuit: QuantumCircuit, rotation: MultiplexedRotation) -> None:
    """Write a multiplexed rotation as one plain rotation and one CX for each of its angles.

    The CX make the target hold each parity of the controls in turn, in Gray-code order. No angle
    needs protection from rounding, because the passes that follow are exact.
    """
    target, *controls = rotation.qubits
    rotate = circuit.ry if rotation.axis == "y" else circuit.rz
    terms = walsh_transform(rotation.angles) / len(rotation.angles)
    masks = [index ^ index >> 1 for index in range(len(terms))]
    for mask, next_mask in pairwise([*masks, 0]):
        rotate(float(terms[mask]), target)
        circuit.cx(controls[-(mask ^ next_mask).bit_length()], target)


def _with_three_cx(matrix: Values) -> QuantumCircuit:
    """Write any two-qubit unitary with three CX (Vatan and Williams, Phys. Rev. A 69, 032315)."""
    weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
    circuit = QuantumCircuit(2)
    circuit.unitary(weyl.K2r, 0)
    circuit.unitary(weyl.K2l, 1)
    circuit.rz(-math.pi / 2, 1)
    circuit.cx(1, 0)
    circuit.rz(math.pi / 2 - 2 * weyl.c, 0)
    circuit.ry(2 * weyl.a - math.pi / 2, 1)
    circuit.cx(0, 1)
    circuit.ry(math.pi / 2 - 2 * weyl.b, 1)
    circuit.cx(1, 0)
    circuit.rz(math.pi / 2, 0)
    circuit.unitary(weyl.K1r, 0)
    circuit.unitary(weyl.K1l, 1)
    circuit.global_phase = float(np.angle(np.vdot(Operator(circuit).data, matrix)))
    return circuit
