"""Prepare a sparse vector on only the qubits that are not constant, or copies of another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, X
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sparse_function import SparseFunction, bits_of, states_of
from qiskit_rank1.preparation.candidate import Builder, Candidate


def on_distinct_qubits(function: GridFunction, budget: ErrorBudget, build: Builder) -> Candidate:
    """Apply ``build`` to those qubits of a sparse vector, or to the whole of any other function.

    Entries that lie close together, such as those of a narrow peak, differ in few qubits. The
    vector on those is short enough to list, so every method can take it.
    """
    if not isinstance(function, SparseFunction):
        return build(function, budget)
    entries, size = function.entries, function.grid.num_qubits
    bits = bits_of(entries.states, size)
    # Qubits that change in the same entries are copies of each other, up to a flip.
    copies: dict[bytes, list[int]] = {}
    for qubit, changes in enumerate((bits ^ bits[0]).T):
        if changes.any():
            copies.setdefault(changes.tobytes(), []).append(qubit)
    groups = list(copies.values()) or [[0]]
    distinct = [group[0] for group in groups]
    if len(distinct) == size:
        return build(function, budget)
    narrow = dict(zip(states_of(bits[:, distinct]), entries.values.tolist(), strict=True))
    variables = np.searchsorted(np.cumsum(entries.sizes), distinct, "right")
    sizes = np.unique(variables, return_counts=True)[1].tolist()
    candidate = build(read_function(narrow, sizes, infidelity=budget), budget)
    program, is_flipped = Program(), bits[0].copy()
    program.register(size)
    ancillas = program.register(candidate.program.num_qubits - len(distinct))
    program.include(candidate.program, distinct + ancillas)
    for group in groups:
        is_flipped[group] ^= bits[0, group[0]]
        # Each copy is a source for the next ones, so the depth is logarithmic.
        for place in range(1, len(group)):
            program.apply(CX, group[place - 2 ** (place.bit_length() - 1)], group[place])
    program.apply_each(X, np.flatnonzero(is_flipped).tolist())
    return replace(candidate, program=program)
