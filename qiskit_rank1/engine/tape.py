"""Run gates that only permute basis states and change their phases, on all rows at once.

A *tape* is a list of such gates. Each takes a few bitwise operations on slices, and none touches
the amplitudes. Nearly all the gates of reversible arithmetic run here.
"""

from typing import Any

from qiskit_rank1.engine.state import SparseState

TapeEntry = tuple[int, Any, Any, Any]
"""A gate's code and three operands. They are its qubits, padded with 0, unless noted below."""

Tape = list[TapeEntry]

# The codes are plain integers, which compare faster than the members of an enumeration.
CX = 0
RCCX = 1
X = 2
CCX = 3
PHASE = 4  # The operands are the qubit, nothing, and the angle.
CALL = 5  # The operands are another tape, and the qubits on which to play it.
S = 6
SDG = 7
Z = 8
CZ = 9
T = 10
CSWAP = 11
SWAP = 12
CPHASE = 13  # The operands are the two qubits and the angle.
MCX = 14  # The operands are the list of controls, and the target.

_MAX_PENDING_BITS = 2**27
"""Pending phases are applied once their slices hold this many bits, which is 16 MB."""


def play(tape: Tape, bits: list[int], state: SparseState) -> None:
    """Run a tape on ``bits``, a list of the state's slices, and note its phases in the state."""
    ones = state.ones
    angles = state.angles
    max_angles = _MAX_PENDING_BITS // state.rows
    # Each row counts its phase in eighths of a turn. S, T and Z add to that count, with carries.
    eighth, quarter, half = state.eighths
    # One flat loop, commonest gates first: a function call would cost more than a gate.
    for code, a, b, c in tape:
        if code == CX:
            bits[b] ^= bits[a]
        elif code == RCCX:
            # Y on the target if both controls are set, and Z if only the first is.
            both = bits[a] & bits[b]
            half ^= (bits[a] & bits[c]) ^ (quarter & both)
            quarter ^= both
            bits[c] ^= both
        elif code == X:
            bits[a] ^= ones
        elif code == CCX:
            bits[c] ^= bits[a] & bits[b]
        elif code == PHASE or code == CPHASE:  # noqa: SIM109
            mask = bits[a] if code == PHASE else bits[a] & bits[b]
            angles[mask] = angles.get(mask, 0.0) + c
            if len(angles) > max_angles:
                state.eighths = (0, 0, 0)
                state.apply_phases()
        elif code == CALL:
            inner = [bits[qubit] for qubit in b]
            state.eighths = (eighth, quarter, half)
            play(a, inner, state)
            eighth, quarter, half = state.eighths
            for qubit, value in zip(b, inner, strict=True):
                bits[qubit] = value
        elif code == S:
            half ^= quarter & bits[a]
            quarter ^= bits[a]
        elif code == SDG:
            quarter ^= bits[a]
            half ^= quarter & bits[a]
        elif code == Z:
            half ^= bits[a]
        elif code == CZ:
            half ^= bits[a] & bits[b]
        elif code == T:
            carry = eighth & bits[a]
            eighth ^= bits[a]
            half ^= quarter & carry
            quarter ^= carry
        elif code == CSWAP:
            change = bits[a] & (bits[b] ^ bits[c])
            bits[b] ^= change
            bits[c] ^= change
        elif code == SWAP:
            bits[a], bits[b] = bits[b], bits[a]
        else:  # The code is MCX.
            mask = ones
            for qubit in a:
                mask &= bits[qubit]
            bits[b] ^= mask
    state.eighths = (eighth, quarter, half)
