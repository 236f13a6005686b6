"""The state of a program, as one dense vector for each group of qubits that its gates connect.

A qubit joins the vector only when a gate first entangles or rotates it, so most gates of a
preparation act on few amplitudes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from scipy.cluster.hierarchy import DisjointSet

from qiskit_rank1.circuits.program import Operation, Program
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.synthesis.clifford_t.gates import ROTATIONS
from qiskit_rank1.synthesis.clifford_t.lowering import flattened

_MAX_GATES, _MAX_QUBITS, _MAX_WORK = 20_000, 20, 2**24
"""One pass over a program within these limits takes a fraction of a second."""

_STEP_WORK = 2**11
"""Python's own time for a gate, as a number of amplitudes."""

TO_AXIS = {
    "rx": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "ry": np.array([[1, 1], [1j, -1j]]) / np.sqrt(2),
    "rz": np.eye(2),
}
"""The change of basis that takes a rotation about Z to each axis."""

PAULIS = {axis: basis * [1, -1] @ basis.conj().T for axis, basis in TO_AXIS.items()}


class Step(NamedTuple):
    """A gate on these ``places`` of a vector of ``size`` amplitudes.

    It is rotation number ``slot`` of its group if it has one, else ``matrix``, and else a CX.
    """

    places: tuple[int, ...]
    size: int
    matrix: Values | None = None
    slot: int | None = None


@dataclass(eq=False)
class Group:
    """Qubits that no gate links to any other, in the order of their first use, and their gates.

    Attributes:
        numbers: For each of its rotations, the position among those of the whole program.
    """

    qubits: list[int] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    axes: list[str] = field(default_factory=list)
    angles: list[float] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    @property
    def work(self) -> int:
        return sum(step.size + _STEP_WORK for step in self.steps)

    def state(self, angles: Reals | list[float]) -> Values:
        """What the gates prepare with these angles."""
        state = np.ones(1, complex)
        for places, size, matrix, slot in self.steps:
            if slot is not None:
                matrix = rotation(self.axes[slot], angles[slot])
            state = applied(matrix, widened(state, size), places)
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
    if max(map(len, linked.subsets())) > _MAX_QUBITS:
        return None
    groups, count = {linked[qubit]: Group() for qubit in range(program.num_qubits)}, 0
    for gate, qubits in _fused(gates, program.num_qubits):
        group = groups[linked[qubits[0]]]
        group.qubits += [qubit for qubit in qubits if qubit not in group.qubits]
        step = Step(tuple(map(group.qubits.index, qubits)), 2 ** len(group.qubits))
        if not isinstance(gate, Gate):
            step = step._replace(matrix=gate)
        elif gate.name in ROTATIONS:
            step = step._replace(slot=len(group.axes))
            group.axes.append(gate.name)
            group.angles.append(gate.params[0])
            group.numbers.append(count)
            count += 1
        elif gate.name != "cx":
            step = step._replace(matrix=gate.to_matrix())
        group.steps.append(step)
    return list(groups.values()) if sum(g.work for g in groups.values()) <= _MAX_WORK else None


def _fused(gates: list[Operation], width: int) -> Iterator[tuple[Gate | Values, tuple[int, ...]]]:
    """The gates, with each run of fixed ones on one qubit as a matrix, as late as it can be."""
    pending: dict[int, Values] = {}
    for gate, qubits in gates:
        if len(qubits) == 1 and gate.name not in ROTATIONS:
            pending[qubits[0]] = gate.to_matrix() @ pending.get(qubits[0], np.eye(2))
        else:
            yield from ((pending.pop(qubit), (qubit,)) for qubit in qubits if qubit in pending)
            yield gate, qubits
    unused = set(range(width)).difference(*(qubits for _, qubits in gates))
    yield from ((pending.get(qubit, np.eye(2)), (qubit,)) for qubit in sorted({*pending, *unused}))


def rotation(axis: str, angle: float) -> Values:
    matrix: Values = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * PAULIS[axis]
    return matrix


def widened(states: Values, size: int) -> Values:
    """One state, or each row of several, with new highest qubits in the state 0."""
    if states.shape[-1] == size:
        return states
    wider = np.zeros((*states.shape[:-1], size), complex)
    wider[..., : states.shape[-1]] = states
    return wider


def applied(matrix: Values | None, states: Values, places: tuple[int, ...]) -> Values:
    """A matrix, or else a CX, applied to one state or to rows. They may be overwritten."""
    low, high = min(places), max(places)
    if matrix is None:
        view = states.reshape(-1, 2, 2 ** (high - low - 1), 2, 2**low)
        if places[0] == high:
            view[:, 1] = view[:, 1, :, ::-1].copy()
        else:
            view[:, :, :, 1] = view[:, ::-1, :, 1].copy()
        return view.reshape(states.shape)
    if low == high >= 4:
        return (matrix @ states.reshape(-1, 2, 2**low)).reshape(states.shape)
    axes, front = [high + 1 - place for place in reversed(places)], range(len(places))
    moved = np.moveaxis(states.reshape(-1, *[2] * (high + 1)), axes, front)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.ascontiguousarray(np.moveaxis(product, front, axes)).reshape(states.shape)
