"""What either synthesis of the evolution hands back."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.stored import Storable
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

Writer = Callable[[Program, Sequence[int], Sequence[int]], None]
"""Appends the evolution on an index register, under no control qubit or one."""


@dataclass(frozen=True, eq=False)
class Evolution:
    """A way to write ``exp(-i time A / N)``, and what is predicted of it."""

    write: Writer
    infidelity: float
    success_probability: float = 1.0
    steps: int | None = None
    oracle: str | None = None
    value_bits: int | None = None

    def in_clifford_t(self, max_error: float) -> Evolution:
        """The same with words for its rotations, which add ``max_error`` to the distance."""

        def write(program: Program, index: Sequence[int], controls: Sequence[int]) -> None:
            own, given = Program(), [*controls, *index]
            own_controls, own_index = own.registers(len(controls), len(index))
            self.write(own, own_index, own_controls)
            own = within_max_error(own, max_error).program
            program.include(own, given + program.register(own.num_qubits - len(given)))

        bound = min(1.0, (math.sqrt(self.infidelity) + max_error) ** 2)
        return replace(self, write=write, infidelity=bound)


class ControlledEvolution(Storable, kind="controlled_evolution"):
    """The evolution on a control qubit and then the index. It is written when first needed."""

    def __init__(self, write: Writer, index_bits: int) -> None:
        self._write, self._index_bits = write, index_bits

    @cached_property
    def program(self) -> Program:
        program = Program()
        control, index = program.registers(1, self._index_bits)
        self._write(program, index, control)
        return program

    def __getstate__(self) -> dict[str, Any]:
        return {"program": self.program}

    def __deepcopy__(self, memo: dict[int, Any]) -> ControlledEvolution:
        return self
