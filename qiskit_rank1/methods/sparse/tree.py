"""Split the entries by one bit at a time, with an ancilla that marks each branch.

A rotation of a new ancilla divides its parent's amplitude between two branches. Each branch then
writes the bits in which it differs, after which one of those bits and the parent clear the ancilla.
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

_OFFSET = 1.0
"""A phase that is far from every multiple of a right angle."""


@dataclass(eq=False)
class Branch:
    """Some entries, and the basis state that stands for them until they are split.

    Attributes:
        depth: The number of splits above it.
        bit: The qubit that tells its two children apart. The first is the one that changes it.
        pattern: The basis state.
        changes: The qubits in which that differs from its parent's.
        norm, phase: Its amplitude.
    """

    depth: int
    bit: int = -1
    children: list[Branch] = field(default_factory=list)
    pattern: Bits = field(init=False)
    changes: list[int] = field(init=False)
    norm: float = field(init=False)
    phase: float = field(init=False)


def grow_tree(bits: Bits, amplitudes: Values) -> list[Branch]:
    """All the branches, each after its parent."""
    branches, leaves = _split_evenly(bits)
    for row, leaf in leaves.items():
        leaf.pattern = bits[row]
        leaf.norm, leaf.phase = abs(amplitudes[row]), float(np.angle(amplitudes[row]))
    # Fitch's parsimony gives the patterns that take the fewest changes.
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
        branch.phase = second.phase + _OFFSET * is_nearly_special(first.phase - second.phase)
    return branches


def tree_gates(branches: list[Branch]) -> Gates:
    """The gates of the circuit, with the rotations that it has for Clifford+T."""
    splits = [branch for branch in branches if branch.children]
    changes = sum(len(branch.changes) for branch in branches[1:])
    cx = changes + len(splits) + sum(map(marks_second, splits))
    phases = sum((branch.children[0].phase - branch.phase) % math.pi != 0 for branch in splits)
    return Gates(cx=cx, toffoli=len(splits), rotations=2 * (len(splits) + phases))


def marks_second(branch: Branch) -> bool:
    """Whether anything is done to the second child, for which it must be marked."""
    second = branch.children[1]
    return bool(second.children or second.changes or second.phase != branch.phase)


def _split_evenly(bits: Bits) -> tuple[list[Branch], dict[int, Branch]]:
    """A shallow tree, since each level is an ancilla, and the leaf of each row."""
    branches, leaves = [Branch(0)], {}
    pending: list[tuple[Branch, NDArray[np.intp], NDArray[np.intp]]]
    pending = [(branches[0], np.arange(len(bits)), bits.sum(axis=0))]
    while pending:
        branch, rows, ones = pending.pop()
        if len(rows) == 1:
            leaves[int(rows[0])] = branch
            continue
        branch.bit = int(np.argmin(np.abs(2 * ones - len(rows))))
        branch.children = [Branch(branch.depth + 1), Branch(branch.depth + 1)]
        branches += branch.children
        parts = [rows[bits[rows, branch.bit] == value] for value in (False, True)]
        smaller = min(parts, key=len)
        counted = bits[smaller].sum(axis=0)
        for child, part in zip(branch.children, parts, strict=True):
            pending.append((child, part, counted if part is smaller else ones - counted))
    return branches, leaves
