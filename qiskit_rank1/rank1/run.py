"""A *run*: the steps of a plan one after another, as in the paper's Appendix C 1.

A :class:`Plan` goes in, and its gates are appended to a program. Each step leaks a little of the
state into its ancillas. The paper resets them after the step, or measures and postselects them. Our
third way reflects them about ``|+>``, so that the leaks of consecutive steps cancel and the run is
unitary.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Operation, Program, Register
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.circuits.standard import MEASURE, RESET
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.preparation.envelope import Envelope
from qiskit_rank1.rank1.oracles.outer_product import OuterProduct
from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.planning.pruning import Pairs, all_pairs
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.steps.counterdiabatic import SwappingSteps, write_without_swaps
from qiskit_rank1.rank1.steps.lemma import CounterdiabaticLemmaSteps, LemmaSteps
from qiskit_rank1.rank1.steps.tuned import TunedSteps

_LEMMA_PRECISION = 3e-3
"""The lemma's rounding as a fraction of the run's error norm, too small to sway the prediction."""

_TYPICAL_TIME = 8
"""Rounding errors grow with the total time, so a longer run than this gets finer arithmetic."""

_COUNTING_PRECISION = 1e-3
"""The lemma's rounding while oracles are compared, when the run's error is not yet known."""


class StepFactory(Protocol):
    """Makes the steps of one run. Each file of ``steps/`` has such a class."""

    @property
    def swapped(self) -> Sequence[int]:
        """The index bits that get an ancilla."""

    @property
    def ancilla_value_qubits(self) -> int:
        """The size of each of the two value registers that last from step to step."""

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """Return both value registers, with the main register's value computed."""

    def step(self, s: float, duration: float) -> Block:
        """Return a step on the controls, the swapped bits, their ancillas and both values."""


@dataclass(frozen=True)
class Runner:
    """Writes the runs of plans, and counts the gates of a step for the planners.

    Attributes:
        index_bits: The size of the main register.
        ancillas: What follows each step: ``"reset"``, ``"postselect"`` or ``"reflect"``.
        is_lemma: Whether the steps are the paper's circuit, and not the tuned one.
        is_uniform: Whether the index bits that the oracle does not read are sure to be in ``|+>``.
            They then need no ancilla and no swap.
        num_controls: How many qubits control the evolution. They act on the rotations alone.
        envelope: The state that takes the place of ``|+>`` in the tuned step.
        has_exact_rotations: Whether the rotations stay as they are, and are not approximated by
            Clifford+T gates.
    """

    index_bits: int
    ancillas: str
    is_lemma: bool
    is_uniform: bool
    num_controls: int = 0
    envelope: Envelope = field(default_factory=Envelope)
    has_exact_rotations: bool = True

    def count_step(self, encoded: Encoded, pairs: Pairs | None) -> Resources:
        """Build one typical step with this oracle and these pairs, and count its gates."""
        steps = self._steps(encoded, pairs, start=1.0, precision=_COUNTING_PRECISION)
        return count_resources(steps.step(0.5, 1.0))

    def write(
        self,
        program: Program,
        plan: Plan,
        index: Sequence[int],
        controls: Sequence[int] = (),
        ancillas: Register | None = None,
    ) -> None:
        """Append the run on the ``index`` qubits, with a new ancilla register unless one is given.

        After reflections the ancillas keep the small leak that the plan's infidelity includes.
        """
        schedule, encoding = plan.schedule, plan.encoded.encoding
        if schedule.steps == 0:
            return
        tolerance = ErrorBudget(plan.prediction.infidelity).part(shares.TRANSPILER.rounding)
        steps: StepFactory
        if schedule.kind != "counterdiabatic":
            steps = self._product_steps(plan)
        elif self.is_lemma:
            steps = CounterdiabaticLemmaSteps(encoding.scaled(schedule.start.real), self.index_bits)
        elif encoding.loader is not None or schedule.ancillas != "reflect":
            steps = SwappingSteps(
                encoding, schedule, self.envelope, tolerance, self.has_exact_rotations
            )
        else:
            write_without_swaps(program, index, encoding, schedule, self.envelope, tolerance)
            return
        main = [index[position] for position in steps.swapped]
        ancillas = program.register(len(main)) if ancillas is None else ancillas[: len(main)]
        with program.scope():
            values = steps.load(program, index)
            between = _between_steps(
                schedule, ancillas, values[steps.ancilla_value_qubits :], program
            )
            made: dict[tuple[float, float], Block] = {}
            for key in zip(schedule.fractions.tolist(), schedule.durations.tolist(), strict=True):
                if key not in made:
                    made[key] = steps.step(*key)
                program.apply(made[key], controls, main, ancillas, values)
                program.operations += between
            if schedule.ancillas == "reflect" and between:
                # A reflection after the last step would only change the sign of the leak.
                program.operations.pop()

    def _product_steps(self, plan: Plan) -> StepFactory:
        """Return the factory of steps under ``f_s f_s†``, as precise as the plan's error needs."""
        schedule, encoded = plan.schedule, plan.encoded
        error = ErrorBudget(math.sqrt(max(plan.prediction.infidelity, 1e-14)))
        finest = min(abs(part.unit) / 2 for part in encoded.parts) if self.is_lemma else 0
        relative_time = max(1, abs(schedule.total_time) / _TYPICAL_TIME)
        precision = min(_LEMMA_PRECISION * error / relative_time, finest)
        steps = self._steps(encoded, plan.pairs, schedule.start, precision)
        if isinstance(steps, TunedSteps):
            # Any other start may overlap a term fully.
            terms = len(encoded.encoding.masks)
            overlaps = encoded.term_overlaps() if self.is_uniform else np.ones(terms)
            steps.protect(schedule, overlaps, error.part(shares.RUN_NORM[self.ancillas].transpiler))
        return steps

    def _steps(
        self, encoded: Encoded, pairs: Pairs | None, start: complex, precision: float
    ) -> LemmaSteps | TunedSteps:
        """Return the factory of the lemma's steps or the tuned ones, with no angle protected."""
        if self.is_lemma:
            matrix = OuterProduct(encoded.parts, self.index_bits, start, precision)
            return LemmaSteps(matrix, self.index_bits, self.num_controls)
        encoding = encoded.encoding
        return TunedSteps(
            encoding,
            all_pairs(encoding) if pairs is None else pairs,
            start.real,
            self.envelope.with_bits(encoding.read) if self.is_uniform else range(self.index_bits),
            is_reset=self.ancillas == "reset",
            envelope=self.envelope,
            num_controls=self.num_controls,
        )


def _between_steps(
    schedule: Schedule, ancillas: Register, ancilla_value: Register, program: Program
) -> list[Operation]:
    """Return the operations that follow each step.

    A step prepares ``|+>`` on its ancillas and undoes that at its end, so here ``|0>`` stands for
    ``|+>``.
    """
    if schedule.ancillas == "reset":
        return [(RESET, (qubit,)) for qubit in ancillas + ancilla_value]
    if schedule.ancillas == "postselect":
        return [(MEASURE, (qubit,)) for qubit in ancillas]
    if not ancillas:
        return []
    program.apply(ZeroReflectionGate(len(ancillas)), ancillas)
    return [program.operations.pop()]
