"""Count the gates whose number does not depend on their angles or their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from qiskit.circuit import ControlFlowOp, Operation, QuantumCircuit

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources.hierarchy import (
    Body,
    Steps,
    body_of,
    definition_of,
    is_rotation,
    is_synthesised,
    repetitions,
    synthesis_of,
)


class Counts(NamedTuple):
    """The fields of ``Resources``, and the operations that the transpiler has to synthesise."""

    cx: int = 0
    toffoli: int = 0
    rotations: int = 0
    resets: int = 0
    oracle_calls: int = 0
    synthesised: int = 0


_STANDARD = {
    **dict.fromkeys(["id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg"], Counts()),
    **dict.fromkeys(["cx", "cy", "cz", "ch", "ecr"], Counts(cx=1)),
    "rccx": Counts(cx=3, toffoli=1),
    "ccx": Counts(cx=6, toffoli=1),
    "cswap": Counts(cx=8, toffoli=1),
    "reset": Counts(resets=1),
}
_ROTATION = Counts(rotations=1)

_COUNTED: WeakKeyDictionary[Program, Counts] = WeakKeyDictionary()
"""A block's program never changes, so it is counted once."""


def count_gates(body: Body) -> Counts:
    """The counts of all the operations."""
    return _Tally().total(body.steps)


def costliest_branch(operation: ControlFlowOp) -> QuantumCircuit:
    """The body with the most CX gates, or else the most operations."""
    return max(operation.blocks, key=lambda block: (count_gates(body_of(block)).cx, len(block)))


class _Tally:
    def __init__(self) -> None:
        # Each operation is kept beside its counts, so that its id is not given to another.
        self._known: dict[Hashable, tuple[Counts, Operation]] = {}

    def total(self, steps: Steps) -> Counts:
        listed = [operation for operation, _ in steps]
        distinct = dict(zip(map(id, listed), listed, strict=True))
        uses: Counter[Counts] = Counter()
        for key, times in Counter(map(id, listed)).items():
            uses[self._of(distinct[key])] += times
        scaled = [[times * count for count in counts] for counts, times in uses.items()]
        return Counts(*map(sum, zip(*scaled, strict=True)))

    def _of(self, operation: Operation) -> Counts:
        shape = operation._shape if isinstance(operation, Block) else None
        key = id(operation) if shape is None else shape
        if key not in self._known:
            self._known[key] = self._open(operation), operation
        return self._known[key][0]

    def _open(self, operation: Operation) -> Counts:
        if isinstance(operation, Block):
            block = operation._inverse if isinstance(operation, InverseBlock) else operation
            if block._program not in _COUNTED:
                _COUNTED[block._program] = self.total(block._program.operations)
            counts = _COUNTED[block._program]
            return counts._replace(oracle_calls=block._calls) if operation._is_oracle else counts
        if operation.name in _STANDARD:
            return _STANDARD[operation.name]
        if is_rotation(operation):
            return _ROTATION
        if isinstance(operation, ControlFlowOp) and operation.blocks:
            branches = zip(*map(self._inside, operation.blocks), strict=True)
            return Counts(*(repetitions(operation) * max(counts) for counts in branches))
        counts = self._inside(definition_of(operation))
        if is_synthesised(operation):
            return counts._replace(cx=self._inside(synthesis_of(operation)).cx, synthesised=1)
        return counts

    def _inside(self, circuit: QuantumCircuit | None) -> Counts:
        return Counts() if circuit is None else self.total(body_of(circuit).steps)
