"""The depth in CX gates, from one pass over the hierarchy with each block's wiring kept once."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from qiskit.circuit import ControlFlowOp, Operation

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.resources.counting import costliest_branch
from qiskit_rank1.circuits.resources.hierarchy import (
    STANDARD_NAMES,
    Body,
    Steps,
    body_of,
    is_synthesised,
    repetitions,
    steps_of,
    synthesis_of,
)

_Wiring = list[tuple[Any, Any]]
"""Each entry is the two wires of a CX, or a wiring with its wires, or None with wires to align."""

_MAX_INLINED = 32
"""A wiring up to this long is copied into its caller, as a call costs about ten entries."""

_SHAPED_BY_COUNT = {"parity_chunk"}
"""Blocks whose shape fixes how many CX they have, but not where."""


def cx_depth(body: Body) -> int:
    """The longest chain of CX gates."""
    layers = [0] * body.num_wires
    _advance(_Wirings().of_steps(body.transpiled or body.steps), layers)
    return max(layers, default=0)


def _advance(wiring: _Wiring, layers: list[int]) -> None:
    for first, second in wiring:
        if type(first) is int:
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


class _Wirings:
    def __init__(self) -> None:
        # Each operation is kept beside its wiring, so that its id is not given to another.
        self._known: dict[Hashable, tuple[_Wiring, Operation]] = {}

    def of_steps(self, steps: Steps) -> _Wiring:
        wiring: _Wiring = []
        for operation, wires in steps:
            if len(wires) < 2:
                continue
            if operation.name == "cx":
                wiring.append((int(wires[0]), int(wires[1])))
                continue
            inner, places = self._of(operation), list(map(int, wires))
            if len(inner) <= _MAX_INLINED and all(type(first) is int for first, _ in inner):
                wiring += [(places[a], places[b]) for a, b in inner]
            else:
                wiring.append((inner, places))
        return wiring

    def _of(self, operation: Operation) -> _Wiring:
        key: Hashable = id(operation)
        if isinstance(operation, Block):
            is_shared = not (isinstance(operation, InverseBlock) or operation._shape is None)
            if is_shared and operation.name not in _SHAPED_BY_COUNT:
                key = operation._shape
        elif operation.name in STANDARD_NAMES:
            key = operation.name
        if key not in self._known:
            self._known[key] = self._open(operation), operation
        return self._known[key][0]

    def _open(self, operation: Operation) -> _Wiring:
        every_wire = range(operation.num_qubits + operation.num_clbits)
        if isinstance(operation, Block):
            return self.of_steps(steps_of(operation))
        if isinstance(operation, ControlFlowOp) and operation.blocks:
            branch = self.of_steps(body_of(costliest_branch(operation)).steps)
            return [(None, every_wire), *[(branch, every_wire)] * repetitions(operation)]
        # The transpiler's rule for a standard gate need not be its definition.
        if not operation.num_clbits and (
            operation.name in STANDARD_NAMES or is_synthesised(operation)
        ):
            return self.of_steps(body_of(synthesis_of(operation)).steps)
        if operation.definition is None:  # such as a barrier or a measurement
            return [(None, every_wire)]
        return self.of_steps(body_of(operation.definition).steps)
