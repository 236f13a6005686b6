"""The gates of a word."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from qiskit.circuit import library

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import SDG, H, S, Z
from qiskit_rank1.clifford_t.words import EIGHTH, Word, simplified

ROTATIONS = {"rx": library.RXGate, "ry": library.RYGate, "rz": library.RZGate}

_T, _TDG = library.TGate(), library.TdgGate()
_POWERS_OF_T = [[], [_T], [S], [S, _T], [Z], [Z, _T], [SDG], [_TDG]]

_CHANGE_OF_AXIS = {"rx": ([0], [0]), "ry": ([6], [2]), "rz": ([], [])}
"""The powers of T that, with an H, stand before and after a rotation about Z."""


@lru_cache(maxsize=4096)
def word_gate(axis: str, angle: float, word: Word) -> Block:
    """The word about another axis, with the global phase of the rotation that it stands for."""
    before, after = _CHANGE_OF_AXIS[axis]
    powers, program = simplified([*before, *word.powers, *after]), Program()
    qubit = tuple(program.register(1))
    on_qubit = {gate.name: (gate, qubit) for gate in (H, S, SDG, Z, _T, _TDG)}
    for place, power in enumerate(powers):
        gates = [H] * bool(place) + _POWERS_OF_T[power]
        program.operations += [on_qubit[gate.name] for gate in gates]
    # Word.of takes i H for each H, and an RZ for each power of T.
    exact = Word.of(powers)
    unitary = np.array([[exact.a, -exact.b.conjugate()], [exact.b, exact.a.conjugate()]])
    is_negated = np.vdot(ROTATIONS[axis](angle).to_matrix(), unitary).real < 0
    sixteenths = 4 * (len(powers) - 1) - sum(powers) + 8 * is_negated
    program.global_phase = float(sixteenths % 16 * EIGHTH / 2)
    return Block("rotation_word", program, f"{axis.upper()}({angle:.3g})")
