"""Choose the words of a circuit that prepares a tensor train, in time linear in its qubits.

In go a lowered program without ancillas, and the cores of its target. Out come the words, with the
exact infidelity and phase. The search is that of ``sweeps.py``. What a gate does to the overlap
with the target comes from contracting the inverse circuit with the train (``light_cone.py``).
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Values
from qiskit_rank1.synthesis.clifford_t.candidates import WordCandidates, word_matrices
from qiskit_rank1.synthesis.clifford_t.dense import fused_gates, rotation
from qiskit_rank1.synthesis.clifford_t.gates import ROTATIONS
from qiskit_rank1.synthesis.clifford_t.lowering import flattened, with_words
from qiskit_rank1.synthesis.clifford_t.sweeps import descend_on_words
from qiskit_rank1.synthesis.clifford_t.synthesis import require_few_angles
from qiskit_rank1.synthesis.clifford_t.words import Word, approximate
from qiskit_rank1.synthesis.light_cone import ConeStep, cone_steps

_MAX_SWEPT_ROTATIONS = 3000
"""The most rotations to choose by sweeps, which save a tenth of the T gates in twice the time."""

_USUAL_LOSS = 0.5
"""A state seldom loses more than this fraction of the squared errors that its words may have."""

_REFINED_PARTS = 8
"""If the words lose too much, one of this many parts of them at a time is made finer."""


def words_for_train(
    program: Program, cores: Sequence[Values], budget: ErrorBudget
) -> tuple[Program, float]:
    """Return the program in Clifford and T gates, with the target's phase, and its infidelity.

    Args:
        program: A lowered program whose inverse finishes its qubits from the first to the last.
        cores: The target, in right-canonical form. Core k is qubit k.
        budget: The most infidelity of the result. The program's own must be less.
    """
    sweeper = _TrainSweeper(program, cores)
    spare = budget.after("the circuit", sweeper.infidelity)
    words = None
    if len(sweeper.angles) <= _MAX_SWEPT_ROTATIONS:
        sweeper.rotations = list(map(WordCandidates, sweeper.axes, sweeper.angles))
        choice = descend_on_words([sweeper], range(len(sweeper.angles)), spare, math.inf)
        words = choice and choice.words
    words = words or _plain_words(sweeper, spare)
    remaining = iter(words)
    finished = with_words(program, lambda _: next(remaining), is_shared=False)
    finished.global_phase += cmath.phase(sweeper.overlap) - sweeper.start_phase
    return finished, sweeper.infidelity


def _plain_words(sweeper: _TrainSweeper, spare: ErrorBudget) -> list[Word]:
    """Find one word for each rotation, such that together they add at most ``spare``."""
    angles = sweeper.angles
    require_few_angles(len(angles))
    error = math.sqrt(spare.equal_part(len(angles)) / _USUAL_LOSS)
    words = [approximate(angle, error) for angle in progress(angles, "synthesising rotations")]
    sweeper.use(words)
    refined = 0
    while sweeper.added > spare:
        halvings, start = divmod(refined, _REFINED_PARTS)
        part = slice(start, None, _REFINED_PARTS)
        words[part] = [approximate(angle, error / 2 ** (halvings + 1)) for angle in angles[part]]
        sweeper.use(words)
        refined += 1
    return words


class _TrainSweeper:
    """Undoes a program on its target, and keeps the overlap with 0 up to date.

    Attributes:
        axes, angles: Those of the program's rotations, in order.
        rotations: The candidates for each of them, if there are to be sweeps.
        overlap: The inner product of the prepared state with the target, but for a fixed phase.
        infidelity: The infidelity between them.
    """

    def __init__(self, program: Program, cores: Sequence[Values]) -> None:
        gates = list(fused_gates(list(flattened(program)), program.num_qubits))
        self.axes: list[str] = []
        self.angles: list[float] = []
        self.rotations: list[WordCandidates] = []
        # The inverse of each gate, or None for a CX, and the number of each that is a rotation.
        self._inverses: list[Values | None] = []
        self._numbers: dict[int, int] = {}
        for place, (gate, _) in enumerate(gates):
            if isinstance(gate, Gate) and gate.name in ROTATIONS:
                self._numbers[place] = len(self.axes)
                self.axes.append(gate.name)
                self.angles.append(gate.params[0])
                self._inverses.append(rotation(gate.name, -gate.params[0]))
            else:
                assert not isinstance(gate, Gate) or gate.name == "cx"
                self._inverses.append(None if isinstance(gate, Gate) else gate.conj().T)
        steps = cone_steps([qubits for _, qubits in gates[::-1]], cores)
        self._steps = [step._replace(gate=len(gates) - 1 - step.gate) for step in steps]
        self._measure()
        self.start_phase = cmath.phase(self.overlap)
        self._start_infidelity = self.infidelity

    @property
    def added(self) -> float:
        """The infidelity that the current gates add to that of the original ones."""
        return self.infidelity - self._start_infidelity

    @property
    def phase(self) -> float:
        """The global phase that the current gates add."""
        return self.start_phase - cmath.phase(self.overlap)

    def use(self, words: Sequence[Word]) -> None:
        """Put these words in the place of the rotations."""
        for place, number in self._numbers.items():
            self._inverses[place] = word_matrices(self.axes[number], [words[number]])[0].conj().T
        self._measure()

    def sweep(self, price: float, tries: int, room: float, rng: np.random.Generator) -> None:
        """Choose every rotation's word again, adding at most ``room`` to the infidelity.

        The prepared state is first carried back through the steps, and kept wherever the head
        changes its size. In between it moves forward with the target.
        """
        kept = {}
        prepared: Values = np.ones(1, complex)
        for place, step in reversed(list(enumerate(self._steps))):
            inverse = self._inverses[step.gate]
            forward = None if inverse is None else inverse.conj().T
            prepared = _applied(forward, step.enter_backwards(prepared), step)
            if step.cores or self._steps[place - 1].finished:
                kept[place] = prepared
            if step.cores:
                prepared = step.leave_backwards(prepared.conj()).conj()
        target: Values = np.ones(1)
        # Only the overlap matters, so any density matrix serves as that of the state with itself.
        products = np.kron(np.ones((2, 2)), np.eye(2, dtype=complex) / 2)
        for place, step in enumerate(self._steps):
            inverse, target = self._inverses[step.gate], step.enter(target)
            prepared = _applied(inverse, kept.pop(place, prepared), step)
            undone = _applied(inverse, target, step)
            if (number := self._numbers.get(step.gate)) is not None:
                gate = self.rotations[number]
                cross = (undone.conj() @ prepared.swapaxes(1, 2)).sum(axis=0)
                products[2:, :2] = products[:2, :2] - cross
                room -= gate.improve(products, price, tries, room, rng)
                self._inverses[step.gate] = gate.matrix.conj().T
                undone = _applied(gate.matrix.conj().T, target, step)
            target = step.leave(undone)
        self._measure()

    def _measure(self) -> None:
        """Find the overlap, and the infidelity as a sum of lost weights, which keeps its digits."""
        head: Values = np.ones(1)
        self.infidelity = 0.0
        for step in self._steps:
            undone = _applied(self._inverses[step.gate], step.enter(head), step)
            head = step.leave(undone)
            if step.finished:
                self.infidelity += float(np.linalg.norm(undone.ravel()[head.size :])) ** 2
        self.overlap = complex(head.item())


def _applied(matrix: Values | None, head: Values, step: ConeStep) -> Values:
    """Apply a one-qubit matrix, or a CX if it is None, to the step's qubits of a head."""
    if matrix is not None:
        return matrix @ head.reshape(1 << step.places[0], 2, -1)
    first, second = sorted(step.places)
    head = head.reshape(1 << first, 2, 1 << (second - first - 1), 2, -1)
    flipped = head.copy()
    if step.places[0] == first:
        flipped[:, 1] = head[:, 1, :, ::-1]
    else:
        flipped[:, :, :, 1] = head[:, ::-1, :, 1]
    return flipped
