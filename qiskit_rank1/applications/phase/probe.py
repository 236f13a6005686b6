"""Build and run the circuits that measure a mean square (the paper's Figures 9 and 10).

A time and a number of shots go in, and the counts of the phase register come out. Times are in
units of the user's bound on ``|f|**2``, so the caller learns nothing of f but the shots.
"""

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
from qiskit_rank1.rank1.filters.initial_circuit import Initial
from qiskit_rank1.rank1.filters.phase_circuit import controlled_step_counter, write_phase_estimation
from qiskit_rank1.rank1.filters.planner import step_options
from qiskit_rank1.rank1.planning.encoded import Encoded, encode

_MAX_OVERSHOOT = 2.0
"""An evolution is not built if its true phase is over this many times the search's largest."""

_COARSEST_ORACLE = 3e-3
"""The mean squared error of the first oracle tried. Its errors mostly cancel in the mean square."""

_ORACLE_TRIALS = 6
"""The number of oracles tried, from that one down to one that is sure to be precise enough."""

_SURPLUS_MARGIN = 1.25
"""When postselection leaves too few shots, the next try takes this many times what seems enough."""

_SAMPLING_BIAS = 0.2
"""The fraction of the allowed bias that is set aside if an oracle is judged on a mere sample."""


class Probe:
    """Reads the phase of ``exp(i time A / (N bound**2))``, for a real function.

    Call :meth:`choose_oracle` before :meth:`read`.

    Args:
        executor: Runs the circuits, and counts their shots.
        sampled: The function, rescaled to mean square 1 as the compiler needs it.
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
        self.executor = executor
        self.is_uniform = initial is None
        self._sampled = sampled
        self._unit = bound**-2
        self._given = given
        self._initial = initial or Initial.uniform(sum(sampled.bits))
        self._surplus = 1.0  # Shots taken for each that passes the start's postselection.
        self._encoded: Encoded

    def choose_oracle(self, rtol: float) -> float:
        """Choose an oracle whose mean square is within ``rtol`` of f's, and return its bias."""
        sampled = self._sampled
        count_step = controlled_step_counter(self._initial.shaped)
        options = step_options(sampled, "auto")
        unseen = 0 if sampled.is_whole or self._given else _SAMPLING_BIAS * rtol
        coarsest = min(rtol / 2, _COARSEST_ORACLE)
        # An error of norm e changes the mean square by about 2 e at most, so this one suffices.
        finest = (rtol / 4) ** 2
        for max_error in np.geomspace(coarsest, finest, _ORACLE_TRIALS).tolist():
            self._encoded = encode(
                sampled, max_error, options, count_step, given=self._given, rescale=False
            )
            bias = abs(float(sampled.mean(self._encoded.encoding.values**2)) - 1) + unseen
            if bias <= rtol:
                return bias
        raise OutOfReach("No oracle for f is precise enough; raise rtol.")

    def can_reach(self, time: float) -> bool:
        """Whether to build so long an evolution. Refusing ends a search that missed the phase."""
        return time * self._unit <= _MAX_OVERSHOOT

    def read(self, time: float, phase_qubits: int, shots: int, bias: float) -> Readings:
        """Run phase estimation, with steps whose error is at most ``bias`` times the shot noise."""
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
