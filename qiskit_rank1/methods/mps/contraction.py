"""Apply a disentangler to a tensor train, with the derivatives of all that it loses.

Only the *head* is ever held: a tensor over the qubits that have met a gate and have one to come,
and the train's bond. A qubit is projected on 0 after its last gate, so the infidelity is a sum of
squares of lost amplitudes. A *segment* of the circuit needs only the head before it and the one
that the rest of the circuit accepts, so a pass over all segments takes linear time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.methods.mps.disentangler import rotations

CZ_SIGNS = np.array([1.0, 1, 1, -1])

_Y, _Z = np.array([[0.0, -0.5], [0.5, 0]]), np.array([-0.5j, 0.5j])
"""The derivatives at 0 of an RY, and of the diagonal of an RZ."""


class Step(NamedTuple):
    """One CZ with its two rotations, or the last rotation of a qubit.

    Attributes:
        rows: Its rows of the disentangler's angles.
        cores: Those that join the head first, as matrices from a bond to a bit and the next bond.
        axes: The transposition that then brings its qubits to the front of a stack of heads.
        size: The entries of the head at that point.
    """

    rows: tuple[int, ...]
    cores: list[Values]
    axes: tuple[int, ...]
    size: int


def schedule(pairs: Integers, cores: Sequence[Values]) -> list[Step]:
    """The gates in an order that takes in the cores as late as it can."""
    last_core, latest = list(range(len(cores))), [-1] * len(cores)
    gates: list[tuple[tuple[int, int, int], tuple[int, ...], tuple[int, ...]]] = []
    for index, (a, b) in enumerate(pairs.tolist()):
        last_core[a] = last_core[b] = max(last_core[a], last_core[b])
        latest[a] = latest[b] = index
        gates.append(((last_core[a], index, 0), (a, b), (2 * index, 2 * index + 1)))
    gates += [
        ((last_core[q], latest[q], 1), (q,), (2 * len(pairs) + q,)) for q in range(len(cores))
    ]
    steps, held, taken = [], list[int](), 0
    for (needed, *_), qubits, rows in sorted(gates):
        joining = [core.reshape(len(core), -1).T for core in cores[taken : needed + 1]]
        held, taken = [*held, *range(taken, needed + 1)], needed + 1
        others = [qubit for qubit in held if qubit not in qubits]
        axes = (0, *(1 + held.index(qubit) for qubit in (*qubits, *others)), 1 + len(held))
        steps.append(Step(rows, joining, axes, 2 ** len(held) * cores[needed].shape[2]))
        held = [*qubits, *others] if len(qubits) == 2 else others
    return steps


class Segment:
    """Consecutive steps, for a stack of variants that differ in their angles and their signs.

    The angles of a variant are over (row, axis), and its signs over (CZ, diagonal entry).

    Attributes:
        rows: The rows of the disentangler's angles, first those of the CZ gates.
        entanglers: The number of each CZ in the disentangler.
    """

    def __init__(self, steps: Sequence[Step], head: Values, accepted: Values) -> None:
        self.steps, self._head, self._accepted = steps, head, accepted
        paired = [row for step in steps if len(step.rows) == 2 for row in step.rows]
        self.rows = np.array(paired + [step.rows[0] for step in steps if len(step.rows) == 1])
        self.entanglers = np.array(paired[::2], np.intp) // 2

    def run(self, angles: Reals, signs: Reals) -> tuple[Values, float]:
        """For one variant, the head after the last step and the weight lost up to there."""
        *lost, head = self._sweep(angles[None], signs[None], with_slopes=False)
        return head.ravel(), float(sum(np.vdot(part, part).real for part in lost))

    def pull_back(self, angles: Reals, signs: Reals) -> Values:
        """For one variant, the head before the first step that has the same overlap at the end."""
        head = self._accepted
        gates = self._gates(angles[None], signs[None], with_slopes=False)
        for step, (_, gate) in zip(self.steps[::-1], gates[::-1], strict=True):
            kept = gate[0, 0] if len(step.rows) == 2 else gate[0, 0, :1]
            head = kept.conj().T @ head.reshape(len(kept), -1)
            head = head.reshape(1, *[2] * (len(step.axes) - 2), -1).transpose(np.argsort(step.axes))
            for core in step.cores[::-1]:
                head = head.reshape(-1, len(core)) @ core.conj()
        return head.ravel()

    def linearise(self, angles: Reals, signs: Reals, with_slopes: bool = True) -> Reals:
        """Over (variant, lost amplitude, column): the amplitude, then its slope by each angle."""
        *lost, head = self._sweep(angles, signs, with_slopes)
        # The later steps keep only the overlap with what they accept, whose norm is below 1.
        escaping = np.sqrt(max(1 - float(np.linalg.norm(self._accepted)) ** 2, 0))
        overlaps = self._accepted.conj()[None] @ head
        lost.append(head - self._accepted[:, None] / (1 + escaping) * overlaps)
        parts = np.concatenate(lost, axis=1)
        return np.concatenate([parts.real, parts.imag], axis=1) if angles.shape[2] > 1 else parts

    def _sweep(self, angles: Reals, signs: Reals, with_slopes: bool) -> list[Values]:
        """What each last rotation loses, and then the head."""
        count, columns = len(angles), 1 + with_slopes * angles[0].size
        gates = self._gates(angles, signs, with_slopes)
        head = np.zeros((count, len(self._head), columns), gates[0][1].dtype)
        head[:, :, 0], lost = self._head, []
        for step, (column, gate) in zip(self.steps, gates, strict=True):
            for core in step.cores:
                head = core @ head.reshape(-1, core.shape[1], columns)
            head = head.reshape(count, *[2] * (len(step.axes) - 2), -1).transpose(step.axes)
            before = head.reshape(count, gate.shape[2], -1)
            head = gate[:, 0] @ before
            if with_slopes:
                slopes = gate[:, 1:] @ before[:, None, :, ::columns]
                own = head.reshape(*before.shape[:2], -1, columns)[..., column:]
                own[..., : slopes.shape[1]] = slopes.transpose(0, 2, 3, 1)
            if len(step.rows) == 1:
                lost.append(head[:, 1].reshape(count, -1, columns))
                head = head[:, 0]
        return [*lost, head.reshape(count, -1, columns)]

    def _gates(self, angles: Reals, signs: Reals, with_slopes: bool) -> list[tuple[int, Values]]:
        """For each step, its first column, and over (variant, ...) its matrix and its slopes."""
        axes, paired = angles.shape[2], 2 * len(self.entanglers)
        plain = rotations(angles)
        slopes = [plain * _Z, _Y @ plain] if axes > 1 else [_Y @ plain]
        single = np.stack([plain, *slopes] if with_slopes else [plain], axis=2)
        each = range(1, single.shape[2])
        first = single[:, 0:paired:2, [0, *each, *[0] * len(each)], :, None, :, None]
        second = single[:, 1:paired:2, [0, *[0] * len(each), *each], None, :, None, :]
        double = (first * second).reshape(*first.shape[:3], 4, 4) * signs[:, :, None, :, None]
        doubles = ((1 + 2 * axes * k, double[:, k]) for k in range(paired // 2))
        singles = ((1 + axes * k, single[:, k]) for k in range(paired, len(self.rows)))
        return [next(doubles if len(step.rows) == 2 else singles) for step in self.steps]
