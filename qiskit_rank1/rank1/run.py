"""Chain the steps of a plan, with resets, postselection or reflections between them."""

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
from qiskit_rank1.numerics.snapping import TRANSPILER_SHARE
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
"""The lemma's rounding as a part of the error norm, too small to sway the prediction."""

_TRANSPILER_SHARE = {"reset": 0.13, "postselect": 0.008, "reflect": 0.008}
"""The part of the error norm that the transpiler may add by dropping small rotations. The error of
resets is incoherent, so there the two add in squares."""


class Steps(Protocol):
    """Makes the steps of one run."""

    @property
    def swapped(self) -> Sequence[int]:
        """The index bits that get an ancilla."""

    @property
    def ancilla_value_qubits(self) -> int:
        """The size of each of the two value registers that last from step to step."""

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """Those registers, the main one computed."""

    def step(self, s: float, duration: float) -> Block:
        """A step on the controls, the swapped bits, their ancillas and the value registers."""


@dataclass(frozen=True)
class Runner:
    """Builds the steps for an index register of ``index_bits``.

    Attributes:
        is_uniform: Whether the index bits that the oracle does not read are sure to be in ``|+>``.
            They then need no ancilla and no swap.
        num_controls: How many qubits control the evolution. They act on the rotations alone.
        envelope: What takes the place of ``|+>`` in the tuned step.
        has_exact_rotations: Whether its rotations stay as they are, and do not become words.
    """

    index_bits: int
    ancillas: str
    is_lemma: bool
    is_uniform: bool
    num_controls: int = 0
    envelope: Envelope = field(default_factory=Envelope)
    has_exact_rotations: bool = True

    def count_step(self, encoded: Encoded, pairs: Pairs | None) -> Resources:
        """The gates of one step."""
        steps = self._steps(encoded, pairs, start=1.0, precision=1e-3)
        return count_resources(steps.step(0.5, 1.0))

    def write(
        self,
        program: Program,
        plan: Plan,
        index: Sequence[int],
        controls: Sequence[int] = (),
        ancillas: Register | None = None,
    ) -> None:
        """Append the run, on a new ancilla register unless one is given.

        After reflections the register is left with the small leak that the plan predicts.
        """
        schedule, encoding = plan.schedule, plan.encoded.encoding
        if schedule.steps == 0:
            return
        tolerance = TRANSPILER_SHARE * plan.prediction.infidelity
        steps: Steps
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
                program.operations.pop()

    def _product_steps(self, plan: Plan) -> Steps:
        """The steps under ``f_s f_s†``, as precise as the plan's error calls for."""
        schedule, encoded = plan.schedule, plan.encoded
        error = math.sqrt(max(plan.prediction.infidelity, 1e-14))
        finest = min(abs(part.unit) / 2 for part in encoded.parts) if self.is_lemma else 0
        precision = min(_LEMMA_PRECISION * error / max(1, abs(schedule.total_time) / 8), finest)
        steps = self._steps(encoded, plan.pairs, schedule.start, precision)
        if isinstance(steps, TunedSteps):
            # Any other start may overlap a term fully.
            terms = len(encoded.encoding.masks)
            overlaps = encoded.term_overlaps() if self.is_uniform else np.ones(terms)
            steps.protect(schedule, overlaps, _TRANSPILER_SHARE[self.ancillas] * error)
        return steps

    def _steps(
        self, encoded: Encoded, pairs: Pairs | None, start: complex, precision: float
    ) -> LemmaSteps | TunedSteps:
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
    """What follows each step. The steps themselves take the ancillas from 0 to ``|+>``."""
    if schedule.ancillas == "reset":
        return [(RESET, (qubit,)) for qubit in ancillas + ancilla_value]
    if schedule.ancillas == "postselect":
        return [(MEASURE, (qubit,)) for qubit in ancillas]
    if not ancillas:
        return []
    program.apply(ZeroReflectionGate(len(ancillas)), ancillas)
    return [program.operations.pop()]
