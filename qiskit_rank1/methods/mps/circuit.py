"""Prepare a function as a matrix product state, with CX between neighbours and no ancillas."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit.library import RYGate, UGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.mps.ansatz import Ansatz
from qiskit_rank1.methods.mps.disentangler import Disentangler
from qiskit_rank1.methods.mps.planner import design_sequence
from qiskit_rank1.methods.mps.sequence import SequentialCircuit
from qiskit_rank1.methods.mps.several.layouts import design_layout
from qiskit_rank1.methods.mps.shannon import ShannonWriter
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.preparation.candidate import Candidate

_SITE_TOLERANCE = 1e-4
"""What the transpiler may add to one multiplexor of a wide site, as a part of the request."""


def build_mps(function: GridFunction, infidelity: float, cost: CostModel) -> Candidate:
    """A sequence of small blocks along an ordering of the qubits, each of which adds one qubit.

    For one variable the order is that of the qubits' numbers.

    Raises:
        OutOfReach: If the bonds pass their limit, or the cost is sure to pass its own.
    """
    is_plain = len(function.grid.axes) == 1 and function.comb is None
    design = design_sequence if is_plain else design_layout
    # A sparse vector gets the margin of an array of its size, so that both give the same circuit.
    is_large = function.comb is not None or isinstance(function, SparseFunction)
    margin = shares.SAMPLED_GRID.planned if is_large else function.sampled.margin
    plan = design(function, ErrorBudget(infidelity).part(margin), cost)
    return write_sequence(plan, infidelity)


def write_sequence(plan: SequentialCircuit, infidelity: float) -> Candidate:
    """The gates that prepare the state which ``plan`` takes apart."""
    program = Program()
    from_highest = program.register(plan.num_qubits)[::-1]
    program.global_phase = plan.phase
    for site, qubits in plan.on(from_highest).parts[::-1]:
        if isinstance(site, CosineSine):
            part = write_cosine_sine(site, _SITE_TOLERANCE * infidelity)
            program.apply(Block("mps_site", part, f"site {qubits[0]}"), qubits)
        else:
            program.include(write_inverse(site), qubits)
    return Candidate(program, "mps", plan.infidelity)


def write_inverse(circuit: Ansatz | Disentangler) -> Program:
    """The gates that undo these. Each CZ is a CX between right-angle rotations of its target."""
    pairs, angles, axes = circuit.pairs, circuit.angles, circuit.angles.shape[1]
    last = angles[2 * len(pairs) :]
    program = Program()
    qubits = program.register(max(len(last), int(pairs.max(initial=0)) + 1))
    owed = np.zeros((len(qubits), 2))

    def settle(qubit: int, quarter: float = 0.0) -> None:
        z, y = owed[qubit].tolist()
        owed[qubit] = 0
        if z:
            program.apply(UGate(y, z, 0), qubit)
            program.global_phase -= z / 2
            y = 0.0
        if y + quarter:
            program.apply(RYGate(y + quarter), qubit)

    owed[: len(last), -axes:] = -last
    for step, (target, control) in reversed(list(enumerate(pairs.tolist()))):
        settle(control)
        settle(target, math.pi / 2)
        program.apply(CX, control, target)
        owed[[target, control], -axes:] = -angles[2 * step : 2 * step + 2]
        owed[target, 1] -= math.pi / 2
    for qubit in qubits:
        settle(qubit)
    return program


def write_cosine_sine(site: CosineSine, tolerance: float) -> Program:
    """The gates of a site in closed form."""
    program = Program()
    qubits, writer = program.register(site.width), ShannonWriter(program, tolerance)
    writer.rotate(RYGate, site.angles, qubits, from_zero=True)
    writer.either(site.blocks, qubits)
    program.global_phase %= 2 * math.pi
    return program
