"""Choose the basis in which each qubit's slice is stored, to keep the rows few.

A change of basis moves a one-qubit gate between the rows and the qubit's frame, so none of the
choices here changes the state.
"""

import cmath
import math

import numpy as np

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.frames import IDENTITY, NOISE, Frame
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.state import row_weights

_NEARLY_CERTAIN = 1e-7  # share of the weight that may stay in a qubit's other value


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
    """Count the rows that there would be with a qubit's frame applied."""
    trial = machine.copy()
    trial.flush([qubit])
    return trial.state.rows


def try_to_merge(machine: Machine, qubit: int) -> bool:
    """Move to a basis in which the other qubits determine this one, and tell if there is one."""
    state = machine.state
    if state.is_constant(qubit):
        return True
    rest, block = state.gather([qubit])
    if block.shape[1] == state.rows:
        return True
    # If there is such a basis, every pair of amplitudes lies along one of its two vectors.
    pairs = block.reshape(2, -1)
    sizes = np.abs(pairs)
    a, c = pairs[:, np.minimum(sizes[0], sizes[1]).argmax()].tolist()
    norm = math.hypot(abs(a), abs(c))
    if min(abs(a), abs(c)) <= math.sqrt(_NEARLY_CERTAIN) * norm:
        return True
    basis = (a / norm, -c.conjugate() / norm, c / norm, a.conjugate() / norm)
    block = (frames.to_matrix(frames.adjoint(basis)) @ pairs).reshape(block.shape)
    weights = row_weights(block)
    totals = weights[0] + weights[1]
    if np.minimum(weights[0], weights[1]).sum() > _NEARLY_CERTAIN * totals.sum():
        return False
    state.scatter([qubit], rest, block, weights > NOISE**2 * totals)
    frame = frames.multiply(machine.frames.get(qubit, IDENTITY), basis)
    machine.frames[qubit] = frames.snapped(frame)
    return True
