"""Split a circuit into parts that share no bit, so that each part can be sampled on its own.

The parts are the connected components of the graph in which gates join bits. Simulated together,
their numbers of amplitudes would multiply. Simulated one at a time, they only add.
"""

from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import Bit, CircuitInstruction

from qiskit_rank1.core.qiskit_private import unchecked_append


def independent_parts(circuit: QuantumCircuit) -> list[QuantumCircuit]:
    """Split ``circuit`` into circuits on disjoint sets of its bits, which together have every gate.

    The circuit comes back whole unless at least two parts have several qubits, since the simulator
    already keeps a lone qubit apart.
    """
    from scipy.cluster.hierarchy import DisjointSet  # It is slow to import.

    if circuit.has_control_flow_op() or circuit.num_vars:
        return [circuit]
    steps = [step for step in circuit.data if step.qubits and step.name != "barrier"]
    groups = DisjointSet([*circuit.qubits, *circuit.clbits])
    for first, *others in {(*step.qubits, *step.clbits) for step in steps}:
        for other in others:
            groups.merge(first, other)
    if len({groups[step.qubits[0]] for step in steps if len(step.qubits) > 1}) < 2:
        return [circuit]

    # The parts follow the order of the gates, so that a seed fixes the shots.
    steps_of: dict[Bit, list[CircuitInstruction]] = defaultdict(list)
    for step in steps:
        steps_of[groups[step.qubits[0]]].append(step)
    bits_of: dict[Bit, list[Bit]] = defaultdict(list)
    for bit in (*circuit.qubits, *circuit.clbits):
        bits_of[groups[bit]].append(bit)
    return [_circuit_of(bits_of[group], own) for group, own in steps_of.items()]


def _circuit_of(bits: list[Bit], steps: list[CircuitInstruction]) -> QuantumCircuit:
    """A circuit of these instructions, on just these qubits and clbits."""
    part = QuantumCircuit(bits)
    append = unchecked_append(part)
    for step in steps:
        append(step)
    return part
