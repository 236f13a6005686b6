"""The engine's own form of a circuit: a *routine*, which is a list of steps.

Steps number qubits and clbits as their routine does. So one routine serves every occurrence of a
gate, whichever qubits it acts on.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.frames import Frame
from qiskit_rank1.engine.tape import Tape


class Permute(NamedTuple):
    """Play a tape of gates that permute the rows. It acts only on ``qubits``."""

    tape: Tape
    qubits: list[int]


class Rotate(NamedTuple):
    """Apply a one-qubit gate."""

    frame: Frame
    qubit: int


class Transform(NamedTuple):
    """Apply a unitary matrix to a few qubits, of which the first is the least significant."""

    matrix: Amplitudes
    qubits: list[int]


class Reset(NamedTuple):
    """Return a qubit to 0."""

    qubit: int


class Measure(NamedTuple):
    """Read a qubit into a clbit."""

    qubit: int
    clbit: int


class RoutineCall(NamedTuple):
    """Run another routine on some of this one's qubits and clbits."""

    routine: "Routine"
    qubits: list[int]
    clbits: list[int]


@dataclass(slots=True)
class GraphNode:
    """One operation in a :class:`GateGraph`, with hints for the scheduler.

    Attributes:
        action: The operation. A number stands for a controlled phase by that angle.
        wires: The wires on which it acts.
        before: The one-qubit gate that precedes it on each wire.
        predecessors: The number of edges from nodes that must run first.
        successors: The indices of the nodes that wait for this one.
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


class GateGraph(NamedTuple):
    """Run the nodes of a transpiled circuit, in any order that their dependencies allow.

    A *wire* follows the content of a qubit through the circuit's swaps, which are left out.

    Attributes:
        nodes: The operations other than one-qubit gates.
        last_frames: The one-qubit gate that comes after the last node of each wire.
        wires: The wire that ends on each qubit.
        phase: The global phase.
    """

    nodes: list[GraphNode]
    last_frames: dict[int, Frame]
    wires: list[int]
    phase: float


RoutineStep = Permute | Rotate | Transform | Reset | Measure | RoutineCall | GateGraph


@dataclass(frozen=True)
class Routine:
    """The steps of a circuit in their order, and its global phase."""

    steps: list[RoutineStep]
    phase: float
