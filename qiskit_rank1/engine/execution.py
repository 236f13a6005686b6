"""Run a program on a machine."""

import cmath
from collections.abc import Sequence

from qiskit_rank1.engine import tape
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.program import Call, Measure, Permute, Program, Reset, Rotate, Transform
from qiskit_rank1.engine.transpiled.scheduler import run_network


def execute(
    program: Program, machine: Machine, qubits: Sequence[int], clbits: Sequence[int]
) -> None:
    """Run a program on the given qubits and clbits of a machine."""
    state = machine.state
    state.phase *= cmath.exp(1j * program.phase)
    for step in program.steps:
        if isinstance(step, Permute):
            if machine.frames:
                machine.expose(qubits[i] for i in step.qubits)
            tape.play([(tape.CALL, step.tape, qubits, 0)], state.bits, state)
        elif isinstance(step, Rotate):
            machine.rotate(step.frame, qubits[step.qubit])
        elif isinstance(step, Call):
            wires = [qubits[i] for i in step.qubits]
            execute(step.program, machine, wires, [clbits[i] for i in step.clbits])
        elif isinstance(step, Reset):
            machine.reset(qubits[step.qubit])
        elif isinstance(step, Measure):
            machine.measure(qubits[step.qubit], clbits[step.clbit])
        elif isinstance(step, Transform):
            machine.transform(step.matrix, [qubits[i] for i in step.qubits])
        else:
            run_network(step, machine, qubits, clbits)
