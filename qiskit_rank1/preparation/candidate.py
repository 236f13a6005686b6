"""What a method hands back: a program, and what is predicted of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction


@dataclass(frozen=True)
class Candidate:
    """A preparation before it becomes a circuit.

    The program's first qubits are the index bits, the first variable lowest, and its ancillas
    follow. If it is unitary, its global phase is that of the target state.
    """

    program: Program
    method: str
    infidelity: float
    success_probability: float = 1.0
    steps: int | None = None
    total_time: float | None = None
    value_bits: int | None = None
    oracle: str | None = None

    def after_losing(self, lost: float) -> Candidate:
        """The same circuit, for a target from which its own differs by the infidelity ``lost``."""
        return replace(self, infidelity=lost + (1 - lost) * self.infidelity)

    def require(self, infidelity: float) -> Candidate:
        """This candidate, if its prediction keeps the promise."""
        if not self.infidelity <= infidelity:
            raise OutOfReach(
                f'Method "{self.method}" reaches infidelity {self.infidelity:.3g} for this f, not '
                f"{infidelity:g}. Allow a larger one, or use another method."
            )
        return self

    def ancillas(self, function: GridFunction) -> int:
        return self.program.num_qubits - sum(function.grid.bits)

    def require_width(self, function: GridFunction, cost: CostModel) -> Candidate:
        """This candidate, if its ancillas are within ``max_ancillas``."""
        if (ancillas := self.ancillas(function)) > cost.max_ancillas:
            raise OutOfReach(
                f'Method "{self.method}" needs {ancillas} ancillas for this f, and max_ancillas '
                f'leaves it {cost.max_ancillas:g}. Allow more, or use method="mps" or '
                '"grover_rudolph", which need none.'
            )
        return self

    @cached_property
    def resources(self) -> Resources:
        return count_resources(self.program)
