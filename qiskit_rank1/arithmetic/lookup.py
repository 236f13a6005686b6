"""Table lookup by unary iteration over a binary tree of the index bits."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register, select
from qiskit_rank1.circuits.standard import CX, RCCX, X
from qiskit_rank1.validation import check_integer


class Entry(NamedTuple):
    """The word for every index whose bits under ``mask`` equal ``pattern``."""

    mask: int
    pattern: int
    word: int


class LookupGate(Block):
    """Read a word from a classical table.

    Maps ``|j>|v>`` to ``|j>|v XOR table[j]>``, with 0 past the end of the table. It takes at most
    two Toffolis an entry, and none for the inside of an aligned run of equal words.
    """

    def __init__(self, table: Iterable[int], word_bits: int) -> None:
        word_bits = check_integer("word_bits", word_bits)
        words = [check_integer("each word", word, 0, 2**word_bits - 1) for word in table]
        index_bits = max(len(words) - 1, 1).bit_length()
        entries = [Entry(2**index_bits - 1, index, word) for index, word in enumerate(words)]
        super().__init__("table_lookup", lookup_program(entries, index_bits, word_bits), "lookup")


class TreeLookupGate(Block):
    """A lookup whose entries each cover a box of indices. The boxes are leaves of one tree."""

    def __init__(self, entries: Sequence[Entry], index_bits: int, word_bits: int) -> None:
        super().__init__("tree_lookup", lookup_program(entries, index_bits, word_bits), "lookup")


@dataclass(frozen=True)
class _Node:
    """A subtree. ``ones`` and ``zeros`` say which values of each word bit are cheapest at its top.

    A word bit is written where it changes along the tree, so the fewest CX are the fewest changes:
    Fitch's parsimony problem, solved here for all bits at once.
    """

    ones: int
    zeros: int
    bit: int | None = None
    children: tuple[_Node, ...] = ()

    def word_near(self, inherited: int) -> int:
        return (inherited & self.ones) | (~inherited & ~self.zeros)


def lookup_program(entries: Sequence[Entry], index_bits: int, word_bits: int) -> Program:
    """The program on an index and a word register. Indices without an entry read 0."""
    program = Program()
    index, word = program.registers(index_bits, word_bits)
    root = _grow([entry for entry in entries if entry.word], 0)
    written = root.word_near(0)
    program.apply_each(X, select(word, written))
    if root.bit is not None:
        for child in root.children:
            program.apply(X, index[root.bit])
            _visit(program, child, index[root.bit], written, index, word)
    return program


def _grow(entries: Sequence[Entry], tested: int) -> _Node:
    if not entries:
        return _Node(0, ~0)
    untested = reduce(operator.and_, (entry.mask for entry in entries)) & ~tested
    if not untested:
        (entry,) = entries
        return _Node(entry.word, ~entry.word)
    # A bit on which all entries agree is tested once for all of them.
    differing = reduce(operator.or_, (entry.pattern ^ entries[0].pattern for entry in entries))
    bit = (untested & ~differing or untested).bit_length() - 1
    low, high = (
        _grow([entry for entry in entries if entry.pattern >> bit & 1 == side], tested | 1 << bit)
        for side in (0, 1)
    )
    if low.bit is None and low == high:
        return low
    ones, zeros = low.ones & high.ones, low.zeros & high.zeros
    undecided = ~(ones | zeros)
    return _Node(ones | undecided, zeros | undecided, bit, (low, high))


def _visit(
    program: Program, node: _Node, active: int, inherited: int, index: Register, word: Register
) -> None:
    """Write the subtree's words, given a qubit that is 1 exactly on its indices."""
    written = node.word_near(inherited)
    changed = select(word, written ^ inherited)
    program.apply_each(CX, [active] * len(changed), changed)
    if node.bit is None:
        return
    with program.scope():
        (branch,) = program.borrow(1)
        low, high = node.children
        program.compute(RCCX, active, index[node.bit], branch)
        _visit(program, high, branch, written, index, word)
        if low.bit is not None or low.word_near(written) != written:
            with program.scope():
                program.compute(CX, active, branch)
                _visit(program, low, branch, written, index, word)
