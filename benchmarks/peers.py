"""Other loaders, each given its best settings and simulated."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation
from qiskit.exceptions import QiskitError

from benchmarks.measuring import count_cx, flatten, peak_megabytes, timed

BONDS = (2, 4, 8, 16)
CUTOFFS = (0, *np.geomspace(5e-5, 1e-3, 14))
LAYERS = (1, 2, 3, 4)
# mps-to-circuit completes its unitaries at random, which moves their cost by a few CX.
SEEDS = range(12)
# A cell's mean is its best value, and 2^4 midpoints come close enough to that.
BITS_IN_A_CELL = 4
# A finer grid changes the infidelity of a dozen top qubits in its fifth digit.
REFERENCE_QUBITS = 20


@dataclass(frozen=True)
class Loaded:
    cx: int
    infidelity: float
    note: str
    build: Callable[[], QuantumCircuit]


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


def by_mps_to_circuit(tensors, seed=0, **options):
    from mps_to_circuit import mps_to_circuit

    np.random.seed(seed)  # noqa: NPY002 (it draws from the global generator)
    return mps_to_circuit(_without_end_bonds(tensors), shape="lpr", **options).reverse_bits()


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


MPS_LOADERS = {"mps-to-circuit": by_mps_to_circuit, "PennyLane": by_pennylane}


def midpoints(f, n, top):
    """The state of f at the middle of each run of grid points that share their top bits."""
    values = f((np.arange(2**top) + (1 - 2.0 ** (top - n)) / 2) / 2**top)
    return values / np.linalg.norm(values)


def cell_means(f, n, top):
    """The best state of the top qubits if the rest are left in |+>, at a cost that ignores n."""
    sums = midpoints(f, n, min(top + BITS_IN_A_CELL, n)).reshape(2**top, -1).sum(axis=1)
    return sums / np.linalg.norm(sums)


def dense_circuit(f, n, top, flipped):
    circuit = QuantumCircuit(top)
    gate = StatePreparation(_ordered(cell_means(f, n, top), flipped))
    circuit.append(gate, circuit.qubits[:: -1 if flipped else 1])
    return circuit


def mps_circuit(loader, f, n, top, flipped, bond, cutoff):
    circuit = loader(tensor_train(_ordered(cell_means(f, n, top), flipped), bond, cutoff))
    wires = [*range(top)[:: -1 if flipped else 1], *range(top, circuit.num_qubits)]
    return QuantumCircuit(circuit.num_qubits).compose(_as_rotations(circuit), wires)


def _as_rotations(circuit):
    """Give real two-qubit gates determinant 1 where it is free, so that two CX do for three."""
    turned, used = QuantumCircuit(circuit.qubits), set()
    for step in circuit.data:
        matrix = step.operation.to_matrix().copy()
        # A gate on a fresh qubit never meets the state in which all its qubits are 1.
        is_free = len(step.qubits) == 2 and not used.issuperset(step.qubits)
        if is_free and np.isclose(np.linalg.det(matrix), -1):
            matrix[:, -1] *= -1
        turned.unitary(matrix, step.qubits)
        used.update(step.qubits)
    return turned


def best(peer, f, n, infidelity):
    """The peer's circuit of fewest CX whose simulation meets the infidelity, or None."""
    sizes = range(2, min(n, REFERENCE_QUBITS) + 1)
    enough = (top for top in sizes if _infidelity(cell_means(f, n, top), f, n) <= infidelity)
    found = []
    for top in itertools.islice(enough, 2):
        for build, note in _settings(peer, f, n, top, infidelity):
            notes = ", ".join(filter(None, [note, f"top {top}"]))
            circuit = build()
            # Level 3 is slow on the dense loader's thousands of gates, and saves none of its CX.
            for level in (0,) if peer == "Qiskit" else (0, 3):
                with suppress(QiskitError):  # Its synthesis fails on some unitaries.
                    found.append(
                        (flatten(circuit, level), top, notes, partial(_flat, build, level))
                    )
        if peer == "Qiskit" and found:
            break  # Each further qubit doubles its cost.
    for flat, top, notes, build in sorted(found, key=lambda entry: count_cx(entry[0])):
        if (simulated := _infidelity(_simulate(flat)[: 2**top], f, n)) <= infidelity:
            return Loaded(count_cx(flat), simulated, notes, build)
    return None


def compile_cost(build):
    """The seconds and megabytes from f to a circuit of CX gates."""
    build()  # Imports and first calls are not timed.
    return timed(build)[1], peak_megabytes()


def _settings(peer, f, n, top, infidelity):
    """The ways worth trying on these top qubits, each as a builder and a note."""
    loader, state = MPS_LOADERS.get(peer), cell_means(f, n, top)
    for flipped in (False, True):
        if peer == "Qiskit":
            yield partial(dense_circuit, f, n, top, flipped), ""
            continue
        enough = {}
        for bond, cutoff in itertools.product(BONDS, CUTOFFS):
            tensors = tensor_train(_ordered(state, flipped), bond, cutoff)
            if _infidelity(_ordered(_contracted(tensors), flipped), f, n) <= infidelity:
                enough.setdefault(tuple(map(len, tensors)), (bond, cutoff))
        # The second narrowest is for when the first circuit misses.
        narrowest = sorted(enough, key=lambda bonds: np.square(bonds).sum())
        for bonds, loaders in zip(narrowest, [_with_each_seed(loader), [loader]], strict=False):
            for seeded in loaders:
                build = partial(mps_circuit, seeded, f, n, top, flipped, *enough[bonds])
                yield build, f"bond {max(bonds)}"
        for layers in LAYERS if loader is by_mps_to_circuit else ():
            layered = partial(loader, method="approximate", num_layers=layers, cutoff=1e-14)
            yield partial(mps_circuit, layered, f, n, top, flipped, 8, 0), f"{layers} layers"


def _with_each_seed(loader):
    return [partial(loader, seed=k) for k in SEEDS] if loader is by_mps_to_circuit else [loader]


def _flat(build, level):
    return flatten(build(), level)


def _ordered(state, flipped):
    return state.reshape([2] * (len(state).bit_length() - 1)).T.ravel() if flipped else state


def _contracted(tensors):
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = np.tensordot(vector, tensor, 1).reshape(-1, tensor.shape[2])
    return vector[:, 0]


@cache
def _projection(f, n, size):
    """The part of the target that has |+> on all but the top qubits."""
    target = midpoints(f, n, min(n, REFERENCE_QUBITS))
    return target.reshape(size, -1).sum(axis=1) / np.sqrt(len(target) / size)


def _infidelity(top_state, f, n):
    return max(1 - abs(np.vdot(_projection(f, n, len(top_state)), top_state)) ** 2, 0.0)


def _simulate(flat):
    from qiskit_aer import AerSimulator

    circuit = flat.copy()
    circuit.save_statevector()
    output = AerSimulator(method="statevector").run(circuit).result().get_statevector().data
    if flat.layout is None:
        return output
    # The optimiser may have replaced swaps by a relabelling.
    axes = [flat.num_qubits - 1 - qubit for qubit in reversed(flat.layout.final_index_layout())]
    return output.reshape([2] * flat.num_qubits).transpose(axes).ravel()
