"""Search the settings of other loaders for their fewest CX gates, and check them by simulation.

A peer loads only the ``top`` most significant qubits, and the rest get Hadamard gates. Its MPS has
bonds of at most ``bond``, drops singular values below ``cutoff``, and starts from the least
significant of those qubits if ``flipped``.
"""

import itertools
from contextlib import suppress
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import StatePreparation
from qiskit.exceptions import QiskitError

from benchmarks.measuring import count_cx, flatten, peak_megabytes, timed

BONDS = (2, 4, 8, 16)
CUTOFFS = (0, *np.geomspace(5e-5, 1e-3, 14))

LAYERS = (1, 2, 3, 4)
"""The numbers of layers to try in mps-to-circuit's approximate method."""

SEEDS = range(12)
"""mps-to-circuit completes its unitaries at random, which moves their cost by a few CX."""

BITS_IN_A_CELL = 4
"""The best amplitude for a cell is the mean of f over it, and 2^4 midpoints estimate that well."""

REFERENCE_QUBITS = 20
"""The finest grid on which a state is checked. A finer one changes the infidelity's fifth digit."""


def tensor_train(vector, bond, cutoff=0.0):
    """Split a vector into tensors (left, bit, right), top bit first. Bonds are powers of two."""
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
    """Put PennyLane's unitaries in a Qiskit circuit, so that all peers get the same synthesis."""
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
    """Return the state of f at the middle of each cell: the points that share their top bits."""
    values = f((np.arange(2**top) + (1 - 2.0 ** (top - n)) / 2) / 2**top)
    return values / np.linalg.norm(values)


def cell_means(f, n, top):
    """Return the best state of the top qubits when the rest are left in |+>."""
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
    return QuantumCircuit(circuit.num_qubits).compose(as_rotations(circuit), wires)


def as_rotations(circuit):
    """Give real two-qubit gates determinant 1 where the state allows, to save one CX of three."""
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
    """Find the peer's circuit of fewest CX whose simulation meets the infidelity.

    Returns:
        Its "cx", "top" and "bond" in a dictionary, or None if the peer builds no such circuit.
    """
    sizes = range(2, min(n, REFERENCE_QUBITS) + 1)
    enough = (top for top in sizes if _infidelity(cell_means(f, n, top), f, n) <= infidelity)
    found = []
    for top in itertools.islice(enough, 2):
        for build, bond in _settings(peer, f, n, top, infidelity):
            circuit = build()
            # Level 3 is slow on the dense loader's thousands of gates, and saves none of its CX.
            for level in (0,) if peer == "Qiskit" else (0, 3):
                with suppress(QiskitError):  # Its synthesis fails on some unitaries.
                    found.append((flatten(circuit, level), top, bond))
        if peer == "Qiskit" and found:
            break  # Each further qubit doubles its cost.
    for flat, top, bond in sorted(found, key=lambda entry: count_cx(entry[0])):
        if _infidelity(_simulate(flat)[: 2**top], f, n) <= infidelity:
            return {"cx": count_cx(flat), "top": top, "bond": bond}
    return None


def time_and_memory(peer, f, n, top, bond):
    """Return the seconds and megabytes that an MPS loader takes from f to a circuit of CX gates."""

    def build():
        return flatten(mps_circuit(MPS_LOADERS[peer], f, n, top, False, bond, 0), 3)

    build()  # Imports and first calls are not timed.
    return timed(build)[1], peak_megabytes()


def _settings(peer, f, n, top, infidelity):
    """Yield the builder and largest bond of each circuit that is worth trying on the top qubits."""
    loader, state = MPS_LOADERS.get(peer), cell_means(f, n, top)
    for flipped in (False, True):
        if peer == "Qiskit":
            yield partial(dense_circuit, f, n, top, flipped), None
            continue
        enough = {}
        for bond, cutoff in itertools.product(BONDS, CUTOFFS):
            tensors = tensor_train(_ordered(state, flipped), bond, cutoff)
            if _infidelity(_ordered(contracted(tensors), flipped), f, n) <= infidelity:
                enough.setdefault(tuple(map(len, tensors)), (bond, cutoff))
        # The second narrowest train is a fallback, in case the narrowest misses the infidelity.
        narrowest = sorted(enough, key=lambda bonds: np.square(bonds).sum())
        for bonds, loaders in zip(narrowest, [_with_each_seed(loader), [loader]], strict=False):
            for seeded in loaders:
                build = partial(mps_circuit, seeded, f, n, top, flipped, *enough[bonds])
                yield build, max(bonds)
        for layers in LAYERS if loader is by_mps_to_circuit else ():
            layered = partial(loader, method="approximate", num_layers=layers, cutoff=1e-14)
            yield partial(mps_circuit, layered, f, n, top, flipped, 8, 0), 8


def _with_each_seed(loader):
    return [partial(loader, seed=k) for k in SEEDS] if loader is by_mps_to_circuit else [loader]


def _ordered(state, flipped):
    return state.reshape([2] * (len(state).bit_length() - 1)).T.ravel() if flipped else state


def contracted(tensors):
    """Return the vector that a tensor train stands for."""
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = np.tensordot(vector, tensor, 1).reshape(-1, tensor.shape[2])
    return vector[:, 0]


@cache
def _projection(f, n, size):
    """Return the part of the target that has |+> on all but the top qubits."""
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
