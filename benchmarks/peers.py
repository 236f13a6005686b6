"""Other loaders, each given its best settings and simulated."""

import itertools
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import Statevector

from benchmarks.functions import grid
from benchmarks.measuring import count_cx, flatten, peak_megabytes, timed

BONDS = (2, 4, 8, 16)
CUTOFFS = (0, 1e-4, 2e-4, 3e-4, 5e-4, 7e-4)


@dataclass(frozen=True)
class Loaded:
    cx: int
    infidelity: float
    setting: str


def tensor_train(vector, bond, cutoff=0.0):
    """Tensors (left, bit, right), the top bit first, with bonds that are powers of two."""
    tensors, rest = [], vector.reshape(1, -1)
    while rest.shape[1] > 2:
        left = len(rest)
        u, weights, vh = np.linalg.svd(rest.reshape(2 * left, -1), full_matrices=False)
        needed = max(int(np.sum(weights >= cutoff)), 1)
        right = min(bond, len(weights), 1 << (needed - 1).bit_length())
        tensors.append(u[:, :right].reshape(left, 2, right))
        rest = weights[:right, None] * vh[:right]
    return [*tensors, rest.reshape(-1, 2, 1) / np.linalg.norm(rest)]


def by_mps_to_circuit(tensors):
    from mps_to_circuit import mps_to_circuit

    return mps_to_circuit(_without_end_bonds(tensors), shape="lpr").reverse_bits()


def by_pennylane(tensors):
    """PennyLane's unitaries in a Qiskit circuit, so that one synthesis counts every peer's CX."""
    import pennylane

    n, work = len(tensors), max(max(len(t) for t in tensors).bit_length() - 1, 1)
    loader = pennylane.MPSPrep(
        _without_end_bonds(tensors), range(n)[::-1], range(n, n + work), right_canonicalize=True
    )
    circuit = QuantumCircuit(n + work)
    for unitary in loader.decomposition():
        circuit.unitary(unitary.matrix(), list(unitary.wires)[::-1])
    return circuit


def _without_end_bonds(tensors):
    return [tensors[0][0], *tensors[1:-1], tensors[-1][..., 0]]


def by_qiskit(vector):
    circuit = QuantumCircuit(len(vector).bit_length() - 1)
    circuit.append(StatePreparation(vector), circuit.qubits)
    return circuit


def target(f, n):
    values = f(grid(n))
    return values / np.linalg.norm(values)


def on_top(state, top):
    """The best state of the top qubits, if the rest are left in |+>, and its infidelity."""
    sums = state.reshape(2**top, -1).sum(axis=1) / np.sqrt(len(state) / 2**top)
    return sums / np.linalg.norm(sums), 1 - np.linalg.norm(sums) ** 2


def best_mps(loader, f, n, infidelity, tuned):
    """The fewest CX over the bond and, if ``tuned``, the top qubits and a cutoff for each bond."""
    state, found = target(f, n), []
    tops = _enough_top_qubits(state, infidelity)[:3] if tuned else [n]
    for top, cutoff in itertools.product(tops, CUTOFFS if tuned else [0]):
        coarse, lost = on_top(state, top)
        trains = [tensor_train(coarse, bond, cutoff) for bond in BONDS]
        enough = [t for t in trains if lost + _infidelity(t, coarse) <= infidelity]
        for tensors in enough[:2]:  # The second is for when the first circuit misses.
            setting = f"bond {max(map(len, tensors))}" + (f", top {top}" if tuned else "")
            found.append((_cheapest_form(loader(tensors)), top, setting))
    for flat, top, setting in sorted(found, key=lambda entry: count_cx(entry[0])):
        if (simulated := _simulate(flat, top, state)) <= infidelity:
            return Loaded(count_cx(flat), simulated, setting)
    return None


def best_dense(f, n, infidelity, tuned):
    """Qiskit's loader on all qubits, or on the fewest top ones. It may raise."""
    state = target(f, n)
    top = _enough_top_qubits(state, infidelity)[0] if tuned else n
    flat = flatten(by_qiskit(on_top(state, top)[0]))
    return Loaded(count_cx(flat), _simulate(flat, top, state), f"top {top}" if tuned else "")


def compile_cost(loader, f, n):
    """The seconds and megabytes from f to a circuit of CX gates, at bond 4."""

    def build(size):
        return flatten(loader(tensor_train(target(f, size), 4)))

    build(4)  # Imports and first calls are not timed.
    return timed(build, n)[1], peak_megabytes()


def _enough_top_qubits(state, infidelity):
    sizes = range(2, len(state).bit_length())
    return [top for top in sizes if on_top(state, top)[1] <= infidelity]


def _infidelity(tensors, state):
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = np.tensordot(vector, tensor, 1).reshape(-1, tensor.shape[2])
    return 1 - abs(np.vdot(state, vector[:, 0])) ** 2


def _cheapest_form(circuit):
    return min(flatten(circuit, 0), flatten(circuit, 3), key=count_cx)


def _simulate(flat, top, state):
    from qiskit_aer import AerSimulator

    circuit = flat.copy()
    circuit.save_statevector()
    output = AerSimulator(method="statevector").run(circuit).result().get_statevector()
    if flat.layout is not None:  # The optimiser may have replaced swaps by a relabelling.
        order = flat.layout.final_index_layout()
        axes = [flat.num_qubits - 1 - qubit for qubit in reversed(order)]
        output = Statevector(output.data.reshape([2] * flat.num_qubits).transpose(axes).ravel())
    coarse, lost = on_top(state, top)
    return max(1 - (1 - lost) * abs(np.vdot(coarse, output.data[: 2**top])) ** 2, 0.0)
