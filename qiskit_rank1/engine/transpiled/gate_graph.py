"""Turn a transpiled circuit into a dependency graph of controlled phases.

Consecutive gates on one pair of qubits are multiplied, and recognised where possible as a
controlled phase between one-qubit gates. Swaps from routing are removed by renaming the wires. Each
node also gets hints about the gates ahead, from which the scheduler chooses bases.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.frames import IDENTITY, Frame
from qiskit_rank1.engine.routines import GateGraph, GraphNode, Measure, Reset, Rotate, Transform
from qiskit_rank1.engine.transpiled import two_qubit

Element = Rotate | Transform | Reset | Measure

_MAX_FUSED_GATES = 7
"""The most two-qubit gates that are multiplied together: one, with a swap of three on each side."""

_TOFFOLI_EVIDENCE = 16
"""The weight of a sign that a wire controls a Toffoli. It outweighs one Toffoli's plain gates."""


@dataclass
class _PairSequence:
    """Consecutive two-qubit gates on the same qubits, each with the one-qubit gates before it."""

    qubits: list[int]
    gates: list[tuple[tuple[Frame, Frame], Amplitudes]] = field(default_factory=list)


def build_graph(elements: list[Element], width: int) -> GateGraph:
    """Return the graph of a sequence of operations on ``width`` qubits."""
    graph = _GraphWriter(width)
    for element in _pair_sequences(elements):
        if isinstance(element, Rotate):
            graph.rotate(element.frame, element.qubit)
        elif isinstance(element, _PairSequence):
            graph.add_sequence(element)
        else:
            graph.add(element, [element.qubit])
    _link(graph.nodes)
    _look_ahead(graph.nodes)
    phase = math.remainder(math.fsum(graph.phases), math.tau)
    return GateGraph(graph.nodes, graph.pending, graph.wires, phase)


def _pair_sequences(elements: list[Element]) -> list[Rotate | _PairSequence | Reset | Measure]:
    """Collect the two-qubit gates into sequences, and multiply the one-qubit gates between them."""
    result: list[Rotate | _PairSequence | Reset | Measure] = []
    pending: dict[int, Frame] = {}
    latest: dict[int, _PairSequence] = {}
    for element in elements:
        if isinstance(element, Rotate):
            earlier = pending.get(element.qubit, IDENTITY)
            pending[element.qubit] = frames.multiply(element.frame, earlier)
        elif isinstance(element, Transform):
            matrix, (a, b) = element
            sequence = latest.get(a)
            if sequence is None or sequence is not latest.get(b):
                sequence = latest[a] = latest[b] = _PairSequence([a, b])
                result.append(sequence)
            if sequence.qubits[0] != a:
                a, b, matrix = b, a, matrix[two_qubit.SWAPPED][:, two_qubit.SWAPPED]
            sequence.gates.append(((pending.pop(a, IDENTITY), pending.pop(b, IDENTITY)), matrix))
        else:
            latest.pop(element.qubit, None)
            result += [Rotate(pending.pop(element.qubit, IDENTITY), element.qubit), element]
    return result + [Rotate(frame, qubit) for qubit, frame in pending.items()]


class _GraphWriter:
    """Collects the nodes of a graph.

    Attributes:
        wires: The wire that is now on each qubit. A swap exchanges two of them.
        pending: The product of the one-qubit gates on each wire since its last node.
        phases: The terms of the global phase.
    """

    def __init__(self, width: int) -> None:
        self.nodes: list[GraphNode] = []
        self.wires = list(range(width))
        self.pending: dict[int, Frame] = {}
        self.phases: list[float] = []
        self._forms: dict[bytes, two_qubit.ControlledPhase | None] = {}

    def rotate(self, frame: Frame, qubit: int) -> None:
        """Add a one-qubit gate, which waits for the next node on its wire."""
        if frame is not IDENTITY:
            wire = self.wires[qubit]
            self.pending[wire] = frames.multiply(frame, self.pending.get(wire, IDENTITY))

    def add(self, action: float | Transform | Reset | Measure, qubits: list[int]) -> None:
        """Add a node, which takes the pending one-qubit gates of its wires."""
        wires = [self.wires[qubit] for qubit in qubits]
        before = [frames.snapped(self.pending.pop(wire, IDENTITY)) for wire in wires]
        self.nodes.append(GraphNode(action, wires, before))

    def add_sequence(self, sequence: _PairSequence) -> None:
        """Add a sequence, cut into the longest pieces that are controlled phases.

        A gate that starts no such piece is added as a matrix.
        """
        start = 0
        while start < len(sequence.gates):
            gates = sequence.gates[start : start + _MAX_FUSED_GATES]
            self._rotate_both(gates[0][0], sequence.qubits)
            for count, matrix in reversed(list(enumerate(_prefixes(gates), 1))):
                form = self._form(matrix)
                if form is not None:
                    self._add_form(form, sequence.qubits)
                    start += count
                    break
            else:
                self.add(Transform(frames.cleaned(gates[0][1]), sequence.qubits), sequence.qubits)
                start += 1

    def _form(self, matrix: Amplitudes) -> two_qubit.ControlledPhase | None:
        """Recognise a controlled phase. Results are cached, as the same matrices recur."""
        key = matrix.tobytes()
        if key not in self._forms:
            self._forms[key] = two_qubit.as_controlled_phase(matrix)
        return self._forms[key]

    def _add_form(self, form: two_qubit.ControlledPhase, qubits: list[int]) -> None:
        """Add a controlled phase with its one-qubit gates and its swap."""
        self._rotate_both(form.before, qubits)
        if form.angle:
            self.add(form.angle, qubits)
        self._rotate_both(form.after, qubits)
        self.phases.append(form.global_phase)
        if form.swaps:
            a, b = qubits
            self.wires[a], self.wires[b] = self.wires[b], self.wires[a]

    def _rotate_both(self, pair: tuple[Frame, Frame], qubits: list[int]) -> None:
        self.rotate(pair[0], qubits[0])
        self.rotate(pair[1], qubits[1])


def _prefixes(gates: list[tuple[tuple[Frame, Frame], Amplitudes]]) -> Iterator[Amplitudes]:
    """Yield the products of the first 1, 2, ... gates, without the rotations before the first."""
    matrix = gates[0][1]
    yield matrix
    for before, gate in gates[1:]:
        matrix = np.dot(gate, np.dot(two_qubit.product(*before), matrix))
        yield matrix


def _link(nodes: list[GraphNode]) -> None:
    """Fill in the successors, the number of predecessors and the height of each node."""
    following: dict[int, int] = {}
    for index in reversed(range(len(nodes))):
        node = nodes[index]
        # A clbit orders its measurements as a wire does, under a negative number.
        wires = [*node.wires, ~node.action.clbit] if type(node.action) is Measure else node.wires
        node.successors = [following[wire] for wire in wires if wire in following]
        node.height = 1 + max((nodes[i].height for i in node.successors), default=0)
        for successor in node.successors:
            nodes[successor].predecessors += 1
        for wire in wires:
            following[wire] = index


def _look_ahead(nodes: list[GraphNode]) -> None:
    """Fill in each node's ``next_axis`` and ``control_evidence``, from the last node back.

    These hints only guide the choice of bases, so they affect the speed and never the result.
    """
    # For each wire: the gate before its next node, and that node's axis and evidence.
    ahead: dict[int, tuple[Frame, complex, int]] = {}
    for node in reversed(nodes):
        if not isinstance(node.action, float):
            for wire in node.wires:
                ahead.pop(wire, None)
            continue
        futures = [ahead.get(wire, (IDENTITY, 0j, 0)) for wire in node.wires]
        # T gates around a CZ mark a Toffoli's target, and so its partner as a control.
        tilted = [
            frames.is_tilted(frame) or frames.is_tilted(future[0])
            for frame, future in zip(node.before, futures, strict=True)
        ]
        for side, (frame, axis, evidence) in enumerate(futures):
            # A monomial gate only turns or mirrors the axis that lies ahead. Any other replaces it.
            a, b, c, d = frame
            if b == 0:
                axis = d.conjugate() * axis * a
            elif a == 0:
                axis = (b * axis).conjugate() * c
            else:
                axis, evidence = frames.equatorial_part(frame), 0
            evidence += _TOFFOLI_EVIDENCE if tilted[1 - side] else 1
            node.next_axis.append(axis)
            node.control_evidence.append(evidence)
            ahead[node.wires[side]] = (node.before[side], axis, evidence)
