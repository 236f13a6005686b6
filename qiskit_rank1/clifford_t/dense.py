"""The state of a program, as one dense vector for each group of qubits that its gates connect."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np
from qiskit.circuit import Gate
from scipy.cluster.hierarchy import DisjointSet

from qiskit_rank1.circuits.program import Operation, Program
from qiskit_rank1.clifford_t.gates import ROTATIONS
from qiskit_rank1.clifford_t.lowering import flattened
from qiskit_rank1.functions.grid import Values

_MAX_GATES = 20_000
"""Each gate is visited in Python, some tens of times."""

_MAX_WORK = 2**26
"""Gates times amplitudes. One pass over so many takes about half a second."""


@dataclass(frozen=True, eq=False)
class Group:
    """Qubits that no gate links to any other, and their gates.

    Attributes:
        gates: Each gate with its positions in ``qubits``.
        rotations: For each of its rotations, the number among those of the whole program.
    """

    qubits: list[int]
    gates: list[Operation]
    rotations: list[int]

    @property
    def work(self) -> int:
        return len(self.gates) << len(self.qubits)

    def state(self) -> Values:
        state = np.zeros(2 ** len(self.qubits), complex)
        state[0] = 1
        for gate, places in self.gates:
            state = applied(gate, state, places)
        return state


def split_into_groups(program: Program) -> list[Group] | None:
    """The groups of a lowered program, unless it is not unitary or is too large to simulate."""
    gates = list(islice(flattened(program), _MAX_GATES + 1))
    if len(gates) > _MAX_GATES or not all(isinstance(gate, Gate) for gate, _ in gates):
        return None
    linked = DisjointSet(range(program.num_qubits))
    for first, *others in {qubits for _, qubits in gates}:
        for other in others:
            linked.merge(first, other)
    groups = [Group(sorted(qubits), [], []) for qubits in linked.subsets()]
    owner = {qubit: group for group in groups for qubit in group.qubits}
    count = 0
    for gate, qubits in gates:
        group = owner[qubits[0]]
        group.gates.append((gate, tuple(map(group.qubits.index, qubits))))
        if gate.name in ROTATIONS:
            group.rotations.append(count)
            count += 1
    return groups if sum(group.work for group in groups) <= _MAX_WORK else None


def applied(gate: Gate, states: Values, places: tuple[int, ...], inverse: bool = False) -> Values:
    """The gate applied to one state, or to each row of several. They may be overwritten."""
    if gate.name == "cx":
        (control, target), low, high = places, min(places), max(places)
        view = states.reshape(-1, 2, 2 ** (high - low - 1), 2, 2**low)
        if control > target:
            view[:, 1] = view[:, 1, :, ::-1].copy()
        else:
            view[:, :, :, 1] = view[:, ::-1, :, 1].copy()
        return states
    matrix = gate.to_matrix()
    return transformed(matrix.conj().T if inverse else matrix, states, places)


def transformed(matrix: Values, states: Values, places: tuple[int, ...]) -> Values:
    """The same for a matrix, in Qiskit's order of qubits."""
    top = max(places) + 1
    axes, front = [top - place for place in reversed(places)], range(len(places))
    moved = np.moveaxis(states.reshape(-1, *[2] * top), axes, front)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.ascontiguousarray(np.moveaxis(product, front, axes)).reshape(states.shape)
