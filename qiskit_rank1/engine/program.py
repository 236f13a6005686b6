"""What a circuit compiles to: a list of steps, each on some of the circuit's qubits."""

from dataclasses import dataclass, field
from typing import NamedTuple

from qiskit_rank1.engine.frames import Frame
from qiskit_rank1.engine.slices import Amplitudes
from qiskit_rank1.engine.tape import Tape


class Permute(NamedTuple):
    """Play a tape, which numbers qubits as its program does and acts on ``qubits`` alone."""

    tape: Tape
    qubits: list[int]


class Rotate(NamedTuple):
    """Apply a one-qubit gate."""

    frame: Frame
    qubit: int


class Transform(NamedTuple):
    """Apply a small unitary."""

    matrix: Amplitudes
    qubits: list[int]


class Reset(NamedTuple):
    """Return a qubit to 0."""

    qubit: int


class Measure(NamedTuple):
    """Read a qubit into a clbit."""

    qubit: int
    clbit: int


class Call(NamedTuple):
    """Run another program."""

    program: "Program"
    qubits: list[int]
    clbits: list[int]


@dataclass(slots=True)
class Node:
    """An operation in a network.

    Attributes:
        action: What to do. A number is the angle of a controlled phase.
        wires: Where to do it.
        before: The one-qubit gate that comes first on each wire.
        height: The length of the longest chain of nodes that starts here.
        next_axis: For each wire, x + iy of the next axis other than Z that a gate acts along.
        control_evidence: For each wire, how much it looks like a control rather than a target.
    """

    action: float | Transform | Reset | Measure
    wires: list[int]
    before: list[Frame]
    predecessors: int = 0
    successors: list[int] = field(default_factory=list)
    height: int = 0
    next_axis: list[complex] = field(default_factory=list)
    control_evidence: list[int] = field(default_factory=list)


class Network(NamedTuple):
    """Run nodes in any order that the graph allows. Qubit ``i`` ends with wire ``wires[i]``."""

    nodes: list[Node]
    last_frames: dict[int, Frame]
    wires: list[int]
    phase: float


Step = Permute | Rotate | Transform | Reset | Measure | Call | Network


@dataclass(frozen=True)
class Program:
    """Steps and a global phase."""

    steps: list[Step]
    phase: float
