"""Control a gate in which everything but the rotations about Z is undone."""

from __future__ import annotations

import numpy as np
from qiskit.circuit.library import RZGate, XGate

from qiskit_rank1.circuits.parity import ParityRotationGate, apply_phases, apply_rotation
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.numerics.walsh import walsh_transform


def controlled_rotations(program: Program, count: int, state: str | int | None) -> Program:
    """The program with ``count`` controls in front, which only its rotations read."""
    wanted = XGate().control(count, ctrl_state=state, annotated=False).ctrl_state
    result = Program()
    controls, qubits = result.registers(count, program.num_qubits)
    # The Walsh terms of the condition that all controls are 1.
    condition = walsh_transform(np.eye(2**count)[-1]) / 2**count
    with result.scope():
        result.compute_each(X, select(controls, ~wanted))
        for gate, places in program.operations:
            *read, target = (qubits[place] for place in places)
            if isinstance(gate, ParityRotationGate):
                masks, angles = gate._sequence.masks[: len(gate._angles)].tolist(), gate._angles
            elif isinstance(gate, RZGate):
                masks, angles = [0], np.array(gate.params, float)
            else:
                result.apply(gate, read, target)
                continue
            wider = [mask << count | parity for mask in masks for parity in range(2**count)]
            shared = np.outer(angles, condition).ravel()
            apply_rotation(result, wider, shared, controls + read, target, 0.0, "angle")
        phases = program.global_phase * condition
        apply_phases(result, controls, range(1, 2**count), phases[1:], 0.0)
    result.global_phase = float(phases[0])
    return result
