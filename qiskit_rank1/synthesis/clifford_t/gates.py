"""Turn a Clifford+T word into a gate that approximates a rotation about X, Y or Z."""

from __future__ import annotations

import cmath
from functools import lru_cache

from qiskit.circuit import library

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import SDG, H, S, Z
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH, Word, simplified

ROTATIONS = {"rx": library.RXGate, "ry": library.RYGate, "rz": library.RZGate}

_T = library.TGate()
_TDG = library.TdgGate()
_POWERS_OF_T = [[], [_T], [S], [S, _T], [Z], [Z, _T], [SDG], [_TDG]]
"""The gates of ``T**k`` for k from 0 to 7, with at most one T gate each."""

_CHANGE_OF_AXIS = {"rx": ([0], [0]), "ry": ([6], [2]), "rz": ([], [])}
"""What turns a word about Z into one about each axis.

The lists are powers of T to put before and after the word, each separated from it by an H.
"""

_ON_THE_QUBIT = {gate.name: (gate, (0,)) for gate in (H, S, SDG, Z, _T, _TDG)}


@lru_cache(maxsize=4096)
def word_gate(axis: str, word: Word) -> Block:
    """Return the gate of a word, turned to the axis ``"rx"``, ``"ry"`` or ``"rz"``.

    Its global phase is set so that it approximates the rotation itself, not just up to a phase.
    """
    before, after = _CHANGE_OF_AXIS[axis]
    program = Program()
    program.register(1)
    for place, power in enumerate(simplified([*before, *word.powers, *after])):
        gates = [H] * bool(place) + _POWERS_OF_T[power]
        program.operations += [_ON_THE_QUBIT[gate.name] for gate in gates]
    # A word's matrix has determinant 1: it takes i H for each H, and an RZ for each power of T.
    # The global phase makes up the difference from the gates, in sixteenths of a turn.
    plain = Word.of(word.powers)
    is_negated = abs(plain.a - word.a) + abs(plain.b - word.b) > 1
    sixteenths = 4 * (len(word.powers) - 1) - sum(word.powers) + 8 * is_negated
    program.global_phase = sixteenths % 16 * EIGHTH / 2
    return Block("rotation_word", program, f"{axis.upper()}({-2 * cmath.phase(word.a):.3g})")
