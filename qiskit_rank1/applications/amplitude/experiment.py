"""Run the circuits of amplitude estimation on a sampler, and count what that costs."""

from __future__ import annotations

from qiskit_rank1.applications.amplitude.circuits import AmplitudeCircuits
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.circuits.resources import Resources, count_resources


class CircuitExperiment:
    """The circuits for one real payoff, as the meter uses them.

    Attributes:
        oracle_calls: The uses of the payoff gate and of its inverse, in all shots so far.
        deepest: The cost of the costliest circuit so far.
    """

    def __init__(self, executor: Executor, circuits: AmplitudeCircuits) -> None:
        self._executor = executor
        self.circuits = circuits
        self.oracle_calls = 0
        self.deepest: Resources | None = None

    def compile(self, scale: PayoffScale, bias: float) -> None:
        """Build circuits whose angle is within ``bias`` of that of the mean on this scale."""
        self.circuits.compile(scale, bias)

    def count_ones(self, calls: int, shots: int) -> int:
        """Run the circuit with ``calls`` uses of the payoff, and count the ones in ``shots`` shots.

        ``calls`` is odd, since each Grover step makes two calls and the final rotation makes one.
        """
        self._executor.require_shots(shots, "Raise max_shots or rtol.")
        program = self.circuits.program(calls // 2)
        cost = count_resources(program)
        if self.deepest is None or cost.cx >= self.deepest.cx:
            self.deepest = cost
        executor = self._executor
        before = executor.shots
        readings = executor.measure(program, [self.circuits.objective_qubit], shots)
        self.oracle_calls += calls * (executor.shots - before)
        return int(executor.choose_shots(readings, shots).sum())
