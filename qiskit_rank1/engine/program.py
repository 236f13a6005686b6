"""What a circuit compiles to: a list of steps, each on some of the circuit's qubits."""

from dataclasses import dataclass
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


class Network(NamedTuple):
    """Run one- and two-qubit operations, in any order that keeps the order on each wire."""

    nodes: list[Rotate | Transform | Reset | Measure]


Step = Permute | Rotate | Transform | Reset | Measure | Call | Network


@dataclass(frozen=True)
class Program:
    """Steps and a global phase."""

    steps: list[Step]
    phase: float
