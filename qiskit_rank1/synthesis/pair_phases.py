"""Phases by the parities of many pairs of qubits, at about one CX a pair in place of two.

Once each later qubit holds its parity with qubit i, so does qubit i + 1. One CX from that then
leaves each of the others with its parity with qubit i + 1.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qiskit.circuit.library import RZGate
from scipy.sparse.csgraph import connected_components

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX

Pairs = Mapping[tuple[int, int], float]
"""For two qubits, the angle of the rotation about ZZ."""


def apply_pair_phases(program: Program, pairs: Pairs) -> set[tuple[int, int]]:
    """Rotate about ZZ for those groups of pairs where that saves CX, and return their pairs."""
    is_joined = np.zeros((program.num_qubits,) * 2, bool)
    for first, second in pairs:
        is_joined[first, second] = is_joined[second, first] = True
    labels, done = connected_components(is_joined)[1], set[tuple[int, int]]()
    for label in np.unique(labels[is_joined.any(axis=1)]):
        group = np.flatnonzero(labels == label)
        qubits = group[np.argsort(-is_joined[group].sum(axis=1), kind="stable")].tolist()
        earlier = np.tril(is_joined[np.ix_(qubits, qubits)])
        last = (earlier * np.arange(len(qubits))).max(axis=1)
        last[: last.max() + 1] = np.arange(last.max() + 1) - 1
        if (last[1:] + 2).sum() >= 2 * earlier.sum():
            continue
        for pivot in range(last.max() + 1):
            for place in np.flatnonzero(last >= pivot).tolist():
                program.apply(CX, qubits[pivot], qubits[place])
                low, high = sorted((qubits[pivot], qubits[place]))
                if (low, high) in pairs:
                    program.apply(RZGate(pairs[low, high]), qubits[place])
                    done.add((low, high))
        program.apply_each(CX, [qubits[pivot] for pivot in last[1:]], qubits[1:])
    return done
