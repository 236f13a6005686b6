"""A transpiled circuit as a graph of controlled phases, with its routing swaps taken out.

After transpiling, a reversible gate is spread over several bases and interleaved with its
neighbours. The graph leaves the order open, and notes what lies ahead on each wire.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qiskit_rank1.engine import frames
from qiskit_rank1.engine.frames import IDENTITY, Frame
from qiskit_rank1.engine.program import Measure, Network, Node, Reset, Rotate, Transform
from qiskit_rank1.engine.slices import Amplitudes
from qiskit_rank1.engine.transpiled import two_qubit

Element = Rotate | Transform | Reset | Measure

_MAX_FUSED_GATES = 7  # a swap on either side of a gate
_TOFFOLI_EVIDENCE = 16  # outweighs the plain gates of one Toffoli


@dataclass
class _Run:
    """Consecutive gates on one pair of qubits, each with the one-qubit gates before it."""

    qubits: list[int]
    gates: list[tuple[tuple[Frame, Frame], Amplitudes]] = field(default_factory=list)


def build_network(elements: list[Element], width: int) -> Network:
    """Return the graph of a sequence of operations on ``width`` qubits."""
    graph = _Graph(width)
    for element in _runs(elements):
        if isinstance(element, Rotate):
            graph.rotate(element.frame, element.qubit)
        elif isinstance(element, _Run):
            graph.add_run(element)
        else:
            graph.add(element, [element.qubit])
    _link(graph.nodes)
    _look_ahead(graph.nodes)
    phase = math.remainder(math.fsum(graph.phases), math.tau)
    return Network(graph.nodes, graph.pending, graph.wires, phase)


def _runs(elements: list[Element]) -> list[Rotate | _Run | Reset | Measure]:
    result: list[Rotate | _Run | Reset | Measure] = []
    pending: dict[int, Frame] = {}
    latest: dict[int, _Run] = {}
    for element in elements:
        if isinstance(element, Rotate):
            earlier = pending.get(element.qubit, IDENTITY)
            pending[element.qubit] = frames.multiply(element.frame, earlier)
        elif isinstance(element, Transform):
            matrix, (a, b) = element
            run = latest.get(a)
            if run is None or run is not latest.get(b):
                run = latest[a] = latest[b] = _Run([a, b])
                result.append(run)
            if run.qubits[0] != a:
                a, b, matrix = b, a, matrix[two_qubit.SWAPPED][:, two_qubit.SWAPPED]
            run.gates.append(((pending.pop(a, IDENTITY), pending.pop(b, IDENTITY)), matrix))
        else:
            latest.pop(element.qubit, None)
            result += [Rotate(pending.pop(element.qubit, IDENTITY), element.qubit), element]
    return result + [Rotate(frame, qubit) for qubit, frame in pending.items()]


class _Graph:
    """Collects nodes on wires, which follow a qubit's content through swaps."""

    def __init__(self, width: int) -> None:
        self.nodes: list[Node] = []
        self.wires = list(range(width))
        self.pending: dict[int, Frame] = {}
        self.phases: list[float] = []
        self._forms: dict[bytes, two_qubit.ControlledPhase | None] = {}

    def rotate(self, frame: Frame, qubit: int) -> None:
        if frame is not IDENTITY:
            wire = self.wires[qubit]
            self.pending[wire] = frames.multiply(frame, self.pending.get(wire, IDENTITY))

    def add(self, action: float | Transform | Reset | Measure, qubits: list[int]) -> None:
        wires = [self.wires[qubit] for qubit in qubits]
        before = [frames.snapped(self.pending.pop(wire, IDENTITY)) for wire in wires]
        self.nodes.append(Node(action, wires, before))

    def add_run(self, run: _Run) -> None:
        """Add a run in the longest pieces that are controlled phases."""
        start = 0
        while start < len(run.gates):
            gates = run.gates[start : start + _MAX_FUSED_GATES]
            self._rotate_both(gates[0][0], run.qubits)
            for count, matrix in reversed(list(enumerate(_prefixes(gates), 1))):
                form = self._form(matrix)
                if form is not None:
                    self._add_form(form, run.qubits)
                    start += count
                    break
            else:
                self.add(Transform(frames.cleaned(gates[0][1]), run.qubits), run.qubits)
                start += 1

    def _form(self, matrix: Amplitudes) -> two_qubit.ControlledPhase | None:
        key = matrix.tobytes()
        if key not in self._forms:
            self._forms[key] = two_qubit.as_controlled_phase(matrix)
        return self._forms[key]

    def _add_form(self, form: two_qubit.ControlledPhase, qubits: list[int]) -> None:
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
    matrix = gates[0][1]
    yield matrix
    for before, gate in gates[1:]:
        matrix = np.dot(gate, np.dot(two_qubit.product(*before), matrix))
        yield matrix


def _link(nodes: list[Node]) -> None:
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


def _look_ahead(nodes: list[Node]) -> None:
    """Fill in the hints, which choose among bases and so bear on speed alone."""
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
