"""Build circuits that repeat one step any number of times, from a single transpiled circuit.

The step is set between two barriers, and the circuit is transpiled. The gates that then stand
between the barriers can be repeated, provided that they leave each qubit where they found it.
"""

from __future__ import annotations

from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qiskit_rank1.core.qiskit_private import unchecked_append

_MARK = "repeated step"
"""The label of the two barriers."""


class RepeatedCircuit(NamedTuple):
    """The instructions of ``source`` in three parts, of which the middle one can be repeated."""

    source: QuantumCircuit
    head: list[CircuitInstruction]
    step: list[CircuitInstruction]
    tail: list[CircuitInstruction]

    @classmethod
    def around(cls, circuit: QuantumCircuit, step: int) -> RepeatedCircuit:
        """Split a circuit before and after its instruction ``step``."""
        data = list(circuit.data)
        return cls(circuit, data[:step], [data[step]], data[step + 1 :])

    @classmethod
    def between_marks(cls, circuit: QuantumCircuit) -> RepeatedCircuit | None:
        """Split a transpiled :func:`marked` circuit. Return None if its step cannot be repeated."""
        data = list(circuit.data)
        marks = [place for place, each in enumerate(data) if each.label == _MARK]
        if len(marks) != 2:
            return None
        start, end = marks
        # A barrier lists the physical qubits in the order of the virtual ones that they hold.
        qubits = data[start].qubits
        # A gate on any other qubit is not held in its place by the barriers.
        if data[end].qubits != qubits or {q for each in data for q in each.qubits} != {*qubits}:
            return None
        return cls(circuit, data[:start], data[start + 1 : end], data[end + 1 :])

    def repeated(self, count: int) -> QuantumCircuit:
        """The circuit with ``count`` copies of the step."""
        circuit = self.source.copy_empty_like()
        append = unchecked_append(circuit)
        for instruction in self.head + count * self.step + self.tail:
            append(instruction)
        return circuit


def marked(circuit: QuantumCircuit, step: int) -> QuantumCircuit:
    """The circuit with its instruction ``step`` twice, the second time between two barriers.

    The first copy keeps the transpiler from taking any qubit of the second for one that is still 0.
    """
    barrier = circuit.copy_empty_like()
    barrier.barrier(label=_MARK)
    parts = RepeatedCircuit.around(circuit, step)
    return parts._replace(step=[*parts.step, *barrier.data]).repeated(2)
