"""Circuits that the engine's tests share."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if name not in ("measure", "reset", "delay")
}


def random_gates(width, count, seed, *, max_qubits=4, names=STANDARD, resets=0.0):
    """Return a circuit of random standard gates, each followed by a reset with some probability."""
    rng = np.random.default_rng(seed)
    names = [name for name in sorted(names) if STANDARD[name].num_qubits <= max_qubits]
    circuit = QuantumCircuit(width, global_phase=rng.normal())
    for name in rng.choice(names, count):
        gate = STANDARD[name].base_class(*rng.normal(size=len(STANDARD[name].params)))
        circuit.append(gate, rng.permutation(width)[: gate.num_qubits].tolist())
        if rng.random() < resets:
            circuit.reset(int(rng.integers(width)))
    return circuit


def superposed_adder(bits, superposed, toffoli):
    """Add a, on the first qubits, to b, on the next, with a few qubits of each in |+>."""
    circuit = QuantumCircuit(3 * bits)
    a, b, carry = (range(i * bits, (i + 1) * bits) for i in range(3))
    circuit.x([*a[1::2], *b[::3]])
    circuit.h(superposed)

    def compute(i):
        block = QuantumCircuit(3 * bits)
        block.cx(carry[i], [a[i], b[i]])
        getattr(block, toffoli)(a[i], b[i], carry[i + 1])
        block.cx(carry[i], [a[i], b[i], carry[i + 1]])
        return block

    for i in range(bits - 1):
        circuit.compose(compute(i), inplace=True)
    for i in reversed(range(bits)):
        if i < bits - 1:
            circuit.compose(compute(i).inverse(), inplace=True)
        circuit.cx([a[i], carry[i]], b[i])
    return circuit
