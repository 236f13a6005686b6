"""Return the last qubit of a state to 0 with one CZ for each pair of amplitudes, but one.

That is the uniformly controlled gate of Bergholm et al. (arXiv:quant-ph/0410066), up to a diagonal.
All its gates are kept in SU(2), where each step has a closed form that no degeneracy upsets.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.methods.schmidt.brickwork import special_unitaries

_FEW_LANES = 8
"""Up to this many independent sequences, plain numbers are quicker than arrays."""

_NEGLIGIBLE = 1e-100
"""A smaller entry has no phase that matters, and dividing by it could overflow."""


def disentangle_last(state: Values, rng: np.random.Generator) -> tuple[Values, Values]:
    """The gates on the last qubit, and the state that they leave on the others.

    Before gate ``j`` comes a CZ from the control whose bit is the lowest one set in ``j``.
    """
    zero, one = state.reshape(-1, 2).T
    norms = np.hypot(np.abs(zero), np.abs(one))
    # These phases are free. Random ones keep the angles of a structured state from being special.
    phases = np.exp(2j * np.pi * rng.random(len(norms)))
    zero = zero + (norms < _NEGLIGIBLE)
    gates = _dagger(special_unitaries(zero * phases.conj(), one * phases.conj()))[None]
    rest = norms * phases
    while gates.shape[1] > 1:
        # Each CZ stands for a controlled iZ.
        missing = (-1j) ** (len(gates) % 4)
        gates, left_over = _split(gates)
        rest = rest.reshape(-1, 2, len(left_over)) * [left_over.conj(), missing * left_over]
    return gates[:, 0], rest.ravel()


def _split(multiplexors: Values) -> tuple[Values, Values]:
    """Write each of a sequence of multiplexors as two without the highest control, around a CZ.

    Each leaves a Z rotation, whose sign that control sets, to the next. The first diagonal entries
    of the last one are returned too.
    """
    if_zero, if_one = np.split(multiplexors, 2, axis=1)
    overlaps = if_zero[..., 0, :] * if_one[..., 0, :].conj()
    if overlaps.shape[1] > _FEW_LANES:
        start = np.ones(overlaps.shape[1])
        squares = np.array([*accumulate(overlaps.swapaxes(1, 2), _next_square, initial=start)])
    else:
        lanes = overlaps.swapaxes(0, 1).tolist()
        squares = np.array([[*accumulate(lane, _next_square, initial=1)] for lane in lanes]).T
    roots = np.sqrt(squares)
    diagonals = np.stack([roots, roots.conj()], axis=-1)
    received, passed_on = diagonals[:-1, :, None, :], diagonals[1:, :, :, None]
    if_zero, if_one = passed_on.conj() * if_zero * received, passed_on * if_one * received.conj()
    # Their ratio has no trace, so it is -iZ in some basis.
    top, bottom = np.einsum("...ij,...j->i...", if_zero, if_one[..., 0, :].conj()).reshape(2, -1)
    after = special_unitaries(1 + 1j * top, 1j * bottom).reshape(if_zero.shape)
    halves = np.stack([_dagger(after) @ if_zero, after], axis=1)
    return halves.reshape(-1, *after.shape[1:]), roots[-1]


def _next_square(square: Any, overlaps: Any) -> Any:
    """The square of the phase that a multiplexor passes on, from that of the one it receives."""
    corner = overlaps[0] * square + overlaps[1] * square.conjugate()
    corner += abs(corner) < _NEGLIGIBLE
    return 1j * corner / abs(corner)


def _dagger(matrices: Values) -> Values:
    return matrices.conj().swapaxes(-1, -2)
