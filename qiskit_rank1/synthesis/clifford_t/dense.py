"""Simulate a lowered program on dense vectors, so that its words can be chosen for its state.

The qubits fall into *groups* that no gate connects, and each group has its own vector. A qubit
joins the vector only when a gate first entangles or rotates it, so most gates of a preparation act
on few amplitudes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate

from qiskit_rank1.circuits.program import Operation, Program
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.synthesis.clifford_t.gates import ROTATIONS
from qiskit_rank1.synthesis.clifford_t.lowering import flattened

_MAX_GATES = 20_000
"""The most gates to simulate. With the next two limits, one pass takes a fraction of a second."""

_MAX_QUBITS = 20
"""The most qubits in one group."""

_MAX_WORK = 2**24
"""The most amplitudes that one pass may update, summed over all its gates."""

_MIN_MATMUL_PLACE = 4
"""From this qubit up, a one-qubit gate is fastest as a batched matrix product, without a copy."""

_STEP_WORK = 2**11
"""Python's own time for one gate, expressed as a number of amplitudes."""

TO_AXIS = {
    "rx": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "ry": np.array([[1, 1], [1j, -1j]]) / np.sqrt(2),
    "rz": np.eye(2),
}
"""The change of basis that takes a rotation about Z to each axis."""

PAULIS = {axis: basis * [1, -1] @ basis.conj().T for axis, basis in TO_AXIS.items()}
"""The Pauli matrix of each axis."""


class DenseGate(NamedTuple):
    """One gate of a group: a rotation if it has a number, or else a fixed matrix, or else a CX.

    Attributes:
        places: The positions of its qubits in the group.
        size: The length of the group's vector when the gate acts.
        matrix: The matrix of a fixed gate other than CX.
        number: The position of a rotation among those of the group.
    """

    places: tuple[int, ...]
    size: int
    matrix: Values | None = None
    number: int | None = None


@dataclass(eq=False)
class Group:
    """A set of qubits that no gate links to any other qubit, with the gates that act on them.

    Attributes:
        qubits: The program's qubits, in the order of their first use.
        steps: The gates, in order.
        axes: The axis of each rotation.
        angles: The angle of each rotation.
        numbers: The position of each rotation among those of the whole program.
    """

    qubits: list[int] = field(default_factory=list)
    steps: list[DenseGate] = field(default_factory=list)
    axes: list[str] = field(default_factory=list)
    angles: list[float] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    @property
    def work(self) -> int:
        """The cost of simulating the group once, as a number of amplitudes."""
        return sum(step.size + _STEP_WORK for step in self.steps)

    def state(self, angles: Reals | list[float]) -> Values:
        """Return the state that the gates prepare if the rotations have these angles."""
        state = np.ones(1, complex)
        for places, size, matrix, number in self.steps:
            if number is not None:
                matrix = rotation(self.axes[number], angles[number])
            state = applied(matrix, widened(state, size), places)
        return state


def split_into_groups(program: Program) -> list[Group] | None:
    """Return the groups of a lowered program, or None if it is not unitary or is too large."""
    from scipy.cluster.hierarchy import DisjointSet  # Slow to import.

    gates = list(islice(flattened(program), _MAX_GATES + 1))
    if len(gates) > _MAX_GATES or not all(isinstance(gate, Gate) for gate, _ in gates):
        return None
    linked = DisjointSet(range(program.num_qubits))
    for first, *others in {qubits for _, qubits in gates}:
        for other in others:
            linked.merge(first, other)
    if max(map(len, linked.subsets())) > _MAX_QUBITS:
        return None
    groups = {linked[qubit]: Group() for qubit in range(program.num_qubits)}
    count = 0
    for gate, qubits in fused_gates(gates, program.num_qubits):
        group = groups[linked[qubits[0]]]
        group.qubits += [qubit for qubit in qubits if qubit not in group.qubits]
        step = DenseGate(tuple(map(group.qubits.index, qubits)), 2 ** len(group.qubits))
        if not isinstance(gate, Gate):
            step = step._replace(matrix=gate)
        elif gate.name in ROTATIONS:
            step = step._replace(number=len(group.axes))
            group.axes.append(gate.name)
            group.angles.append(gate.params[0])
            group.numbers.append(count)
            count += 1
        elif gate.name != "cx":
            step = step._replace(matrix=gate.to_matrix())
        group.steps.append(step)
    return list(groups.values()) if sum(g.work for g in groups.values()) <= _MAX_WORK else None


def whole_state(program: Program) -> Values:
    """Return the state of a unitary program, lowered or finished, up to a global phase."""
    state = widened(np.ones(1, complex), 2**program.num_qubits)
    for gate, qubits in fused_gates(flattened(program), program.num_qubits):
        if isinstance(gate, Gate):
            gate = None if gate.name == "cx" else gate.to_matrix()
        state = applied(gate, state, qubits)
    state /= np.linalg.norm(state)  # Each of the words' many H gates adds the same round-off.
    return state


def fused_gates(
    gates: Iterable[Operation], width: int
) -> Iterator[tuple[Gate | Values, tuple[int, ...]]]:
    """Yield the gates, with each run of fixed one-qubit gates multiplied into one matrix.

    That matrix comes as late as it can. A qubit that has no gate at all gets an identity at the
    end.
    """
    pending: dict[int, Values] = {}
    unused = set(range(width))
    for gate, qubits in gates:
        unused.difference_update(qubits)
        if len(qubits) == 1 and gate.name not in ROTATIONS:
            pending[qubits[0]] = gate.to_matrix() @ pending.get(qubits[0], np.eye(2))
        else:
            yield from ((pending.pop(qubit), (qubit,)) for qubit in qubits if qubit in pending)
            yield gate, qubits
    yield from ((pending.get(qubit, np.eye(2)), (qubit,)) for qubit in sorted({*pending, *unused}))


def rotation(axis: str, angle: float) -> Values:
    """Return the matrix of the gate ``"rx"``, ``"ry"`` or ``"rz"``."""
    matrix: Values = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * PAULIS[axis]
    return matrix


def widened(states: Values, size: int) -> Values:
    """Extend a state, or each row of states, to ``size`` amplitudes by new highest qubits in 0."""
    if states.shape[-1] == size:
        return states
    wider = np.zeros((*states.shape[:-1], size), complex)
    wider[..., : states.shape[-1]] = states
    return wider


def applied(matrix: Values | None, states: Values, places: tuple[int, ...]) -> Values:
    """Apply a matrix, or a CX if it is None, to a state or to each row of states.

    The input may be overwritten. The first of ``places`` is the matrix's lowest qubit, or the
    control.
    """
    low, high = min(places), max(places)
    if matrix is None:
        view = states.reshape(-1, 2, 2 ** (high - low - 1), 2, 2**low)
        if places[0] == high:
            view[:, 1] = view[:, 1, :, ::-1].copy()
        else:
            view[:, :, :, 1] = view[:, ::-1, :, 1].copy()
        return view.reshape(states.shape)
    if low == high >= _MIN_MATMUL_PLACE:
        return (matrix @ states.reshape(-1, 2, 2**low)).reshape(states.shape)
    axes = [high + 1 - place for place in reversed(places)]
    front = range(len(places))
    moved = np.moveaxis(states.reshape(-1, *[2] * (high + 1)), axes, front)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.ascontiguousarray(np.moveaxis(product, front, axes)).reshape(states.shape)
