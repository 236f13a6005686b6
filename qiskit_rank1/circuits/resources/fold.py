"""The one walk over a hierarchy of gates, which opens each distinct operation only once.

A circuit of a billion gates is a small hierarchy, because its blocks recur. A *fold* computes a
value for each operation from the values of its parts, and remembers it. The gate counts, the T
count, the depth and the lowering to Clifford+T are all folds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

from qiskit.circuit import CONTROL_FLOW_OP_NAMES, ControlFlowOp, Operation, QuantumCircuit

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.resources.hierarchy import WiredOperations, body_of, repetitions

_Value = TypeVar("_Value")
_Counts = TypeVar("_Counts", bound=tuple[int, ...])


class Fold(Generic[_Value]):
    """Computes one value for each distinct operation.

    A subclass says what the value is for a block, for control flow and for any other operation. It
    calls :meth:`of` for their parts.
    """

    def __init__(self) -> None:
        # Each operation is kept beside its value, so that Python cannot give its id to another.
        self._known: dict[Hashable, tuple[_Value, Operation]] = {}

    def of(self, operation: Operation) -> _Value:
        """Return the value of ``operation``, which is computed only when it is first met."""
        key = self._key(operation)
        if (known := self._known.get(key)) is not None:
            return known[0]
        if isinstance(operation, Block):
            value = self._of_block(operation)
        elif operation.name in CONTROL_FLOW_OP_NAMES and getattr(operation, "blocks", None):
            value = self._of_control_flow(operation)
        else:
            value = self._of_other(operation)
        self._known[key] = value, operation
        return value

    def _key(self, operation: Operation) -> Hashable:
        """Return a key that only operations of equal value share. By default none do."""
        return id(operation)

    def _of_block(self, block: Block) -> _Value:
        """Compute the value of one of our blocks."""
        raise NotImplementedError

    def _of_control_flow(self, operation: ControlFlowOp) -> _Value:
        """Compute the value of a branch or a loop, by default as for any other operation."""
        return self._of_other(operation)

    def _of_other(self, operation: Operation) -> _Value:
        """Compute the value of a standard gate, a user's gate or any other instruction."""
        raise NotImplementedError


class CountingFold(Fold[_Counts]):
    """A fold whose value is a named tuple of counts, which add up over the parts.

    Args:
        zero: The counts of an empty circuit.
    """

    def __init__(self, zero: _Counts) -> None:
        super().__init__()
        self._zero = zero

    def total(self, steps: WiredOperations) -> _Counts:
        """Add up the counts of these operations."""
        # A long list holds few distinct operations, and those have still fewer distinct counts.
        listed = [operation for operation, _ in steps]
        distinct = dict(zip(map(id, listed), listed, strict=True))
        uses: Counter[_Counts] = Counter()
        for key, times in Counter(map(id, listed)).items():
            uses[self.of(distinct[key])] += times
        scaled = [[times * count for count in counts] for counts, times in uses.items()]
        return self._counts(map(sum, zip(self._zero, *scaled, strict=True)))

    def _of_circuit(self, circuit: QuantumCircuit | None) -> _Counts:
        """Count a definition. An opaque operation has none, and counts as nothing."""
        return self._zero if circuit is None else self.total(body_of(circuit).steps)

    def _of_control_flow(self, operation: ControlFlowOp) -> _Counts:
        """Take the largest of each count over the branches, times the iterations of a loop."""
        by_branch = zip(*map(self._of_circuit, operation.blocks), strict=True)
        return self._counts(repetitions(operation) * max(counts) for counts in by_branch)

    def _counts(self, fields: Iterable[int]) -> _Counts:
        return self._zero._make(fields)  # type: ignore[attr-defined, no-any-return]
