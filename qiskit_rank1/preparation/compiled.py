"""The base of the public circuits: state qubits first, then ancillas, and a way to append both."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from qiskit.circuit import (
    AncillaRegister,
    ClassicalRegister,
    Gate,
    Instruction,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.circuit.exceptions import CircuitError
from qiskit.qasm2 import QASM2ExportError

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.registers import POSTSELECT
from qiskit_rank1.resources import Resources, count_resources


class NotUnitaryError(CircuitError, ValueError):
    """A circuit with resets or measurements was asked for something that only a unitary has."""


class _NonUnitaryInstruction(Instruction):
    """What ``append`` makes of a circuit with resets or measurements."""

    def _qasm_decomposition(self) -> NoReturn:
        # Qiskit's exporter calls this. Left alone, it writes a file that no parser accepts.
        raise QASM2ExportError(
            f"OpenQASM cannot hold the resets or measurements of {self.name} inside a gate. Export "
            f'circuit.decompose("{self.name}"), or add it with append_to instead of append.'
        )


class CompiledCircuit(QuantumCircuit):
    """A circuit written from a program.

    Resets and measurements stay at its top level, where OpenQASM can express them.

    Attributes:
        num_state_qubits: How many of the first qubits are not ancillas.
    """

    _unitary_alternative = 'Build it with ancillas="reflect", or use StatePrep: both are unitary.'

    def __init__(
        self, name: str, sizes: Sequence[int], program: Program, num_controls: int = 0
    ) -> None:
        names = ["state"] if len(sizes) == 1 else [f"state{k}" for k in range(len(sizes))]
        self.num_state_qubits = num_controls + sum(sizes)
        registers = [
            QuantumRegister(num_controls, "control"),
            *map(QuantumRegister, sizes, names),
            AncillaRegister(program.num_qubits - self.num_state_qubits, "ancilla"),
            ClassicalRegister(program.num_measurements, POSTSELECT),
        ]
        super().__init__(*(register for register in registers if register.size), name=name)
        program.write_to(self)
        self._compiled = len(self.data), self.num_qubits, self.global_phase

    def resources(self) -> Resources:
        """The cost, counted from the hierarchy of gates without flattening it."""
        return count_resources(self)

    def append_to(self, circuit: QuantumCircuit, qubits: Iterable[Any] | None = None) -> None:
        """Append onto ``qubits`` of ``circuit``, and add the ancillas and clbits that this needs.

        Args:
            qubits: The state qubits, lowest first, as indices, qubits or registers. The default is
                the first ones of ``circuit``.
        """
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
        chosen = _find_qubits(circuit, range(self.num_state_qubits) if qubits is None else qubits)
        if len(chosen) != self.num_state_qubits or len(set(chosen)) != len(chosen):
            raise ValueError(
                f"qubits must be {self.num_state_qubits} different qubits, one for each state "
                f"qubit, but names {len(set(chosen))} in {len(chosen)} entries."
            )
        ancillas = AncillaRegister(self.num_qubits - len(chosen), _unused_name(circuit, "ancilla"))
        clbits: list[Any] = []
        if ancillas.size:
            circuit.add_register(ancillas)
        for own in self.cregs:
            circuit.add_register(ClassicalRegister(own.size, _unused_name(circuit, own.name)))
            clbits += circuit.cregs[-1]
        circuit.compose(self, [*chosen, *ancillas], clbits, inplace=True)

    def inverse(self, annotated: bool = False) -> QuantumCircuit:
        """The inverse circuit. Only a unitary circuit has one."""
        self._require_unitary("an inverse")
        return super().inverse(annotated=annotated)

    def to_gate(self, parameter_map: Any = None, label: str | None = None) -> Gate:
        """The circuit as one gate. It must be unitary."""
        self._require_unitary("a form as a gate")
        return super().to_gate(parameter_map, label)

    def to_instruction(self, parameter_map: Any = None, label: str | None = None) -> Instruction:
        """The circuit as one instruction, as ``append`` makes it.

        If it is unitary this is a gate, so the outer circuit can be controlled and exported.
        """
        if not self.num_clbits and all(isinstance(step.operation, Gate) for step in self.data):
            return self.to_gate(parameter_map, label)
        plain = super().to_instruction(parameter_map, label)
        if not self._non_unitary_names():
            return plain
        instruction = _NonUnitaryInstruction(
            plain.name, plain.num_qubits, plain.num_clbits, plain.params, label
        )
        instruction.definition = plain.definition
        return instruction

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> QuantumCircuit:
        """The controlled circuit, global phase included. It must be unitary."""
        self._require_unitary("a controlled form")
        return super().control(num_ctrl_qubits, label, ctrl_state, annotated=bool(annotated))

    def _is_as_compiled(self) -> bool:
        return bool(self._compiled == (len(self.data), self.num_qubits, self.global_phase))

    def _non_unitary_names(self) -> list[str]:
        return sorted({"reset", "measure"} & set(self.count_ops()))

    def _require_unitary(self, what: str) -> None:
        if found := self._non_unitary_names():
            raise NotUnitaryError(
                f"This circuit contains {' and '.join(found)} instructions, so it does not have "
                f"{what}. {self._unitary_alternative}"
            )


def _find_qubits(circuit: QuantumCircuit, qubits: Iterable[Any]) -> list[Any]:
    try:
        entries = list(qubits) if isinstance(qubits, Iterable) else [qubits]
        return [qubit for entry in entries for qubit in circuit._qbit_argument_conversion(entry)]
    except CircuitError as error:
        raise ValueError(f"qubits must all belong to circuit: {error.message}") from None


def _unused_name(circuit: QuantumCircuit, stem: str) -> str:
    taken = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    names = itertools.chain([stem], (f"{stem}{k}" for k in itertools.count(1)))
    return next(name for name in names if name not in taken)
