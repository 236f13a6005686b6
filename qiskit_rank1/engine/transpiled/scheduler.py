"""Run a graph of gates in an order that keeps the rows few.

A gate that only permutes rows runs as soon as it is ready. The others are postponed for as long as
possible. Then a gate on a qubit that has just added rows goes first, so that one decomposed Toffoli
is finished, and its rows are merged, before the next begins.
"""

import cmath
import heapq
import math
from collections.abc import Sequence

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.frames import IDENTITY
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.routines import GateGraph, GraphNode, Measure, Reset, Transform
from qiskit_rank1.engine.transpiled import bases

_MERGE_ATTEMPTS = 6
"""For so many gates after a qubit adds rows, we try to merge them. After that they are real."""

_SWEEP_GROWTH = 4
"""All qubits' bases are checked when the rows grow this much. One open Toffoli doubles them."""

_MIN_SWEEP_ROWS = 256
"""With fewer rows than this, checking all the bases costs more than it can save."""


def run_graph(
    graph: GateGraph, machine: Machine, qubits: Sequence[int], clbits: Sequence[int]
) -> None:
    """Run a graph on the given qubits and clbits of a machine."""
    machine.is_inexact = True
    _GraphScheduler(graph.nodes, machine, qubits, clbits).run()
    for wire, frame in graph.last_frames.items():
        machine.defer(frame, qubits[wire])
    machine.move({qubits[wire]: qubits[i] for i, wire in enumerate(graph.wires) if wire != i})
    machine.state.phase *= cmath.exp(1j * graph.phase)


class _GraphScheduler:
    """Runs each node of a graph once, after its predecessors."""

    def __init__(
        self, nodes: list[GraphNode], machine: Machine, qubits: Sequence[int], clbits: Sequence[int]
    ) -> None:
        self._nodes = nodes
        self._machine = machine
        self._qubits = qubits
        self._clbits = clbits
        self._waiting_for = [node.predecessors for node in nodes]
        self._ready = [i for i, count in enumerate(self._waiting_for) if count == 0]
        self._attempts: dict[int, int] = {}  # The tries left to merge each qubit's rows.
        self._sweep_above = max(_MIN_SWEEP_ROWS, _SWEEP_GROWTH * machine.state.rows)

    def run(self) -> None:
        """Run all the nodes. Ties between postponed ones go to the longest chain of successors."""
        postponed: list[tuple[bool, int, int]] = []
        while self._ready or postponed:
            if self._ready:
                index = self._ready.pop()
                node = self._nodes[index]
                qubits = [self._qubits[wire] for wire in node.wires]
                if not self._start(node, qubits):
                    is_new = not any(map(self._attempts.get, qubits))
                    heapq.heappush(postponed, (is_new, -node.height, index))
                    continue
            else:
                node = self._nodes[heapq.heappop(postponed)[-1]]
                qubits = [self._qubits[wire] for wire in node.wires]
                self._force(node, qubits)
            self._finish(node, qubits)

    def _start(self, node: GraphNode, qubits: list[int]) -> bool:
        """Defer the gates before a node, and apply the node if it adds no rows. Tell if it ran."""
        machine = self._machine
        for frame, qubit in zip(node.before, qubits, strict=True):
            if frame != IDENTITY:
                machine.defer(frame, qubit)
        if isinstance(node.action, Reset):
            machine.reset(qubits[0])
            return True
        return isinstance(node.action, float) and bases.couple(machine, node.action, *qubits)

    def _force(self, node: GraphNode, qubits: list[int]) -> None:
        """Apply a postponed node, even though it may add rows."""
        machine, action = self._machine, node.action
        if isinstance(action, Measure):
            machine.measure(qubits[0], self._clbits[action.clbit])
            return
        machine.prepare_to_branch()
        self._sweep_if_grown()
        if isinstance(action, Transform):
            machine.transform(action.matrix, qubits)
            self._attempts.update(dict.fromkeys(qubits, _MERGE_ATTEMPTS))
        elif isinstance(action, float):
            while not bases.couple(machine, action, *qubits):
                self._change_a_basis(node, qubits)

    def _change_a_basis(self, node: GraphNode, qubits: list[int]) -> None:
        """Store one qubit of a controlled phase in a basis in which the gate can permute rows."""
        machine = self._machine
        sides = [
            side
            for side, qubit in enumerate(qubits)
            if not frames.is_monomial(machine.frames.get(qubit, IDENTITY))
        ]
        side = min(sides, key=lambda side: self._cost_as_control(node, qubits, side, sides))
        axis, rows = node.next_axis[side], machine.state.rows
        if len(sides) == 1 and node.action == math.pi and axis:
            bases.rebase(machine, qubits[side], bases.flipping_basis(axis))
        else:
            machine.flush([qubits[side]])
        if machine.state.rows > rows or qubits[side] in self._attempts:
            self._attempts[qubits[side]] = _MERGE_ATTEMPTS

    def _cost_as_control(
        self, node: GraphNode, qubits: list[int], side: int, sides: list[int]
    ) -> tuple[int, int]:
        """Return a key that is least for the qubit whose frame is better flushed.

        Fewer rows come first, and then more evidence that the qubit is a control.
        """
        rows = bases.rows_after_flush(self._machine, qubits[side]) if len(sides) > 1 else 0
        return rows, -node.control_evidence[side]

    def _finish(self, node: GraphNode, qubits: list[int]) -> None:
        """Try to merge the rows that a node's qubits have added, and release its successors."""
        for qubit in qubits:
            attempts = self._attempts.pop(qubit, 0)
            if attempts and not bases.try_to_merge(self._machine, qubit) and attempts > 1:
                self._attempts[qubit] = attempts - 1
        for successor in node.successors:
            self._waiting_for[successor] -= 1
            if self._waiting_for[successor] == 0:
                self._ready.append(successor)

    def _sweep_if_grown(self) -> None:
        """Look for a better basis for every qubit, whenever the rows have grown severalfold."""
        state = self._machine.state
        grown = state.rows > self._sweep_above
        if grown:
            for qubit in self._qubits:
                bases.try_to_merge(self._machine, qubit)
        limit = max(_MIN_SWEEP_ROWS, _SWEEP_GROWTH * state.rows)
        self._sweep_above = limit if grown else min(limit, self._sweep_above)
