"""Write merges, or a tree of branches, as gates."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from qiskit.circuit.library import PhaseGate, RYGate, RZGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, RCCX, H, S, X
from qiskit_rank1.methods.sparse.merging import Merging
from qiskit_rank1.methods.sparse.tree import Branch, marks_second

_STANDARD = {"x": X, "h": H}
_ROTATIONS = {"ry": RYGate, "rz": RZGate}


def write_merges(merging: Merging) -> Program:
    """The inverse of the merges, from their last entry."""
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
        _fan_out(program, target, aligned)
    return program


def write_tree(branches: list[Branch]) -> Program:
    """Visit the branches depth first. The ancilla of each depth is 1 in the branch at hand."""
    program, root = Program(), branches[0]
    _, marks = program.registers(len(root.pattern), 1 + max(each.depth for each in branches))
    program.global_phase = root.phase
    program.apply_each(X, [*root.changes, marks[0]])
    # A stack, since the tree can be deeper than Python recurses.
    pending = [(root, 0)] if root.children else []
    while pending:
        branch, done = pending.pop()
        parent, mark = marks[branch.depth : branch.depth + 2]
        first, second = branch.children
        if done == 0:
            angle = math.atan2(second.norm, first.norm)
            program.apply(RYGate(angle), mark)
            program.apply(CX, parent, mark)
            program.apply(RYGate(-angle), mark)
        elif done == 1 and marks_second(branch):
            program.apply(CX, parent, mark)
        else:
            with program.scope():
                if not branch.children[done - 1].pattern[branch.bit]:
                    program.compute(X, branch.bit)
                program.apply(S, mark)  # It makes up for the phase of the Toffoli.
                program.apply(RCCX, parent, branch.bit, mark)
            continue
        child = branch.children[done]
        if child.phase != branch.phase:
            program.apply(PhaseGate(child.phase - branch.phase), mark)
        _fan_out(program, mark, child.changes)
        pending += [(branch, done + 1), (child, 0)] if child.children else [(branch, done + 1)]
    program.apply(X, marks[0])
    return program


def _fan_out(program: Program, control: int, targets: list[int]) -> None:
    if len(targets) > 1:
        program.apply(_fan_out_gate(len(targets)), control, targets)
    elif targets:
        program.apply(CX, control, targets)


@cache
def _fan_out_gate(size: int) -> Block:
    program = Program()
    (control,), targets = program.registers(1, size)
    program.apply_each(CX, [control] * size, targets)
    return Block(f"fan_out_{size}", program)
