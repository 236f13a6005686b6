"""Find out whether a circuit of ours costs no more than Qiskit's own synthesis of the same gate.

Qiskit's circuit is built and counted. It has about 2**n gates, so for a large gate a lower bound
on its CX is tried first.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.exceptions import QiskitError

from qiskit_rank1.core.types import Values
from qiskit_rank1.numerics.snapping import ROTATION_THRESHOLD, snapped
from qiskit_rank1.numerics.walsh import walsh_transform

_ALWAYS_COUNTED_QUBITS = 10
"""Up to this size, Qiskit's circuit is built and optimised in a fraction of a second."""

_CONTROLLED_CX_RATIO = 3
"""A controlled CX takes six CX, and a controlled one-qubit gate takes two."""

_LEAST_NORM = 1e-10
"""Qiskit leaves a pair of amplitudes alone if their norm is below this."""

_DISTINCT = 1e-4
"""Qiskit takes two one-qubit gates for the same only if their entries are closer than this."""


def is_no_dearer(
    circuit: QuantumCircuit,
    make_gate: Callable[[], Gate],
    least_cx: Callable[[], int],
    level: int,
    is_annotated: bool,
) -> bool:
    """Whether ``circuit`` has at most the CX of Qiskit's gate, also under a control if need be.

    Args:
        circuit: Our circuit.
        make_gate: Builds Qiskit's gate.
        least_cx: Bounds the CX of Qiskit's gate from below.
        level: The optimization level, at which Qiskit's circuit may lose some of its CX.
        is_annotated: Whether the circuit may yet get a control, before anything is optimised.
    """
    ours = _costs(circuit, 0, is_annotated)
    if circuit.num_qubits > _ALWAYS_COUNTED_QUBITS and max(ours) <= least_cx():
        return True
    try:
        theirs = _costs(make_gate().definition, 0 if is_annotated else level, is_annotated)
    except (QiskitError, ValueError):
        return True  # Qiskit fails on many smooth vectors, with "Input matrix is not unitary".
    return all(map(float.__le__, ours, theirs))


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


def least_cx_of_diagonal(entries: Values) -> int:
    """A lower bound on the CX of Qiskit's ``DiagonalGate``, also once that is optimised.

    It rotates by each Walsh term of the phases. A term on several qubits takes a CX, unless its
    angle is nearly a multiple of a right angle.
    """
    angles = 2 * walsh_transform(np.angle(entries)) / len(entries)
    is_joint = np.bitwise_count(np.arange(len(entries))) > 1
    remainders = np.abs(angles - snapped(angles, np.inf))
    return int(np.count_nonzero(is_joint & (remainders > ROTATION_THRESHOLD)))
