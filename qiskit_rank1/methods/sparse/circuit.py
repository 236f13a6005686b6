"""Prepare the largest entries of a vector, by merging them or by a tree with ancillas."""

from __future__ import annotations

import logging
import math
from functools import cache

import numpy as np
from qiskit.circuit.library import PhaseGate, RYGate, RZGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, RCCX, H, S, X
from qiskit_rank1.cost_model import CostModel, Gates
from qiskit_rank1.functions.grid import Values
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import Bits, SparseFunction, bits_of
from qiskit_rank1.methods.sparse.merging import Merging, merge_entries
from qiskit_rank1.methods.sparse.tree import Branch, grow_tree, marks_second, tree_gates
from qiskit_rank1.numerics.snapping import (
    BLOCK_THRESHOLD,
    is_nearly_special,
    transpiler_tolerance,
)
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.validation import OutOfReach

_logger = logging.getLogger(__name__)

MAX_ENTRIES, MAX_BITS = 2**17, 2**24
"""The most entries, and entries times qubits. Either takes some ten seconds and a gigabyte."""

_MAX_MERGING_WORK = 2**31
"""The most entries squared times qubits for merging, which reads every entry for each one."""

_SPENDABLE = 0.95
"""The part of the budget for the entries left out. The rest is for the transpiler."""

_LEAST_PER_ENTRY = Gates(cx=1, rotations=1)
"""No entry but the first two comes cheaper."""

_MOSTLY_ZERO, _LONGEST_RUNS = 8, 4
"""Entries are scattered if one in the first many is nonzero, in runs of at most the second."""

_STANDARD = {"x": X, "h": H}
_ROTATIONS = {"ry": RYGate, "rz": RZGate}


def is_scattered(function: GridFunction, infidelity: float) -> bool:
    """Whether f has a few isolated entries, so that this method is the likeliest to win."""
    if not function.sampled.is_whole:
        return False
    is_entry = np.abs(function.sampled.values) ** 2 > infidelity
    count, runs = np.count_nonzero(is_entry), np.count_nonzero(is_entry[1:] > is_entry[:-1])
    return bool(count <= min(len(is_entry) / _MOSTLY_ZERO, _LONGEST_RUNS * (runs + 1)))


def build_sparse(function: GridFunction, infidelity: float, cost: CostModel) -> Candidate:
    """Leave out the smallest entries that the budget allows, and prepare the rest exactly.

    Raises:
        OutOfReach: If f is not listed, has too many entries, or the cost would pass its limit.
    """
    bits, amplitudes, lost = _largest_entries(function, infidelity, cost)
    branches = grow_tree(bits, amplitudes)
    by_tree = cost.estimate(tree_gates(branches))
    merging = None
    if len(bits) * bits.size <= _MAX_MERGING_WORK:
        merging = merge_entries(bits, amplitudes, cost.within(min(cost.limit, by_tree)))
    if merging and _rounding_loss(merging) <= transpiler_tolerance(lost, infidelity):
        _logger.info("merging %d entries", len(bits))
        return Candidate(_write_merges(merging), "sparse", lost)
    cost.give_up_beyond_limit(by_tree, "sparse")
    _logger.info("a tree of %d entries", len(bits))
    return Candidate(_write_tree(branches), "sparse", lost)


def _largest_entries(
    function: GridFunction, infidelity: float, cost: CostModel
) -> tuple[Bits, Values, float]:
    """The bits and amplitudes of the entries to prepare, and the weight of the others."""
    if isinstance(function, SparseFunction):
        values = function.entries.values
    elif function.sampled.is_whole:
        values = function.sampled.values
    else:
        raise OutOfReach(
            'method="sparse" needs every nonzero value of f, and this grid is only sampled. Pass f '
            "as an {index: amplitude} dictionary, or use another method."
        )
    values = values / np.abs(values).max()
    weights = np.abs(values) ** 2 / np.linalg.norm(values) ** 2
    ranked = np.sort(weights)
    dropped = np.cumsum(ranked).searchsorted(_SPENDABLE * infidelity, "right")
    count, size = len(values) - int(dropped), function.grid.num_qubits
    cost.give_up_beyond_limit((count - 2) * cost.estimate(_LEAST_PER_ENTRY), "sparse")
    if count > (most := min(MAX_ENTRIES, MAX_BITS // size)):
        raise OutOfReach(
            f'f has {count:,} entries that matter, and the limit of method="sparse" on {size:,} '
            f"qubits is {most:,}. Allow a larger infidelity, or use another method."
        )
    kept = np.sort(np.argsort(weights, kind="stable")[dropped:]).tolist()
    states = (
        [function.entries.states[k] for k in kept] if isinstance(function, SparseFunction) else kept
    )
    return bits_of(states, size), values[kept], float(ranked[:dropped].sum())


def _rounding_loss(merging: Merging) -> float:
    """The most that the transpiler may add, if it rounds every angle that is nearly special."""
    angles = [s.argument for m in merging.merges for s in m.steps if s.name in _ROTATIONS]
    # A merge's phase can meet a rotation by 45 degrees.
    return float(np.count_nonzero(is_nearly_special(angles, math.pi / 4)) * BLOCK_THRESHOLD**2)


def _write_merges(merging: Merging) -> Program:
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


def _write_tree(branches: list[Branch]) -> Program:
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
