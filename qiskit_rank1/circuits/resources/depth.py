"""Compute a circuit's depth in CX gates.

Each distinct block is first reduced to its *wiring*, which lists only where its CX gates are. One
pass over the nested wirings then tracks the layer that each wire has reached.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from qiskit.circuit import ControlFlowOp, Operation

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.resources.counting import costliest_branch
from qiskit_rank1.circuits.resources.fold import Fold
from qiskit_rank1.circuits.resources.hierarchy import (
    STANDARD_NAMES,
    Body,
    WiredOperations,
    body_of,
    is_synthesised,
    repetitions,
    steps_of,
    synthesis_of,
)

_Wiring = list[tuple[Any, Any]]
"""A list whose entries are of three kinds.

``(a, b)`` is a CX on two wires. ``(wiring, wires)`` is a nested wiring on those wires. ``(None,
wires)`` makes those wires wait for each other, as a barrier does.
"""

_MAX_INLINED = 32
"""A wiring up to this long is copied into its parent, as nesting costs as much as ten entries."""


def cx_depth(body: Body) -> int:
    """Return the length of the longest chain of CX gates."""
    layers = [0] * body.num_wires
    _advance(_Wirings().of_steps(body.transpiled or body.steps), layers)
    return max(layers, default=0)


def _advance(wiring: _Wiring, layers: list[int]) -> None:
    """Run through a wiring, and update in place the layer that each of its wires has reached."""
    for first, second in wiring:
        if type(first) is int:  # This runs for every CX, so it avoids even a call of max.
            a, b = layers[first], layers[second]
            layers[first] = layers[second] = (a if a > b else b) + 1
            continue
        inner = [layers[wire] for wire in second]
        if first is None:
            inner = [max(inner)] * len(inner)
        else:
            _advance(first, inner)
        for wire, layer in zip(second, inner, strict=True):
            layers[wire] = layer


class _Wirings(Fold[_Wiring]):
    """Reduces each operation to the wires of its CX gates, in order."""

    def of_steps(self, steps: WiredOperations) -> _Wiring:
        """Return the wiring of a list of operations."""
        wiring: _Wiring = []
        for operation, wires in steps:
            if len(wires) < 2:
                continue
            if operation.name == "cx":
                wiring.append((int(wires[0]), int(wires[1])))
                continue
            inner = self.of(operation)
            places = list(map(int, wires))
            if len(inner) <= _MAX_INLINED and all(type(first) is int for first, _ in inner):
                wiring += [(places[a], places[b]) for a, b in inner]
            else:
                wiring.append((inner, places))
        return wiring

    def _key(self, operation: Operation) -> Hashable:
        if not isinstance(operation, Block):
            return operation.name if operation.name in STANDARD_NAMES else id(operation)
        is_shared = operation._shape is not None and operation._shape_fixes_wiring
        return operation._shape if is_shared else id(operation)

    def _of_block(self, block: Block) -> _Wiring:
        return self.of_steps(steps_of(block))

    def _of_control_flow(self, operation: ControlFlowOp) -> _Wiring:
        wires = _every_wire(operation)
        branch = self.of_steps(body_of(costliest_branch(operation)).steps)
        return [(None, wires), *[(branch, wires)] * repetitions(operation)]

    def _of_other(self, operation: Operation) -> _Wiring:
        # The transpiler's rule for a standard gate need not be its definition.
        if not operation.num_clbits and (
            operation.name in STANDARD_NAMES or is_synthesised(operation)
        ):
            return self.of_steps(body_of(synthesis_of(operation)).steps)
        if operation.definition is None:  # such as a barrier or a measurement
            return [(None, _every_wire(operation))]
        return self.of_steps(body_of(operation.definition).steps)


def _every_wire(operation: Operation) -> range:
    return range(operation.num_qubits + operation.num_clbits)
