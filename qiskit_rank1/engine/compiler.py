"""Compile a circuit, descending through definitions, each distinct gate object once."""

import math
from collections.abc import Collection
from functools import reduce
from typing import Any

from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library

from qiskit_rank1.engine import frames, meanings, operations, tape
from qiskit_rank1.engine.program import (
    Call,
    Measure,
    Network,
    Permute,
    Program,
    Reset,
    Rotate,
    Step,
    Transform,
)
from qiskit_rank1.engine.transpiled.network import Element, build_network

# An operation with its exact class, its qubits and its clbits.
_Item = tuple[Any, Any, list[int], list[int]]
_Cache = dict[int, tuple[Any, Program]]

_PHASE_GATES = (library.RZGate, library.PhaseGate)
_MIN_NETWORK_GATES = 48  # fewer gates cannot add enough rows to repay building a graph


def compile_circuit(source: QuantumCircuit) -> Program:
    """Return the program of a circuit, as its gates are defined at this moment."""
    return _compile(source, _items(source), {})


def compile_with_readout(
    source: QuantumCircuit, postselected: Collection[int]
) -> tuple[Program, list[tuple[int, int]]]:
    """Compile a circuit but for its last measurements, returned in order as (qubit, clbit)."""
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
    return _compile(source, body[::-1], {}), readout[::-1]


def _items(source: QuantumCircuit) -> list[_Item]:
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


def _compile(source: QuantumCircuit, items: list[_Item], cache: _Cache) -> Program:
    phase = operations.number(source.global_phase, "global_phase")
    is_plain = (operations.is_standard(kind) and len(qubits) == 1 for _, kind, qubits, _ in items)
    if source.num_qubits == 1 and items and all(is_plain):
        # A synthesised rotation is a hundred gates, of which each H would pass over the state.
        gates = (frames.from_matrix(operations.standard_matrix(item[0])) for item in items[::-1])
        builder = _Builder(cache, phase)
        builder.rotate(frames.normalised(reduce(frames.multiply, gates)), 0)
        return builder.finish()
    network = _as_network(items, source.num_qubits)
    if network is not None:
        return Program([network], phase)
    builder = _Builder(cache, phase)
    for item in items:
        builder.add(*item)
    return builder.finish()


def _as_network(items: list[_Item], width: int) -> Network | None:
    """Return a circuit as a network if it looks transpiled, with its logic in changing bases."""
    kinds = {kind for _, kind, _, _ in items} - {circuit.Reset, circuit.Measure}
    if (
        len(items) < _MIN_NETWORK_GATES
        or not all(map(operations.is_standard, kinds))
        or any(len(qubits) not in (1, 2) for _, _, qubits, _ in items)
    ):
        return None
    may_branch = kinds - {*operations.TAPE_CODES, *_PHASE_GATES}
    if len({qubits[-1] for _, kind, qubits, _ in items if kind in may_branch}) <= 2:
        return None
    nodes: list[Element] = []
    known: dict[tuple[Any, ...], Any] = {}
    for operation, kind, qubits, clbits in items:
        if kind is circuit.Reset:
            nodes.append(Reset(qubits[0]))
        elif kind is circuit.Measure:
            nodes.append(Measure(qubits[0], clbits[0]))
        else:
            key = (kind, *operation.params)
            if key not in known:
                matrix = operations.standard_matrix(operation)
                known[key] = frames.from_matrix(matrix) if len(qubits) == 1 else matrix
            gate = known[key]
            nodes.append(Rotate(gate, qubits[0]) if len(qubits) == 1 else Transform(gate, qubits))
    return build_network(nodes, width)


class _Builder:
    """Collects steps, joining neighbours that do not branch into one tape."""

    def __init__(self, cache: _Cache, phase: float) -> None:
        self._cache = cache
        self._phases = [phase]
        self._steps: list[Step] = []
        self._tape: tape.Tape = []
        self._touched: set[int] = set()

    def add(self, operation: Any, kind: Any, qubits: list[int], clbits: list[int]) -> None:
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
            self._call(self._program_of(operation), qubits, clbits)

    def finish(self) -> Program:
        self._end_tape()
        return Program(self._steps, math.remainder(math.fsum(self._phases), math.tau))

    def _program_of(self, operation: Any) -> Program:
        if id(operation) not in self._cache:
            meaning = meanings.meaning(operation)
            if isinstance(meaning, QuantumCircuit):
                if meaning.num_qubits != operation.num_qubits:
                    raise ValueError(
                        f"{operation.name!r} acts on {operation.num_qubits} qubits, but its "
                        f"definition has {meaning.num_qubits}. Make them agree."
                    )
                program = _compile(meaning, _items(meaning), self._cache)
            elif operation.num_qubits == 1:
                program = Program([Rotate(frames.from_matrix(meaning), 0)], 0.0)
            else:
                program = Program([Transform(meaning, list(range(operation.num_qubits)))], 0.0)
            # Holding the operation keeps its id from being reused.
            self._cache[id(operation)] = (operation, program)
        return self._cache[id(operation)][1]

    def _call(self, program: Program, qubits: list[int], clbits: list[int]) -> None:
        match program.steps:
            case []:
                self._phases.append(program.phase)
            case [Permute(inner, touched)]:
                self._phases.append(program.phase)
                self._record((tape.CALL, inner, qubits, 0), [qubits[i] for i in touched])
            case _:
                self._append(Call(program, qubits, clbits))

    def rotate(self, frame: frames.Frame, qubit: int) -> None:
        if frames.is_monomial(frame):
            entries, phase = frames.to_tape(frame, qubit)
            self._phases.append(phase)
            for entry in entries:
                self._record(entry, [qubit])
        else:
            self._append(Rotate(frame, qubit))

    def _record(self, entry: tape.Entry, qubits: list[int]) -> None:
        self._tape.append(entry)
        self._touched.update(qubits)

    def _append(self, step: Step) -> None:
        self._end_tape()
        self._steps.append(step)

    def _end_tape(self) -> None:
        if self._tape:
            self._steps.append(Permute(self._tape, sorted(self._touched)))
            self._tape, self._touched = [], set()
