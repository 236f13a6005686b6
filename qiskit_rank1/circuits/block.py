"""Gates that are defined by a program, with their inverses, powers and controlled forms.

None of these is found from a matrix, which is how Qiskit takes the power of a gate.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, ClassVar, Self

from qiskit.circuit import ControlledGate, Gate, QuantumCircuit
from qiskit.circuit.exceptions import CircuitError

from qiskit_rank1.circuits.naming import digest
from qiskit_rank1.circuits.program import Program, inverted
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.core.cost_model import TCount
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.stored import Storable

_MOST_COPIES = 16
"""A longer repetition is made of shorter ones, so its memory grows as a logarithm."""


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

    _control_in_clifford_t: ClassVar[Callable[[Program, int], Program | None]]
    """Controls a program of Clifford+T gates, and gives None for any other. It needs the synthesis
    of rotations, which is itself built on blocks, so ``arithmetic.controlling`` supplies it."""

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

    def power(self, exponent: float, annotated: bool = False) -> Gate:
        """The gate to a power, on the same qubits. No matrix is built.

        A whole exponent repeats the gate or its inverse. A rotation, a phase or an evolution has
        its angles scaled instead, and may take a fraction. Its error grows by ``abs(exponent)``.

        Args:
            exponent: Of either sign. Zero gives the identity.
            annotated: Ignored, since the power has a form of its own.

        Returns:
            A gate.

        Raises:
            ValueError: If the exponent is a fraction, and the gate has no angle to scale.
        """
        return self._power(check_real("exponent", exponent))

    def repeat(self, n: int) -> Gate:
        """The gate several times in a row.

        Args:
            n: How many times, at least once.

        Returns:
            A gate whose parts are all this one.
        """
        return _repeated(self, n)

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> Gate:
        """The controlled gate, global phase included. One of Clifford+T gates stays so.

        Args:
            num_ctrl_qubits: The number of controls.
            label: The name under which it is drawn.
            ctrl_state: The value that they must spell, as a number or digits. By default all are 1.
            annotated: Whether to leave the synthesis to the transpiler.

        Returns:
            A gate with the controls in front, and no other new qubit.
        """
        if annotated or num_ctrl_qubits < 1:
            return super().control(num_ctrl_qubits, label, ctrl_state, annotated=bool(annotated))
        return ControlledBlock(self, int(num_ctrl_qubits), label, ctrl_state)

    def _own_t_count(self) -> TCount | None:
        """The T count, for a block that knows it without being opened."""
        return None

    def _power(self, exponent: float) -> Block:
        times = whole_exponent(exponent, self.name)
        return _RepeatedBlock(self if times >= 0 else self._inverse, abs(times))

    def _as_power(self, program: Program, exponent: float) -> Self:
        """A gate of this class and these attributes, with the program of its power."""
        gate = copy.copy(self)
        gate.__dict__.pop("_inverse", None)
        Block.__init__(gate, self.name, program)
        gate.label = f"{self.label or self.name}^{exponent:g}"
        return gate

    def _controlled(self, count: int) -> Block:
        """The gate that acts only if ``count`` qubits in front are all 1."""
        program = Block._control_in_clifford_t(self._program, count)
        if program is None:
            program = Program.of_circuit(super().control(count, annotated=False).definition)
        return Block(_controlled_name(self, count), program)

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

    def _power(self, exponent: float) -> Block:
        return self._inverse._power(-exponent)

    def _controlled(self, count: int) -> Block:
        return self._inverse._controlled(count)._inverse

    def _write(self) -> Program:
        program = Program()
        program.register(self.num_qubits)
        program.operations = inverted(self._inverse._program.operations)
        program.global_phase = -self._inverse._program.global_phase
        return program


class _RepeatedBlock(Block):
    def __init__(self, part: Gate, times: int) -> None:
        parts = [part] * min(times, _MOST_COPIES)
        if times > _MOST_COPIES:
            parts = [_RepeatedBlock(part, times // _MOST_COPIES)] * _MOST_COPIES
            parts += [part] * (times % _MOST_COPIES)
        program = Program()
        qubits = program.register(part.num_qubits)
        for each in parts:
            program.apply(each, qubits)
        super().__init__(f"{part.name}*{times}", program)
        self._part, self._times = part, times

    def _controlled(self, count: int) -> Block:
        return _RepeatedBlock(self._part.control(count, annotated=False), self._times)


class ControlledBlock(Storable, ControlledGate, kind="controlled_block"):
    """A block with controls. Its powers, inverse and further controls are taken from the block."""

    def __init__(self, base: Block, count: int, label: str | None, state: str | int | None) -> None:
        size = count + base.num_qubits
        name = _controlled_name(base, count)
        super().__init__(name, size, [], label, count, ctrl_state=state, base_gate=base)
        definition = QuantumCircuit(size, name=name)
        definition.append(base._controlled(count), definition.qubits, copy=False)
        self.definition = definition

    @property
    def base_class(self) -> type[Gate]:
        """To Qiskit it is a plain controlled gate."""
        return ControlledGate  # type: ignore[no-any-return]

    def power(self, exponent: float, annotated: bool = False) -> Gate:
        """The block's power, under the same controls."""
        base = self.base_gate.power(exponent)
        return base.control(self.num_ctrl_qubits, self.label, self.ctrl_state)

    def repeat(self, n: int) -> Gate:
        """The gate several times in a row."""
        return _repeated(self, n)

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> Gate:
        """The block with more controls in front."""
        if annotated or num_ctrl_qubits < 1:
            return super().control(num_ctrl_qubits, label, ctrl_state, annotated=bool(annotated))
        front = X.control(num_ctrl_qubits, ctrl_state=ctrl_state, annotated=False).ctrl_state
        state = self.ctrl_state << num_ctrl_qubits | front
        return self.base_gate.control(num_ctrl_qubits + self.num_ctrl_qubits, label, state)


def whole_exponent(exponent: float, name: str) -> int:
    """The exponent as an integer, or an error for the gate or circuit of this name."""
    if not exponent.is_integer():
        raise ValueError(
            f"exponent={exponent} is a fraction, and {name} has no angle to scale. Use a whole "
            "exponent, or build it for a scaled time or angle. On a few qubits, "
            "qiskit.quantum_info.Operator(...).power(exponent) gives the dense matrix."
        )
    return int(exponent)


def _repeated(gate: Gate, times: int) -> Block:
    if int(times) != times or times < 1:
        raise CircuitError(f"n={times} is not a positive integer. For others, use power.")
    return _RepeatedBlock(gate, int(times))


def _controlled_name(gate: Gate, count: int) -> str:
    """The name that Qiskit would give."""
    return f"{'c' * count if count <= 2 else f'c{count}'}{gate.name}"
