"""The base of the public circuits: state qubits first, then ancillas, and a way to append both."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NoReturn

from qiskit.circuit import (
    AncillaRegister,
    ClassicalRegister,
    Gate,
    Instruction,
    Parameter,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.circuit.exceptions import CircuitError
from qiskit.qasm2 import QASM2ExportError

from qiskit_rank1.circuits.composable import ComposableCircuit, unused_name
from qiskit_rank1.circuits.placement import Qubits, place_on
from qiskit_rank1.circuits.program import Operation, Program
from qiskit_rank1.circuits.registers import POSTSELECT
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.circuits.resources.hierarchy import body_of
from qiskit_rank1.circuits.resources.t_count import t_count
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.numerics.snapping import TRANSPILER_FLOOR
from qiskit_rank1.stored import Storable


class NotUnitaryError(CircuitError, ValueError):
    """A circuit with resets or measurements was asked for something that only a unitary has.

    >>> from qiskit_rank1 import AdiabaticStatePrep
    >>> AdiabaticStatePrep([1, 2], 1).inverse()
    Traceback (most recent call last):
    qiskit_rank1.NotUnitaryError: 'This circuit contains reset instructions, ...'
    """

    __module__ = "qiskit_rank1"


class _NonUnitaryInstruction(Storable, Instruction, kind="non_unitary_instruction"):
    """What ``append`` makes of a circuit with resets or measurements."""

    def _qasm_decomposition(self) -> NoReturn:
        # Qiskit's exporter calls this. Left alone, it writes a file that no parser accepts.
        raise QASM2ExportError(
            f"OpenQASM cannot hold the resets or measurements of {self.name} inside a gate. Export "
            f'circuit.decompose("{self.name}"), or add it with append_to instead of append.'
        )


class CompiledCircuit(ComposableCircuit, kind="compiled_circuit"):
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
        # These tell later whether the user has changed the circuit, and so voided its predictions.
        self._compiled = len(self.data), self.num_qubits, self.global_phase
        self._fingerprint = _fingerprint(program.operations)

    def resources(self) -> Resources:
        """Count the gates from their hierarchy, without flattening it.

        Returns:
            The :class:`Resources` of the circuit as it stands.
        """
        return count_resources(self)

    def append_to(
        self, circuit: QuantumCircuit, qubits: Qubits | None = None, ancillas: Qubits | None = None
    ) -> None:
        """Append onto ``qubits`` of ``circuit``, and add the ancillas and clbits that this needs.

        Args:
            circuit: The circuit to change.
            qubits: The state qubits, lowest first. The default is the first ones of ``circuit``.
            ancillas: Qubits of ``circuit`` in the state 0, to use in place of new ones. There may
                be more than are needed. They end at 0, but for a leak that counts in
                ``infidelity``. If two preparations with the infidelities a and b share them, the
                result has at most ``(sqrt(a) + sqrt(b))**2``.

        Raises:
            TypeError: If ``circuit`` is not a circuit.
            ValueError: If the qubits are too few, repeated, or not the circuit's. The circuit is
                then unchanged.

        >>> from qiskit_rank1 import StatePrep
        >>> prep = StatePrep(lambda x: 1 + x, 3, method="amplified")
        >>> circuit = QuantumCircuit(6 + prep.num_ancillas)
        >>> for qubits in (range(3), range(3, 6)):
        ...     prep.append_to(circuit, qubits, ancillas=circuit.qubits[6:])
        """
        size = self.num_state_qubits
        places = place_on(circuit, qubits, ancillas, size, self.num_qubits - size)
        clbits: list[Any] = []
        for own in self.cregs:
            circuit.add_register(ClassicalRegister(own.size, unused_name(own.name, circuit)))
            clbits += circuit.cregs[-1]
        circuit.compose(self, places, clbits, inplace=True)

    def inverse(self, annotated: bool = False) -> QuantumCircuit:
        """The inverse circuit.

        Args:
            annotated: Whether to mark each gate as inverted, and leave the rest to the transpiler.

        Returns:
            A plain circuit on the same qubits.

        Raises:
            NotUnitaryError: If the circuit has resets or measurements.
        """
        self._require_unitary("an inverse")
        return super().inverse(annotated=annotated)

    def to_gate(
        self, parameter_map: Mapping[Parameter, Parameter] | None = None, label: str | None = None
    ) -> Gate:
        """The circuit as one gate.

        Args:
            parameter_map: New parameters for any that you added to the circuit.
            label: The name under which it is drawn.

        Returns:
            A gate on all the qubits, ancillas included.

        Raises:
            NotUnitaryError: If the circuit has resets or measurements.
        """
        self._require_unitary("a form as a gate")
        return super().to_gate(parameter_map, label)

    def to_instruction(
        self, parameter_map: Mapping[Parameter, Parameter] | None = None, label: str | None = None
    ) -> Instruction:
        """The circuit as one instruction, as ``append`` makes it.

        Args:
            parameter_map: New parameters for any that you added to the circuit.
            label: The name under which it is drawn.

        Returns:
            A gate if the circuit is unitary, so that the outer one can be controlled and exported.
        """
        if self._has_only_gates():
            return self.to_gate(parameter_map, label)
        plain = super().to_instruction(parameter_map, label)
        if not self._non_unitary_names():
            return plain
        instruction = _NonUnitaryInstruction(
            plain.name, plain.num_qubits, plain.num_clbits, plain.params, label
        )
        instruction.definition = plain.definition
        return instruction

    @fill_docstring
    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> QuantumCircuit:
        """The controlled circuit, global phase included.

        A circuit of Clifford+T gates stays so, and is within 1e-9 of its exact controlled form.

        Args:
            {control}

        Returns:
            A plain circuit with the controls in front.

        Raises:
            NotUnitaryError: If the circuit has resets or measurements.
        """
        self._require_unitary("a controlled form")
        return super().control(num_ctrl_qubits, label, ctrl_state, annotated)

    def _is_as_compiled(self) -> bool:
        """Whether the predictions still describe this circuit."""
        return len(self.data) == self._compiled[0] and self._is_compiled_then_measured()

    def _is_compiled_then_measured(self) -> bool:
        """Whether the circuit is as compiled, but for barriers and measurements at its end."""
        length, *shape = self._compiled
        if shape != [self.num_qubits, self.global_phase] or any(
            step.name not in ("barrier", "measure") for step in self.data[length:]
        ):
            return False
        return self._fingerprint == self._fingerprint_of_first(length)

    def _fingerprint_of_first(self, length: int) -> bytes:
        """The digest of the first ``length`` instructions, as they are now."""
        place = {qubit: index for index, qubit in enumerate(self.qubits)}
        return _fingerprint(
            (step.operation, tuple(map(place.__getitem__, step.qubits)))
            for step in self.data[:length]
        )

    def _non_unitary_names(self) -> list[str]:
        return sorted({"reset", "measure"} & set(self.count_ops()))

    def _require_unitary(self, what: str) -> None:
        if found := self._non_unitary_names():
            raise NotUnitaryError(
                f"This circuit contains {' and '.join(found)} instructions, so it does not have "
                f"{what}. {self._unitary_alternative}"
            )


def warn_below_transpiler_floor(infidelity: float, program: Program) -> None:
    """Warn if the request is so fine that Qiskit's rounding of small angles could miss it."""
    if infidelity < TRANSPILER_FLOOR and t_count(body_of(program)) is None:
        warn(
            f"infidelity={infidelity:g} is below {TRANSPILER_FLOOR:g}, where Qiskit's optimization "
            "levels 2 and 3 now and then round a rotation away. The circuit itself meets it. "
            "Transpile with optimization_level=1, or use fit_to_backend, which is exact."
        )


def _fingerprint(operations: Iterable[Operation]) -> bytes:
    """A digest of the names, angles and qubits of these operations, in order."""

    @cache
    def text(name: str, qubits: tuple[int, ...]) -> str:
        return f"{name}{qubits}"

    parts = [
        text(gate.name, qubits) + (repr(gate.params) if getattr(gate, "params", None) else "")
        for gate, qubits in operations
    ]
    return hashlib.blake2b("".join(parts).encode(), digest_size=16).digest()
