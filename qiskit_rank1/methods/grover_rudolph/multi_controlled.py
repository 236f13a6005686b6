"""The multi-controlled RY, which changes the Grover-Rudolph angle of a single cell."""

from __future__ import annotations

from functools import cache

from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate
from qiskit.synthesis import synth_mcx_n_dirty_i15

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import X


def multi_controlled_ry(width: int, value: int, angle: float) -> Block:
    """Build the gate that applies ``RY(angle)`` to its last qubit if the others hold ``value``.

    It has ``width`` little-endian controls, no ancillas, and about 16 CX for each control. The two
    halves of the controls take turns to flip the target, and each uses the other half as dirty
    ancillas (Iten et al., arXiv:1501.06911).
    """
    program = Program()
    controls, target = program.registers(width, 1)
    first, second = controls[: width // 2], controls[width // 2 :]
    with program.scope():
        program.compute_each(X, select(controls, ~value))
        for own, other, sign in [(first, second, -1), (second, first, 1)] * 2:
            flip = _flip(len(own))
            program.apply(flip, own, target, other[: flip.num_qubits - len(own) - 1])
            program.apply(RYGate(sign * angle / 4), target)
    return Block("multi_controlled_ry", program, "RY if")


@cache
def _flip(width: int) -> Gate:
    """A multi-controlled X on ``width`` controls, then the target, then any dirty ancillas."""
    if width == 0:
        return X
    return Block("dirty_mcx", Program.of_circuit(synth_mcx_n_dirty_i15(width)))
