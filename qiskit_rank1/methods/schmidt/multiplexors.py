"""Find the gates that return the last qubit of a state to 0, whatever the other qubits hold.

A state vector goes in. Out come one-qubit gates for its last qubit, with a CZ between each two, and
the state that is left on the other qubits. With k other qubits there are ``2**k - 1`` CZ.

This is the multiplexor, or uniformly controlled gate, of Bergholm et al. (arXiv:quant-ph/0410066),
up to a diagonal. All gates are kept in SU(2), where each step has a closed form that also holds for
degenerate matrices.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.methods.schmidt.brickwork import special_unitaries

_MAX_SCALAR_CHAINS = 8
"""Up to this many independent chains of phases, Python's numbers are quicker than arrays."""

_NEGLIGIBLE = 1e-100
"""An entry below this has no phase that matters, and dividing by it could overflow."""


def disentangle_last(state: Values, rng: np.random.Generator) -> tuple[Values, Values]:
    """Return the 2 x 2 gates that clear the last qubit, and the state left on the others.

    Before gate ``j > 0`` comes a CZ from the control whose bit is the lowest one that is set in
    ``j``.
    """
    zero, one = state.reshape(-1, 2).T
    norms = np.hypot(np.abs(zero), np.abs(one))
    # These phases are free. Random ones keep the angles of a structured state from being special.
    phases = np.exp(2j * np.pi * rng.random(len(norms)))
    zero = zero + (norms < _NEGLIGIBLE)
    gates = _dagger(special_unitaries(zero * phases.conj(), one * phases.conj()))[None]
    rest = norms * phases
    while gates.shape[1] > 1:
        # The split calls for a controlled iZ where the circuit has a CZ. The missing factors of i
        # are put into the state that is left.
        missing = (-1j) ** (len(gates) % 4)
        gates, left_over = _remove_top_control(gates)
        rest = rest.reshape(-1, 2, len(left_over)) * [left_over.conj(), missing * left_over]
    return gates[:, 0], rest.ravel()


def _remove_top_control(multiplexors: Values) -> tuple[Values, Values]:
    """Rewrite each multiplexor of a sequence as two without its top control, around a CZ.

    ``multiplexors[m, c]`` is the gate that multiplexor ``m`` applies for the control value ``c``.
    Each rewriting leaves over a Z rotation, whose sign the top control sets, and the next
    multiplexor absorbs it.

    Returns:
        The sequence of twice the length, and for each value of the other controls the first
        diagonal entry of the rotation that the last multiplexor leaves over.
    """
    if_zero, if_one = np.split(multiplexors, 2, axis=1)
    overlaps = if_zero[..., 0, :] * if_one[..., 0, :].conj()
    if overlaps.shape[1] > _MAX_SCALAR_CHAINS:
        start = np.ones(overlaps.shape[1])
        squares = np.array(
            [*accumulate(overlaps.swapaxes(1, 2), _next_squared_phase, initial=start)]
        )
    else:
        chains = overlaps.swapaxes(0, 1).tolist()
        squares = np.array(
            [[*accumulate(chain, _next_squared_phase, initial=1)] for chain in chains]
        ).T
    roots = np.sqrt(squares)
    diagonals = np.stack([roots, roots.conj()], axis=-1)
    received = diagonals[:-1, :, None, :]
    passed_on = diagonals[1:, :, :, None]
    if_zero = passed_on.conj() * if_zero * received
    if_one = passed_on * if_one * received.conj()
    # With these phases the ratio of the two has no trace, so it is -iZ in the basis ``after``.
    top, bottom = np.einsum("...ij,...j->i...", if_zero, if_one[..., 0, :].conj()).reshape(2, -1)
    after = special_unitaries(1 + 1j * top, 1j * bottom).reshape(if_zero.shape)
    halves = np.stack([_dagger(after) @ if_zero, after], axis=1)
    return halves.reshape(-1, *after.shape[1:]), roots[-1]


def _next_squared_phase(square: Any, overlaps: Any) -> Any:
    """The squared phase that a multiplexor passes on, given the one that it receives."""
    corner = overlaps[0] * square + overlaps[1] * square.conjugate()
    corner += abs(corner) < _NEGLIGIBLE
    return 1j * corner / abs(corner)


def _dagger(matrices: Values) -> Values:
    return matrices.conj().swapaxes(-1, -2)
