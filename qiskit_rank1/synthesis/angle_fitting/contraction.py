"""Apply a disentangler to a tensor train, and differentiate the amplitudes that it loses.

The whole state is never held, only the *head*: a tensor over the train's open bond and the qubits
that have been taken in and still have a gate to come. A qubit is projected on 0 after its last
gate, so the infidelity is a sum of squares of lost amplitudes. A *segment* of the circuit needs
only the head before it and the head that the rest of the circuit would take to 0. A pass over all
segments thus takes linear time. Derivatives are carried forwards as extra columns of the head.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.synthesis.angle_fitting.disentangler import rotations
from qiskit_rank1.synthesis.light_cone import last_cores

CZ_SIGNS = np.array([1.0, 1, 1, -1])
"""The diagonal of a CZ."""

_RY_SLOPE = np.array([[0.0, -0.5], [0.5, 0]])
"""The derivative of an RY at the angle 0."""

_RZ_SLOPE = np.array([-0.5j, 0.5j])
"""The derivative of the diagonal of an RZ at the angle 0."""


class ContractionStep(NamedTuple):
    """One CZ with the two rotations before it, or the last rotation of a qubit.

    Attributes:
        rows: Its rows of the disentangler's angles.
        cores: The cores that join the head first, as matrices from a bond to (bit, next bond).
        axes: The transposition that then brings its qubits to the front of a stack of heads.
        size: The number of entries of the head at that point.
    """

    rows: tuple[int, ...]
    cores: list[Values]
    axes: tuple[int, ...]
    size: int

    @property
    def is_entangler(self) -> bool:
        return len(self.rows) == 2


def schedule(pairs: Integers, cores: Sequence[Values]) -> list[ContractionStep]:
    """Order a disentangler's gates so that each core is taken in as late as possible."""
    gates = [*pairs.tolist(), *([qubit] for qubit in range(len(cores)))]
    needs = last_cores(gates, len(cores))
    last_cz = {qubit: index for index, pair in enumerate(gates[: len(pairs)]) for qubit in pair}
    # Among gates that need the same cores, a qubit's last rotation comes right after its last CZ.
    places = [*range(len(pairs)), *(last_cz.get(qubit, -1) for qubit in range(len(cores)))]
    steps = []
    held: list[int] = []
    taken = 0
    for needed, _, index in sorted(zip(needs, places, range(len(gates)), strict=True)):
        qubits = gates[index]
        rows = (2 * index, 2 * index + 1) if len(qubits) == 2 else (len(pairs) + index,)
        joining = [core.reshape(len(core), -1).T for core in cores[taken : needed + 1]]
        held += range(taken, needed + 1)
        taken = needed + 1
        others = [qubit for qubit in held if qubit not in qubits]
        axes = (0, *(1 + held.index(qubit) for qubit in (*qubits, *others)), 1 + len(held))
        steps.append(ContractionStep(rows, joining, axes, 2 ** len(held) * cores[needed].shape[2]))
        held = [*qubits, *others] if len(qubits) == 2 else others
    return steps


class CircuitSegment:
    """Consecutive steps of a schedule, to be run for a stack of *variants* of their gates.

    A variant has angles over (row, axis), and signs over (CZ, diagonal entry). Signs other than
    ``CZ_SIGNS`` stand for a CZ that was removed.

    Args:
        head: The head before the first step.
        accepted: The vector whose overlap with the last head is the amplitude of ending at 0.

    Attributes:
        rows: The rows of the disentangler's angles, in the order of the steps.
        entanglers: The index of each CZ in the disentangler.
    """

    def __init__(self, steps: Sequence[ContractionStep], head: Values, accepted: Values) -> None:
        self.steps = steps
        self._head = head
        self._accepted = accepted
        self.rows = np.array([row for step in steps for row in step.rows])
        self._first_rows = np.cumsum([0, *(len(step.rows) for step in steps[:-1])])
        self._entangler_rows = self._first_rows[[step.is_entangler for step in steps]]
        self.entanglers = self.rows[self._entangler_rows] // 2

    def run(self, angles: Reals, signs: Reals) -> tuple[Values, float]:
        """For one variant, the head after the last step and the weight lost up to there."""
        *lost, head = self._contract(angles[None], signs[None], with_slopes=False)
        return head.ravel(), float(sum(np.vdot(part, part).real for part in lost))

    def pull_back(self, angles: Reals, signs: Reals) -> Values:
        """For one variant, the ``accepted`` vector of a segment that ends where this one starts."""
        head = self._accepted
        gates = self._gates(angles[None], signs[None], with_slopes=False)
        for step, gate in zip(self.steps[::-1], gates[::-1], strict=True):
            kept = gate[0, 0] if step.is_entangler else gate[0, 0, :1]
            head = kept.conj().T @ head.reshape(len(kept), -1)
            head = head.reshape(1, *[2] * (len(step.axes) - 2), -1).transpose(np.argsort(step.axes))
            for core in step.cores[::-1]:
                head = head.reshape(-1, len(core)) @ core.conj()
        return head.ravel()

    def lost_amplitudes(self, angles: Reals, signs: Reals, with_slopes: bool) -> Reals:
        """Real numbers whose squares add up to all that is lost in the segment and after it.

        They run over (variant, amplitude, column). The first column is the amplitude itself, and
        the others are its derivatives by each angle.
        """
        *parts, head = self._contract(angles, signs, with_slopes)
        # Later steps keep only the overlap with the accepted vector, whose norm is below 1. This
        # linear map of the head has the rest of its weight as its squared norm.
        escaping = np.sqrt(max(1 - float(np.linalg.norm(self._accepted)) ** 2, 0))
        overlaps = self._accepted.conj()[None] @ head
        parts.append(head - self._accepted[:, None] / (1 + escaping) * overlaps)
        ends = np.cumsum([part.shape[1] for part in parts]).tolist()
        lost = np.zeros((len(head), ends[-1], head.shape[2]), parts[-1].dtype)
        for part, end in zip(parts, ends, strict=True):
            lost[:, end - part.shape[1] : end, : part.shape[2]] = part
        return np.concatenate([lost.real, lost.imag], axis=1) if angles.shape[2] > 1 else lost

    def _contract(self, angles: Reals, signs: Reals, with_slopes: bool) -> list[Values]:
        """The amplitudes that each last rotation loses, followed by the last head.

        The head gains the columns of a step's derivatives only when it reaches that step.
        """
        count = len(angles)
        gates = self._gates(angles, signs, with_slopes)
        head = np.tile(self._head[:, None], (count, 1, 1))
        columns = 1
        lost = []
        for step, gate in zip(self.steps, gates, strict=True):
            for core in step.cores:
                head = core @ head.reshape(-1, core.shape[1], columns)
            head = head.reshape(count, *[2] * (len(step.axes) - 2), -1, columns)
            head = head.transpose(*step.axes, -1)
            _, matrices, size, _ = gate.shape
            if with_slopes:
                # A derivative is the gate itself, applied to its generator times the head.
                grown = np.empty((*head.shape[:-1], columns + matrices - 1), gate.dtype)
                grown[..., :columns] = head
                head = grown.reshape(count, size, -1, grown.shape[-1])
                slopes = gate[:, 1:] @ head[:, None, :, :, 0]
                head[..., columns:] = slopes.transpose(0, 2, 3, 1)
                columns = head.shape[-1]
            head = gate[:, 0] @ head.reshape(count, size, -1)
            if not step.is_entangler:
                lost.append(head[:, 1].reshape(count, -1, columns))
                head = head[:, 0]
        return [*lost, head.reshape(count, -1, columns)]

    def _gates(self, angles: Reals, signs: Reals, with_slopes: bool) -> list[Values]:
        """For each step, a stack over (variant, matrix): its gate G, then each angle's G⁻¹ dG."""
        count, _, axes = angles.shape
        own = axes * with_slopes
        plain = rotations(angles)
        singles = np.empty((*plain.shape[:2], 1 + own, 2, 2), plain.dtype)
        singles[:, :, 0] = plain
        if own == 1:
            singles[:, :, 1] = _RY_SLOPE
        elif own == 2:
            singles[:, :, 1] = np.diag(_RZ_SLOPE)
            singles[:, :, 2] = plain.conj().swapaxes(2, 3) @ _RY_SLOPE @ plain
        first = singles[:, self._entangler_rows]
        second = singles[:, self._entangler_rows + 1]
        doubles = np.zeros((count, len(self.entanglers), 1 + 2 * own, 2, 2, 2, 2), plain.dtype)
        doubles[:, :, 0] = first[:, :, 0, :, None, :, None] * second[:, :, 0, None, :, None, :]
        doubles[:, :, 0] *= signs.reshape(count, len(self.entanglers), 2, 2, 1, 1)
        for bit in range(2 * with_slopes):
            doubles[:, :, 1 : 1 + own, :, bit, :, bit] = first[:, :, 1:]
            doubles[:, :, 1 + own :, bit, :, bit, :] = second[:, :, 1:]
        entanglers = iter(doubles.reshape(*doubles.shape[:3], 4, 4).swapaxes(0, 1))
        return [
            next(entanglers) if step.is_entangler else singles[:, row]
            for step, row in zip(self.steps, self._first_rows.tolist(), strict=True)
        ]
