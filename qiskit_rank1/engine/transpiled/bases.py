"""Choose the basis in which each qubit's slice is stored, to keep the rows few.

A change of basis moves a one-qubit gate between the rows and the qubit's frame, so none of the
choices here changes the state.
"""

import cmath
import math

import numpy as np

from qiskit_rank1.engine import frames, slices
from qiskit_rank1.engine.frames import IDENTITY, NOISE, Frame
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.slices import Amplitudes
from qiskit_rank1.engine.state import row_weights

_FAINT = 1e-7  # a row with less of its pair's weight is kept, but has no say in the basis
_WORTHWHILE = 0.7  # the share of the rows that a new basis may leave
_SAMPLE = 12  # pairs enough for the commonest basis to win a vote
_MAX_DENSE_TRIAL_ROWS = 2**12  # a larger dense state is not copied for a trial


def couple(machine: Machine, angle: float, first: int, second: int) -> bool:
    """Apply a controlled phase if the frames let it permute the rows, and tell whether they do."""
    state, pending = machine.state, machine.frames
    for control, target in ((first, second), (second, first)):
        frame = pending.get(control, IDENTITY)
        if not frames.is_monomial(frame):
            continue
        mask = state.bits[control] ^ (state.ones if frame[0] == 0 else 0)
        frame, bit = pending.get(target, IDENTITY), state.bits[target]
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
    """Return a frame through which both Z and the next gate's axis are bit flips."""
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
    if state.rows == 1 << len(slices.varying(state.bits, state.rows)) > _MAX_DENSE_TRIAL_ROWS:
        return state.rows
    trial = machine.copy()
    trial.flush([qubit])
    return trial.state.rows


def try_to_merge(machine: Machine, qubit: int) -> bool:
    """Move a qubit to a basis with far fewer rows, if any, and tell if it is now unpaired."""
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
    """Return the basis along which most pairs of amplitudes lie, of a sample of them."""
    groups = block.shape[1]
    # A large prime stride, because the rows' order has periods that are powers of two.
    sample = block[:, np.arange(min(groups, _SAMPLE)) * 104_729 % groups]
    pairs = sample[:, :, np.abs(sample[:, 0]).sum(axis=0).argmax()]
    votes: dict[int, list[tuple[float, complex, complex]]] = {}
    for a, c in pairs.T.tolist():
        norm = math.hypot(abs(a), abs(c))
        if min(abs(a), abs(c)) > math.sqrt(_FAINT) * norm:
            a, c = a / norm, c / norm
            # Any skew projection of the Bloch vector will do. Its sign picks a vector, not a basis.
            skew = abs(a) ** 2 - abs(c) ** 2 + (a.conjugate() * c * (1.37 + 0.59j)).real
            votes.setdefault(round(1e4 * abs(skew)), []).append((norm, a, c))
    if not votes:
        return None
    winners = max(votes.values(), key=len)
    _, a, c = max(winners, key=lambda vote: vote[0])
    return a, -c.conjugate(), c, a.conjugate()
