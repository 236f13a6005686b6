"""Make a disentangler shallower, by running CZ gates that commute side by side.

CZ gates commute if each rotation between them keeps or flips the basis states of its qubit. So the
chain of a graph state, which a sweep finds one CZ after another, takes only a few layers.
"""

from __future__ import annotations

from itertools import count
from operator import itemgetter

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.numerics.snapping import snapped
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler, PlacedGate, rotations


def in_fewer_layers(circuit: Disentangler, tolerance: float) -> Disentangler:
    """The circuit with each CZ in its earliest layer, up to a global phase.

    An RY within ``tolerance`` of a multiple of pi is first rounded to that.
    """
    angles = circuit.angles.copy()
    tilts = angles[: 2 * circuit.cx, -1]
    commutes = iter(np.abs(tilts - snapped(tilts, np.inf, np.pi)) < tolerance)
    tilts[:] = snapped(tilts, tolerance, np.pi)
    matrices = iter(rotations(angles))
    # For each qubit: the commuting rotations that are put off, the layers that have one of its CZ,
    # and the last layer before a rotation that does not commute.
    waiting: list[Values] = [np.eye(2)] * circuit.num_qubits
    busy: list[set[int]] = [{0} for _ in waiting]
    floors = [0] * circuit.num_qubits
    timed: list[tuple[float, PlacedGate]] = []

    def flush(qubit: int) -> None:
        floors[qubit] = max(busy[qubit])
        timed.append((floors[qubit] + 0.5, (waiting[qubit], [qubit])))
        waiting[qubit] = np.eye(2)

    for pair in circuit.pairs.tolist():
        for qubit in pair:
            waiting[qubit] = next(matrices) @ waiting[qubit]
            if not next(commutes):
                flush(qubit)
        for qubit, other in (pair, pair[::-1]):
            # A flip that passes through a CZ leaves a Z on the other qubit.
            if abs(waiting[qubit][0, 1]) > abs(waiting[qubit][0, 0]):
                waiting[other] = waiting[other] * [1, -1]
        taken = busy[pair[0]] | busy[pair[1]]
        layer = next(k for k in count(1 + max(floors[q] for q in pair)) if k not in taken)
        timed.append((layer, (None, pair)))
        for qubit in pair:
            busy[qubit].add(layer)
    for qubit, matrix in enumerate(matrices):
        waiting[qubit] = matrix @ waiting[qubit]
        flush(qubit)
    gates = map(itemgetter(1), sorted(timed, key=itemgetter(0)))
    return Disentangler.of_gates(gates, circuit.num_qubits, angles.shape[1])
