"""Count a circuit's gates from its hierarchy, without flattening it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

from qiskit import transpile
from qiskit.circuit import Instruction, Operation, QuantumCircuit

from qiskit_rank1.circuits.block import Block, InverseBlock
from qiskit_rank1.circuits.program import Program


@dataclass(frozen=True)
class Resources:
    """What a circuit costs.

    Attributes:
        qubits: All qubits, ancillas included.
        cx: CX gates after transpiling to ``cx``, ``rz``, ``sx`` and ``x`` without optimisation.
        toffoli: CCX, relative-phase CCX and CSWAP gates, uncomputation included.
        rotations: One-qubit gates with a free angle, outside those Toffolis.
        resets: Resets of one qubit.
        oracle_calls: Uses of an oracle or its inverse, not counting oracles inside oracles.
    """

    qubits: int
    cx: int
    toffoli: int
    rotations: int
    resets: int
    oracle_calls: int


class _Counts(NamedTuple):
    cx: int = 0
    toffoli: int = 0
    rotations: int = 0
    resets: int = 0
    oracle_calls: int = 0


_STANDARD = {
    **dict.fromkeys(["cx", "cy", "cz", "ch", "ecr"], _Counts(cx=1)),
    "rccx": _Counts(cx=3, toffoli=1),
    "ccx": _Counts(cx=6, toffoli=1),
    "cswap": _Counts(cx=8, toffoli=1),
    "reset": _Counts(resets=1),
}
_FREE = {"id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg"}

_COUNTED: WeakKeyDictionary[Program, _Counts] = WeakKeyDictionary()
"""A block's program never changes, so it is counted once."""


def count_resources(circuit: QuantumCircuit | Program | Instruction) -> Resources:
    """The cost of a circuit or a gate. A block that recurs is opened only once."""
    tally = _Tally()
    if isinstance(circuit, Instruction):
        return Resources(circuit.num_qubits, *tally.of(circuit))
    return Resources(circuit.num_qubits, *tally.total(_operations(circuit)))


class CountedBlock(Block):
    """A public gate, which can say what it costs."""

    def resources(self) -> Resources:
        """The cost, counted from the hierarchy of gates without flattening it."""
        return count_resources(self)


class _Tally:
    def __init__(self) -> None:
        # Each operation is kept beside its counts, so that its id is not given to another.
        self._known: dict[Hashable, tuple[_Counts, Instruction]] = {}

    def total(self, operations: Iterable[Instruction]) -> _Counts:
        listed = list(operations)
        distinct = dict(zip(map(id, listed), listed, strict=True))
        uses: Counter[_Counts] = Counter()
        for key, times in Counter(map(id, listed)).items():
            uses[self.of(distinct[key])] += times
        scaled = [[times * count for count in counts] for counts, times in uses.items()]
        return _Counts(*map(sum, zip(*scaled, strict=True)))

    def of(self, operation: Instruction) -> _Counts:
        shape = operation._shape if isinstance(operation, Block) else None
        key = id(operation) if shape is None else shape
        if key not in self._known:
            self._known[key] = self._open(operation), operation
        return self._known[key][0]

    def _open(self, operation: Instruction) -> _Counts:
        if isinstance(operation, Block):
            block = operation._inverse if isinstance(operation, InverseBlock) else operation
            if block._program not in _COUNTED:
                _COUNTED[block._program] = self.total(_operations(block._program))
            counts = _COUNTED[block._program]
            return counts._replace(oracle_calls=1) if operation._is_oracle else counts
        if not isinstance(operation, Instruction):
            return self.total(_operations(_synthesised(operation)))
        if operation.name in _STANDARD:
            return _STANDARD[operation.name]
        if operation.num_qubits == 1 and operation.num_clbits == 0 and operation.params:
            return _Counts(rotations=1)
        if operation.name in _FREE or operation.definition is None:
            return _Counts()
        return self.total(_operations(operation.definition))


def _synthesised(operation: Operation) -> QuantumCircuit:
    """The gates of an abstract operation, such as a Clifford."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    basis = ["cx", "rz", "sx", "x"]
    return transpile(circuit, basis_gates=basis, optimization_level=0, qubits_initially_zero=False)


def _operations(circuit: QuantumCircuit | Program) -> Iterable[Instruction]:
    if isinstance(circuit, Program):
        return (operation for operation, _ in circuit.operations)
    return (instruction.operation for instruction in circuit.data)
