"""Control an angle gate, or raise it to a power, by changing only its rotations.

Such a gate computes some qubits, applies rotations about Z that read them, and uncomputes. Without
its rotations it is the identity. So only they need a control, and scaling them scales the angle.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit.library import RZGate

from qiskit_rank1.arithmetic.multi_controlled import phase_if_all, rotate_if_all
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import SDG, H
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.numerics.snapping import snapping_loss
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.synthesis.parity import ParityRotationGate, apply_phases, apply_rotation

_MOST_SPREAD_CONTROLS = 3
"""With up to this many controls, each term is spread over all the parities of the controls.

That takes no Toffoli, but every control doubles the rotations. So where rotations have a cost, it
only pays for a single control.
"""

_NEGLIGIBLE_LOSS = 1e-24
"""The snapping loss of an angle that is special but for round-off. It needs no protection."""


def controlled_rotations(program: Program, count: int, cost: CostModel) -> Program:
    """Put ``count`` control qubits in front of a program, and let only its rotations read them."""
    result = Program()
    controls, qubits = result.registers(count, program.num_qubits)
    is_spread = count <= (1 if cost.prices.rotations else _MOST_SPREAD_CONTROLS)
    if is_spread:
        # The Walsh terms of the condition that all controls are 1.
        condition = walsh_transform(np.eye(2**count)[-1]) / 2**count
    for gate, places in program.operations:
        *read, target = (qubits[place] for place in places)
        if isinstance(gate, ParityRotationGate):
            angles = gate._angles
            masks = gate._sequence.masks[: len(angles)].tolist()
        elif isinstance(gate, RZGate):
            angles = np.array(gate.params, float)
            masks = [0]
        else:
            result.apply(gate, read, target)
            continue
        if is_spread:
            wider = [mask << count | parity for mask in masks for parity in range(2**count)]
            shared = np.outer(angles, condition).ravel()
            apply_rotation(result, wider, shared, controls + read, target, 0.0, "angle")
        else:
            rotate_if_all(result, controls, masks, angles.tolist(), read, target)
    # Under a control, the global phase becomes a phase on the controls.
    if is_spread:
        phases = program.global_phase * condition
        apply_phases(result, controls, range(1, 2**count), phases[1:], 0.0)
        result.global_phase = float(phases[0])
    else:
        phase_if_all(result, controls, program.global_phase)
    return result


def scaled_rotations(program: Program, factor: float) -> Program:
    """Copy a program with every rotation angle, and the global phase, multiplied by ``factor``."""
    result = Program()
    result.register(program.num_qubits)
    if factor == 0:
        return result
    result.global_phase = factor * program.global_phase
    for gate, qubits in program.operations:
        if isinstance(gate, ParityRotationGate):
            result.apply(gate.scaled(factor), qubits)
        elif isinstance(gate, RZGate):
            (angle,) = gate.params
            # The transpiler may move the new angle as far as the old one, times the factor.
            loss = max(factor**2, 1) * float(snapping_loss(angle)) + _NEGLIGIBLE_LOSS
            apply_rotation(result, [0], [factor * angle], [], qubits[0], loss, "angle")
        else:
            result.apply(gate, qubits)
    return result


def add_constant(program: Program, target: int | None, angle: float) -> None:
    """Rotate the target about Y by a further angle or, if there is none, add it to the phase."""
    if target is None:
        program.global_phase += angle
    elif angle:
        with program.scope():
            program.compute(SDG, target)
            program.compute(H, target)
            apply_rotation(program, [0], [angle], [], target, 0.0, "angle")
