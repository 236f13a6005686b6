"""Run the steps of a routine on a machine, one after another."""

import cmath
from collections.abc import Sequence

from qiskit_rank1.engine import tape
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.routines import (
    Measure,
    Permute,
    Reset,
    Rotate,
    Routine,
    RoutineCall,
    Transform,
)
from qiskit_rank1.engine.transpiled.scheduler import run_graph


def execute(
    routine: Routine, machine: Machine, qubits: Sequence[int], clbits: Sequence[int]
) -> None:
    """Run a routine, whose qubit ``i`` is the machine's ``qubits[i]``, and likewise for clbits."""
    state = machine.state
    state.phase *= cmath.exp(1j * routine.phase)
    for step in routine.steps:
        if isinstance(step, Permute):
            if machine.frames:
                machine.expose(qubits[i] for i in step.qubits)
            tape.play([(tape.CALL, step.tape, qubits, 0)], state.bits, state)
        elif isinstance(step, Rotate):
            machine.rotate(step.frame, qubits[step.qubit])
        elif isinstance(step, RoutineCall):
            wires = [qubits[i] for i in step.qubits]
            execute(step.routine, machine, wires, [clbits[i] for i in step.clbits])
        elif isinstance(step, Reset):
            machine.reset(qubits[step.qubit])
        elif isinstance(step, Measure):
            machine.measure(qubits[step.qubit], clbits[step.clbit])
        elif isinstance(step, Transform):
            machine.transform(step.matrix, [qubits[i] for i in step.qubits])
        else:
            run_graph(step, machine, qubits, clbits)
