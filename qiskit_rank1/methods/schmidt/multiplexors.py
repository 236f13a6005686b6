"""Find the gates that return the last qubit of a state to 0, whatever the other qubits hold.

A state vector goes in. Out come one-qubit gates for its last qubit, with a CZ between each two, and
the state that is left on the other qubits. With k other qubits there are ``2**k - 1`` CZ.

This is the multiplexor, or uniformly controlled gate, of Bergholm et al. (arXiv:quant-ph/0410066),
up to a diagonal. All gates are kept in SU(2), where each step has a closed form that also holds for
degenerate matrices. Such a gate is ``[[p, q], [-q*, p*]]``, so an array of gates holds only their
first rows: ``p, q = gates``.

A product of complex arrays is written with its temporary on the left, as in ``b.conj() * a``. NumPy
moves a large temporary there itself, which rounds differently, so a vector's gates would depend on
the size of its batch.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Values

NEGLIGIBLE = 1e-100
"""This is added to a number that may be zero, to give it a phase and a modulus to divide by."""

_MAX_SCALAR_CHAINS = 8
"""Up to this many independent chains of phases, Python's numbers are quicker than arrays."""


def disentangle_last(state: Values, rng: np.random.Generator) -> tuple[Values, Values]:
    """Return the gates that clear the last qubit, and the state left on the others.

    Before gate ``j > 0`` comes a CZ from the control whose bit is the lowest one that is set in
    ``j``. ``state`` may have a last axis that runs over a batch of vectors, and then both results
    have that axis too.
    """
    batch = state.shape[1:]
    pairs = state.reshape(len(state) // 2, 2, -1).swapaxes(0, 1)
    num_vectors = pairs.shape[2]
    # These phases are free. Random ones keep the angles of a structured state from being special.
    phases = np.exp(2j * np.pi * rng.random((pairs.shape[1], 1)))
    gates, norms = clearing_gates(pairs * phases.conj())
    rest = norms * phases
    # From here on, the number of the vector acts like the lowest bits of the controls' value.
    gates = gates.reshape(2, 1, -1)
    while gates.shape[2] > num_vectors:
        # The split calls for a controlled iZ where the circuit has a CZ. The missing factors of i
        # are put into the state that is left.
        missing = (-1j) ** (gates.shape[1] % 4)
        gates, left_over = _remove_top_control(gates)
        rest = rest.reshape(-1, 2, len(left_over)) * [left_over.conj(), missing * left_over]
    return gates.reshape(2, -1, *batch), rest.reshape(-1, *batch)


def clearing_gates(pairs: Values) -> tuple[Values, Values]:
    """Return the gates that turn each pair ``zero, one = pairs`` into ``(norm, 0)``, and the norms.

    The entries must not be so large that their squares overflow.
    """
    gates = np.conj(pairs, dtype=complex)
    gates[0] += NEGLIGIBLE
    norms = np.sqrt((np.abs(gates) ** 2).sum(axis=0))
    gates *= 1 / norms
    return gates, norms


def apply_gates(gates: Values, pairs: Values) -> Values:
    """Apply each gate to its pair of amplitudes, ``zero, one = pairs``."""
    (p, q), (zero, one) = gates, pairs
    return np.stack([p * zero + q * one, p.conj() * one - q.conj() * zero])


def _remove_top_control(multiplexors: Values) -> tuple[Values, Values]:
    """Rewrite each multiplexor of a sequence as two without its top control, around a CZ.

    ``multiplexors[:, m, c]`` is the gate that multiplexor ``m`` applies for the control value
    ``c``. Each rewriting leaves over a Z rotation, whose sign the top control sets, and the next
    multiplexor absorbs it.

    Returns:
        The sequence of twice the length, and for each value of the other controls the first
        diagonal entry of the rotation that the last multiplexor leaves over.
    """
    half = multiplexors.shape[2] // 2
    if_zero, if_one = multiplexors[..., :half], multiplexors[..., half:]
    (p0, q0), (p1, q1) = if_zero, if_one
    overlaps = if_one.conj() * if_zero
    if half <= _MAX_SCALAR_CHAINS:
        chains = overlaps.T.tolist()
        squares = np.array(
            [[*accumulate(each, _next_squared_phase, initial=1)] for each in chains]
        ).T
    else:
        start = np.ones(half)
        squares = np.array(
            [*accumulate(overlaps.swapaxes(0, 1), _next_squared_phase, initial=start)]
        )
    roots = _roots_of_phases(squares)
    received, passed_on = roots[:-1], roots[1:].conj()
    # Between these rotations, the ratio of the two gates has no trace. So it is -iZ in some basis,
    # and the gate ``(cosine, sine)`` changes to that basis.
    square, conjugate = squares[:-1], squares[:-1].conj()
    cosine = np.sqrt((1 + np.abs(overlaps[0] * square + overlaps[1] * conjugate)) / 2)
    sine = (p0 * q1 * square - q0 * p1 * conjugate) * (-0.5j * (1 / cosine))
    p, q = p0 * received * passed_on, received.conj() * q0 * passed_on
    halves = np.empty((2, len(p), 2, half), complex)
    halves[0, :, 0], halves[1, :, 0] = cosine * p - q.conj() * sine, cosine * q + p.conj() * sine
    halves[0, :, 1], halves[1, :, 1] = cosine, -sine
    return halves.reshape(2, -1, half), roots[-1]


def _roots_of_phases(phases: Values) -> Values:
    """A square root of each number of modulus 1, several times as quickly as by ``np.sqrt``."""
    # The root bisects the angle to 1. Near -1 that would cancel, so there it starts from -1.
    bisectors = np.where(phases.real < 0, 1j * (1 - phases), 1 + phases)
    roots: Values = bisectors * (1 / np.abs(bisectors))
    return roots


def _next_squared_phase(square: Any, overlaps: Any) -> Any:
    """The squared phase that a multiplexor passes on, given the one that it receives."""
    corner = overlaps[0] * square + square.conjugate() * overlaps[1] + NEGLIGIBLE
    return 1j * corner * (1 / abs(corner))
