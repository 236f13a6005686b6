"""Read a classical table into a register, by unary iteration (Babbush et al., arXiv:1805.03662).

Unary iteration walks a binary tree of the index bits. At each node, one qubit is 1 exactly on the
indices below that node, and CX gates from it write their value. Subtrees whose entries are all
equal are not entered.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Operation, Program, select
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX, RCCX, X
from qiskit_rank1.core.validation import check_integer

_MAX_SHARED_OPERATIONS = 4096
"""A large table repeats a few operations millions of times, so this many are cached and shared."""


class Entry(NamedTuple):
    """One row of a table: the ``value`` of every index for which ``index & mask == pattern``."""

    mask: int
    pattern: int
    value: int


class LookupGate(CountedBlock, kind="LookupGate"):
    """Read an entry of a classical table into a register.

    Maps ``|j>|v>`` to ``|j>|v XOR table[j]>``, and reads 0 past the end of the table. It takes at
    most two Toffolis for each entry. Equal entries that fill an aligned range of ``2**k`` indices
    count as one.

    Args:
        table: The entries, as unsigned integers.
        word_bits: The number of qubits of ``v``.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> LookupGate([3, 0, 1, 2], 2).resources().toffoli
    4
    """

    def __init__(self, table: Iterable[int], word_bits: int) -> None:
        word_bits = check_integer("word_bits", word_bits)
        values = [check_integer("each word", value, 0, 2**word_bits - 1) for value in table]
        index_bits = max(len(values) - 1, 1).bit_length()
        entries = [Entry(2**index_bits - 1, index, value) for index, value in enumerate(values)]
        super().__init__("table_lookup", lookup_program(entries, index_bits, word_bits), "lookup")


class TreeLookupGate(Block):
    """Maps ``|j>|v>`` to ``|j>|v XOR value>``, with the value of the entry that matches ``j``.

    An entry may match many indices. The entries must be the leaves of one decision tree over the
    index bits. An index that matches none reads 0.
    """

    def __init__(self, entries: Sequence[Entry], index_bits: int, value_bits: int) -> None:
        super().__init__("tree_lookup", lookup_program(entries, index_bits, value_bits), "lookup")


class _LookupNode(NamedTuple):
    """A subtree of the lookup: a leaf, or a test of the index bit ``bit`` with two children.

    A bit of the value costs a CX wherever it changes between a node and its child. Minimising those
    changes is Fitch's parsimony problem, which is solved here for all bits at once.

    Attributes:
        ones: A mask of the bits of the value for which 1 is an optimal choice at this node.
        zeros: The same for 0. A bit that is in both masks may be either.
        bit: The position of the index bit that is tested, or None for a leaf.
        children: The subtrees where that bit is 0 and 1.
    """

    ones: int
    zeros: int
    bit: int | None = None
    children: tuple[_LookupNode, ...] = ()

    def value_near(self, inherited: int) -> int:
        """Return the optimal value for this node that differs least from its parent's."""
        return (inherited & self.ones) | (~inherited & ~self.zeros)


def lookup_program(entries: Sequence[Entry], index_bits: int, value_bits: int) -> Program:
    """Write the lookup on an index register and a value register. Other indices read 0."""
    program = Program()
    index, value = program.registers(index_bits, value_bits)

    @lru_cache(maxsize=_MAX_SHARED_OPERATIONS)
    def flips(active: int | None, changes: int) -> list[Operation]:
        if active is None:
            return [(X, (qubit,)) for qubit in select(value, changes)]
        return [shared_operation("cx", active, qubit) for qubit in select(value, changes)]

    def visit(node: _LookupNode, active: int | None, inherited: int) -> None:
        """Write a subtree's values. Its ancestors have already written ``inherited``."""
        written = node.value_near(inherited)
        program.operations += flips(active, written ^ inherited)
        if node.bit is None:
            return
        low = node.children[0]
        if active is None:
            halves = [0, 1]
        elif low.bit is None and low.value_near(written) == written:
            halves = [1]  # The lower half has nothing more to write.
        else:
            halves = [1, 0]
        for half, indicator in unary_step(program, active, index[node.bit], halves):
            visit(node.children[half], indicator, written)

    visit(_grow([entry for entry in entries if entry.value], 0), None, 0)
    return program


def unary_step(
    program: Program, active: int | None, bit: int, halves: Sequence[int]
) -> Iterator[tuple[int, int]]:
    """Split a set of indices by one more bit: one node of unary iteration.

    Both halves together take two relative-phase Toffolis and one borrowed qubit. The loop over this
    generator must run to its end, since that is where the borrowed qubit is uncomputed.

    Args:
        program: The gates are appended to it, around those of the loop's body.
        active: A qubit that is 1 exactly on the set, or None for the set of all indices.
        bit: The qubit of the index to split by.
        halves: The values of ``bit`` to visit, in order: 0, 1 or both.

    Yields:
        Each of those values, with a qubit that is 1 exactly on that half of the set.
    """
    if active is None:
        for half in halves:
            negation = [] if half else [(X, (bit,))]
            program.operations += negation
            yield half, bit
            program.operations += negation
        return
    with program.scope():
        (indicator,) = program.borrow(1)
        negation = [] if halves[0] else [(X, (bit,))]
        toffoli = shared_operation("rccx", active, bit, indicator)
        program.operations += [*negation, toffoli]
        yield halves[0], indicator
        for half in halves[1:]:
            # The second half is the set without the first, so its indicator takes only a CX.
            switch = shared_operation("cx", active, indicator)
            program.operations.append(switch)
            yield half, indicator
            program.operations.append(switch)
        program.operations += [toffoli, *negation]


@lru_cache(maxsize=_MAX_SHARED_OPERATIONS)
def shared_operation(name: str, *qubits: int) -> Operation:
    """Return a ``"cx"`` or an ``"rccx"`` on these qubits, as an object that its repeats share."""
    return {"cx": CX, "rccx": RCCX}[name], qubits


def _grow(entries: Sequence[Entry], tested: int) -> _LookupNode:
    """Build the subtree of these entries. ``tested`` masks the index bits tested above it."""
    if not entries:
        return _LookupNode(0, ~0)
    masks, patterns, values = zip(*entries, strict=True)
    untested = reduce(operator.and_, masks) & ~tested
    if not untested:
        (value,) = values
        return _LookupNode(value, ~value)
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
    return _LookupNode(ones | undecided, zeros | undecided, bit, (low, high))
