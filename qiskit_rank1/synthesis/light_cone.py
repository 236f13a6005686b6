"""Order a circuit's gates so that its overlap with a tensor train takes time linear in the qubits.

The circuit acts on the train, and each qubit is projected on 0 after its last gate. Only the *head*
is ever held: a flat array over a run of neighbouring qubits, the first most significant, and then
the open bond. It stays small if the circuit finishes its qubits from the first to the last.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Values


class ConeStep(NamedTuple):
    """One gate, with the cores that join the head before it and the qubits that leave after it.

    Attributes:
        gate: Its place in the circuit.
        places: The places of its qubits in the head.
        cores: The cores that join, as matrices from a bond to (bit, next bond).
        finished: How many of the head's first qubits are then projected on 0.
    """

    gate: int
    places: tuple[int, ...]
    cores: list[Values]
    finished: int

    def enter(self, head: Values) -> Values:
        """Take in the cores."""
        for core in self.cores:
            head = head.reshape(-1, len(core)) @ core
        return head

    def leave(self, head: Values) -> Values:
        """Project the finished qubits on 0."""
        return head.ravel()[: head.size >> self.finished] if self.finished else head

    def enter_backwards(self, head: Values) -> Values:
        """The transpose of :meth:`leave`."""
        if not self.finished:
            return head
        padded = np.zeros(head.size << self.finished, head.dtype)
        padded[: head.size] = head.ravel()
        return padded

    def leave_backwards(self, head: Values) -> Values:
        """The transpose of :meth:`enter`."""
        for core in self.cores[::-1]:
            head = head.reshape(-1, core.shape[1]) @ core.T
        return head


def last_cores(gates: Sequence[Sequence[int]], num_qubits: int) -> list[int]:
    """For each gate, the last core in its light cone. A gate is given as its qubits."""
    reach = list(range(num_qubits))  # The last core that each qubit depends on so far.
    needs = []
    for qubits in gates:
        needs.append(max(reach[qubit] for qubit in qubits))
        for qubit in qubits:
            reach[qubit] = needs[-1]
    return needs


def cone_steps(gates: Sequence[Sequence[int]], cores: Sequence[Values]) -> list[ConeStep]:
    """The steps for gates on these qubits. Every qubit must have a gate."""
    needs = last_cores(gates, len(cores))
    to_come = Counter(qubit for qubits in gates for qubit in qubits)
    steps = []
    first = taken = 0
    for gate in sorted(range(len(gates)), key=needs.__getitem__):
        joining = [core.reshape(len(core), -1) for core in cores[taken : needs[gate] + 1]]
        taken += len(joining)
        places = tuple(qubit - first for qubit in gates[gate])
        to_come.subtract(gates[gate])
        before = first
        while first < taken and not to_come[first]:
            first += 1
        steps.append(ConeStep(gate, places, joining, first - before))
    return steps
