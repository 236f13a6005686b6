"""Which matrix each step applies, and for how long."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Reals

SCHEDULES = ("linear", "resonant", "counterdiabatic")
ANCILLAS = ("reset", "postselect", "reflect")

_HELD_AT = {"resonant": 0.5, "constant": 1.0}


@dataclass(frozen=True)
class Schedule:
    """A run, whose step ``k`` is ``exp(+i durations[k] S_A)`` for ``f_s`` at ``fractions[k]``.

    Attributes:
        kind: ``"linear"``, ``"resonant"``, ``"counterdiabatic"``, whose matrix is the same all the
            way, or ``"constant"`` for evolution under f itself.
        ancillas: What happens to the ancilla register after each step.
        start: The constant function ``f_0``.
        lengths: The steps' relative durations, if they were fitted.
    """

    kind: str
    ancillas: str
    steps: int
    total_time: float
    start: complex = 1.0
    lengths: tuple[float, ...] = ()

    @property
    def fractions(self) -> Reals:
        """Each step's ``s``. A counterdiabatic run only tells its first step from the rest."""
        if self.kind == "linear":
            return np.arange(1, self.steps + 1) / self.steps
        if self.kind == "counterdiabatic":
            return np.arange(self.steps).clip(max=1.0)
        return np.full(self.steps, _HELD_AT[self.kind])

    @property
    def shares(self) -> Reals:
        """Each step's part of the total time.

        With reflections the first and last steps are half as long, which cancels the leading leak.
        """
        lengths = np.array(self.lengths) if self.lengths else np.ones(self.steps)
        if self.ancillas == "reflect" and self.steps and not self.lengths:
            lengths[[0, -1]] = 0.5
        shares: Reals = lengths / lengths.sum()
        return shares

    @property
    def durations(self) -> Reals:
        return self.total_time * self.shares
