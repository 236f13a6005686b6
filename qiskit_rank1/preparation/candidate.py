"""What a method hands back: a program, and what is predicted of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction


@dataclass(frozen=True)
class Candidate:
    """A preparation before it becomes a circuit.

    Attributes:
        program: Its first qubits are the index bits, the first variable lowest, and its ancillas
            follow. If it is unitary, its global phase is that of the target state.
        infidelity: The prediction, from all causes.
        losses: The causes within ``infidelity`` that have a name, and what each loses. The rest
            is the method's own error.
        is_estimate: Whether the prediction rests on a sample, if the method took one of its own.
        has_estimated_words: Whether most of the prediction is the error of Clifford+T words in a
            circuit that was too large to simulate.
        method, success_probability, steps, total_time, value_bits, oracle: As on ``StatePrep``.
    """

    program: Program
    method: str
    infidelity: float
    success_probability: float = 1.0
    steps: int | None = None
    total_time: float | None = None
    value_bits: int | None = None
    oracle: str | None = None
    losses: tuple[tuple[str, float], ...] = ()
    is_estimate: bool | None = None
    has_estimated_words: bool = False

    def after_losing(self, cause: str, lost: float) -> Candidate:
        """The same circuit, for a target from which its own differs by the infidelity ``lost``."""
        infidelity = lost + (1 - lost) * self.infidelity
        return self.predicting(infidelity, cause)

    def predicting(self, infidelity: float, cause: str) -> Candidate:
        """The same circuit with a new prediction, whose change is put down to ``cause``."""
        loss = cause, infidelity - self.infidelity
        return replace(self, infidelity=infidelity, losses=(*self.losses, loss))

    def describe_errors(self) -> str:
        """Where the infidelity went, the largest cause first."""
        by_cause: defaultdict[str, float] = defaultdict(float)
        for cause, lost in self.losses:
            by_cause[cause] += lost
        by_cause[f'the method "{self.method}"'] = self.infidelity - sum(by_cause.values())
        ranked = sorted(by_cause.items(), key=lambda entry: -entry[1])
        return ", ".join(f"{lost:.2e} from {cause}" for cause, lost in ranked)

    def require(self, infidelity: float) -> Candidate:
        """This candidate, if its prediction keeps the promise."""
        if not self.infidelity <= infidelity:
            raise OutOfReach(
                f'Method "{self.method}" reaches infidelity {self.infidelity:.3g} for this f, not '
                f"{infidelity:g}. Allow a larger one, or use another method."
            )
        return self

    def ancillas(self, function: GridFunction) -> int:
        """How many qubits it uses besides those of the state."""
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


Builder = Callable[[GridFunction, ErrorBudget], Candidate]
"""Builds the preparation of a function within an error budget."""

SampleBuilder = Callable[[SampledFunction, ErrorBudget], Candidate]
"""The same for a method that needs only the function's sample, so that it can work in a window."""
