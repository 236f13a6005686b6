"""Plan a circuit that splits the entries by one bit at a time, with one ancilla for each depth.

The entries' index bits and amplitudes go in, and the branches of a binary tree come out, with one
entry at each leaf. In the circuit, the ancilla of a branch's depth *marks* it: it is 1 only in that
branch's part of the superposition. A rotation of the next ancilla divides the amplitude between the
two children. Each child then flips the qubits in which it differs from its parent. One of those
qubits and the parent's mark finally clear the ancilla.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.sparse_function import Bits
from qiskit_rank1.numerics.snapping import is_nearly_special

_GENERIC_PHASE = 1.0
"""A phase that is far from every multiple of a right angle, so the transpiler keeps it."""


@dataclass(eq=False)
class EntryBranch:
    """A set of entries, which a single basis state represents until the circuit splits it.

    Attributes:
        depth: The number of splits above it.
        bit: The qubit that tells its two children apart.
        children: Two branches, or none for a single entry. The first is the one that flips ``bit``.
        pattern: The bits of the basis state.
        changes: The qubits in which ``pattern`` differs from the parent's.
        norm, phase: The modulus and the phase of that basis state's amplitude.
    """

    depth: int
    bit: int = -1
    children: list[EntryBranch] = field(default_factory=list)
    pattern: Bits = field(init=False)
    changes: list[int] = field(init=False)
    norm: float = field(init=False)
    phase: float = field(init=False)


def grow_tree(bits: Bits, amplitudes: Values) -> list[EntryBranch]:
    """Build the tree for the entries in the rows of ``bits``, and list parents before children."""
    branches, leaves = _split_evenly(bits)
    for row, leaf in leaves.items():
        leaf.pattern = bits[row]
        leaf.norm = abs(amplitudes[row])
        leaf.phase = float(np.angle(amplitudes[row]))
    # Fitch's parsimony algorithm chooses the inner patterns for the fewest flips. Going up, a bit
    # is left open if either value is equally good. Going down, an open bit copies the parent's.
    is_open = {leaf: np.zeros(bits.shape[1], bool) for leaf in leaves.values()}
    for branch in reversed([branch for branch in branches if branch.children]):
        zero, one = branch.children
        disagree = ~is_open[zero] & ~is_open[one] & (zero.pattern != one.pattern)
        is_open[branch] = is_open[zero] & is_open[one] | disagree
        branch.pattern = np.where(is_open[zero], one.pattern, zero.pattern)
    branches[0].changes = np.flatnonzero(branches[0].pattern).tolist()
    for branch in branches:
        for child in branch.children:
            child.pattern = np.where(is_open[child], branch.pattern, child.pattern)
            child.changes = np.flatnonzero(child.pattern != branch.pattern).tolist()
        if branch.children and not branch.pattern[branch.bit]:
            branch.children.reverse()
    for branch in reversed([branch for branch in branches if branch.children]):
        first, second = branch.children
        branch.norm = math.hypot(first.norm, second.norm)
        # The transpiler would drop a phase that is nearly special, so both get a large one.
        branch.phase = second.phase + _GENERIC_PHASE * is_nearly_special(first.phase - second.phase)
    return branches


def tree_gates(branches: list[EntryBranch]) -> Gates:
    """Predict the gates of the tree's circuit. Its rotations are counted as for Clifford+T."""
    splits = [branch for branch in branches if branch.children]
    changes = sum(len(branch.changes) for branch in branches[1:])
    cx = changes + len(splits) + sum(map(marks_second, splits))
    phases = sum((branch.children[0].phase - branch.phase) % math.pi != 0 for branch in splits)
    return Gates(cx=cx, toffoli=len(splits), rotations=2 * (len(splits) + phases))


def marks_second(branch: EntryBranch) -> bool:
    """Whether any gate acts on the second child, so that an ancilla must mark it."""
    second = branch.children[1]
    return bool(second.children or second.changes or second.phase != branch.phase)


def _split_evenly(bits: Bits) -> tuple[list[EntryBranch], dict[int, EntryBranch]]:
    """Split the rows by their most balanced bit, and return the branches and each row's leaf.

    Even splits keep the tree shallow, which matters because each depth takes an ancilla.
    """
    branches = [EntryBranch(0)]
    leaves = {}
    pending: list[tuple[EntryBranch, NDArray[np.intp], NDArray[np.intp]]]
    pending = [(branches[0], np.arange(len(bits)), bits.sum(axis=0))]
    while pending:
        branch, rows, ones = pending.pop()
        if len(rows) == 1:
            leaves[int(rows[0])] = branch
            continue
        branch.bit = int(np.argmin(np.abs(2 * ones - len(rows))))
        branch.children = [EntryBranch(branch.depth + 1), EntryBranch(branch.depth + 1)]
        branches += branch.children
        parts = [rows[bits[rows, branch.bit] == value] for value in (False, True)]
        # Only the smaller part's ones are counted. The other part's follow by subtraction.
        smaller = min(parts, key=len)
        counted = bits[smaller].sum(axis=0)
        for child, part in zip(branch.children, parts, strict=True):
            pending.append((child, part, counted if part is smaller else ones - counted))
    return branches, leaves
