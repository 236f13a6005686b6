"""The base class of our circuits, which can be inverted, controlled, repeated and combined."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

from qiskit.circuit import Gate, Parameter, QuantumCircuit

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.powers import whole_exponent
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.stored import Storable


class ComposableCircuit(Storable, QuantumCircuit, kind="circuit"):
    """A ``QuantumCircuit`` whose derived circuits stay cheap and exact.

    Its gate is a block, and the circuits derived from it are of this class. So no power builds a
    matrix, and a controlled Clifford+T circuit stays in Clifford+T. Its tensor product renames
    registers whose names clash, where Qiskit's would raise an error.
    """

    def tensor(self, other: QuantumCircuit, inplace: bool = False) -> QuantumCircuit | None:
        """Return the two circuits side by side.

        Args:
            other: The circuit that takes the lowest qubits.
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
        """Return the circuit with its gates in reverse order.

        Returns:
            A plain circuit, without attributes such as ``infidelity``.
        """
        return _composable(super().reverse_ops())

    def inverse(self, annotated: bool = False) -> QuantumCircuit:
        """Return the inverse circuit.

        Args:
            annotated: Whether to mark each gate as inverted, and leave the rest to the transpiler.

        Returns:
            A plain circuit on the same qubits.
        """
        return _composable(super().inverse(annotated=annotated))

    @fill_docstring
    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> QuantumCircuit:
        """Return the circuit with controls in front.

        Args:
            {control}
        """
        return _composable(
            super().control(num_ctrl_qubits, label, ctrl_state, annotated=bool(annotated))
        )

    def repeat(self, reps: int, *, insert_barriers: bool = False) -> QuantumCircuit:
        """Return the circuit applied several times in a row.

        Args:
            reps: How many times.
            insert_barriers: Whether to put a barrier between them.

        Returns:
            A plain circuit, without attributes such as ``infidelity``.
        """
        return _composable(super().repeat(reps, insert_barriers=insert_barriers))

    def power(
        self, power: float, matrix_power: bool = False, annotated: bool = False
    ) -> QuantumCircuit:
        """Return the circuit repeated or, for a negative power, its inverse repeated.

        Args:
            power: A whole number, unless ``matrix_power`` is given.
            matrix_power: Whether to take the power of the dense matrix, as suits only a few qubits.
            annotated: Ignored, since the power has a form of its own.

        Returns:
            A plain circuit, without attributes such as ``infidelity``.

        Raises:
            ValueError: If ``power`` is a fraction.
        """
        if matrix_power:
            dense = QuantumCircuit(self.qubits, *self.qregs)
            dense.append(Gate.power(self.to_gate(), power), dense.qubits)
            return dense
        times = whole_exponent(check_real("power", power), self.name)
        return (self if times >= 0 else self.inverse()).repeat(abs(times))

    def to_gate(
        self, parameter_map: Mapping[Parameter, Parameter] | None = None, label: str | None = None
    ) -> Gate:
        """Return the circuit as one gate.

        Args:
            parameter_map: New parameters for the circuit's own.
            label: The name under which it is drawn.

        Returns:
            A gate on all the qubits.
        """
        if parameter_map or self.parameters or self.num_vars or not self._has_only_gates():
            return super().to_gate(parameter_map, label)
        return Block(self.name, Program.of_circuit(self), label)

    def _has_only_gates(self) -> bool:
        return not self.num_clbits and all(isinstance(step.operation, Gate) for step in self.data)


def unused_name(stem: str, *circuits: QuantumCircuit) -> str:
    """Return ``stem``, with a number added if a register of these circuits has that name."""
    taken = {register.name for each in circuits for register in (*each.qregs, *each.cregs)}
    names = itertools.chain([stem], (f"{stem}{k}" for k in itertools.count(1)))
    return next(name for name in names if name not in taken)


def _composable(circuit: QuantumCircuit) -> ComposableCircuit:
    """Return a :class:`ComposableCircuit` with the same bits, registers and gates."""
    parts = circuit.qubits, circuit.clbits, *circuit.qregs, *circuit.cregs
    result = ComposableCircuit(*parts, name=circuit.name, metadata=circuit.metadata)
    result.compose(circuit, inplace=True, copy=False)
    return result


def _with_other_names(circuit: QuantumCircuit, neighbour: QuantumCircuit) -> QuantumCircuit:
    """Return the same circuit in registers whose names ``neighbour`` does not use."""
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
