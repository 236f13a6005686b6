"""Gates that permute basis states and give them phases, run on all rows at once."""

from typing import Any

from qiskit_rank1.engine.state import SparseState

# An entry is a code and three operands: qubits, unless the code's branch below says otherwise.
Entry = tuple[int, Any, Any, Any]
Tape = list[Entry]

CX, RCCX, X, CCX, PHASE, CALL, S, SDG, Z, CZ, T, CSWAP, SWAP, CPHASE, MCX = range(15)

_MAX_PENDING_BITS = 2**27  # 16 MB of slices may wait for their phases


def play(tape: Tape, bits: list[int], state: SparseState) -> None:
    """Run a tape on ``bits``, some of the state's slices, and leave its phases in the state."""
    ones, angles = state.ones, state.angles
    max_angles = _MAX_PENDING_BITS // state.rows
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
        elif code == PHASE or code == CPHASE:  # noqa: SIM109 (c is the angle)
            mask = bits[a] if code == PHASE else bits[a] & bits[b]
            angles[mask] = angles.get(mask, 0.0) + c
            if len(angles) > max_angles:
                state.eighths = (0, 0, 0)
                state.apply_phases()
        elif code == CALL:  # a is a tape and b its qubits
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
        else:  # MCX: a holds the controls
            mask = ones
            for qubit in a:
                mask &= bits[qubit]
            bits[b] ^= mask
    state.eighths = (eighth, quarter, half)
