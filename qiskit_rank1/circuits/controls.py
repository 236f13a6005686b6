"""The controlled form of a block, as ``Block.control`` returns it.

A block of Clifford+T gates is controlled in Clifford+T gates. Any other is controlled by Qiskit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qiskit.circuit import ControlledGate, Gate, QuantumCircuit

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.stored import Storable

if TYPE_CHECKING:
    from qiskit_rank1.circuits.block import Block


class ControlledBlock(Storable, ControlledGate, kind="controlled_block"):
    """The block ``base`` with ``count`` controls in front. It acts if they are in ``state``.

    Its powers, its inverse and its further controls are all taken from the block, so that none of
    them builds a matrix.
    """

    def __init__(self, base: Block, count: int, label: str | None, state: str | int | None) -> None:
        size = count + base.num_qubits
        name = controlled_name(base, count)
        super().__init__(name, size, [], label, count, ctrl_state=state, base_gate=base)
        definition = QuantumCircuit(size, name=name)
        definition.append(base._controlled(count), definition.qubits, copy=False)
        self.definition = definition

    @property
    def base_class(self) -> type[Gate]:
        """Qiskit's plain ``ControlledGate``, so that it equals the gate that QPY loads for it."""
        return ControlledGate  # type: ignore[no-any-return]

    def power(self, exponent: float, annotated: bool = False) -> Gate:
        """Return the block's power, under the same controls."""
        base = self.base_gate.power(exponent)
        return base.control(self.num_ctrl_qubits, self.label, self.ctrl_state)

    def repeat(self, n: int) -> Gate:
        """Return the gate applied ``n`` times in a row."""
        # A repetition is a block, and the module of blocks imports this one.
        from qiskit_rank1.circuits.powers import repeated

        return repeated(self, n)

    @fill_docstring
    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> Gate:
        """Return the block with more controls in front.

        Args:
            {control}
        """
        if annotated or num_ctrl_qubits < 1:
            return super().control(num_ctrl_qubits, label, ctrl_state, annotated=bool(annotated))
        front = X.control(num_ctrl_qubits, ctrl_state=ctrl_state, annotated=False).ctrl_state
        state = self.ctrl_state << num_ctrl_qubits | front
        return self.base_gate.control(num_ctrl_qubits + self.num_ctrl_qubits, label, state)


def controlled_program(block: Block, count: int) -> Program:
    """Return the program that applies ``block`` only if ``count`` qubits in front are all 1."""
    # This is the one import that points up the layers. Controlling Clifford+T gates needs the
    # synthesis of rotations, which is itself built from blocks, so it is imported at the call.
    from qiskit_rank1.arithmetic.controlling import controlled_clifford_t

    program = controlled_clifford_t(block._program, count)
    if program is None:
        program = Program.of_circuit(Gate.control(block, count, annotated=False).definition)
    return program


def controlled_name(gate: Gate, count: int) -> str:
    """Return the name that Qiskit gives to ``gate`` with ``count`` controls, such as ``c3x``."""
    prefix = "c" * count if count <= 2 else f"c{count}"
    return f"{prefix}{gate.name}"
