"""Count CX gates, Toffolis, rotations, resets and oracle calls.

These counts depend neither on the angles of the gates nor on their order.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from qiskit.circuit import ControlFlowOp, Operation, QuantumCircuit

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources.fold import CountingFold
from qiskit_rank1.circuits.resources.hierarchy import (
    Body,
    body_of,
    definition_of,
    is_rotation,
    is_synthesised,
    synthesis_of,
)


class GateCounts(NamedTuple):
    """The counts of ``Resources``, and how many operations the transpiler must synthesise.

    The cost of those, such as a multi-controlled X, can depend on the rest of the circuit.
    """

    cx: int = 0
    toffoli: int = 0
    rotations: int = 0
    resets: int = 0
    oracle_calls: int = 0
    synthesised: int = 0


_STANDARD = {
    **dict.fromkeys(["id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg"], GateCounts()),
    **dict.fromkeys(["cx", "cy", "cz", "ch", "ecr"], GateCounts(cx=1)),
    "rccx": GateCounts(cx=3, toffoli=1),
    "ccx": GateCounts(cx=6, toffoli=1),
    "cswap": GateCounts(cx=8, toffoli=1),
    "reset": GateCounts(resets=1),
}
_ROTATION = GateCounts(rotations=1)

_COUNTED: WeakKeyDictionary[Program, GateCounts] = WeakKeyDictionary()
"""The counts of every block's program so far. It never changes, so they serve later calls too."""


def count_gates(body: Body) -> GateCounts:
    """Add up the counts of all the operations."""
    return _GateCounter().total(body.steps)


def costliest_branch(operation: ControlFlowOp) -> QuantumCircuit:
    """Return the branch with the most CX gates. A tie goes to the one with more operations."""
    return max(operation.blocks, key=lambda block: (count_gates(body_of(block)).cx, len(block)))


class _GateCounter(CountingFold[GateCounts]):
    """Counts gates. Blocks of equal shape differ only in their angles, so they share one count."""

    def __init__(self) -> None:
        super().__init__(GateCounts())

    def _key(self, operation: Operation) -> Hashable:
        shape = operation._shape if isinstance(operation, Block) else None
        return id(operation) if shape is None else shape

    def _of_block(self, block: Block) -> GateCounts:
        forward = block._inverse if isinstance(block, InverseBlock) else block
        if forward._program not in _COUNTED:
            _COUNTED[forward._program] = self.total(forward._program.operations)
        counts = _COUNTED[forward._program]
        # Oracles inside an oracle do not count as further calls.
        return counts._replace(oracle_calls=forward._calls) if block._is_oracle else counts

    def _of_other(self, operation: Operation) -> GateCounts:
        if operation.name in _STANDARD:
            return _STANDARD[operation.name]
        if is_rotation(operation):
            return _ROTATION
        counts = self._of_circuit(definition_of(operation))
        if is_synthesised(operation):
            return counts._replace(cx=self._of_circuit(synthesis_of(operation)).cx, synthesised=1)
        return counts
