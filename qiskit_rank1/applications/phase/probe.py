"""Compile and run phase estimation on a function, for a time in units of its bound."""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.phase.phase_fit import Readings
from qiskit_rank1.applications.phase.probe_plan import plan_estimation
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.filters.initial import Initial
from qiskit_rank1.rank1.filters.phase_circuit import controlled_step_counter, write_phase_estimation
from qiskit_rank1.rank1.filters.planner import step_options
from qiskit_rank1.rank1.planning.encoded import Encoded, encode

_MAX_OVERSHOOT = 2.0
"""A sound search stays within half of this many times the evolution that it needs."""

_COARSEST_ORACLE, _ORACLE_TRIALS = 3e-3, 6
"""Errors mostly cancel in the mean square, so a few oracles are tried from this infidelity down."""

_SURPLUS_MARGIN = 1.25
"""Spare shots, so that postselection seldom leaves too few a second time."""

_SAMPLING_BIAS = 0.2
"""The allowance for judging an oracle on a sample of the grid, as a part of the bias allowed."""


class Probe:
    """Reads the phase of ``exp(i time A / (N bound**2))``, for a real function.

    Args:
        signal: The function, rescaled to mean square 1 as the compiler needs it.
        bound: The bound on its magnitude, in the same units.
        given: The user's oracle for it, if there is one.
        initial: The start. The default, ``|+>``, is for a function of one sign.
    """

    def __init__(
        self,
        executor: Executor,
        sampled: SampledFunction,
        bound: float,
        given: ValueEncoding | None = None,
        initial: Initial | None = None,
    ) -> None:
        self.executor, self.is_uniform = executor, initial is None
        self._sampled, self._unit, self._given = sampled, bound**-2, given
        self._initial = initial or Initial.uniform(sum(sampled.bits))
        self._surplus = 1.0  # Shots taken for each that passes the start's postselection.
        self._encoded: Encoded

    def choose_oracle(self, rtol: float) -> float:
        """Use an oracle whose mean square is within ``rtol``, and return how close it is."""
        sampled, cost = self._sampled, controlled_step_counter(self._initial.shaped)
        options = step_options(sampled, "auto")
        unseen = 0 if sampled.is_whole or self._given else _SAMPLING_BIAS * rtol
        for budget in np.geomspace(
            min(rtol / 2, _COARSEST_ORACLE), (rtol / 4) ** 2, _ORACLE_TRIALS
        ):
            self._encoded = encode(
                sampled, float(budget), options, cost, given=self._given, rescale=False
            )
            bias = abs(float(sampled.mean(self._encoded.encoding.values**2)) - 1) + unseen
            if bias <= rtol:
                return bias
        raise OutOfReach("No oracle for f is precise enough; raise rtol.")

    def can_reach(self, time: float) -> bool:
        """Whether the compiler will build this long an evolution. It ends a search that missed."""
        return time * self._unit <= _MAX_OVERSHOOT

    def read(self, time: float, phase_qubits: int, shots: int, bias: float) -> Readings:
        """Take shots, of a circuit whose own error is at most ``bias`` times their noise."""
        distance = bias / (2 * math.sqrt(shots))
        plan = plan_estimation(
            self._encoded, time * self._unit, phase_qubits, distance, self.is_uniform
        )
        estimation = Program()
        estimation.register(self._initial.num_state_qubits)
        phase, _ = write_phase_estimation(estimation, plan, self._initial.shaped)
        program, places = self._initial.followed_by(estimation)
        while True:
            taken = math.ceil(shots * self._surplus)
            self.executor.require_shots(taken, "The postselection of initial seldom succeeds.")
            bits = self.executor.measure(program, [places[qubit] for qubit in phase], taken)
            if len(bits) >= shots:
                break
            # A sampler whose seed we cannot change would repeat its shots, so none are kept.
            self._surplus = _SURPLUS_MARGIN * taken / max(len(bits), 1)
        readings = self.executor.choose_shots(bits, shots) @ (1 << np.arange(phase_qubits))
        return Readings(time, np.bincount(readings, minlength=2**phase_qubits), distance)
