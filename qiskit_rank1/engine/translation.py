"""Translate a Qiskit circuit into a routine that the engine can run.

Definitions are opened recursively. A gate object that occurs many times is translated once, so the
work follows the size of the hierarchy and not the number of gates. A circuit that looks transpiled
becomes a graph of gates, whose order is chosen while it runs.
"""

import math
from collections.abc import Collection
from functools import reduce
from typing import Any

from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library

from qiskit_rank1.engine import definitions, frames, operations, tape
from qiskit_rank1.engine.routines import (
    GateGraph,
    Measure,
    Permute,
    Reset,
    Rotate,
    Routine,
    RoutineCall,
    RoutineStep,
    Transform,
)
from qiskit_rank1.engine.transpiled.gate_graph import Element, build_graph

_Item = tuple[Any, Any, list[int], list[int]]
"""An operation with its exact class, and the indices of its qubits and of its clbits."""

Cache = dict[int, tuple[Any, Routine]]
"""For the ``id`` of each operation that has been translated, the operation and its routine."""


_PHASE_GATES = (library.RZGate, library.PhaseGate)

_MIN_GRAPH_GATES = 48
"""Fewer gates cannot add enough rows to repay the time that it takes to build a graph."""


def translate(source: QuantumCircuit) -> Routine:
    """Return the routine of a circuit, with its gates as they are defined at this moment."""
    return _translate(source, _items(source), {})


def translate_with_readout(
    source: QuantumCircuit, postselected: Collection[int], known: Cache | None = None
) -> tuple[Routine, list[tuple[int, int]]]:
    """Return the routine of a circuit without its final measurements, and those measurements.

    They are (qubit, clbit) pairs in the circuit's order. A measurement is final if no other kind of
    operation follows on its qubit or its clbit, and the clbit is not in ``postselected``.

    The routines in ``known`` are used again. It is left with those of this circuit's own gates.
    """
    if not isinstance(source, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(source).__name__}.")
    body: list[_Item] = []
    readout: list[tuple[int, int]] = []
    used_qubits: set[int] = set()
    used_clbits = set(postselected)
    for item in reversed(_items(source)):
        _, kind, qubits, clbits = item
        if kind is circuit.Measure and not (qubits[0] in used_qubits or clbits[0] in used_clbits):
            readout.append((qubits[0], clbits[0]))
        else:
            body.append(item)
            used_qubits.update(qubits)
            used_clbits.update(clbits)
    known = {} if known is None else known
    routine = _translate(source, body[::-1], known)
    for key in known.keys() - {id(item[0]) for item in body}:
        del known[key]
    return routine, readout[::-1]


def _items(source: QuantumCircuit) -> list[_Item]:
    """List the operations of a circuit, without barriers, delays and identities."""
    qubits = {bit: index for index, bit in enumerate(source.qubits)}
    clbits = {bit: index for index, bit in enumerate(source.clbits)}
    items: list[_Item] = []
    for instruction in source.data:
        operation = instruction.operation
        kind = operations.class_of(operation)
        if kind not in operations.IDLE:
            wires = [qubits[bit] for bit in instruction.qubits]
            items.append((operation, kind, wires, [clbits[bit] for bit in instruction.clbits]))
    return items


def _translate(source: QuantumCircuit, items: list[_Item], cache: Cache) -> Routine:
    """Return the routine of some operations of ``source``, with the circuit's global phase."""
    phase = operations.number(source.global_phase, "global_phase")
    is_plain = (operations.is_standard(kind) and len(qubits) == 1 for _, kind, qubits, _ in items)
    if source.num_qubits == 1 and items and all(is_plain):
        # Multiply the gates first. A Clifford+T rotation has many H, each a pass over the rows.
        gates = (frames.from_matrix(operations.standard_matrix(item[0])) for item in items[::-1])
        writer = _RoutineWriter(cache, phase)
        writer.rotate(frames.normalised(reduce(frames.multiply, gates)), 0)
        return writer.finish()
    graph = _as_graph(items, source.num_qubits)
    if graph is not None:
        return Routine([graph], phase)
    writer = _RoutineWriter(cache, phase)
    for item in items:
        writer.add(*item)
    return writer.finish()


def _as_graph(items: list[_Item], width: int) -> GateGraph | None:
    """Return the operations as a graph if they look transpiled, and otherwise None.

    They look so if there are many, all are standard gates on one or two qubits (or resets and
    measurements), and gates that may create superpositions act on several qubits.
    """
    kinds = {kind for _, kind, _, _ in items} - {circuit.Reset, circuit.Measure}
    if (
        len(items) < _MIN_GRAPH_GATES
        or not all(map(operations.is_standard, kinds))
        or any(len(qubits) not in (1, 2) for _, _, qubits, _ in items)
    ):
        return None
    # Where only two qubits are ever put in superposition, the order of the gates hardly matters.
    may_branch = kinds - {*operations.TAPE_CODES, *_PHASE_GATES}
    if len({qubits[-1] for _, kind, qubits, _ in items if kind in may_branch}) <= 2:
        return None
    elements: list[Element] = []
    known: dict[tuple[Any, ...], Any] = {}
    for operation, kind, qubits, clbits in items:
        if kind is circuit.Reset:
            elements.append(Reset(qubits[0]))
        elif kind is circuit.Measure:
            elements.append(Measure(qubits[0], clbits[0]))
        else:
            key = (kind, len(qubits), *operation.params)
            if key not in known:
                matrix = operations.standard_matrix(operation)
                known[key] = frames.from_matrix(matrix) if len(qubits) == 1 else matrix
            gate = known[key]
            elements.append(
                Rotate(gate, qubits[0]) if len(qubits) == 1 else Transform(gate, qubits)
            )
    return build_graph(elements, width)


class _RoutineWriter:
    """Collects the steps of a routine, and joins consecutive permuting gates into one tape."""

    def __init__(self, cache: Cache, phase: float) -> None:
        self._cache = cache
        self._phases = [phase]
        self._steps: list[RoutineStep] = []
        self._tape: tape.Tape = []
        self._touched: set[int] = set()

    def add(self, operation: Any, kind: Any, qubits: list[int], clbits: list[int]) -> None:
        """Add one operation, whose class is ``kind``."""
        if kind in operations.TAPE_CODES:
            a, b, c = [*qubits, 0, 0][:3]
            self._record((operations.TAPE_CODES[kind], a, b, c), qubits)
        elif kind in _PHASE_GATES:
            angle = operations.number(operation.params[0], operation.name)
            self._record((tape.PHASE, qubits[0], 0, angle), qubits)
            if kind is library.RZGate:
                self._phases.append(-angle / 2)
        elif kind is library.CPhaseGate:
            angle = operations.number(operation.params[0], operation.name)
            self._record((tape.CPHASE, qubits[0], qubits[1], angle), qubits)
        elif kind in operations.MULTI_CONTROLLED_X:
            self._record((tape.MCX, qubits[:-1], qubits[-1], 0), qubits)
        elif kind is circuit.Reset:
            self._append(Reset(qubits[0]))
        elif kind is circuit.Measure:
            self._append(Measure(qubits[0], clbits[0]))
        elif len(qubits) == 1 and operations.is_standard(kind):
            self.rotate(frames.from_matrix(operations.standard_matrix(operation)), qubits[0])
        else:
            self._call(self._routine_of(operation), qubits, clbits)

    def finish(self) -> Routine:
        """Return the routine of all that has been added."""
        self._end_tape()
        return Routine(self._steps, math.remainder(math.fsum(self._phases), math.tau))

    def _routine_of(self, operation: Any) -> Routine:
        """Translate an operation that has no step of its own, or find it in the cache."""
        if id(operation) not in self._cache:
            definition = definitions.definition_of(operation)
            if isinstance(definition, QuantumCircuit):
                if definition.num_qubits != operation.num_qubits:
                    raise ValueError(
                        f"{operation.name!r} acts on {operation.num_qubits} qubits, but its "
                        f"definition has {definition.num_qubits}. Make them agree."
                    )
                routine = _translate(definition, _items(definition), self._cache)
            elif operation.num_qubits == 1:
                routine = Routine([Rotate(frames.from_matrix(definition), 0)], 0.0)
            else:
                routine = Routine([Transform(definition, list(range(operation.num_qubits)))], 0.0)
            # Holding the operation keeps its id from being reused.
            self._cache[id(operation)] = (operation, routine)
        return self._cache[id(operation)][1]

    def _call(self, routine: Routine, qubits: list[int], clbits: list[int]) -> None:
        """Add a call of another routine. If that is a single tape, it joins the current tape."""
        match routine.steps:
            case []:
                self._phases.append(routine.phase)
            case [Permute(inner, touched)]:
                self._phases.append(routine.phase)
                self._record((tape.CALL, inner, qubits, 0), [qubits[i] for i in touched])
            case _:
                self._append(RoutineCall(routine, qubits, clbits))

    def rotate(self, frame: frames.Frame, qubit: int) -> None:
        """Add a one-qubit gate, on the tape if it takes basis states to basis states."""
        if frames.is_monomial(frame):
            entries, phase = frames.to_tape(frame, qubit)
            self._phases.append(phase)
            for entry in entries:
                self._record(entry, [qubit])
        else:
            self._append(Rotate(frame, qubit))

    def _record(self, entry: tape.TapeEntry, qubits: list[int]) -> None:
        """Add an entry to the current tape."""
        self._tape.append(entry)
        self._touched.update(qubits)

    def _append(self, step: RoutineStep) -> None:
        """End the current tape, and add a step after it."""
        self._end_tape()
        self._steps.append(step)

    def _end_tape(self) -> None:
        if self._tape:
            self._steps.append(Permute(self._tape, sorted(self._touched)))
            self._tape = []
            self._touched = set()
