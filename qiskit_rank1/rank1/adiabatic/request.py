"""The options of an adiabatic run, as the user gives them to ``AdiabaticStatePrep``."""

from __future__ import annotations

from dataclasses import dataclass, field

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import check_choice, check_integer, check_positive
from qiskit_rank1.rank1.planning.encoded import StepOptions
from qiskit_rank1.rank1.planning.schedule import ANCILLAS, SCHEDULES
from qiskit_rank1.rank1.planning.search import MAX_STEPS


@dataclass(frozen=True)
class AdiabaticRequest:
    """The options of a run, checked. The planner chooses whatever is None.

    Attributes:
        budget: The infidelity that is left for the run.
        schedule, ancillas, steps, total_time: As for ``AdiabaticStatePrep``.
        step: The options for building each step.
    """

    budget: ErrorBudget
    schedule: str = "linear"
    ancillas: str = "reset"
    steps: int | None = None
    total_time: float | None = None
    step: StepOptions = field(default_factory=StepOptions)

    def __post_init__(self) -> None:
        check_choice("schedule", self.schedule, SCHEDULES)
        check_choice("ancillas", self.ancillas, ANCILLAS)
        if self.steps is not None:
            steps = check_integer("steps", self.steps, 1, MAX_STEPS[self.ancillas])
            object.__setattr__(self, "steps", steps)
        if self.total_time is not None:
            object.__setattr__(self, "total_time", check_positive("total_time", self.total_time))

    @property
    def is_counterdiabatic(self) -> bool:
        return self.schedule == "counterdiabatic"

    @property
    def is_fixed(self) -> bool:
        """Whether the user chose both the steps and the total time."""
        return self.steps is not None and self.total_time is not None

    @property
    def is_open(self) -> bool:
        """Whether the user chose neither the steps nor the total time."""
        return self.steps is None and self.total_time is None

    @property
    def way_out(self) -> str:
        """The advice that ends the error message when the accuracy is out of reach."""
        if self.total_time is not None:
            return f"Leave out total_time={self.total_time:g}, or allow a larger infidelity."
        if (self.schedule, self.ancillas) == ("counterdiabatic", "reflect"):
            return "Allow a larger infidelity, or use StatePrep."
        return 'Use schedule="counterdiabatic" with ancillas="reflect", or allow more infidelity.'
