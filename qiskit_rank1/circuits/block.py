"""Blocks: Qiskit gates whose definition is a :class:`Program`.

A block's inverse, powers and controlled forms are built from its parts, so they work on any number
of qubits. Qiskit would find the power of a gate from its dense matrix. Powers are written in
``powers.py``, and controlled forms in ``controls.py``.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable
from functools import cached_property
from typing import Any, Self

from qiskit.circuit import Gate, QuantumCircuit

from qiskit_rank1.circuits.controls import ControlledBlock, controlled_name, controlled_program
from qiskit_rank1.circuits.naming import digest
from qiskit_rank1.circuits.program import Program, inverted
from qiskit_rank1.core.cost_model import TCount
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.stored import Storable


class Block(Storable, Gate, kind="block"):
    """A gate made of smaller gates.

    Its registers come first. Any further qubits are work qubits, which start at 0 and return to 0.

    No block may have the name of a standard gate, and no subclass the name of a Qiskit class. The
    transpiler and QPY would silently put Qiskit's gate in its place.
    """

    _is_oracle = False
    """Whether each use counts as one oracle call."""

    _calls = 1
    """How many oracle calls one use counts as. It is 2 for an oracle merged with its inverse."""

    _shape: Hashable | None = None
    """A key shared by blocks that differ only in their angles. They are counted only once."""

    _shape_fixes_wiring = True
    """Whether blocks of equal shape also have their CX on the same qubits, and in the same order.

    If so, one wiring serves all of them when the depth is computed.
    """

    def __init__(self, name: str, program: Program, label: str | None = None) -> None:
        super().__init__(name, program.num_qubits, [], label=label)
        self._program = program

    @property
    def base_class(self) -> type[Gate]:
        """Qiskit's plain ``Gate``, so that a block equals the gate that QPY loads for it."""
        return Gate  # type: ignore[no-any-return]

    def _define(self) -> None:
        definition = QuantumCircuit(self.num_qubits, name=self.name)
        self._program.write_to(definition)
        self.definition = definition

    def _qasm_decomposition(self) -> Gate:
        """Return the gate that Qiskit's OpenQASM 2 exporter writes in place of this one."""
        return _ExportedBlock(f"{self.name}_{digest(self._program)}", self._program)

    def inverse(self, annotated: bool = False) -> Gate:
        """Return the inverse gate.

        Args:
            annotated: Whether to only mark it as inverted, and leave the rest to the transpiler.

        Returns:
            A gate that shares its parts with this one.
        """
        return super().inverse(annotated=True) if annotated else self._inverse

    def power(self, exponent: float, annotated: bool = False) -> Gate:
        """Return the gate raised to a power, on the same qubits. No matrix is built.

        A whole exponent repeats the gate or its inverse. A rotation, a phase or an evolution has
        its angles scaled instead, so its exponent may be a fraction. The gate's error grows by the
        factor ``abs(exponent)``.

        Args:
            exponent: A number of either sign. Zero gives the identity.
            annotated: Ignored, since the power has a form of its own.

        Returns:
            A gate.

        Raises:
            ValueError: If the exponent is a fraction, and the gate has no angle to scale.
        """
        return self._power(check_real("exponent", exponent))

    def repeat(self, n: int) -> Gate:
        """Return the gate applied several times in a row.

        Args:
            n: How many times, at least once.

        Returns:
            A gate whose parts are all this one.
        """
        # A repetition is itself a block, so its module can only be imported after this one.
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
        """Return the controlled gate, in which the global phase becomes a phase on the controls.

        If this gate has only Clifford and T gates, so has the controlled one.

        Args:
            {control}

        Returns:
            A gate with the controls in front, and no other new qubit.
        """
        if annotated or num_ctrl_qubits < 1:
            return super().control(num_ctrl_qubits, label, ctrl_state, annotated=bool(annotated))
        return ControlledBlock(self, int(num_ctrl_qubits), label, ctrl_state)

    def _own_t_count(self) -> TCount | None:
        """Return the T count if the block knows it without writing its program, or else None."""
        return None

    def _power(self, exponent: float) -> Block:
        """Implement :meth:`power` by repetition. A gate with angles to scale overrides this."""
        # A repetition is itself a block, so its module can only be imported after this one.
        from qiskit_rank1.circuits.powers import RepeatedBlock, whole_exponent

        times = whole_exponent(exponent, self.name)
        return RepeatedBlock(self if times >= 0 else self._inverse, abs(times))

    def _as_power(self, program: Program, exponent: float) -> Self:
        """Return a copy of this gate that runs ``program`` and is labelled as its power."""
        gate = copy.copy(self)
        gate.__dict__.pop("_inverse", None)
        Block.__init__(gate, self.name, program)
        gate.label = f"{self.label or self.name}^{exponent:g}"
        return gate

    def _controlled(self, count: int) -> Block:
        """Return the block that acts only if ``count`` new qubits in front are all 1."""
        return Block(controlled_name(self, count), controlled_program(self, count))

    def reverse_ops(self) -> Block:
        """Return the gate with its parts in reverse order."""
        # Qiskit's method would return a copy that still holds this gate's unreversed program.
        program = Program()
        program.register(self.num_qubits)
        program.global_phase = self._program.global_phase
        program.operations = [(gate.reverse_ops(), q) for gate, q in self._program.operations[::-1]]
        return Block(f"{self.name}_reverse", program)

    @cached_property
    def _inverse(self) -> Block:
        return InverseBlock(self)

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields to pickle. A subclass with no stored kind is saved as a plain block."""
        gate = {"gate": (self.name, self.num_qubits, self.label)}
        if self._kind == Block._kind:
            return gate | {"_program": self._program, "_is_oracle": self._is_oracle}
        qiskit_fields = vars(Gate(self.name, self.num_qubits, []))
        return gate | {
            key: value for key, value in super().__getstate__().items() if key not in qiskit_fields
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "gate" in state:
            name, num_qubits, label = state["gate"]
            Gate.__init__(self, name, num_qubits, [], label=label)
        super().__setstate__({key: value for key, value in state.items() if key != "gate"})


class _ExportedBlock(Block):
    """A block as the OpenQASM 2 exporter sees it.

    Its name contains a digest of its gates. So two are equal if their names are, and the exporter
    need not compare their definitions.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ExportedBlock) and other.name == self.name


class LazyBlock(Block):
    """A block whose program is written only when it is first needed.

    A run may have thousands of steps of one shape, and counting its gates opens only one of them.
    """

    def __init__(self, name: str, num_qubits: int, label: str | None = None) -> None:
        Gate.__init__(self, name, num_qubits, [], label=label)

    @cached_property
    def _program(self) -> Program:  # type: ignore[override]
        return self._write()

    def _write(self) -> Program:
        """Write the block's program."""
        raise NotImplementedError


class InverseBlock(LazyBlock, kind="inverse"):
    """The inverse of a block. It holds that block as ``_inverse``, and shares its parts."""

    _shape_fixes_wiring = False
    """It has the shape of its block, for counting, but its gates come in the opposite order."""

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
