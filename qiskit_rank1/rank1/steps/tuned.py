"""The *tuned step*: our cheaper circuit for the paper's step (Statement 1), when f is real.

``S_A`` is then SWAP times a diagonal matrix, and the two commute. So a flag in ``|+>`` that
controls the swap turns ``exp(i dt S_A)`` into a rotation of the flag by ``dt * f_j * f_k``. That
needs neither the lemma's comparator nor its equality test.

The oracle gives f as a sum of *terms*, each a coefficient times the sign of a parity of bits. So
the product needs no multiplier either: it is one rotation for each pair of terms.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qiskit_rank1.circuits.block import Block, LazyBlock
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CCX, CX, H
from qiskit_rank1.core.types import Reals
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.envelope import Envelope
from qiskit_rank1.rank1.planning.pruning import Pairs
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.stored import Storable
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence, controlled_angles

_EXAMINED_STEPS = 32
"""The angles change slowly along a run, so these few steps stand for all."""


class TunedSteps(Storable, kind="tuned_steps"):
    """Makes the tuned steps of one run. It is a ``run.StepFactory``.

    All the steps share one oracle, because ``s`` only changes their angles. A step acts on the
    controls, the swapped index bits, as many ancillas, and a value register for each of the two.
    Values are swapped along with their indices, so the main register's value is computed once and
    lasts for the whole run.

    Args:
        encoding: The oracle of f.
        pairs: The pairs of terms that get a rotation.
        start: The constant function ``f_0``.
        swapped: The index bits that get an ancilla. Any others must be in ``|+>``.
        is_reset: Whether the ancillas are reset after each step. Their value then need not be
            uncomputed.
        envelope: The state in which each step starts its ancillas.
        num_controls: The number of qubits that control the step.
    """

    def __init__(
        self,
        encoding: ValueEncoding,
        pairs: Pairs,
        start: float,
        swapped: Sequence[int],
        *,
        is_reset: bool,
        envelope: Envelope,
        num_controls: int = 0,
    ) -> None:
        self._loader = Loader(encoding)
        self.swapped = swapped
        self._start = start
        self._is_reset = is_reset
        self._num_controls = num_controls
        self._envelope = envelope
        self._constant = encoding.constant
        self._coefficients = encoding.coefficients
        self.ancilla_value_qubits = self._loader.value_qubits

        # Term 0 is the constant, which always pairs with every other.
        self._first, self._second = np.nonzero(np.pad(pairs, (1, 0), constant_values=True))
        masks = [0, *encoding.masks]
        # During the rotations the ancillas' bits hold their XOR with the main register's.
        self._sequence = ParitySequence(
            [
                masks[p] ^ masks[q] | masks[q] << encoding.width
                for p, q in zip(self._first.tolist(), self._second.tolist(), strict=True)
            ],
            2 * encoding.width,
        )
        for _ in range(num_controls):
            self._sequence = self._sequence.controlled()

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """Compute the main value register and borrow the ancillas', until the scope ends."""
        return self._loader.load_pair(program, index)

    def step(self, s: float, duration: float) -> Block:
        """Return the step at ``s``. Its gates are written only when they are needed."""
        return _TunedStep(self, s, duration, self._width)

    def write(self, s: float, duration: float) -> Program:
        """Write the gates of the step at ``s``."""
        program = Program()
        bits, value_bits = len(self.swapped), self.ancilla_value_qubits
        controls, main, ancillas, main_value, ancilla_value = program.registers(
            self._num_controls, bits, bits, value_bits, value_bits
        )
        read = [self.swapped.index(position) for position in self._loader.read]
        # An oracle without a value register has terms that read the index bits themselves.
        main_bits = main_value or [main[place] for place in read]
        ancilla_bits = ancilla_value or [ancillas[place] for place in read]
        with program.scope():
            enter = program.apply if self._is_reset else program.compute
            self._envelope.prepare(enter, dict(zip(self.swapped, ancillas, strict=True)))
            if self._loader.gate is not None:
                enter(self._loader.gate, [ancillas[place] for place in read], ancilla_value)
            (flag,) = program.borrow(1)
            kept = main + main_value
            differences = ancillas + ancilla_value
            # A controlled swap is CX, Toffoli, CX. The inner CX gates go into the parities.
            program.compute_each(CX, kept, differences)
            program.compute(H, flag)
            program.compute_each(CCX, [flag] * len(kept), differences, kept)
            program.compute(H, flag)
            program.apply(self._rotation(s, duration), controls, main_bits, ancilla_bits, flag)
        return program

    def protect(self, schedule: Schedule, overlaps: Reals, allowed: float) -> None:
        """Protect small rotations until the transpiler moves the state by at most ``allowed``.

        Qiskit's optimisation drops tiny rotations, and over a run they add up. A rotation is safe
        once it is written as the difference of two larger ones, which costs gates.

        Dropping the rotation of a pair shifts the state along one of its two terms, by the angle
        times the state's overlap with the other term. ``overlaps`` bounds that for each term.
        """
        count = min(schedule.steps, _EXAMINED_STEPS)
        picked = np.linspace(0, schedule.steps - 1, count).astype(int)
        angles = list(map(self._angles, schedule.fractions[picked], schedule.durations[picked]))
        lost = self._sequence.mean_shifts(np.array(angles)).mean(axis=0) * schedule.steps / 2
        sides = np.array([np.resize(side, len(lost)) for side in (self._first, self._second)])
        seen = np.append(1, overlaps)[sides]
        shifts = lost * seen.max(axis=0)
        along = np.where(seen[0] < seen[1], *sides)

        def is_safe(cut: float) -> bool:
            # Each pair stands here twice, once in each order.
            return bool(np.linalg.norm(np.bincount(along, shifts * (shifts <= cut))) / 2 <= allowed)

        # Find the largest shift that may stay unprotected, and protect all that are larger.
        cuts = np.unique(np.append(shifts, 0))[::-1]
        self._sequence = self._sequence.splitting(
            shifts > cuts[bisect.bisect_left(cuts, True, key=is_safe)]
        )

    @cached_property
    def _width(self) -> int:
        return self.write(1.0, 1.0).num_qubits

    def _angles(self, s: float, duration: float) -> Reals:
        """Return the angle for each pair of the terms of ``f_s``."""
        terms = np.append((1 - s) * self._start + s * self._constant, s * self._coefficients)
        angles: Reals = -2 * duration * terms[self._first] * terms[self._second]
        for _ in range(self._num_controls):
            angles = controlled_angles(angles)
        return angles

    def _rotation(self, s: float, duration: float) -> ParityRotationGate:
        """Build the rotation of the flag by ``duration * f_s(j) * f_s(k)``."""
        gate = ParityRotationGate(self._sequence, self._angles(s, duration), "f_j f_k")
        gate._is_oracle = self._loader.gate is None
        return gate


class _TunedStep(LazyBlock, kind="tuned_step"):
    """A step that is written on demand. All steps of one run are counted as one."""

    def __init__(self, steps: TunedSteps, s: float, duration: float, width: int) -> None:
        super().__init__("rank1_step", width, "step")
        self._steps = steps
        self._s = s
        self._length = duration
        self._shape = steps

    def _write(self) -> Program:
        return self._steps.write(self._s, self._length)
