"""Find a cheap block that returns the first of a few qubits to 0: one *site* of the circuit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.functions.cross.comb import tails
from qiskit_rank1.methods.mps.ansatz import (
    MAX_WIDTH,
    Ansatz,
    fit_ansatz,
    lone_rotation,
    shift_ansatz,
)
from qiskit_rank1.methods.mps.tensor_train import left_singular
from qiskit_rank1.numerics.snapping import ROTATION_THRESHOLD, snapped

_NEGLIGIBLE_SHARE = 1e-3
"""Schmidt vectors that together hold this part of the allowance are left out of the fit."""

_RETRIES = 5
"""How many longer ansatzes are tried before the site is widened."""


@dataclass(frozen=True, eq=False)
class CosineSine:
    """A site in closed form, in the direction that prepares.

    The first qubit is rotated by ``RY(angles[j])``, where the others spell ``j``. They then undergo
    ``blocks[0]`` or ``blocks[1]``, as the first is 0 or 1.
    """

    angles: Reals
    blocks: tuple[Values, Values]

    @property
    def width(self) -> int:
        return len(self.angles).bit_length()

    @property
    def cx(self) -> int:
        return cosine_sine_cx(self.width)


class Step(NamedTuple):
    """A site, the state that it leaves on the other qubits, and the weight that it loses."""

    site: Ansatz | CosineSine
    kept: Values
    loss: float


def cosine_sine_cx(width: int) -> int:
    """The CX of a site in closed form: a multiplexed rotation from 0, and a pair of unitaries."""

    def multiplexor(controls: int) -> int:
        return int(3 * 2**controls - 4)

    def pair(qubits: int) -> int:
        return 2 * unitary(qubits - 1) + multiplexor(qubits - 1)

    def unitary(qubits: int) -> int:
        return 3 * (qubits - 1) if qubits <= 2 else 2 * pair(qubits) + multiplexor(qubits - 1)

    return multiplexor(width - 1) - (2 * width - 3) + pair(width)


def site_gates(entanglers: float) -> Gates:
    """The gates of sites with this many CX, each of which follows a rotation of both its qubits."""
    return Gates(cx=entanglers, rotations=2 * entanglers)


def likely_entanglers(width: int, rank: int) -> int:
    """The CX of a site for this many Schmidt vectors: in an ansatz, one for two conditions."""
    return rank * 2 ** (width - 1) // 2 if width <= MAX_WIDTH else cosine_sine_cx(width)


def find_site(state: Values, allowance: float, is_widest: bool, is_hurried: bool) -> Step | None:
    """A site on all the qubits of ``state`` that loses at most ``allowance``, if they suffice."""
    width, half = len(state).bit_length() - 1, len(state) // 2
    vectors, values = left_singular(state)
    lost = tails(values**2)
    rank = max(1, int(np.count_nonzero(lost > allowance)))
    if rank > half:
        return None
    if width > 2 and rank > 2 and (shift := _shift(state, allowance)):
        return shift
    if width <= MAX_WIDTH:
        columns = max(1, int(np.count_nonzero(lost > _NEGLIGIBLE_SHARE * allowance)))
        weighted = vectors[:, :columns] * values[:columns]
        if ansatz := _shortest_ansatz(weighted, rank, allowance - lost[columns], is_hurried):
            return _applied(ansatz, state)
        if width < 4 and not is_widest:
            return None
    blocks, angles, _ = scipy.linalg.cossin(vectors, p=half, q=half, separate=True)
    isometry = np.concatenate([blocks[0] * np.cos(angles), blocks[1] * np.sin(angles)])
    loss = float(lost[min(half, len(values))])
    return Step(CosineSine(2 * angles, blocks), isometry.conj().T @ state, loss)


def rotation_site(state: Values, allowance: float, is_alone: bool) -> Step | None:
    """A site on one qubit, which ``is_alone`` if no CX touches it, if that is good enough."""
    rotation = lone_rotation(left_singular(state)[0][:, 0])
    # What the transpiler might round is rounded here, so that the loss is known.
    if is_alone:
        rotation.angles[0, -1] = snapped(rotation.angles[0, -1], ROTATION_THRESHOLD, np.pi)
    else:
        rotation.angles[:] = snapped(rotation.angles, ROTATION_THRESHOLD)
    step = _applied(rotation, state)
    if step.loss <= allowance:
        return step
    return _applied(lone_rotation(state[:, 0]), state) if state.size == 2 else None


def _applied(ansatz: Ansatz, state: Values) -> Step:
    kept, lost = np.split(ansatz.apply(state), 2)
    return Step(ansatz, kept, float(np.linalg.norm(lost) ** 2))


def _shift(state: Values, allowance: float) -> Step | None:
    """Carry the bond past the last qubit if that is unentangled, as low bits of a variable are."""
    last = state.reshape(len(state) // 2, 2, -1).swapaxes(0, 1).reshape(2, -1)
    rotation = lone_rotation(left_singular(last)[0][:, 0])
    step = _applied(shift_ansatz(rotation, len(state).bit_length() - 1), state)
    return step if step.loss <= allowance else None


def _shortest_ansatz(state: Values, rank: int, allowance: float, is_hurried: bool) -> Ansatz | None:
    """Search from the likely length: downwards while fits succeed, or else upwards."""
    width = len(state).bit_length() - 1
    likely = likely_entanglers(width, rank)
    stride = max(1, likely // 8)
    # With a few angles to spare, the first try converges, and soon.
    is_generous = width == MAX_WIDTH or (is_hurried and width > 2)
    count = likely + stride if is_generous else max(1, likely - 1)
    best = fit_ansatz(state, count, allowance, is_generous)
    if best is None:
        for seed in range(1, _RETRIES + 1):
            longer = min(count + seed * stride, 2 if width == 2 else 2 * likely + 2)
            if best := fit_ansatz(state, longer, allowance, is_generous, seed):
                break
        return best
    while not is_generous and (count := count - stride) >= 1:
        shorter = fit_ansatz(state, count, allowance, is_generous)
        if shorter is None:
            break
        best = shorter
    return best
