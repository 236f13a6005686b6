"""Table lookup by unary iteration (Babbush et al., arXiv:1805.03662) over a tree of index bits."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from typing import NamedTuple

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Operation, Program, Register, select
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX, RCCX, X
from qiskit_rank1.core.validation import check_integer


class Entry(NamedTuple):
    """The word for every index whose bits under ``mask`` equal ``pattern``."""

    mask: int
    pattern: int
    word: int


class LookupGate(CountedBlock, kind="LookupGate"):
    """Read a word from a classical table.

    Maps ``|j>|v>`` to ``|j>|v XOR table[j]>``, with 0 past the end of the table. It takes at most
    two Toffolis an entry, and none for the inside of an aligned run of equal words.

    Args:
        table: The words, as unsigned integers.
        word_bits: The size of ``v``.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If it is out of range.

    >>> LookupGate([3, 0, 1, 2], 2).resources().toffoli
    4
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


class _Node(NamedTuple):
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
    branches: Register = []

    # A large table repeats the same few operations millions of times, so each is made once.
    @cache
    def on(gate: str, *qubits: int) -> Operation:
        return {"cx": CX, "rccx": RCCX}[gate], qubits

    @lru_cache(maxsize=4096)
    def flips(active: int, changes: int) -> list[Operation]:
        return [on("cx", active, qubit) for qubit in select(word, changes)]

    def visit(node: _Node, active: int, inherited: int, depth: int) -> None:
        """Write the subtree's words, given a qubit that is 1 exactly on its indices."""
        written = node.word_near(inherited)
        program.operations += flips(active, written ^ inherited)
        if node.bit is None:
            return
        branches.extend(program.register(depth == len(branches)))
        (low, high), branch = node.children, branches[depth]
        program.operations.append(on("rccx", active, index[node.bit], branch))
        visit(high, branch, written, depth + 1)
        if low.bit is not None or low.word_near(written) != written:
            program.operations.append(on("cx", active, branch))
            visit(low, branch, written, depth + 1)
            program.operations.append(on("cx", active, branch))
        program.operations.append(on("rccx", active, index[node.bit], branch))

    root = _grow([entry for entry in entries if entry.word], 0)
    written = root.word_near(0)
    program.apply_each(X, select(word, written))
    if root.bit is not None:
        for child in root.children:
            program.apply(X, index[root.bit])
            visit(child, index[root.bit], written, 0)
    return program


def _grow(entries: Sequence[Entry], tested: int) -> _Node:
    if not entries:
        return _Node(0, ~0)
    masks, patterns, words = zip(*entries, strict=True)
    untested = reduce(operator.and_, masks) & ~tested
    if not untested:
        (word,) = words
        return _Node(word, ~word)
    # A bit on which all entries agree is tested once for all of them.
    differing = reduce(operator.or_, patterns) ^ reduce(operator.and_, patterns)
    bit = (untested & ~differing or untested).bit_length() - 1
    flag = 1 << bit
    low = _grow([entry for entry in entries if not entry.pattern & flag], tested | flag)
    high = _grow([entry for entry in entries if entry.pattern & flag], tested | flag)
    if low.bit is None and low == high:
        return low
    ones, zeros = low.ones & high.ones, low.zeros & high.zeros
    undecided = ~(ones | zeros)
    return _Node(ones | undecided, zeros | undecided, bit, (low, high))
