"""Run the start that several circuits share only once.

The circuits of amplitude estimation differ only in how often they repeat one gate before their
last. A *checkpoint* is the machine as it stands after those repeats. A later circuit with the same
start goes on from a copy of it.
"""

from qiskit_rank1.engine.execution import execute
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.routines import Measure, Permute, Rotate, Routine, RoutineCall, RoutineStep
from qiskit_rank1.engine.state import SparseState
from qiskit_rank1.engine.translation import Cache

_MAX_AMPLITUDES = 2**20
"""The most amplitudes in all checkpoints together. The earliest checkpoints are dropped first."""


class Checkpoints:
    """The states along the last start that was run. No gate may be changed while this is in use.

    Attributes:
        translations: The routines of the last circuit's gates, by which the next one's are known.
    """

    def __init__(self) -> None:
        self.translations: Cache = {}
        self._steps: list[RoutineStep] = []
        self._machines: dict[int, Machine] = {}  # By the number of steps that each has run.

    def advance(self, routine: Routine, width: int, max_memory: float) -> tuple[Machine, Routine]:
        """Run a routine to the end of its repeats. Return a machine that is there, and the rest."""
        end = _end_of_repeats(routine.steps)
        machine = Machine(SparseState([0] * width, 1, max_memory))
        if not end:
            return machine, routine
        steps = routine.steps[:end]
        is_same = list(map(_is_same, steps, self._steps))
        if not all(is_same) or any(kept.width != width for kept in self._machines.values()):
            self._steps, self._machines = [], {}
        self._steps = max(self._steps, steps, key=len)
        machine.state.layouts = {}
        if done := max((count for count in self._machines if count <= end), default=0):
            machine = self._machines[done].copy()
        execute(Routine(steps[done:], 0.0), machine, range(width), ())
        if (size := machine.state.rows * machine.state.columns) <= _MAX_AMPLITUDES:
            self._machines[end] = machine.copy()
            for count in sorted(self._machines)[: -(_MAX_AMPLITUDES // size)]:
                del self._machines[count]
        return machine, Routine(routine.steps[end:], routine.phase)


def _end_of_repeats(steps: list[RoutineStep]) -> int:
    """The number of steps up to the last call that repeats the one before, or 0 if there is none.

    Only steps before the first measurement count, since the shots may part there.
    """
    end = 0
    for place, step in enumerate(steps):
        if isinstance(step, Measure) or (isinstance(step, RoutineCall) and step.clbits):
            break
        if place and isinstance(step, RoutineCall) and _is_same(step, steps[place - 1]):
            end = place + 1
    return end


def _is_same(first: RoutineStep, second: RoutineStep) -> bool:
    """Whether two steps surely do the same."""
    if isinstance(first, RoutineCall) and isinstance(second, RoutineCall):
        return first.routine is second.routine and first.qubits == second.qubits
    return type(first) is type(second) and isinstance(first, Permute | Rotate) and first == second
