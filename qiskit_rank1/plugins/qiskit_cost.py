"""Find out how many CX a circuit of ours saves over Qiskit's own synthesis of the same gate.

For a small gate, Qiskit's circuit is built and counted. It has about 2**n gates, which take minutes
to optimise at n = 16. So for a large gate its CX are worked out from the parameters.
"""

from __future__ import annotations

import math

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import DiagonalGate, StatePreparation
from qiskit.exceptions import QiskitError

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.snapping import ALWAYS_DROPPED
from qiskit_rank1.numerics.walsh import walsh_transform

_ALWAYS_BUILT_SIZE = 2**10
"""Up to this many entries, Qiskit's circuit is built and optimised in a fraction of a second."""

_CONTROLLED_CX_RATIO = 3
"""A controlled CX takes six CX, and a controlled one-qubit gate takes two."""

_LEAST_NORM = 1e-10
"""Qiskit leaves a pair of amplitudes alone if their norm is below this."""

_DISTINCT = 1e-4
"""Qiskit takes two one-qubit gates for the same only if their entries are closer than this."""


def saving_on_state(
    circuit: QuantumCircuit, amplitudes: Values, level: int, is_annotated: bool
) -> float:
    """The least that ``circuit`` saves of the CX of Qiskit's ``StatePreparation``, or below 0.

    Args:
        circuit: Our circuit.
        amplitudes: The gate's parameters.
        level: The optimization level, at which Qiskit's circuit may lose some of its CX.
        is_annotated: Whether the circuit may yet get a control, under which it must win too.
    """
    ours = _costs(circuit, 0, is_annotated)
    if len(amplitudes) > _ALWAYS_BUILT_SIZE:
        saving = least_cx_of_state(amplitudes) - max(ours)
        if saving > 0:
            return saving
    try:
        return _saving(ours, StatePreparation(amplitudes), level, is_annotated)
    except (QiskitError, ValueError):
        return math.inf  # Qiskit fails on many smooth vectors, with "Input matrix is not unitary".


def saving_on_diagonal(
    circuit: QuantumCircuit, entries: Values, level: int, is_annotated: bool
) -> float:
    """The same as ``saving_on_state``, for Qiskit's ``DiagonalGate``."""
    ours = _costs(circuit, 0, is_annotated)
    if len(entries) <= _ALWAYS_BUILT_SIZE:
        return _saving(ours, DiagonalGate(entries), level, is_annotated)
    is_optimised = level >= 2 and not is_annotated
    return (optimised_cx_of_diagonal(entries) if is_optimised else len(entries) - 2) - max(ours)


def _saving(ours: list[float], gate: Gate, level: int, is_annotated: bool) -> float:
    # An annotated operation gets its controls before anything is optimised.
    theirs = _costs(gate.definition, 0 if is_annotated else level, is_annotated)
    return min(their - our for our, their in zip(ours, theirs, strict=True))


def _costs(circuit: QuantumCircuit, level: int, is_annotated: bool) -> list[float]:
    """The CX count and, if the circuit may get a control, a sixth of the CX that it then has."""
    counts = transpile(
        circuit, basis_gates=["cx", "u"], optimization_level=level, qubits_initially_zero=False
    ).count_ops()
    cx = float(counts.get("cx", 0))
    return [cx, cx + counts.get("u", 0) / _CONTROLLED_CX_RATIO] if is_annotated else [cx]


def least_cx_of_state(amplitudes: Values) -> int:
    """A lower bound on the CX of Qiskit's ``StatePreparation``.

    It frees one qubit after another, the lowest first, by a uniformly controlled gate. That takes
    ``2**k - 1`` CX if the ratio within a pair of amplitudes depends on k of the higher qubits.
    """
    total = 0
    while len(amplitudes) > 2:
        pairs = amplitudes.reshape(-1, 2)
        amplitudes = np.linalg.norm(pairs, axis=1)
        norms = amplitudes[:, None]
        units = np.where(norms > _LEAST_NORM, pairs / np.maximum(norms, _LEAST_NORM), [1, 0])
        halves = (units.reshape(-1, 2, 2 << bit) for bit in range(len(units).bit_length() - 1))
        controls = sum(np.abs(each[:, 0] - each[:, 1]).max() > _DISTINCT for each in halves)
        total += 2 ** int(controls) - 1
    return total


def optimised_cx_of_diagonal(entries: Values) -> int:
    """A close lower bound on the CX of Qiskit's ``DiagonalGate`` at levels 2 and 3.

    Each qubit visits its parities with the higher qubits in Gray order, and is rotated by their
    Walsh terms. Where a tiny rotation is dropped, the CX on either side of it cancel in pairs.
    """
    is_kept = np.abs(_angles(entries)) > ALWAYS_DROPPED
    total = 0
    while len(is_kept) > 2:
        steps = np.arange(len(is_kept) // 2)
        masks = steps ^ (steps >> 1)
        visited = np.pad(masks[is_kept[1::2][masks]], 1)
        total += int(np.bitwise_count(visited[1:] ^ visited[:-1]).sum())
        is_kept = is_kept[::2]
    return total


def optimised_error_of_diagonal(entries: Values) -> float:
    """About the largest error of a phase once the tiny rotations of Qiskit's gate are dropped."""
    angles = _angles(entries)
    dropped = np.where(np.abs(angles) > ALWAYS_DROPPED, 0, angles)
    return float(np.abs(walsh_transform(dropped)).max()) / 2


def _angles(entries: Values) -> Reals:
    """The angle of the rotation for each parity of the qubits, up to its sign."""
    return 2 * walsh_transform(np.angle(entries)) / len(entries)
