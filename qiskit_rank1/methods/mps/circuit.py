"""The method "mps": prepare a function as a matrix product state, with no ancillas.

The planner finds a circuit that takes the state back to 0. This module writes its inverse in CX and
one-qubit gates. For a function of one variable, every CX acts on neighbouring qubits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from qiskit.circuit.library import RYGate, UGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.progress import progress
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.mps.multivariate.layouts import design_layout
from qiskit_rank1.methods.mps.planner import design_sequence
from qiskit_rank1.methods.mps.sequence import SequentialCircuit
from qiskit_rank1.methods.mps.shannon import ShannonWriter
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler


def build_mps(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Build a sequence of small blocks, each of which adds one more qubit to the state.

    For one variable the blocks follow the qubits' own order. For several, the order is chosen.

    Raises:
        OutOfReach: If the bonds pass their limit, or the cost is sure to pass its own.
    """
    is_plain = len(function.grid.axes) == 1 and function.comb is None
    design = design_sequence if is_plain else design_layout
    # A sparse vector gets the margin of an array of its size, so that both give the same circuit.
    is_large = function.comb is not None or isinstance(function, SparseFunction)
    margin = shares.SAMPLED_GRID.planned if is_large else function.sampled.margin
    plan = design(function, budget.part(margin), cost)
    tolerance = budget.part(shares.MPS_SITE.transpiler)
    return write_sequence(plan, partial(write_cosine_sine, tolerance=tolerance))


def write_sequence(
    plan: SequentialCircuit, write_wide: Callable[[CosineSine], Program]
) -> Candidate:
    """The gates that prepare the state which ``plan`` takes apart.

    Args:
        write_wide: Writes a site that is in closed form.
    """
    program = Program()
    from_highest = program.register(plan.num_qubits)[::-1]
    program.global_phase = plan.phase
    for site, qubits in progress(plan.on(from_highest).parts[::-1], "writing sites"):
        if isinstance(site, CosineSine):
            program.apply(Block("mps_site", write_wide(site), f"site {qubits[0]}"), qubits)
        else:
            program.include(write_inverse(site), qubits)
    return Candidate(program, "mps", plan.infidelity)


def write_inverse(circuit: Disentangler) -> Program:
    """Write the inverse of a disentangler. Each CZ becomes a CX between RY gates on its target."""
    axes = circuit.angles.shape[1]
    program = Program()
    qubits = program.register(circuit.num_qubits)
    # The Z and Y angles that each qubit has yet to be rotated by, so that rotations can merge.
    pending = np.zeros((len(qubits), 2))

    def write_rotation(qubit: int, extra_y: float = 0.0) -> None:
        z, y = pending[qubit].tolist()
        pending[qubit] = 0
        if z:
            program.apply(UGate(y, z, 0), qubit)
            program.global_phase -= z / 2
            y = 0.0
        if y + extra_y:
            program.apply(RYGate(y + extra_y), qubit)

    pending[:, -axes:] = -circuit.angles[2 * circuit.cx :]
    for index, (target, control) in reversed(list(enumerate(circuit.pairs.tolist()))):
        write_rotation(control)
        write_rotation(target, math.pi / 2)
        program.apply(CX, control, target)
        pending[[target, control], -axes:] = -circuit.angles[2 * index : 2 * index + 2]
        pending[target, 1] -= math.pi / 2
    for qubit in qubits:
        write_rotation(qubit)
    return program


def write_cosine_sine(site: CosineSine, tolerance: float) -> Program:
    """Write a site in closed form. The transpiler may add ``tolerance`` to each multiplexor."""
    program = Program()
    qubits = program.register(site.num_qubits)
    writer = ShannonWriter(program, tolerance)
    writer.rotate(RYGate, site.angles, qubits, from_zero=True)
    writer.either(site.blocks, qubits)
    program.global_phase %= 2 * math.pi
    return program
