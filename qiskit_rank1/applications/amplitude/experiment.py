"""Run the circuits of amplitude estimation on a sampler, and count what that costs."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_rank1.applications.amplitude.grover import AmplitudeCircuits
from qiskit_rank1.applications.amplitude.ladder import Rung
from qiskit_rank1.applications.execution import CircuitSeries, Executor
from qiskit_rank1.circuits.resources import Resources, count_resources

_STEP = 1
"""The place of the Grover step in a program, after the loader."""


class CircuitExperiment:
    """Runs the circuits of a real payoff, or those of the two parts of a complex one together.

    Attributes:
        oracle_calls: The uses of the payoff gate and of its inverse, in all shots so far.
        deepest: The cost of the costliest circuit so far.
    """

    def __init__(self, executor: Executor, parts: Sequence[AmplitudeCircuits]) -> None:
        self._executor = executor
        self._parts = parts
        self.oracle_calls = 0
        self.deepest: Resources | None = None

    def run(self, job: Sequence[Sequence[Rung]]) -> list[list[tuple[int, int]]]:
        """Run some rungs of each part in one job. Return the shots and the ones of each rung."""
        asked = sum(rung.shots for rungs in job for rung in rungs)
        self._executor.require_shots(asked, "Raise max_shots or rtol.")
        series, costs = [], []
        for circuits, rungs in zip(self._parts, job, strict=True):
            if rungs:
                # Each Grover step makes two calls, and the final rotation makes one.
                steps, shots = [rung.calls // 2 for rung in rungs], [rung.shots for rung in rungs]
                program = circuits.program(1)
                series.append(CircuitSeries(program, circuits.objective_qubit, _STEP, steps, shots))
                costs.append(count_resources(circuits.program(max(steps))))
        costliest = max(costs, key=lambda cost: (cost.cx, cost.oracle_calls))
        if self.deepest is None or costliest.cx >= self.deepest.cx:
            self.deepest = costliest
        results = iter(self._executor.count_ones(series, costliest.cx))
        counts = [next(results) if rungs else [] for rungs in job]
        for rungs, tallies in zip(job, counts, strict=True):
            for rung, (returned, _) in zip(rungs, tallies, strict=True):
                self.oracle_calls += rung.calls * returned
        return counts
