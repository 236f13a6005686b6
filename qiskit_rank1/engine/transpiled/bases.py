"""Choose the basis in which each qubit is stored, so that the state has few rows.

A qubit in |+> takes two rows in the Z basis, but only one in the X basis. A change of basis moves a
one-qubit gate between the rows and the qubit's frame, so no choice here changes the state. Two rows
are a *pair* for a qubit if they differ in that qubit alone.
"""

import cmath
import math

import numpy as np

from qiskit_rank1.engine import bit_slices, frames
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.frames import IDENTITY, NOISE, Frame
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.state import row_weights

_FAINT = 1e-7
"""A row with less than this fraction of its pair's weight is kept, but does not sway the basis."""

_WORTHWHILE = 0.7
"""A new basis is taken only if it leaves at most this fraction of the rows."""

_SAMPLED_PAIRS = 12
"""So many pairs of rows vote on a basis, which is enough for the commonest one to win."""

_MAX_DENSE_TRIAL_ROWS = 2**12
"""A dense state with more rows than this is not copied just to try a basis."""


_SAMPLE_STRIDE = 104_729
"""The step between sampled pairs. It is prime, as the rows repeat with periods of powers of two."""

_SKEW_DIRECTION = 1.37 + 0.59j
"""Bloch vectors are told apart by their component along an arbitrary direction, set by this."""

_VOTE_RESOLUTION = 1e4
"""Two such components count as equal if they round to the same integer when scaled by this."""


def couple(machine: Machine, angle: float, first: int, second: int) -> bool:
    """Apply a controlled phase if, given the frames, it adds no rows. Tell whether it was applied.

    One qubit must have a monomial frame, and acts as the control. The gate then adds no rows if
    that control is constant, if the other frame is monomial too, or if it turns a CZ into a CX.
    """
    state = machine.state
    pending = machine.frames
    for control, target in ((first, second), (second, first)):
        frame = pending.get(control, IDENTITY)
        if not frames.is_monomial(frame):
            continue
        mask = state.bits[control] ^ (state.ones if frame[0] == 0 else 0)
        frame = pending.get(target, IDENTITY)
        bit = state.bits[target]
        if mask == state.ones:
            machine.defer((1, 0, 0, -1 if angle == math.pi else cmath.exp(1j * angle)), target)
        elif mask == 0:
            pass
        elif frames.is_monomial(frame):
            state.add_phase(mask & (~bit if frame[0] == 0 else bit), angle)
        elif angle == math.pi and abs(frames.polar_part(frame)) < NOISE:
            # Seen through this frame, Z is a bit flip with a phase.
            phase = cmath.phase(frames.equatorial_part(frame))
            state.add_phase(mask & ~bit, phase)
            state.add_phase(mask & bit, -phase)
            state.bits[target] ^= mask
        else:
            continue
        return True
    return False


def flipping_basis(next_axis: complex) -> Frame:
    """Return a frame through which both Z and a Pauli along ``next_axis`` act as bit flips."""
    root = math.sqrt(0.5)
    lower = 1j * root * next_axis / abs(next_axis)
    return root, root, lower, -lower


def rebase(machine: Machine, qubit: int, frame: Frame) -> None:
    """Store a qubit in the basis that leaves it with the given frame."""
    machine.defer(frames.adjoint(frame), qubit)
    machine.flush([qubit])
    machine.frames[qubit] = frame


def rows_after_flush(machine: Machine, qubit: int) -> int:
    """Estimate the rows that there would be with a qubit's frame applied."""
    state = machine.state
    if state.is_constant(qubit):
        return 2 * state.rows
    if state.rows == 1 << len(bit_slices.varying(state.bits, state.rows)) > _MAX_DENSE_TRIAL_ROWS:
        return state.rows
    trial = machine.copy()
    trial.flush([qubit])
    return trial.state.rows


def try_to_merge(machine: Machine, qubit: int) -> bool:
    """Store a qubit in a basis with far fewer rows, if there is one. Tell if no pairs are left."""
    state = machine.state
    if state.is_constant(qubit):
        return True
    rest, block = state.gather([qubit])
    if block.shape[1] == state.rows:
        return True
    basis = _commonest_basis(block)
    if basis is None:
        return False
    rotated = (frames.to_matrix(frames.adjoint(basis)) @ block.reshape(2, -1)).reshape(block.shape)
    before, after = row_weights(block), row_weights(rotated)
    totals = before[0] + before[1]
    remaining = np.count_nonzero(after > _FAINT * totals)
    if remaining > _WORTHWHILE * np.count_nonzero(before > _FAINT * totals):
        return False
    state.scatter([qubit], rest, rotated, after > NOISE**2 * totals)
    frame = frames.multiply(machine.frames.get(qubit, IDENTITY), basis)
    machine.frames[qubit] = frames.snapped(frame)
    return bool(remaining == len(totals))


def _commonest_basis(block: Amplitudes) -> Frame | None:
    """Return the basis in which most of a sample of pairs become single rows.

    ``block`` is from :meth:`SparseState.gather`. The result is None if no sampled pair has two rows
    of significant weight.
    """
    groups = block.shape[1]
    sample = block[:, np.arange(min(groups, _SAMPLED_PAIRS)) * _SAMPLE_STRIDE % groups]
    pairs = sample[:, :, np.abs(sample[:, 0]).sum(axis=0).argmax()]
    votes: dict[int, list[tuple[float, complex, complex]]] = {}
    for a, c in pairs.T.tolist():
        norm = math.hypot(abs(a), abs(c))
        if min(abs(a), abs(c)) > math.sqrt(_FAINT) * norm:
            a, c = a / norm, c / norm
            # The two vectors of a basis have opposite Bloch vectors, so the sign is ignored.
            skew = abs(a) ** 2 - abs(c) ** 2 + (a.conjugate() * c * _SKEW_DIRECTION).real
            votes.setdefault(round(_VOTE_RESOLUTION * abs(skew)), []).append((norm, a, c))
    if not votes:
        return None
    winners = max(votes.values(), key=len)
    _, a, c = max(winners, key=lambda vote: vote[0])
    return a, -c.conjugate(), c, a.conjugate()
