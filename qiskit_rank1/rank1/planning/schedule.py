"""The schedule of a run: which matrix each step applies, and for how long.

The linear schedule is the paper's (Section II), where step k of r has ``s = k / r``. The resonant
and the counterdiabatic schedule are ours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Reals

SCHEDULES = ("linear", "resonant", "counterdiabatic")
ANCILLAS = ("reset", "postselect", "reflect")

_FIXED_FRACTION = {"resonant": 0.5, "constant": 1.0}
"""The value of ``s`` in the schedules that never change it."""


@dataclass(frozen=True)
class Schedule:
    """A run, whose step ``k`` is ``exp(+i durations[k] S_A)`` for ``f_s`` at ``s = fractions[k]``.

    Attributes:
        kind: ``"linear"`` sweeps s from 0 to 1. ``"resonant"`` holds it at 1/2, and ``"constant"``
            at 1, which evolves under f itself. ``"counterdiabatic"`` applies the matrix
            ``-i (f_j - f_k)`` throughout.
        ancillas: What happens to the ancilla register after each step, from ``ANCILLAS``.
        steps: The number of steps.
        total_time: The sum of their durations.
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
        """Each step's ``s``. A counterdiabatic run has 0 for its first step and 1 for the rest."""
        if self.kind == "linear":
            return np.arange(1, self.steps + 1) / self.steps
        if self.kind == "counterdiabatic":
            return np.arange(self.steps).clip(max=1.0)
        return np.full(self.steps, _FIXED_FRACTION[self.kind])

    @property
    def shares(self) -> Reals:
        """Each step's fraction of the total time.

        With reflections, what one step leaks into the ancillas cancels against the next step's
        leak. The two outer steps have only one neighbour, so they are half as long.
        """
        lengths = np.array(self.lengths) if self.lengths else np.ones(self.steps)
        if self.ancillas == "reflect" and self.steps and not self.lengths:
            lengths[[0, -1]] = 0.5
        shares: Reals = lengths / lengths.sum()
        return shares

    @property
    def durations(self) -> Reals:
        """Each step's duration."""
        return self.total_time * self.shares
