"""Evolution under the rank-1 matrix of a function."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.arithmetic.comparison import conjunction
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.evolution.planning.encoded import StepOptions
from qiskit_rank1.evolution.planning.plan import Plan
from qiskit_rank1.evolution.planning.schedule import ANCILLAS
from qiskit_rank1.evolution.planning.search import MAX_STEPS
from qiskit_rank1.evolution.run import Runner
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.methods.rank1_evolution.planner import SHORT_TIME, plan_evolution
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.preparation.compiled import CompiledCircuit
from qiskit_rank1.validation import check_choice, check_infidelity, check_integer, check_real

_PHASE_SHARE = 0.1
"""The part of the error norm for the phase of a complex function."""


@dataclass(frozen=True, eq=False)
class Evolution:
    """A planned ``exp(-i time A / N)``. For a complex f, ``phase`` conjugates that of ``|f|``."""

    plan: Plan
    runner: Runner
    phase: EncodedPhaseGate | None
    infidelity: float

    def write(self, program: Program, index: Sequence[int], controls: Sequence[int] = ()) -> None:
        """Append the evolution."""
        runner = replace(self.runner, num_controls=len(controls))
        with program.scope():
            if self.phase is not None:
                program.compute(self.phase.inverse(), index)
            runner.write(program, self.plan, index, controls)

    def __deepcopy__(self, memo: dict[int, Any]) -> Evolution:
        return self


def design_evolution(
    function: GridFunction,
    time: float,
    infidelity: float,
    ancillas: str,
    steps: int | None,
    options: StepOptions,
) -> Evolution:
    """Plan the evolution under the function rescaled to mean square 1."""
    sampled, phase, phase_error = function.sampled, None, 0.0
    bits = sum(sampled.bits)
    if not (sampled.is_real or options.is_lemma):
        sampled, angle = split_phase(sampled)
        # An error in the phase moves the state in proportion to |exp(-i time) - 1|.
        sensitivity = max(min(abs(time), 2), SHORT_TIME)
        budget = infidelity * (_PHASE_SHARE / sensitivity) ** 2
        encoding = cheapest_angle(angle, budget, options.cost)
        phase = EncodedPhaseGate(encoding, bits, budget)
        phase_error = sensitivity * math.sqrt(encoding.error(angle))
    runner = Runner(bits, ancillas, options.is_lemma, is_uniform=False)
    budget = (math.sqrt(infidelity) - phase_error) ** 2
    plan = plan_evolution(
        sampled, time, ancillas, budget, steps, options, runner.count_step, function.oracle
    )
    return Evolution(
        plan, runner, phase, min(1.0, (math.sqrt(plan.prediction.infidelity) + phase_error) ** 2)
    )


class Rank1Evolution(CompiledCircuit):
    """``exp(-i time A / N)`` with ``A[j, k] = f(x_j) * conj(f(x_k))``. f is not rescaled.

    The state with amplitudes f gains the phase ``-time * mean|f|**2``, and all orthogonal to it
    are left alone. The other arguments are those of :class:`AdiabaticStatePrep`.

    Args:
        steps: The number of steps. By default, the fewest that meet ``infidelity``.
        infidelity: The most squared distance from the exact result, for the worst input. With
            ``steps`` given it only sets the precision of the oracle.

    Attributes:
        infidelity: The predicted bound on that distance.
        infidelity_is_estimate: Whether it rests on a sample of a grid too large to evaluate.
        success_probability: With postselection, the least over all inputs.

    >>> evolution = Rank1Evolution(lambda x: 1 + x, 3, time=0.5, ancillas="reflect")
    >>> evolution.infidelity < 1e-3
    True
    """

    def __init__(
        self,
        f: Any,
        num_state_qubits: Any,
        time: float,
        *,
        steps: int | None = None,
        ancillas: str = "reset",
        infidelity: float = 1e-3,
        domain: Any = None,
        encoding: str = "pointwise",
        endpoint: bool = False,
        grid_map: Any = None,
        value_bits: int | None = None,
        oracle: str = "auto",
        synthesis: str = "auto",
    ) -> None:
        self.time = check_real("time", time)
        check_choice("ancillas", ancillas, ANCILLAS)
        options = StepOptions(oracle, synthesis, value_bits)
        if steps is not None:
            steps = check_integer("steps", steps, 1, MAX_STEPS[ancillas])
        function = read_function(
            f,
            num_state_qubits,
            infidelity=check_infidelity(infidelity),
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
        )
        if function.grid.num_qubits > sum(function.grid.bits):
            raise ValueError("Rank1Evolution takes at most 64 qubits for each variable.")
        options.check_against(function.oracle)
        function.check_unseen_mass(infidelity / 2)
        phase = self.time * function.scale * function.scale
        if not abs(phase) <= MAX_STEPS["reset"]:
            raise ValueError(
                f"time * mean|f|**2 is {phase:.3g}, which no number of steps within the limit of "
                f"{MAX_STEPS['reset']:,} can follow. Shorten time, or scale f down."
            )
        evolution = design_evolution(function, phase, infidelity, ancillas, steps, options)
        self._sizes = function.grid.sizes
        self._evolution = evolution
        program = Program()
        evolution.write(program, program.register(sum(self._sizes)))
        super().__init__("rank1_evolution", self._sizes, program)
        plan = evolution.plan
        self.infidelity = evolution.infidelity
        self.infidelity_is_estimate = not function.is_known_whole
        self.success_probability = plan.prediction.success_probability
        self.steps, self.value_bits = plan.schedule.steps, plan.encoded.encoding.value_bits
        self.oracle = plan.encoded.encoding.oracle

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> QuantumCircuit:
        """The evolution with control qubits in front. They act on its rotations, not its oracles.

        Unlike Qiskit's own ``control``, this also works with resets and postselection.
        """
        count = check_integer("num_ctrl_qubits", num_ctrl_qubits)
        if not self._is_as_compiled():
            return super().control(count, label, ctrl_state, annotated)
        if isinstance(ctrl_state, str) and (len(ctrl_state) != count or set(ctrl_state) - {*"01"}):
            raise ValueError(f"ctrl_state={ctrl_state!r} must have {count} digits, each 0 or 1.")
        state = int(ctrl_state, 2) if isinstance(ctrl_state, str) else ctrl_state
        state = (
            2**count - 1 if state is None else check_integer("ctrl_state", state, 0, 2**count - 1)
        )
        program = Program()
        controls, index = program.registers(count, sum(self._sizes))
        with program.scope():
            program.compute_each(X, select(controls, ~state))
            all_set = [conjunction(program, controls)]
            self._evolution.write(program, index, all_set)
        return CompiledCircuit(label or f"c_{self.name}", self._sizes, program, num_controls=count)
