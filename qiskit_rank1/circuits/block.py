"""Gates that are defined by a program."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

from qiskit.circuit import Gate, QuantumCircuit

from qiskit_rank1.circuits.naming import digest
from qiskit_rank1.circuits.program import Program, inverted
from qiskit_rank1.stored import Storable


class Block(Storable, Gate, kind="block"):
    """A gate made of smaller gates. Its registers come first, then work qubits that return to 0.

    Gate names and class names must differ from Qiskit's own, which the transpiler and QPY would
    put in their place.
    """

    _is_oracle = False
    """Whether each use counts as one oracle call."""

    _calls = 1
    """For an oracle that is merged with its inverse, the calls that one use stands for."""

    _shape: Hashable | None = None
    """Blocks of equal shape differ only in angles, so one count of their gates serves all."""

    def __init__(self, name: str, program: Program, label: str | None = None) -> None:
        super().__init__(name, program.num_qubits, [], label=label)
        self._program = program

    @property
    def base_class(self) -> type[Gate]:
        """To Qiskit a block is a plain gate, so it equals the one that QPY loads."""
        return Gate  # type: ignore[no-any-return]

    def _define(self) -> None:
        definition = QuantumCircuit(self.num_qubits, name=self.name)
        self._program.write_to(definition)
        self.definition = definition

    def _qasm_decomposition(self) -> Gate:
        """What Qiskit's OpenQASM 2 exporter writes in place of this gate."""
        return _ExportedBlock(f"{self.name}_{digest(self._program)}", self._program)

    def inverse(self, annotated: bool = False) -> Gate:
        """The inverse gate.

        Args:
            annotated: Whether to only mark it as inverted, and leave the rest to the transpiler.

        Returns:
            A gate that shares its parts with this one.
        """
        return super().inverse(annotated=True) if annotated else self._inverse

    def reverse_ops(self) -> Block:
        """Return the gate with its parts in reverse order."""
        # Qiskit's own would make a copy that keeps this one's program.
        program = Program()
        program.register(self.num_qubits)
        program.global_phase = self._program.global_phase
        program.operations = [(gate.reverse_ops(), q) for gate, q in self._program.operations[::-1]]
        return Block(f"{self.name}_reverse", program)

    @cached_property
    def _inverse(self) -> Block:
        return InverseBlock(self)

    def __getstate__(self) -> dict[str, Any]:
        """A class that has no kind of its own is stored as a plain block, by its program."""
        gate = {"gate": (self.name, self.num_qubits, self.label)}
        if self._kind == Block._kind:
            return gate | {"_program": self._program, "_is_oracle": self._is_oracle}
        qiskits = vars(Gate(self.name, self.num_qubits, []))
        return gate | {
            key: value for key, value in super().__getstate__().items() if key not in qiskits
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "gate" in state:
            name, num_qubits, label = state["gate"]
            Gate.__init__(self, name, num_qubits, [], label=label)
        super().__setstate__({key: value for key, value in state.items() if key != "gate"})


class _ExportedBlock(Block):
    """A block whose name stands for its content, so the exporter need not compare definitions."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ExportedBlock) and other.name == self.name


class LazyBlock(Block):
    """A block whose program is written only when it is needed, as few of a thousand steps are."""

    def __init__(self, name: str, num_qubits: int, label: str | None = None) -> None:
        Gate.__init__(self, name, num_qubits, [], label=label)

    @cached_property
    def _program(self) -> Program:  # type: ignore[override]
        return self._write()

    def _write(self) -> Program:
        raise NotImplementedError


class InverseBlock(LazyBlock, kind="inverse"):
    def __init__(self, block: Block) -> None:
        super().__init__(f"{block.name}_dg", block.num_qubits, block.label and f"{block.label}†")
        self._inverse = block
        self._is_oracle = block._is_oracle
        self._shape = block._shape

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_inverse": self._inverse}

    def _write(self) -> Program:
        program = Program()
        program.register(self.num_qubits)
        program.operations = inverted(self._inverse._program.operations)
        program.global_phase = -self._inverse._program.global_phase
        return program
