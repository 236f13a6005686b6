"""Circuits that can stand side by side, though their registers have the same names."""

from __future__ import annotations

import itertools

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.stored import Storable


class ComposableCircuit(Storable, QuantumCircuit, kind="circuit"):
    """A circuit whose tensor product renames registers, where Qiskit's would refuse."""

    def tensor(self, other: QuantumCircuit, inplace: bool = False) -> QuantumCircuit | None:
        """The two circuits side by side.

        Args:
            other: It takes the lowest qubits.
            inplace: Whether to change this circuit.

        Returns:
            A plain circuit, or None if ``inplace``.
        """
        if isinstance(other, QuantumCircuit):
            other = _with_other_names(other, self)
        product = super().tensor(other, inplace)
        return None if inplace else _composable(product)

    def __rxor__(self, other: QuantumCircuit) -> QuantumCircuit | None:
        return _composable(other).tensor(self)

    def reverse_ops(self) -> QuantumCircuit:
        """The gates in reverse order.

        Returns:
            A plain circuit, of which nothing is predicted.
        """
        return _composable(super().reverse_ops())


def unused_name(stem: str, *circuits: QuantumCircuit) -> str:
    """``stem``, with a number if a register of these circuits has that name."""
    taken = {register.name for each in circuits for register in (*each.qregs, *each.cregs)}
    names = itertools.chain([stem], (f"{stem}{k}" for k in itertools.count(1)))
    return next(name for name in names if name not in taken)


def _composable(circuit: QuantumCircuit) -> ComposableCircuit:
    parts = circuit.qubits, circuit.clbits, *circuit.qregs, *circuit.cregs
    result = ComposableCircuit(*parts, name=circuit.name, metadata=circuit.metadata)
    result.compose(circuit, inplace=True, copy=False)
    return result


def _with_other_names(circuit: QuantumCircuit, neighbour: QuantumCircuit) -> QuantumCircuit:
    """The same circuit on new bits, in registers whose names ``neighbour`` does not use."""
    registers = [*circuit.qregs, *circuit.cregs]
    if all(unused_name(register.name, neighbour) == register.name for register in registers):
        return circuit
    renamed = QuantumCircuit(name=circuit.name)
    new = {bit: type(bit)() for bit in (*circuit.qubits, *circuit.clbits)}
    renamed.add_bits(list(new.values()))
    for register in registers:
        name = unused_name(register.name, neighbour, renamed)
        renamed.add_register(type(register)(name=name, bits=[new[bit] for bit in register]))
    renamed.compose(circuit, inplace=True)
    return renamed
