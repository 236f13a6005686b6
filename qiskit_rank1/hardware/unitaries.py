"""Write unitary matrices in standard gates, without rounding them to nearby special ones."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import UCRYGate, UCRZGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitWeylDecomposition
from qiskit.transpiler import TransformationPass, passes
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse
from scipy.linalg import cossin, schur

_Matrix = NDArray[np.complex128]

_ROUND_OFF = 1e-11
"""The most by which an entry of an exact synthesis differs, after thousands of gates."""


class SynthesiseUnitariesExactly(TransformationPass):
    """Give each ``UnitaryGate`` Qiskit's synthesis if that is exact, and otherwise a longer one."""

    @trivial_recurse  # type: ignore[untyped-decorator]
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        for node in dag.named_nodes("unitary"):
            if node.num_qubits > 1:
                circuit = _exact_circuit(node.op.to_matrix())
                dag.substitute_node_with_dag(node, circuit_to_dag(circuit))
        return dag


def _exact_circuit(matrix: _Matrix) -> QuantumCircuit:
    whole = QuantumCircuit(len(matrix).bit_length() - 1)
    whole.unitary(matrix, whole.qubits)
    circuit = passes.UnitarySynthesis(basis_gates=["cx", "u"])(whole)
    if np.abs(Operator(circuit).data - matrix).max() <= _ROUND_OFF:
        return circuit
    circuit = _with_three_cx(matrix) if whole.num_qubits == 2 else _shannon(matrix)
    circuit.global_phase += float(np.angle(np.vdot(Operator(circuit).data, matrix)))
    return circuit


def _with_three_cx(matrix: _Matrix) -> QuantumCircuit:
    """The general circuit of Vatan and Williams, Phys. Rev. A 69, 032315 (2004)."""
    weyl, circuit = TwoQubitWeylDecomposition(matrix, fidelity=None), QuantumCircuit(2)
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
    return circuit


def _shannon(matrix: _Matrix) -> QuantumCircuit:
    """One level of the quantum Shannon decomposition: Shende, Bullock and Markov (2006)."""
    half = len(matrix) // 2
    circuit = QuantumCircuit(half.bit_length())
    *lower, top = circuit.qubits

    def multiplex(if_zero: _Matrix, if_one: _Matrix) -> None:
        squares, basis = schur(if_zero @ if_one.conj().T, output="complex")
        angles = np.angle(np.diag(squares))
        before = np.exp(0.5j * angles)[:, None] * basis.conj().T @ if_one
        circuit.compose(_exact_circuit(before), lower, inplace=True)
        circuit.append(UCRZGate((-angles).tolist()), [top, *lower])
        circuit.compose(_exact_circuit(basis), lower, inplace=True)

    after, angles, before = cossin(matrix, half, half, separate=True)
    multiplex(*before)
    circuit.append(UCRYGate((2 * angles).tolist()), [top, *lower])
    multiplex(*after)
    return circuit
