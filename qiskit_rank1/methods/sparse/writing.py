"""Turn either plan for a sparse vector, a sequence of merges or a tree, into a program."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from qiskit.circuit.library import PhaseGate, RXGate, RYGate, RZGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, RCCX, H, S, X
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.methods.sparse.merging import MergeSequence
from qiskit_rank1.methods.sparse.tree import EntryBranch, marks_second

_STANDARD = {"x": X, "h": H}
_ROTATIONS = {"ry": RYGate, "rz": RZGate}


def write_merges(merging: MergeSequence, cost: CostModel) -> Program:
    """Prepare the basis state that the merges end in, and then undo them from last to first."""
    program = Program()
    program.register(len(merging.last))
    program.global_phase = merging.phase
    program.apply_each(X, np.flatnonzero(merging.last).tolist())
    for target, aligned, steps in reversed(merging.merges):
        for name, argument in reversed(steps):
            if name == "cx":
                program.apply(CX, argument, target)
            elif name in _STANDARD:
                program.apply(_STANDARD[name], target)
            elif argument:
                program.apply(_ROTATIONS[name](-argument), target)
        _fan_out(program, target, aligned, cost)
    return program


def write_tree(branches: list[EntryBranch], cost: CostModel) -> Program:
    """Write the branches depth first. The ancilla of each depth marks the branch being written."""
    program = Program()
    root = branches[0]
    _, marks = program.registers(len(root.pattern), 1 + max(each.depth for each in branches))
    program.global_phase = root.phase
    program.apply_each(X, [*root.changes, marks[0]])
    # The tree can be deeper than Python recurses, so a stack holds each open branch with the
    # number of its children that are done.
    pending = [(root, 0)] if root.children else []
    while pending:
        branch, done = pending.pop()
        parent, mark = marks[branch.depth : branch.depth + 2]
        second = branch.children[1]
        if done == 0:
            _divide(program, branch, parent, mark, cost)
        elif done == 1 and marks_second(branch):
            program.apply(CX, parent, mark)
            if second.phase != branch.phase:
                program.apply(PhaseGate(second.phase - branch.phase), mark)
        else:
            # The parent's mark and the bit that tells the children apart clear the child's mark.
            with program.scope():
                if not branch.children[done - 1].pattern[branch.bit]:
                    program.compute(X, branch.bit)
                program.apply(S, mark)  # It makes up for the phase of the Toffoli.
                program.apply(RCCX, parent, branch.bit, mark)
            continue
        child = branch.children[done]
        _fan_out(program, mark, child.changes, cost)
        pending += [(branch, done + 1), (child, 0)] if child.children else [(branch, done + 1)]
    program.apply(X, marks[0])
    return program


def _divide(program: Program, branch: EntryBranch, parent: int, mark: int, cost: CostModel) -> None:
    """Set ``mark`` in the first child's part of the amplitude, and give that part its phase."""
    first, second = branch.children
    angle = math.atan2(second.norm, first.norm)
    phase = first.phase - branch.phase
    rotation = RYGate(angle)
    if not cost.keeps_rotations_exact():
        # The Clifford+T words of a block and of its inverse cancel exactly. With the phase inside
        # the block, their error therefore reaches no other branch.
        basis = Program()
        qubit = basis.register(1)
        # This is RZ and then RY, without the tiny amplitude whose round-off would slow a simulator.
        for gate in RYGate(math.pi / 2), RXGate(-phase), RYGate(angle - math.pi / 2):
            basis.apply(gate, qubit)
        rotation = Block("branch_basis", basis)
        phase = 0
    program.apply(rotation, mark)
    program.apply(CX, parent, mark)
    program.apply(rotation.inverse(), mark)
    if phase:
        program.apply(PhaseGate(phase), mark)


def _fan_out(program: Program, control: int, targets: list[int], cost: CostModel) -> None:
    """Append a CX from ``control`` to each target, in the arrangement that ``cost`` prefers."""
    if len(targets) > 1:
        size = len(targets)
        doubling = cost.rank(cx=2 * size - 1, depth=2 * (size - 1).bit_length() + 1)
        is_doubling = doubling < cost.rank(cx=size, depth=size)
        program.apply(_fan_out_gate(len(targets), is_doubling), control, targets)
    elif targets:
        program.apply(CX, control, targets)


@cache
def _fan_out_gate(size: int, is_doubling: bool) -> Block:
    """The gate that XORs one control into ``size`` targets.

    With ``is_doubling`` the control's value spreads through a binary tree of the targets, which
    takes twice the CX and logarithmic depth.
    """
    program = Program()
    (control,), targets = program.registers(1, size)
    if not is_doubling:
        program.apply_each(CX, [control] * size, targets)
        return Block(f"fan_out_{size}", program)
    with program.scope():
        for place in reversed(range(1, size)):
            program.compute(CX, targets[place - 2 ** (place.bit_length() - 1)], targets[place])
        program.apply(CX, control, targets[0])
    return Block(f"shallow_fan_out_{size}", program)
