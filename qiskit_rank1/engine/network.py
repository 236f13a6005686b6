"""Run a network of one- and two-qubit operations."""

from collections.abc import Sequence

from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.program import Network, Reset, Rotate, Transform


def run_network(
    network: Network, machine: Machine, qubits: Sequence[int], clbits: Sequence[int]
) -> None:
    """Run a network on the given qubits and clbits of a machine."""
    for node in network.nodes:
        if isinstance(node, Rotate):
            machine.rotate(node.frame, qubits[node.qubit])
        elif isinstance(node, Transform):
            machine.transform(node.matrix, [qubits[i] for i in node.qubits])
        elif isinstance(node, Reset):
            machine.reset(qubits[node.qubit])
        else:
            machine.measure(qubits[node.qubit], clbits[node.clbit])
