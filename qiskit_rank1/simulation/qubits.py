"""Check the ``qubits`` argument of a simulation result, and find those qubits after transpiling."""

from collections.abc import Iterable
from numbers import Integral
from typing import TypeAlias

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Qubit

from qiskit_rank1.circuits.layout import final_positions

Qubits: TypeAlias = int | Qubit | QuantumRegister | Iterable[int | Qubit]


class QubitFinder:
    """Maps the qubits of a circuit, as they were before transpiling, to the wires they end on."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        positions = final_positions(circuit)
        self._of_index = list(positions.values())
        # A qubit from before transpiling may equal a device qubit, and then takes precedence.
        self._of_qubit = {qubit: index for index, qubit in enumerate(circuit.qubits)} | positions

    def __len__(self) -> int:
        return len(self._of_index)

    def find(self, qubits: Qubits) -> list[int]:
        """Return the positions of some qubits, in the order given."""
        named = list(qubits) if isinstance(qubits, Iterable | QuantumRegister) else [qubits]
        positions = [self._position(qubit) for qubit in named]
        if len(set(positions)) < len(positions):
            raise ValueError(f"qubits has a repeat: {named}. Name each qubit once.")
        return positions

    def _position(self, qubit: object) -> int:
        """The final wire of one qubit, which is given as a ``Qubit`` or by its index."""
        if isinstance(qubit, Qubit):
            if qubit not in self._of_qubit:
                raise ValueError(f"qubits has {qubit}, which is not in the circuit.")
            return self._of_qubit[qubit]
        if isinstance(qubit, bool) or not isinstance(qubit, Integral):
            raise TypeError(f"qubits must be integers, Qubit objects or a register, not {qubit!r}.")
        if not -len(self) <= int(qubit) < len(self):
            raise ValueError(f"qubits has {qubit}, but the circuit has {len(self)} qubits.")
        return self._of_index[int(qubit)]
