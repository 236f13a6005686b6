"""Apply ZZ rotations to many pairs of qubits, at about one CX for each pair in place of two.

The qubits take turns as the *pivot*. Suppose that every later qubit holds its parity with the pivot
i, so that an RZ on it is a ZZ rotation of that pair. Qubit i + 1 is among them. One CX from it then
leaves each of the others holding its parity with qubit i + 1, the next pivot.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qiskit.circuit.library import RZGate

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX

Pairs = Mapping[tuple[int, int], float]
"""The angle of the ZZ rotation for each pair of qubits, whose lower qubit comes first."""


def apply_pair_phases(program: Program, pairs: Pairs) -> set[tuple[int, int]]:
    """Apply the rotations of each connected set of pairs for which pivots save CX.

    Returns:
        The pairs that were rotated. The caller must apply the others.
    """
    from scipy.sparse.csgraph import connected_components  # Slow to import.

    is_joined = np.zeros((program.num_qubits,) * 2, bool)
    for first, second in pairs:
        is_joined[first, second] = is_joined[second, first] = True
    labels = connected_components(is_joined)[1]
    done: set[tuple[int, int]] = set()
    for label in np.unique(labels[is_joined.any(axis=1)]):
        group = np.flatnonzero(labels == label)
        # The qubits in the most pairs come first, and serve as pivots.
        qubits = group[np.argsort(-is_joined[group].sum(axis=1), kind="stable")].tolist()
        earlier = np.tril(is_joined[np.ix_(qubits, qubits)])
        # The last pivot that each qubit must meet. A pivot meets all the pivots before it.
        last = (earlier * np.arange(len(qubits))).max(axis=1)
        last[: last.max() + 1] = np.arange(last.max() + 1) - 1
        # A qubit takes one CX for each pivot and one to be restored, against two for each pair.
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
