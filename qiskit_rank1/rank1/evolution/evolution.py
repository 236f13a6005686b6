"""A design of ``exp(-i t A / N)``, which may use the paper's steps or a preparation of f."""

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
"""Appends the evolution to a program, given the index qubits and then no control qubit or one."""


@dataclass(frozen=True, eq=False)
class Evolution:
    """A way to write ``exp(-i time A / N)``, and what is predicted of it.

    Attributes:
        write: Appends the gates.
        infidelity: A bound on the squared distance from the exact result, for every input state.
        success_probability, steps, oracle, value_bits: As on ``Rank1Evolution``.
        is_estimate: Whether the bound rests on a sample, if the design took one of its own.
    """

    write: Writer
    infidelity: float
    success_probability: float = 1.0
    steps: int | None = None
    oracle: str | None = None
    value_bits: int | None = None
    is_estimate: bool | None = None

    def written(self, index_bits: int) -> Program:
        """Return the gates of the evolution without a control."""
        program = Program()
        self.write(program, program.register(index_bits), ())
        return program

    def in_clifford_t(self, max_error: float) -> Evolution:
        """Return this evolution in Clifford+T gates, which add ``max_error`` to the distance."""

        def write(program: Program, index: Sequence[int], controls: Sequence[int]) -> None:
            own = Program()
            given = [*controls, *index]
            own_controls, own_index = own.registers(len(controls), len(index))
            self.write(own, own_index, own_controls)
            own = within_max_error(own, max_error).program
            program.include(own, given + program.register(own.num_qubits - len(given)))

        bound = min(1.0, (math.sqrt(self.infidelity) + max_error) ** 2)
        return replace(self, write=write, infidelity=bound)


class ControlledEvolution(Storable, kind="controlled_evolution"):
    """The evolution under one control qubit, which comes before the index qubits.

    Its gates are written when they are first needed, or when it is saved. It never changes, so a
    copy is the same object.
    """

    def __init__(self, write: Writer, index_bits: int) -> None:
        self._write = write
        self._index_bits = index_bits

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
